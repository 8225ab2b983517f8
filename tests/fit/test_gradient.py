"""The sweep gives the slopes that differences of the log-likelihood do."""

from functools import partial

import mpmath
import numba
import numpy as np
import pandas as pd
import pytest
from any_rank import exact_answer, random_case
from gradient_models import (
    BUILDS,
    ROWS,
    START,
    bent,
    differences,
    four,
    inputs_for,
    pair,
    swinging,
)
from numpy.testing import assert_allclose

import sqrtslr as ss

RULES = {
    "default": None,
    "Taylor": ss.rules.Taylor(),
    "unscented": ss.rules.Unscented(1, 2, 1),
    "Gauss-Hermite": ss.rules.GaussHermite(2),
}


def simulated(model, size=None):
    y = ss.simulate(model, ROWS, size=size, inputs=inputs_for(model), rng=0)[1]
    gaps = np.random.default_rng(1).random(y.shape) < 0.2
    y[gaps[..., 0] if model._modes[0].observation._has_rotations else gaps] = np.nan
    return y


def assert_slopes(build, y, x, method, close=1e-6, runs=({},), step=2e-3, **options):
    def total(p):
        return np.sum(ss.log_likelihood(build(p), y, **options))

    expected = differences(total, x, step)
    for own in runs:
        likelihood = ss.Likelihood(build, y, **options, **own)
        tol = 2e-3 if own.get("dtype") == "float32" else close
        for _ in range(2):  # The second call has all that the first has kept.
            value, gradient = likelihood.value_and_grad(x)
            assert_allclose(value, total(x), rtol=tol)
            assert_allclose(gradient, expected, atol=tol * abs(expected).max(), rtol=0)
            assert likelihood.gradient_method.startswith(method), likelihood.gradient_method
    return likelihood


@pytest.mark.parametrize("size", [None, 9])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", BUILDS)
def test_every_kind_of_term(name, rule, size):
    build, model = BUILDS[name], BUILDS[name](START)
    # A ready model's slope is itself a difference under Taylor's rule.
    is_rough = "sharp" in name or (rule == "Taylor" and model.prior.mean[0] == -20)
    types = ["float64"] + ["float32"] * (not is_rough)
    runs = [{"dtype": d, "backend": b} for d in types for b in ("native", "lapack")]
    options = {"inputs": inputs_for(model), "rule": RULES[rule]}
    if is_rough and "sharp" not in name:
        options["step"] = 1e-2  # or the oracle would magnify that difference's rounding
    likelihood = assert_slopes(
        build, simulated(model, size), START, "a sweep", runs=runs, **options
    )
    assert likelihood.gradient_method == "a sweep, with build traced"


@pytest.mark.parametrize("seed", range(60))
def test_random_problems_of_any_rank(seed, backend):
    """The parameters move every matrix and factor, and so turn the null spaces too."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 4)
    ranks = rng.integers(0, n + 1), rng.integers(0, n + 1), rng.integers(0, m + 1)
    case = random_case(seed, n, m, ranks, predict_first=seed % 2 == 0)
    given = [case.mean, case.f, case.h, *(getattr(case, name)["factor"] for name in "PQR")]
    moves = [rng.standard_normal(each.shape) * each.any() for each in given]
    # A measurement that the others determine could not stay true as the parameters move.
    y = np.where(exact_answer(case)["used"], case.rows, np.nan)
    if np.isnan(y).all():
        pytest.skip("nothing is uncertain")

    def arrays(p):
        return [each + 0.1 * (k - 1) * move for each, k, move in zip(given, p, moves, strict=True)]

    def build(p):
        mean, F, H, P, Q, R = arrays(p)
        parts = (
            ss.Gaussian(mean, factor=P),
            ss.Conditional(F, factor=Q),
            ss.Conditional(H, factor=R),
        )
        return ss.Model(*parts, predict_first=case.predict_first)

    def exact(p):
        mean, F, H, *factors = arrays(p)
        noises = {name: {"factor": G} for name, G in zip("PQR", factors, strict=True)}
        return exact_answer(case.but(y=y, mean=mean, f=F, h=H, **noises))["log_likelihood"]

    likelihood = ss.Likelihood(build, y, backend=backend)
    gradient, expected = (
        likelihood.value_and_grad(np.ones(6))[1],
        differences(exact, np.ones(6), 1e-4),
    )
    assert_allclose(gradient, expected, atol=1e-6 * abs(expected).max())
    assert likelihood.gradient_method.startswith("a sweep")
    assert "differences" not in likelihood.gradient_method


@ss.trace
def holding(x, gain):
    return x[0] + gain * np.sin(x[1]) * x[2], 0.9 * x[1] + 0.2 * np.cos(x[0]), x[2]


@ss.trace
def tied(x, gain):
    return np.sin(x[0]) + gain * x[2], 2 * (np.sin(x[0]) + gain * x[2]), np.cos(x[1]) + x[2]


SINGULAR = {
    "a known constant": lambda p: ss.Model(
        ss.Gaussian([p[5], 0.3, p[6]], std=[p[2], 0.5, 0]),
        ss.Conditional(partial(holding, gain=p[0]), std=[p[1], 0, 0]),
        ss.Conditional(partial(bent, gain=p[4]), std=p[3]),
    ),
    "two that move as one": lambda p: ss.Model(
        ss.Gaussian([p[5], 0.3, p[6]], factor=[[p[2]], [0.5], [-0.3]]),
        ss.Conditional(partial(tied, gain=p[0]), factor=[[p[1], 0], [2 * p[1], 0], [0.1, 0.4]]),
        ss.Conditional(partial(bent, gain=p[4]), std=p[3], on=[1, 0]),
    ),
    "an exact sensor": lambda p: pair(swinging(p), p, ss.Conditional([[1, p[4]]], std=0)),
}


@pytest.mark.parametrize("size", [None, 9])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_nonlinear_problems(name, rule, size):
    build, model = SINGULAR[name], SINGULAR[name](START)
    runs = [{"backend": name} for name in ("native", "lapack")]
    options = {"inputs": inputs_for(model), "rule": RULES[rule], "runs": runs}
    likelihood = assert_slopes(build, simulated(model, size), START, "a sweep", **options)
    assert "differences" not in likelihood.gradient_method


def trend_by_mpmath(p, y, spread):
    F, H = mpmath.matrix([[p[0], 1], [-0.1, 0.9]]), mpmath.matrix([[1, p[1]]])
    root = spread * mpmath.matrix([[1, 0], [0.6, 0.8]])
    mean, cov, total = mpmath.matrix([p[4], 0]), root * root.T, 0
    for value in y:
        mean, cov = F * mean, F * cov * F.T + mpmath.diag([p[2], 0.1])
        error, variance = value - (H * mean)[0], (H * cov * H.T)[0] + p[3]
        gain = cov * H.T / variance
        mean, cov = mean + gain * error, cov - gain * gain.T * variance
        total -= (error**2 / variance + mpmath.log(2 * mpmath.pi * variance)) / 2
    return total


@pytest.mark.parametrize(
    ("spread", "variances"),
    [(1, (0.3, 0.5)), (1e7, (0.3, 0.5)), (1e3, (0.3, 1e-12)), (1, (0, 0.5))],
)
def test_vague_priors_sharp_sensors_and_a_variance_of_zero(spread, variances, backend):
    def build(p):
        prior = ss.Gaussian([p[4], 0], chol=spread * np.array([[1, 0], [0.6, 0.8]]))
        motion = ss.Conditional([[p[0], 1], [-0.1, 0.9]], cov=[p[2], 0.1])
        return ss.Model(prior, motion, ss.Conditional([[1, p[1]]], cov=p[3]))

    x, y = np.array([0.8, 0.4, *variances, 2]), 3 * np.sin(np.arange(1, 9) ** 2)
    with mpmath.workdps(80):
        step, exact = mpmath.mpf(10) ** -30, [mpmath.mpf(each) for each in x]
        ends = [[each + step * (i == k) for i, each in enumerate(exact)] for k in range(5)]
        rises = [trend_by_mpmath(p, y, spread) - trend_by_mpmath(exact, y, spread) for p in ends]
        expected = np.array([float(rise / step) for rise in rises])
    likelihood = ss.Likelihood(build, y, backend=backend)
    assert_allclose(likelihood.value_and_grad(x)[1], expected, atol=1e-6 * abs(expected).max())
    assert likelihood.gradient_method.endswith("differences in parameter 2") == (not x[2])


def test_a_zero_that_changes_the_models_form_has_its_slope():
    """At no correlation the noise is held as a diagonal, and equal intensities as one."""

    def correlated(p):
        return pair(ss.Conditional(0.9, cov=[[1, p[0]], [p[0], p[1]]]), START)

    def turning(p):
        prior = ss.Gaussian([20, 10, 1, 1, 0.1], std=0.3)
        return ss.Model(prior, ss.models.coordinated_turn(p, 0.1, 1), ss.models.position(1))

    for build, x in (correlated, np.array([0, 0.5])), (turning, np.array([0.5, 0.5])):
        likelihood = assert_slopes(build, simulated(build(x)), x, "a sweep")
        assert "differences in" in likelihood.gradient_method
        likelihood.value_and_grad(x + np.array([0.1, 0]))
        assert likelihood.gradient_method == "a sweep, with build traced"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_table_whose_tracks_have_their_own_priors(workers, backend):
    rng = np.random.default_rng(0)
    track = rng.permutation(np.repeat(np.arange(11), rng.integers(1, 12, 11)))
    columns = {name: rng.normal(size=len(track)) for name in "ab"}
    frame = pd.DataFrame({"track": track, "t": rng.uniform(0, 5, len(track)), **columns})
    table, starts = ss.Table(frame, ["a", "b"], time="t", by="track"), rng.normal(size=(11, 2))

    def build(p):
        prior = ss.Gaussian(p[5] * starts, std=p[6] + abs(starts))
        return ss.Model(prior, swinging(p), ss.Conditional(partial(bent, gain=p[4]), std=p[3]))

    assert_slopes(build, table, START / 3, "a sweep", backend=backend, workers=workers)


def test_a_state_beyond_the_small_kernels(backend):
    mixing = np.cos(np.arange(1, 2501) ** 1.3).reshape(50, 50) / 7

    def build(p):
        motion = ss.Conditional(p[0] * mixing + p[1] * mixing.T, std=p[2])
        sensor = ss.Conditional(mixing[::-1] * p[4], cov=p[3] * np.eye(50) + 0.1)
        return ss.Model(ss.Gaussian(p[5] * mixing[0], std=p[6]), motion, sensor)

    assert_slopes(build, simulated(build(START)), START, "a sweep", backend=backend)


def test_a_function_that_the_models_share():
    motion = swinging(START)
    build, y = partial(pair, motion), np.sin(np.arange(ROWS))
    likelihood = assert_slopes(build, y, START, "a sweep", inputs={"dt": 0.5})
    assert likelihood.gradient_method == "a sweep, with build traced"


@numba.njit
def compiled(x, gain):
    return gain * np.sin(x)


def closure(p):
    return pair(ss.Conditional(ss.trace(lambda x: p[0] * np.sin(x)), std=p[1:3]), p)


def kept(p, seen=[]):  # noqa: B006
    seen.append(p)
    return four(p)


def sensor(p, **options):
    return ss.Conditional(partial(bent, gain=p[4]), std=p[3], **options)


OTHERWISE = {
    "a build that keeps things": (kept, {}, "a sweep, with build differenced"),
    "a build that calls SciPy": (
        lambda p: pair(ss.models.linear_sde([[0, 1], [-p[0], -p[1]]], [0, p[2]], 0.5), p),
        {},
        "a sweep, with build differenced",
    ),
    "a closure": (closure, {}, "a sweep, with build differenced; differences in parameter"),
    "an offset": (
        lambda p: pair(ss.Conditional(p[0], std=1), p, ss.models.position(p[3], p[1:3])),
        {},
        "a sweep, with build differenced; differences in parameters 1, 2",
    ),
    "Python": (
        lambda p: pair(ss.Conditional(lambda x: p[0] * np.sin(x), std=p[1:3]), p),
        {},
        "differences, since <lambda>, in the transition, has no graph",
    ),
    "Numba": (
        lambda p: pair(ss.Conditional(partial(compiled, gain=p[0]), std=p[1:3]), p),
        {},
        "differences, since compiled, in the transition, has no graph",
    ),
    "dof": (
        lambda p: pair(ss.Conditional(p[0], std=1), p, sensor(p, dof=10 * p[1])),
        {},
        "differences, since the sweep does not cover dof",
    ),
    "iterations": (
        lambda p: pair(ss.Conditional(p[0], std=p[1:3]), p, sensor(p)),
        {"update_iterations": 3},
        "differences, since the sweep does not cover update_iterations",
    ),
    "modes": (
        lambda p: ss.Switching(
            [pair(ss.Conditional(p[0], std=std), p) for std in p[1:3]], [[0.9, 0.1], [0.3, 0.7]]
        ),
        {},
        "differences, since the sweep does not cover modes",
    ),
}


@pytest.mark.parametrize("name", OTHERWISE)
def test_what_is_differenced_is_said(name):
    build, options, method = OTHERWISE[name]
    assert_slopes(build, simulated(build(START)), START, method, **options)


WAVE = 1 + np.sin(np.arange(12.0))


def test_a_model_that_turns_heavy_is_no_longer_swept():
    def build(p):
        sensor = ss.Conditional(1, std=p[0], dof=4 if p[1] > 0 else None)
        return ss.Model(ss.Gaussian(0.3, std=1), ss.Conditional(1, std=0.2), sensor)

    likelihood, heavy = ss.Likelihood(build, WAVE), np.array([0.4, 1])
    likelihood.value_and_grad([0.4, -1]), likelihood(heavy), likelihood(heavy)
    ends = [ss.log_likelihood(build([0.4 + h, 1]), WAVE) for h in (-1e-6, 1e-6)]
    assert likelihood.value_and_grad(heavy)[1][0] == pytest.approx(np.diff(ends)[0] / 2e-6, 1e-5)


def test_a_model_that_turns_nonlinear_gets_the_method_that_was_asked_for():
    def build(p):
        sensor = ss.Conditional(np.exp if p[0] > 0 else 1, std=0.3)
        return ss.Model(ss.Gaussian(0.3, std=0.5), ss.Conditional(1, std=0.3), sensor)

    used, fresh = (ss.Likelihood(build, WAVE, method="smoother") for _ in range(2))
    used([-1.0])
    assert used([1.0]) == fresh([1.0]) != pytest.approx(ss.log_likelihood(build([1]), WAVE))


def test_a_likelihood_keeps_its_own_data():
    def build(p):
        return ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=p[0]), sensor)

    sensor, y, inputs = ss.Conditional(1, std="s"), WAVE.copy(), {"s": np.ones(12)}
    likelihood = ss.Likelihood(build, y, inputs=inputs)
    expected = ss.log_likelihood(build([0.5]), y, inputs=inputs)
    y[3], inputs["s"][:] = 9, 2
    assert [likelihood([0.5]) for _ in range(3)] == pytest.approx([expected] * 3)


@pytest.mark.parametrize("point", [[0.7, 0.0], [0.7, 1e-170]])
@pytest.mark.parametrize("method", ["filter", "smoother"])
def test_differences_of_a_weak_or_tiny_parameter(method, point):
    bend = ss.trace(lambda x: 0.8 * x + 0.3 * np.sin(x))

    def build(p):
        moves = ss.Conditional(bend, std=p[0] + 1e-3 * np.tanh(p[1]))
        return ss.Model(ss.Gaussian(1, std=1), moves, ss.Conditional(1, std=0.6, dof=1e9))

    def alone(p):
        return ss.Likelihood(build, WAVE[None, :, None], method=method)(p)

    slope = (alone([0.7001, 0]) - alone([0.6999, 0])) / 2e-4
    found = ss.Likelihood(build, WAVE, method=method).value_and_grad(point)[1]
    assert found == pytest.approx([slope, 1e-3 * slope], 1e-4)


def oscillator(p, read=lambda x: x[0] + 0.4 * x[1]):
    cos, sin = np.cos(p[0]), np.sin(p[0])
    motion = ss.Conditional([[cos, -sin], [sin, cos]], std=0.002)
    return ss.Model(ss.Gaussian([3, 1], std=0.3), motion, ss.Conditional(read, std=p[1]))


def test_differences_in_a_frequency_are_right_in_float32(backend):
    swept = partial(oscillator, read=[[1, 0.4]])
    y, point = ss.simulate(swept([0.3, 0.5]), 1000, rng=0)[1], [0.3, 0.5]
    likelihood = ss.Likelihood(oscillator, y, dtype="float32", backend=backend)
    slopes = likelihood.value_and_grad(point)[1]
    assert likelihood.gradient_method.startswith("differences")
    assert_allclose(slopes, ss.Likelihood(swept, y).value_and_grad(point)[1], 1e-6)


def test_differences_warn_if_the_model_runs_only_in_float32():
    def read(x):
        return (x.astype(np.float32, casting="no") * [1, 0.4]).sum()

    y, point = ss.simulate(oscillator([0.3, 0.5]), 20, rng=0)[1], [0.3, 0.5]
    likelihood = ss.Likelihood(partial(oscillator, read=read), y, dtype="float32")
    with pytest.warns(ss.PrecisionWarning, match="differenced in float32.*Cannot cast"):
        slopes = likelihood.value_and_grad(point)[1]
    assert_allclose(slopes, ss.Likelihood(oscillator, y).value_and_grad(point)[1], 0.02)

"""A differential equation as a transition, against exact steps, SciPy's solvers and simulation."""

import ctypes
import pickle
from functools import cache, partial

import numba
import numpy as np
import pandas as pd
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sqrtslr as ss

TAYLOR = ss.rules.Taylor()
MIX = np.array([[1, 0.4, -0.2], [0.3, 1, 0.5], [-0.6, 0.1, 1]])
B = np.array([[0.3, 0.1], [-0.2, 0.4], [0.05, 0.2]])
LINEAR = {
    "mild": np.array([[-0.3, 2, 0.1], [-2, -0.2, 0.4], [0.5, 0, -1]]),
    "stiff": MIX @ np.diag([-0.5, -3e3, -1e5]) @ np.linalg.inv(MIX),
    "chain": np.eye(3, k=1),
}


def times(x, A):
    return A @ x


def step_of(transition, mean, std=0.0, rule=TAYLOR, **options):
    """The mean at the mean, the slope, and the covariance."""
    found = ss.regress(transition, ss.Gaussian(mean, std=std), rule=rule, **options)
    return found.slope @ mean + found.offset, found.slope, found.cov


def assert_covariances(found, expected, tol):
    std = np.sqrt(np.diagonal(expected))
    assert_allclose(found / std / std[:, None], expected / std / std[:, None], rtol=0, atol=tol)


@pytest.mark.parametrize("mean", [[1.5, -2, 0.7], [0.0, 0, 0]], ids=["moving", "at rest"])
@pytest.mark.parametrize("rule", [None, TAYLOR], ids=["points", "Taylor"])
@pytest.mark.parametrize("mark", [ss.trace, lambda plain: plain], ids=["traced", "Python"])
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_drift_is_linear_sde(name, mark, rule, mean):
    A = LINEAR[name]
    transition = ss.models.sde(partial(mark(times), A=A), B, 1.7)
    value, slope, cov = step_of(transition, np.array(mean), 0.1, rule)
    F, L = ss.discretize(A, B, 1.7)
    assert_allclose(value, F @ mean, atol=1e-7)
    # A difference divides the flow's error by its step.
    assert_allclose(slope, F, atol=1e-7 if mark is ss.trace and rule else 1e-5)
    assert_covariances(cov, L @ L.T, 1e-8 if mark is ss.trace else 1e-5)


def test_a_narrow_spread_about_a_distant_equilibrium():
    rest, A = np.array([3e5, -1e5, 2e5]), LINEAR["mild"]
    transition = ss.models.sde(ss.trace(lambda x: A @ (x - rest)), dt=5.0)
    assert_allclose(step_of(transition, rest, 1e-2, None)[1], expm(5 * A), atol=1e-4)


def predators(x):
    return np.array([0.55 - 0.028 * np.exp(x[1]), 0.024 * np.exp(x[0]) - 0.8])


def forced(x, t, push):
    return np.array([x[1], push * np.cos(1.3 * t) - 4 * np.sin(x[0]) - 0.2 * x[1]])


def reactions(x):
    slow, middle, fast = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return np.array([middle - slow, slow - middle - fast, fast])


def relaxing(x, t):
    return np.array([-1e5 * (1.5 + np.sin(x[1])) * (x[0] - np.cos(t)), 1 + 0.3 * x[0]])


def in_c(function, names):
    def call(count, n, size, x, inputs, out, data):
        for p in range(count):
            given = [inputs[k * count + p][0] for k in range(len(names))]
            with np.errstate(all="ignore"):  # A trial substep may go far astray.
                values = function(np.array([x[i * count + p] for i in range(n)]), *given)
            for i, value in enumerate(values):
                out[i * count + p] = value
        return 1

    whole, reals = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
    pointers = reals, ctypes.POINTER(reals), reals, ctypes.c_void_p
    pointer = ctypes.CFUNCTYPE(whole, whole, whole, whole, *pointers)(call)
    return ss.CFunction(pointer, inputs=names)


def by_scipy(drift, diffusion, x, start, end, **inputs):
    """The flow, its slope and the linearised noise, with slopes by complex steps."""
    n = len(x)

    def rates(t, z):
        f = partial(drift, **inputs | ({"t": t} if "t" in drift.__code__.co_varnames else {}))
        x, (F, Q) = z[:n], z[n:].reshape(2, n, n)
        J, G = np.array([f(x + 1e-30j * axis).imag for axis in np.eye(n)]).T * 1e30, diffusion(x, t)
        return np.concatenate([f(x), J @ F, J @ Q + Q @ J.T + G @ G.T], axis=None)

    z = np.concatenate([x, np.eye(n), np.zeros((n, n))], axis=None)
    z = solve_ivp(rates, (start, end), z, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return z[:n], *z[n:].reshape(2, n, n)


CASES = {
    "predators": (predators, [3.4, 1.4], 3.0, {}),
    "forced": (forced, [1.2, -0.4], 2.5, {"t": 11, "push": 0.7}),
    "reactions": (reactions, [0.9, 3e-5, 0.1], 4.0, {}),
    "relaxing": (relaxing, [0.2, 0.5], 0.8, {"t": 3}),
}


@cache
def expected_step(name):
    drift, x, dt, inputs = CASES[name]
    G, end = B[: len(x)] * np.abs(x)[:, None], inputs.get("t", 0)
    return G, *by_scipy(drift, lambda x, t: G, x, end - dt, end, **inputs)


@pytest.mark.parametrize("kind", ["traced", "Python", "Numba", "C"])
@pytest.mark.parametrize("name", CASES)
def test_a_step_is_scipys(name, kind):
    (drift, x, dt, inputs), (G, value, slope, cov) = CASES[name], expected_step(name)
    made = {"traced": ss.trace, "Numba": numba.njit, "C": partial(in_c, names=list(inputs))}
    time = "t" if inputs else None
    transition = ss.models.sde(made.get(kind, lambda same: same)(drift), G, dt, time)
    found = step_of(transition, np.array(x), 1e-3 * np.abs(x), inputs=inputs)
    assert_allclose(found[0], value, 2e-7, 1e-9)
    assert_allclose(found[1] * np.abs(x), slope * np.abs(x), 0, 1e-6 if kind == "traced" else 1e-5)
    assert_covariances(found[2], cov, 2e-5)


@pytest.mark.parametrize("stiff", [True, False])
def test_each_method_gains_digits_with_the_tolerance(stiff):
    (_, x, dt, inputs), value = CASES["forced"], expected_step("forced")[1]
    for rtol in 1e-4, 1e-7, 1e-10:
        transition = ss.models.sde(ss.trace(forced), None, dt, "t", rtol, rtol / 100, stiff)
        assert_allclose(step_of(transition, np.array(x), inputs=inputs)[0], value, 0, 10 * rtol)


def matrix_noise(x, t):
    return np.array([[0.1 * x[0], 0.02 * t], [0.05, 0.2 * np.cos(x[1])]])


def levels(x, t):
    return 0.1 * x[0], 0.05 * t


@pytest.mark.parametrize("mark", [ss.trace, lambda plain: plain], ids=["traced", "Python"])
@pytest.mark.parametrize("diffusion", [matrix_noise, levels])
def test_a_diffusion_that_follows_the_state_and_the_clock(diffusion, mark):
    transition = ss.models.sde(ss.trace(predators), mark(diffusion), 2.0, "t")
    matrix = matrix_noise if diffusion is matrix_noise else lambda x, t: np.diag(levels(x, t))
    expected = by_scipy(predators, matrix, [3.4, 1.4], 3, 5)[2]
    found = step_of(transition, np.array([3.4, 1.4]), inputs={"t": 5})[2]
    assert_covariances(found, expected, 2e-5)


def test_every_form_of_a_diffusion():
    def cov(diffusion, **inputs):
        transition = ss.models.sde(ss.trace(predators), diffusion, 1.0)
        return step_of(transition, np.array([3.4, 1.4]), inputs=inputs)[2]

    expected = cov(0.1 * np.eye(2))
    for diffusion in 0.1, [0.1, 0.1], np.full((2, 4), 0.05) * [[1, 1, 1, 1], [1, -1, 1, -1]]:
        assert_allclose(cov(diffusion), expected, 1e-9)
    assert_allclose(cov("level", level=0.1), expected, 1e-9)
    assert_allclose(cov(lambda x, level: level, level=0.1), expected, 1e-9)
    assert not cov(None).any() and not cov(0).any()


def test_moments_are_those_of_a_long_simulation():
    """By Euler and Maruyama, with a noise that grows with the state."""

    def drift(x):
        return np.array([x[1], -4 * np.sin(x[0]) - 0.2 * x[1]])

    def diffusion(x):
        return np.array([0 * x[0], 0.1 * x[0]])

    rng, prior = np.random.default_rng(0), ss.Gaussian([1.2, -0.4], std=[0.2, 0.1])
    x = prior.mean[:, None] + prior.chol @ rng.normal(size=(2, 40_000))
    for _ in range(250):
        kicked = x + diffusion(x) * rng.normal(size=x.shape[1]) * 0.004**0.5
        x = kicked + 0.004 * drift(x + 0.002 * drift(x))
    transition = ss.models.sde(ss.trace(drift), ss.trace(diffusion), 1.0)
    found = ss.invert(transition, prior, rule=ss.rules.GaussHermite(5))[0]
    assert_allclose((found.mean - x.mean(axis=1)) / found.std, 0, atol=0.02)
    assert_covariances(found.cov, np.cov(x), 0.025)


def test_splitting_a_step():
    transition = ss.models.sde(ss.trace(predators), 1e-4, "dt")
    model = ss.Model(ss.Gaussian([3.4, 1.4], std=1e-4), transition, ss.Conditional(1, std=1))
    whole, split = (
        ss.filter(model, np.full((len(dt), 2), np.nan), inputs={"dt": dt})
        for dt in ([3], [1.1, 1.9])
    )
    assert_allclose(split.mean[-1], whole.mean[-1], 1e-7)
    assert_covariances(split.cov[-1], whole.cov[-1], 1e-5)


def test_a_noise_that_misses_a_component_leaves_it_known(dtype, backend):
    drift = ss.trace(lambda x: (x[1], -np.sin(x[0]) + x[2], -0.3 * x[2]))
    prior = ss.Gaussian([1, 0, 2], std=[0.1, 0.1, 0])
    model = ss.Model(
        prior, ss.models.sde(drift, [0, 0.1, 0], 0.5), ss.Conditional([[1, 0, 0]], std=1)
    )
    result = ss.smooth(model, np.ones(6), dtype=dtype, backend=backend)
    assert result.std[:, 2].max() < 10 * np.finfo(dtype).eps
    assert_allclose(result.mean[:, 2], 2 * np.exp(-0.15 * np.arange(1, 7)), 1e-6)


STEPS = np.array([0, 0.3, 1.1, 0.05, 0.7, 0, 2, 0.4])
PRIOR, SENSOR = ss.Gaussian([1, -2, 0.5], std=[0.5, 1, 0.3]), ss.Conditional(MIX[:2], std=0.2)
RULES = [None, TAYLOR, ss.rules.GaussHermite(2), ss.rules.Unscented(0.5, 2, 0)]


def twins():
    drift = partial(ss.trace(times), A=LINEAR["mild"])
    transitions = ss.models.sde(drift, B), ss.models.linear_sde(LINEAR["mild"], B, "dt")
    return [ss.Model(PRIOR, transition, SENSOR) for transition in transitions]


@pytest.mark.parametrize("size", [None, 5])
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_every_estimator_and_rule(estimator, size, backend, dtype, tol):
    (model, exact), inputs = twins(), {"dt": STEPS}
    y = ss.simulate(exact, 8, size=size, inputs=inputs, rng=0)[1]
    y[..., 3, :] = y[..., 5, 0] = np.nan
    for rule in RULES:
        result = estimator(model, y, inputs=inputs, rule=rule, backend=backend, dtype=dtype)
        assert_equal_results(result, estimator(exact, y, inputs=inputs), max(1e-6, tol))


def pendulum(drift=None, **options):
    transition = ss.models.sde(drift or ss.trace(forced), [0, 0.2], time="t", **options)
    return ss.Model(ss.Gaussian([1, 0], std=0.2), transition, ss.Conditional([[1, 0]], std=0.1))


def swings(size=None):
    inputs = {"dt": STEPS, "t": 5 + np.cumsum(STEPS), "push": 0.7}
    return ss.simulate(pendulum(), 8, size=size, inputs=inputs, rng=0)[1], inputs


@pytest.mark.parametrize("workers", [1, 2])
def test_each_track_chooses_its_own_substeps(workers):
    y, inputs = swings(9)
    pushes = np.geomspace(0.01, 30, 9)
    batch = ss.smooth(pendulum(), y, inputs=inputs | {"push": ss.PerTrack(pushes)}, workers=workers)
    for k in 0, 4, 8:
        alone = ss.smooth(pendulum(), y[k], inputs=inputs | {"push": pushes[k]})
        assert_equal_results(batch, alone, 1e-11, k)


def vectorized(x, t, push):
    return np.stack(forced(np.moveaxis(x, -1, 0), t, push), axis=-1)


@pytest.mark.parametrize("kind", ["Python", "vectorized", "Numba"])
def test_other_kinds_in_a_batch_that_iterates(kind):
    y, inputs = swings(2)
    drift = {"Python": forced, "vectorized": vectorized, "Numba": numba.njit(forced)}[kind]
    model, smooth = pendulum(drift, vectorized=kind == "vectorized"), ESTIMATORS["iterated"]
    inputs = inputs | {"t": np.arange(5, 13)}  # whole numbers, which must not make it step
    assert_equal_results(
        smooth(model, y, inputs=inputs), smooth(pendulum(), y, inputs=inputs), 1e-7
    )


def test_online_and_pickled(backend, dtype, tol):
    y, inputs = swings()
    live = ss.Filter(pendulum(), backend=backend, dtype=dtype)
    for row, measured in enumerate(y):
        live.predict(dt=STEPS[row], t=inputs["t"][row], push=0.7)
        live.update(measured)
        live = pickle.loads(pickle.dumps(live)) if row == 3 else live
    expected = ss.filter(pendulum(), y, inputs=inputs)
    assert_allclose(live.state.mean, expected.mean[-1], tol, tol)
    assert_allclose(live.log_likelihood, expected.log_likelihood, tol)


@pytest.mark.parametrize("dated", [False, True])
def test_a_tables_time_column_is_the_clock(dated):
    t, y = np.array([5, 5.5, 7, 8.25]), np.array([1.0, 0.4, -0.7, 0.3])
    form = partial(pd.to_datetime, unit="s") if dated else np.array
    table = ss.Table(pd.DataFrame({"t": form(t), "y": y}), ["y"], time="t", at=form([6, 9]))
    result = ss.smooth(pendulum(), table, inputs={"push": 0.7})
    t, y = np.insert(t, [2, 4], [6, 9]), np.insert(y, [2, 4], np.nan)
    inputs = {"t": t, "dt": np.diff(t, prepend=5), "push": 0.7}
    assert_allclose(result.mean, ss.smooth(pendulum(), y, inputs=inputs).mean[[2, 5]], 1e-10)


def test_draws_are_those_of_the_exact_step():
    found, exact = (ss.simulate(each, 8, size=3, inputs={"dt": STEPS}, rng=0) for each in twins())
    assert_allclose(found[0], exact[0], atol=1e-6)


def test_an_angle_that_goes_round():
    spin = ss.models.sde(ss.trace(lambda x: (x[1], 0 * x[0])), [0, 0.01], 1.0, angles=[0])
    model = ss.Model(
        ss.Gaussian([3, 2], std=0.05), spin, ss.Conditional([[1, 0]], std=1, angles=[0])
    )
    angles = ss.filter(model, np.full(5, np.nan)).mean[:, 0]
    assert_allclose(np.exp(1j * angles), np.exp(1j * (3 + 2 * np.arange(1, 6))))
    assert abs(angles).max() <= np.pi


@pytest.mark.parametrize("dt", [0.7, "dt"])
@pytest.mark.parametrize("G", [B, B[:, 0]], ids=["two", "one"])
def test_control(G, dt, backend, dtype, tol):
    A, width = LINEAR["mild"], G.size // 3
    u = np.cos(np.arange(8 * width)).reshape(8, *G.shape[1:])
    inputs = {"u": u} | ({"dt": STEPS} if dt == "dt" else {})
    model = ss.Model(PRIOR, ss.models.linear_sde(A, B, dt, control=G), SENSOR)
    model = pickle.loads(pickle.dumps(model))
    F, L = ss.discretize(A, B, STEPS if dt == "dt" else np.full(8, dt))
    pushes = np.linalg.solve(A, (F - np.eye(3)) @ G.reshape(3, -1) @ u.reshape(8, -1, 1))[..., 0]
    exact = ss.Model(PRIOR, ss.Conditional(lambda x, F, push: F @ x + push, chol="L"), SENSOR)
    y = np.sin(np.arange(16.0)).reshape(8, 2)
    expected = ss.smooth(exact, y, inputs={"F": F, "L": L, "push": pushes})
    for rule in None, TAYLOR:
        result = ss.smooth(model, y, inputs=inputs, rule=rule, backend=backend, dtype=dtype)
        assert_equal_results(result, expected, tol)


def fussy(x):
    if x[0] < 0.5:
        raise KeyError("too low")
    return -x


FAULTS = {
    "blows up": (lambda x: x**2, {}, ss.NumericalError, "blows up"),
    "overflows": (lambda x: 1e3 * x, {}, ss.NumericalError, "blows up"),
    "NaN": (lambda x: np.log(x - 0.9) - 5, {}, ss.ModelError, "drift.*NaN"),
    "NaN at once": (lambda x: np.sqrt(-x), {}, ss.ModelError, "drift.*NaN"),
    "its diffusion": (
        lambda x: -x,
        {"diffusion": lambda x: np.sqrt(x - 0.5)},
        ss.ModelError,
        "diffusion.*NaN",
    ),
    "raises": (fussy, {}, KeyError, "too low"),
}


@pytest.mark.parametrize("mark", [ss.trace, lambda plain: plain], ids=["traced", "Python"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_its_row_and_cause(fault, mark):
    drift, options, kind, words = FAULTS[fault]
    transition = ss.models.sde(mark(drift), rtol=1e-5, **options)
    model = ss.Model(ss.Gaussian(1, std=0.01), transition, ss.Conditional(1, std=1))
    with pytest.raises(kind, match=words) as caught:
        ss.filter(model, np.full(3, np.nan), inputs={"dt": [0, 0, 2]})
    assert "at row 2" in " ".join([str(caught.value), *getattr(caught.value, "__notes__", ())])


def test_a_failed_track_spares_the_others():
    transition = ss.models.sde(ss.trace(lambda x: x**2), dt=1.0)
    model = ss.Model(
        ss.Gaussian([[0.2], [2], [0.1]], std=[[0.0]] * 3), transition, ss.Conditional(1, std=1)
    )
    with pytest.warns(ss.FailedTrackWarning, match="blows up"):
        result = ss.filter(model, np.full((3, 1, 1), np.nan), on_error="nan")
    assert_array_equal(result.failed, [False, True, False])
    assert_allclose(result.mean[[0, 2], 0, 0], [1 / 4, 1 / 9], 1e-7)


def test_too_many_substeps():
    transition = ss.models.sde(ss.trace(reactions), dt=1e4, stiff=False)
    with pytest.raises(ss.NumericalError, match=r'100,000 substeps \(try stiff="auto"'):
        step_of(transition, np.array([0.9, 3e-5, 0.1]))


@pytest.mark.parametrize(("dt", "words"), [(-1, "must not be negative"), (np.nan, "not finite")])
def test_a_bad_step(dt, words):
    y, inputs = swings()
    with pytest.raises(ss.InputError, match=f"'dt'.*{words}") as caught:
        ss.filter(pendulum(), y, inputs=inputs | {"dt": np.where(np.arange(8) == 4, dt, STEPS)})
    assert caught.value.row == 4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"drift": np.eye(2)}, "use linear_sde"),
        ({"drift": ss.trace(lambda x: x[0])}, r"drift must have the state's shape \(2,\)"),
        ({"drift": lambda x: x[:1]}, r"must return shape \(2,\)"),
        ({"diffusion": [1, 2, 3]}, r"diffusion must have shape \(\), \(2,\) or \(2, k\)"),
        ({"diffusion": [1, -2]}, "must not be negative"),
        ({"dt": -1}, "dt must not be negative"),
        ({"time": "t"}, "neither drift nor diffusion"),
        ({"time": 3.0}, "time must be the name"),
        ({"rtol": 0}, "rtol must be"),
        ({"atol": 0}, "atol must be positive"),
        ({"stiff": "yes"}, "stiff must be"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises((ss.InputError, ss.ModelError), match=words):
        step_of(ss.models.sde(**{"drift": predators, "dt": 1.0} | change), np.ones(2))


def test_a_clock_that_would_stand_still_is_noticed():
    with pytest.warns(ss.InputWarning, match="time='t'"):
        ss.models.sde(forced)


def test_differences_find_the_slope_far_from_the_origin():
    def drift(x):
        away = x - 5e6
        return -away / np.sqrt(25 + away @ away)

    prior = ss.Gaussian(5e6 + np.array([3, 2]), std=0.1)
    plain, traced = (
        ss.regress(ss.models.sde(f, 0.3, 10.0, rtol=1e-12), prior) for f in (drift, ss.trace(drift))
    )
    np.testing.assert_allclose(plain.chol, traced.chol, 1e-4, 1e-6)


def test_a_clock_that_is_not_the_tables_has_no_value_between_its_rows():
    moves = ss.models.sde(lambda x, t: np.cos(t) + 0 * x, 0.1, time="t")
    model = ss.Model(ss.Gaussian(0, std=0), moves, ss.Conditional(1, std=1))
    log = {"stamp": [103, 105], "t": [3, 5], "y": [0, 0]}
    ss.filter(model, ss.Table(log, "y", time="stamp"))
    with pytest.raises(ss.InputError, match="the equation's time is 't', which has no value"):
        ss.filter(model, ss.Table(log, "y", time="stamp", at=[104]))

"""Noise that enters a function: `additive=False`.

Batches, tables, the online filter, `regress` and `invert` take these problems in test_rotations.py.
"""

import pickle
from functools import partial

import numba
import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose
from problems import random_linear, with_gaps
from rotation_oracle import PROBLEMS, RULES, WAYS, assert_agree, check, simplex

import sqrtslr as ss

PLAIN = PROBLEMS["plain"]
STILL = ss.Conditional(1, std=0)
entering = partial(ss.Conditional, additive=False)


@pytest.mark.parametrize("name", ["plain", "restless plain", "restless body"])
@pytest.mark.parametrize("rule", RULES)
def test_every_estimator_agrees_with_the_oracle(name, rule, dtype, backend, tol):
    for way in WAYS:
        check(PROBLEMS[name], way, tol, rule=rule, dtype=dtype, backend=backend)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("body", "numba")]
    + [
        (name, kind)
        for name in ("plain", "body")
        for kind in ("plain", "vectorized", "jacobian", "C")
    ],
)
@pytest.mark.parametrize("rule", ["spherical", "taylor"])
def test_every_kind_of_function(name, kind, rule, dtype, backend, tol):
    if rule == "taylor" and kind != "jacobian":
        tol = max(tol, np.finfo(dtype).eps ** 0.5)  # the slope comes from differences
    check(PROBLEMS[name], "iterated", tol, kind, rule, dtype=dtype, backend=backend)


@pytest.mark.parametrize("kind", ["plain", "vectorized"])
def test_python_functions_serve_a_batch(kind, dtype, tol):
    y, push = map(np.array, zip(*map(PLAIN.data, range(9)), strict=True))
    run = partial(ESTIMATORS["iterated"], y=y, inputs={"push": push}, dtype=dtype)
    assert_equal_results(run(PLAIN.model(kind)), run(PLAIN.model()), tol)


def scaled(x, w):
    return x * (1 + w)


@pytest.mark.parametrize(
    "noise",
    [
        {"std": 0.3},
        {"cov": 0.09},
        {"std": [0.3]},
        {"chol": [[0.3]]},
        {"factor": [[0.18, -0.24]]},
        {"std": "s"},
        {"std": lambda x: 0.3},
    ],
)
def test_a_noise_that_scales_the_state(noise, dtype, backend):
    """Var y = 0.25 + 0.09 (4 + 0.25), and the covariance with x is 0.25."""
    model = ss.Model(ss.Gaussian(2, cov=0.25), STILL, entering(scaled, **noise))
    inputs = {"s": 0.3} if "s" in noise.values() else None
    rule = ss.rules.GaussHermite(3)
    result = ss.filter(model, [2.5], inputs=inputs, rule=rule, dtype=dtype, backend=backend)
    assert_allclose([result.mean.item(), result.cov.item()], [2.197628, 0.151186], atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("widths", [(1, 2), (5, 3), (2, 1)])
def test_a_linear_noise_gives_the_additive_result(rule, widths, dtype, backend, tol):
    """Its size is its own. With one column for two components, part of the sensor is exact."""
    model, (_, _, F, _, H, _) = random_linear(0, 3, 2)
    rng = np.random.default_rng(1)
    G, D = rng.standard_normal((3, widths[0])), rng.standard_normal((2, widths[1]))
    added = ss.Model(
        model.prior, ss.Conditional(F, factor=0.3 * G), ss.Conditional(H, factor=0.5 * D)
    )
    move = entering(ss.trace(lambda x, w: F @ x + G @ w), std=[0.3] * widths[0])
    sensor = entering(ss.trace(lambda x, w: H @ x + D @ w), cov=0.25 * np.eye(widths[1]))
    y = with_gaps(ss.simulate(added, 8, rng=0)[1], 0)
    options = {"rule": RULES[rule][0](3 + max(widths)), "dtype": dtype, "backend": backend}
    for estimator, _, _ in WAYS.values():
        result = estimator(ss.Model(model.prior, move, sensor), y, **options)
        assert_agree(result, estimator(added, y), tol)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("std", [[0, 0], [0, 0.4]])
def test_a_noise_of_zero_makes_an_exact_sensor(rule, std, dtype, backend, tol):
    """The second component repeats the first, and the prior is singular."""
    _, (mean, _, F, Q, H, _) = random_linear(0, 3, 2)
    H = np.array([H[0], 3 * H[0], H[1]])
    D = np.array([[1, 0], [3, 0], [0.5, 1]])
    start = ss.Gaussian(mean, factor=[[1], [0.5], [-1]]), ss.Conditional(F, cov=Q)
    added = ss.Model(*start, ss.Conditional(H, factor=D * std))
    model = ss.Model(*start, entering(ss.trace(lambda x, w: H @ x + D @ w), std=std))
    y = ss.simulate(added, 6, rng=0)[1]
    for estimator, _, _ in WAYS.values():
        result = estimator(model, y, rule=RULES[rule][0](5), dtype=dtype, backend=backend)
        assert_agree(result, estimator(added, y), tol)


def test_a_number_is_a_noise_of_one_component():
    shapes = set()

    def move(x, w):
        shapes.add(w.shape)
        return x + w

    fitted = ss.regress(entering(move, std=0.5), ss.Gaussian([1, 2, 3], std=1))
    assert shapes == {(1,)}
    assert_allclose(fitted.cov, np.full((3, 3), 0.25))


@pytest.mark.parametrize("form", ["std", "cov", "chol", "factor"])
def test_the_noise_may_be_an_input(form, dtype, tol):
    rng = np.random.default_rng(0)
    stds, y = rng.uniform(0.1, 0.5, (9, 5, 2)), rng.standard_normal((9, 5, 1))
    lower = stds[..., None] * np.eye(2)
    noise = {
        "std": stds,
        "cov": lower**2,
        "chol": lower,
        "factor": lower @ [[0.6, 0, 0.8], [0, 1, 0]],
    }
    sensor = entering(lambda x, w: x + w[0] - 2 * w[1], **{form: "s"})
    start = ss.Gaussian(0, std=1), ss.Conditional(0.9, std=0.3)
    result = ss.smooth(ss.Model(*start, sensor), y, inputs={"s": noise[form]}, dtype=dtype)
    inputs = {"s": np.hypot(stds[..., 0], 2 * stds[..., 1])}
    expected = ss.smooth(ss.Model(*start, ss.Conditional(1, std="s")), y, inputs=inputs)
    assert_equal_results(result, expected, tol)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_heavy_sensor_may_be_stacked_with_one_whose_noise_enters(name, dtype, backend, tol):
    heavy = ss.Conditional([[1, 0.5]], std=0.3, dof=4)
    start = ss.Gaussian([1, 2], std=1), ss.Conditional(0.9, std=0.3)
    other = entering(lambda x, w: x[0] - x[1] + 3 * w[0] + 4 * w[1], std=[0.1, 0.1])
    added = ss.Model(*start, ss.models.stack(ss.Conditional([[1, -1]], std=0.5), heavy))
    y = ss.simulate(added, 8, rng=0)[1]
    y[3, 1] += 20
    model = ss.Model(*start, ss.models.stack(other, heavy))
    result = ESTIMATORS[name](model, y, dtype=dtype, backend=backend)
    assert_equal_results(result, ESTIMATORS[name](added, y), tol)


@pytest.mark.parametrize("wrap", [ss.trace, lambda f: f])
def test_each_function_is_simulated_with_its_own_noise(wrap, dtype):
    cov = np.array([[1, 0.6, 0], [0.6, 2, -0.5], [0, -0.5, 0.5]])
    sensors = ss.models.stack(
        entering(wrap(lambda x, w: np.exp(w)), cov=cov),
        ss.Conditional([[0]], std=2),
        entering(wrap(lambda x, w: w / x), std=lambda x: 3 * x),
    )
    model = ss.Model(
        ss.Gaussian(2, std=0), entering(wrap(lambda x, w: x * np.exp(w)), std=0.01), sensors
    )
    x, y = ss.simulate(model, 500, size=9, rng=0, dtype=dtype)
    draws = np.dstack(
        [100 * np.diff(np.log(x / 2), axis=1, prepend=0), np.log(y[..., :3]), y[..., 3:]]
    )
    expected = np.diag([1.0, 0, 0, 0, 4, 9])
    expected[1:4, 1:4] = cov
    white = np.linalg.solve(np.linalg.cholesky(expected), draws.reshape(-1, 6).T)
    assert_allclose(white @ white.T / 4500, np.eye(6), atol=0.08)


def test_a_simulated_rotation_takes_its_noise_inside(dtype):
    problem = PROBLEMS["body"]
    turn = ss.trace(lambda x, w: ss.quaternion.multiply(ss.quaternion.exp(w), -2 * x[1:]))
    model = problem.model()
    model = ss.Model(model.prior, model.transition, entering(turn, std=[0.3, 0, 0], rotations=[0]))
    x, y = ss.simulate(model, 2000, inputs={"push": 0.5}, rng=0, dtype=dtype)
    w = ss.quaternion.log(ss.quaternion.multiply(y, ss.quaternion.conjugate(x[:, 1:])))
    assert_allclose(w.std(axis=0), [0.3, 0, 0], rtol=0.06, atol=1e-6)
    for q in x[:, 1:], y:
        assert_allclose(np.linalg.norm(q, axis=1), 1, atol=1e-6)
        assert (q[:, 3] >= 0).all()


def test_a_cubature_must_be_as_wide_as_the_widest_map():
    y, push = PLAIN.data()
    with pytest.raises(ss.InputError, match="must have 7 columns"):
        ss.filter(PLAIN.model(), y, inputs={"push": push}, rule=ss.rules.Cubature(*simplex(6)[:2]))
    online = ss.Filter(PLAIN.model(), rule=PLAIN.rule("simplex"))
    online.predict(push=push[0])
    online.update(y[0])
    assert_allclose(online.state.mean, PLAIN.expected(0, "simplex", 1).mean[0])


def test_an_online_filter_takes_a_passing_sensor_whose_noise_enters(dtype):
    model = ss.Model(ss.Gaussian(2, cov=0.25), STILL, ss.Conditional(1, std=1))
    online = ss.Filter(model, rule=ss.rules.GaussHermite(3), dtype=dtype)
    online.update(2.5, pickle.loads(pickle.dumps(entering(scaled, std=0.3))))
    assert_allclose([*online.state.mean, *online.state.cov[0]], [2.197628, 0.151186], atol=1e-6)


@pytest.mark.parametrize("wrap", [ss.trace, numba.njit, lambda f: f])
def test_one_function_may_take_w_as_a_noise_or_as_an_input(wrap):
    f = wrap(lambda x, w: (x[0] * (1 + w[0]), x[1] * (1 + w[-1])))
    prior = ss.Gaussian([2, 3], std=0.5)
    for _ in range(2):
        assert_allclose(
            ss.regress(ss.Conditional(f, std=0), prior, inputs={"w": [1.0]}).slope,
            2 * np.eye(2),
            atol=1e-12,
        )
        assert_allclose(ss.regress(entering(f, std=0.1), prior).cov, [[0.04, 0.06], [0.06, 0.09]])
        assert_allclose(
            ss.regress(entering(f, std=[0.1, 0.1]), prior).cov, np.diag([0.04, 0.09]), atol=1e-12
        )


def test_fit_finds_the_noise():
    def build(p):
        return ss.Model(ss.Gaussian(5, std=0.1), ss.Conditional(1, std=0.01), entering(f, std=p[0]))

    f = ss.trace(scaled)
    fitted = ss.fit(build, [0.5], ss.simulate(build([0.1]), 1000, rng=0)[1], bounds=(1e-3, None))
    assert fitted.converged
    assert fitted.params[0] == pytest.approx(0.1, rel=0.07)


def test_refusals():
    prior = ss.Gaussian([1, 2], std=1)
    for words, call in (
        ("needs a mean that is a function", lambda: entering(np.eye(2), std=1)),
        ("needs a mean that is a function", lambda: entering("H", std=1)),
        ("dof needs a noise that adds", lambda: entering(scaled, std=1, dof=4)),
        ("additive", lambda: ss.Conditional(scaled, std=1, additive="no")),
        (r"\bw\b", lambda: ss.regress(entering(lambda x: x, std=1), prior)),
        (r"\bw\b", lambda: ss.regress(entering(ss.trace(lambda x: x), std=1), prior)),
    ):
        with pytest.raises(ss.InputError, match=words):
            call()
    narrow = entering(scaled, std=1, jacobian=lambda x, w: np.eye(2))
    with pytest.raises(ss.ModelError, match=r"\(2, 3\)"):
        ss.regress(narrow, prior, rule=ss.rules.Taylor())


@pytest.mark.parametrize("wrap", [ss.trace, lambda f: f])
def test_a_failure_shows_the_noise(wrap):
    sensor = entering(wrap(lambda x, w: np.where(w < -1, np.inf, x)), std=2)
    with pytest.raises(ss.ModelError, match=r"row 0, for x = \[5\.\], w = \[-2\.8"):
        ss.filter(ss.Model(ss.Gaussian(5, std=1), STILL, sensor), [1.0])


@pytest.mark.parametrize("moving", [False, True])
def test_a_noise_that_rounding_swallows_is_warned_of(moving):
    lost, plain = entering(ss.trace(lambda x, w: x + w), std=0.02), ss.Conditional(1, std=1e3)
    prior = ss.Gaussian([5e6], std=0 if moving else 1e3)
    model = ss.Model(prior, *((lost, plain) if moving else (plain, lost)))
    assert ss.filter(model, [5e6]).std == pytest.approx(0.02, rel=1e-6)
    with pytest.warns(ss.PrecisionWarning, match="resolution"):
        ss.filter(model, [5e6], dtype="float32")

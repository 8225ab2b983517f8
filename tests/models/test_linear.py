"""Constant velocity, constant acceleration and linear equations, with fixed and per-step dt."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_same, with_gaps
from scipy.linalg import expm

import sqrtslr as ss
from sqrtslr import models


def integrators(length, levels):
    d = len(levels)
    return np.eye(length * d, k=d), np.eye(length * d)[:, -d:] * levels


def random_equation(n, k):
    rng = np.random.default_rng(n)
    return rng.standard_normal((n, n)) / n - 0.5 * np.eye(n), rng.standard_normal((n, k)) / k


def equation(A, B):
    return lambda dt: models.linear_sde(A, B, dt), A, B


# How to make the transition from dt, and its A and B.
MOTIONS = {
    "velocity": (lambda dt: models.constant_velocity(0.7, dt), *integrators(2, [0.7, 0.7])),
    "velocity in space": (
        lambda dt: models.constant_velocity([0.5, 0, 2], dt, dimensions=3),
        *integrators(2, [0.5, 0, 2]),
    ),
    "acceleration": (
        lambda dt: models.constant_acceleration([0.3, 0.9], dt),
        *integrators(3, [0.3, 0.9]),
    ),
    "acceleration on a line": (
        lambda dt: models.constant_acceleration(0.4, dt, dimensions=1),
        *integrators(3, [0.4]),
    ),
    "equation": equation(*random_equation(3, 2)),
    "equation too large for the stack": equation(*random_equation(24, 24)),
}


@pytest.fixture(params=MOTIONS)
def motion(request):
    return MOTIONS[request.param]


def van_loan(A, B, dt):
    n = len(A)
    whole = expm(np.block([[A, B @ B.T], [0 * A, -A.T]]) * dt)
    return whole[:n, :n], whole[:n, n:] @ whole[:n, :n].T


def model_of(transition, n):
    return ss.Model(ss.Gaussian(np.ones(n), std=1), transition, models.position(0.5))


def twin(A, B, steps):
    n, parts = len(A), [van_loan(A, B, dt) for dt in steps]
    return oracle.Problem(
        np.ones(n),
        np.eye(n),
        lambda x, row: parts[row][0] @ x,
        lambda x, row: parts[row][1],
        lambda x, row: x[:2],
        0.25 * np.eye(2),
    )


def data(*shape):
    rng = np.random.default_rng(1)
    steps = rng.choice([0, 1e-3, 0.2, 0.2, 0.9, 1.7], shape)
    return steps, with_gaps(rng.standard_normal((*shape, 2)), 2)


@pytest.mark.parametrize("dt", [0, 1e-4, 0.3, 40])
@pytest.mark.parametrize("named", [False, True])
def test_one_step_agrees_with_discretize(motion, dt, named, dtype):
    make, A, B = motion
    found = ss.regress(
        make("h" if named else dt),
        ss.Gaussian(np.zeros(len(A)), std=1),
        inputs={"h": dt} if named else None,
        dtype=dtype,
    )
    tol = 200 * np.finfo(dtype).eps
    for ours, expected in zip((found.slope, found.chol), ss.discretize(A, B, dt), strict=True):
        size = np.abs(expected).max(axis=1, keepdims=True)
        assert (np.abs(ours - expected) <= tol * size).all()


@pytest.mark.parametrize("named", [False, True])
def test_estimators_agree_with_the_oracle(motion, named, dtype, backend, tol):
    make, A, B = motion
    steps, y = data(8)
    steps = steps if named else np.full(8, 0.4)
    model, problem = model_of(make("dt" if named else 0.4), len(A)), twin(A, B, steps)
    options = {"inputs": {"dt": steps} if named else None, "dtype": dtype, "backend": backend}
    rule = oracle.spherical_radial(len(A))
    filtered, smoothed = oracle.filter(problem, y, rule), oracle.smooth(problem, y, rule)
    assert_same(ss.filter(model, y, **options), filtered, tol)
    assert_same(ss.smooth(model, y, **options), smoothed, tol)
    assert_same(ss.iterated_smooth(model, y, iterations=3, tol=0, **options), smoothed, tol)
    assert_allclose(ss.log_likelihood(model, y, **options), filtered.log_likelihood, rtol=tol)


def test_iterated_passes_with_a_nonlinear_sensor(motion, dtype, tol):
    make, A, B = motion
    steps, y = data(21)
    prior, sensor = ss.Gaussian(np.ones(len(A)), std=1), models.range_bearing(1, 0.1, (-30, 0))
    F, L = ss.discretize(A, B, steps)
    options = {"iterations": 3, "tol": 0, "dtype": dtype}
    y = y * [1, 0.1] + [30, 0]
    found = ss.iterated_smooth(
        ss.Model(prior, make("h"), sensor), y, inputs={"h": steps}, **options
    )
    tabulated = ss.Model(prior, ss.Conditional("F", chol="L"), sensor)
    assert_same(found, ss.iterated_smooth(tabulated, y, inputs={"F": F, "L": L}, **options), tol)


@pytest.mark.parametrize("shared", [False, True])
def test_a_batch_equals_its_tracks(motion, shared, dtype, tol):
    make, A, _ = motion
    model, (steps, y) = model_of(make("dt"), len(A)), data(37, 6)
    batch = ss.smooth(
        model, y, inputs={"dt": steps[0] if shared else steps}, dtype=dtype, workers=2
    )
    for k in range(len(y)):
        alone = ss.smooth(model, y[k], inputs={"dt": steps[0 if shared else k]})
        assert_allclose(batch.mean[k], alone.mean, rtol=tol, atol=tol)
        assert_allclose(batch.cov[k], alone.cov, rtol=tol, atol=tol)


def test_threads_share_a_model(motion):
    make, A, _ = motion
    model, (steps, y) = model_of(make("dt"), len(A)), data(4, 15000 // len(A) ** 2)

    def run(k):
        return ss.filter(model, y[k], inputs={"dt": steps[k]}).chol

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(run, range(4))), list(map(run, range(4))))


def test_online_equals_offline(motion, dtype, tol):
    make, A, _ = motion
    model, (steps, y) = model_of(make("dt"), len(A)), data(8)
    online, offline = ss.Filter(model, dtype=dtype), ss.filter(model, y, inputs={"dt": steps})
    for row, dt in enumerate(steps):
        online.predict(dt=dt)
        online.update(y[row])
        assert_allclose(online.state.mean, offline.mean[row], rtol=tol, atol=tol)
        assert_allclose(online.state.cov, offline.cov[row], rtol=tol, atol=tol)


def test_simulation_takes_each_step(motion):
    make, A, B = motion
    steps, _ = data(8)
    F, L = ss.discretize(A, B, steps)
    found, _ = ss.simulate(model_of(make("dt"), len(A)), 8, inputs={"dt": steps}, rng=0)
    tabulated = model_of(ss.Conditional("F", chol="L"), len(A))
    expected, _ = ss.simulate(tabulated, 8, inputs={"F": F, "L": L}, rng=0)
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("named", [False, True])
def test_pickling_after_use(motion, named):
    make, A, _ = motion
    model, (steps, y) = model_of(make("dt" if named else 0.4), len(A)), data(5)
    inputs = {"dt": steps} if named else None
    before, stored = ss.filter(model, y, inputs=inputs), pickle.dumps(model)
    assert b"models._" not in stored
    assert_same(ss.filter(pickle.loads(stored), y, inputs=inputs), before, 0)


@pytest.mark.parametrize(
    ("bad", "message"),
    [(-1, "must not be negative"), (np.nan, "not finite"), (np.inf, "not finite")],
)
def test_a_bad_step_is_located(motion, bad, message, dtype):
    make, A, _ = motion
    model, (steps, y) = model_of(make("dt"), len(A)), data(20, 5)
    steps[13, 3] = bad
    with pytest.raises(ss.InputError, match=f"input 'dt'.* {message}") as caught:
        ss.filter(model, y, inputs={"dt": steps}, dtype=dtype)
    assert (caught.value.track, caught.value.row) == (13, 3)
    with pytest.raises(ss.InputError, match=message):
        ss.Filter(model, dtype=dtype).predict(dt=bad)


def test_overflow_is_reported(dtype):
    model = model_of(models.linear_sde(np.eye(2), np.eye(2), "dt"), 2)
    with pytest.raises(ss.NumericalError, match=f"overflows {dtype} for dt = 900 at row 1"):
        ss.filter(model, np.zeros((2, 2)), inputs={"dt": [1, 900]}, dtype=dtype)
    model = model_of(models.constant_acceleration(1, "dt"), 6)
    with pytest.raises(ss.ModelError, match="infinity at row 1"):
        ss.filter(model, np.zeros((2, 2)), inputs={"dt": [1, 1e200]}, dtype=dtype)
    with pytest.raises(ss.NumericalError, match="overflows float64"):
        models.constant_acceleration(1, 1e200)


@pytest.mark.parametrize("dt", [1.0, "dt"])
def test_a_state_of_another_size_is_refused(motion, dt):
    make, A, _ = motion
    with pytest.raises(ss.InputError, match=f"gives {len(A)} components, but .*{len(A) + 1}"):
        ss.Filter(model_of(make(dt), len(A) + 1)).predict(**({"dt": 1} if dt == "dt" else {}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.constant_velocity(-1, 1), "accel_std must not be negative"),
        (lambda: models.constant_velocity([1, 2, 3], 1), "accel_std must be one number or 2"),
        (lambda: models.constant_velocity(1, 1, dimensions=0), "dimensions must be an integer"),
        (lambda: models.constant_acceleration(np.nan, 1), "jerk_std must be finite"),
        (lambda: models.constant_acceleration(1, -1), "dt must not be negative"),
        (lambda: models.linear_sde(1, 1, [1, 2]), "dt must be one number"),
        (lambda: models.linear_sde(np.eye(2), np.eye(3), "dt"), "B must have shape"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ss.InputError, match=message):
        make()

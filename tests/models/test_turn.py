"""The coordinated turn against the linear equation that it is for a known turn rate."""

import pickle

import mpmath
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_same
from test_discretize import assert_factor, exact, floats

import sqrtslr as ss
from sqrtslr import models

# The angle turned in a step: nothing, tiny, either side of where series end, whole turns, huge.
ANGLES = [0, 1e-30, -1e-9, 1e-3, 0.4, -1.57, 1.58, np.pi, -2 * np.pi, 23, 7.9e3, -8.1e3, 3e6, 1e12]


def equation(rate, accel_std):
    A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, -rate], [0, 0, rate, 0]], float)
    return A, np.eye(4)[:, 2:] * accel_std


def at(transition, state, **inputs):
    """The mean and the factor of the noise at one state."""
    marginal, _ = ss.invert(transition, ss.Gaussian(state, std=0), inputs=inputs)
    return marginal.mean, marginal.chol


@pytest.mark.parametrize("accel_std", [0.7, [0.5, 2.0], [1.0, 0.0]], ids=str)
@pytest.mark.parametrize("angle", ANGLES)
def test_one_step_is_exact(angle, accel_std, dtype):
    dt = 4.0  # a power of two, so that the angle is not rounded
    state = np.array([0, 0, 3, -4, angle / dt], dtype)
    F, Q = map(floats, exact(*equation(state[4], accel_std), dt))
    cov = np.diag([0, 0, 0, 0, 0.1**2 * dt])
    cov[:4, :4] = Q
    eps = np.finfo(dtype).eps
    for step, inputs in ((dt, {}), ("h", {"h": dt})):
        mean, chol = at(models.coordinated_turn(accel_std, 0.1, step), state, **inputs)
        reach = 5 * dt / max(1, abs(angle) / 2)
        assert_allclose(mean[:2], F[:2] @ state[:4], rtol=0, atol=8 * eps * reach)
        assert_allclose(mean[2:4], F[2:] @ state[:4], rtol=0, atol=8 * eps * 5)
        assert mean[4] == state[4]
        assert_factor(chol, cov, 40 * eps)


@pytest.mark.parametrize("accel_std", [0.7, [0.5, 2.0]], ids=str)
def test_it_agrees_with_discretize(accel_std, dtype):
    turn, rng = models.coordinated_turn(accel_std, 0, "dt"), np.random.default_rng(0)
    for dt in np.geomspace(1e-3, 10, 40):
        state = rng.standard_normal(5).astype(dtype)
        mean, chol = at(turn, state, dt=dt)
        F, L = ss.discretize(*equation(state[4], accel_std), dt)
        tol = 100 * np.finfo(dtype).eps
        assert_allclose(mean[:4], F @ state[:4], rtol=tol, atol=tol)
        assert_factor(chol[:4, :4], L @ L.T, tol)
        assert not chol[4].any()


@pytest.mark.parametrize("accel_std", [0.7, [0.5, 2.0]], ids=str)
def test_a_step_of_zero_changes_nothing(accel_std, dtype):
    state = np.array([1, 2, 3, 4, 5], dtype)
    for step, inputs in ((0, {}), ("dt", {"dt": 0})):
        mean, chol = at(models.coordinated_turn(accel_std, 1, step), state, **inputs)
        assert_array_equal(mean, state)
        assert not chol.any()


def test_sines_and_cosines_of_mixed_sizes_in_one_vector(dtype):
    rng = np.random.default_rng(0)
    rates = np.r_[np.arange(-40, 41) * np.pi / 2, np.geomspace(1e-20, 1e15, 500), -np.arange(99)]
    rates = rng.permutation(rates).astype(dtype)
    starts = np.zeros((len(rates), 5), dtype)
    starts[:, 2], starts[:, 4] = 1, rates
    model = ss.Model(
        ss.Gaussian(starts, std=0), models.coordinated_turn(0, 0, 1.0), models.position(0)
    )
    states, _ = ss.simulate(model, 1)
    with mpmath.workdps(40):
        turned = np.array([complex(mpmath.expj(float(rate))) for rate in rates])
    eps = np.finfo(dtype).eps
    assert_allclose(states[:, 0, 2] + 1j * states[:, 0, 3], turned, rtol=0, atol=5 * eps)
    small = np.abs(rates) < 1
    assert_allclose(states[small, 0, 3], turned[small].imag, rtol=3 * eps)


@pytest.mark.parametrize("accel_std", [0.3, [0.2, 0.5]], ids=str)
def test_smoothing_with_uneven_steps(accel_std, dtype, backend, tol):
    mean, cov = np.array([0, 0, 1, 0.5, 0.4]), np.diag([1, 1, 0.2, 0.2, 0.05])
    model = ss.Model(
        ss.Gaussian(mean, cov=cov),
        models.coordinated_turn(accel_std, 0.1, "dt"),
        models.position(0.5),
    )
    steps = np.random.default_rng(0).choice([0, 0.1, 0.5, 2.0], (9, 6))
    _, y = ss.simulate(model, 6, size=9, inputs={"dt": steps}, rng=0)

    def move(x, row):
        return np.r_[ss.discretize(*equation(x[4], 0), steps[5, row])[0] @ x[:4], x[4]]

    def noise(x, row):
        chol = np.diag([0, 0, 0, 0, 0.1 * steps[5, row] ** 0.5])
        chol[:4, :4] = ss.discretize(*equation(x[4], accel_std), steps[5, row])[1]
        return chol @ chol.T

    problem = oracle.Problem(mean, cov, move, noise, lambda x, row: x[:2], 0.25 * np.eye(2))
    expected = oracle.smooth(problem, y[5], oracle.spherical_radial(5), passes=2)
    options = {"iterations": 2, "tol": 0, "dtype": dtype, "backend": backend}
    stored = pickle.loads(pickle.dumps(model))
    assert_same(ss.iterated_smooth(stored, y[5], inputs={"dt": steps[5]}, **options), expected, tol)
    batch = ss.iterated_smooth(model, y, inputs={"dt": steps}, **options)
    assert_allclose(batch.mean[5], expected.mean, rtol=tol, atol=tol)
    assert_allclose(batch.cov[5], expected.cov, rtol=tol, atol=tol)


@pytest.mark.parametrize(("bad", "message"), [(-1, "must not be negative"), (np.nan, "not finite")])
def test_a_bad_step_is_located(bad, message):
    turn = models.coordinated_turn(1, 1, "dt")
    model = ss.Model(ss.Gaussian(np.ones(5), std=1), turn, models.position(1))
    with pytest.raises(ss.InputError, match=f"input 'dt'.* {message}.* at row 1"):
        ss.filter(model, np.zeros((3, 2)), inputs={"dt": [1, bad, 1]})


@pytest.mark.parametrize("n", [4, 6])
def test_a_state_of_another_size_is_refused(n):
    prior, turn = ss.Gaussian(np.ones(n), std=1), models.coordinated_turn(1, 1, 1)
    with pytest.raises(ss.InputError, match=f"gives 5 components, but .*{n}"):
        ss.simulate(ss.Model(prior, turn, models.position(1)), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], 1, 1), "accel_std must be one number or 2"),
        ((1, -1, 1), "turn_std must not be negative"),
        ((1, 1, -1), "dt must not be negative"),
        ((1, 1, [1, 2]), "dt must be one number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ss.InputError, match=message):
        models.coordinated_turn(*arguments)

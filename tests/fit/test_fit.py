"""Maximum likelihood finds published and exact answers, and says when it has not."""

import pickle
from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from statsmodels.datasets import nile

import sqrtslr as ss

NILE = nile.load_pandas().data["volume"].to_numpy()
PUBLISHED = [15099, 1469.1]  # Durbin and Koopman, Time Series Analysis by State Space Methods
# Differenced noise wanders less than a constant level would, so the best level variance is 0.
STILL = np.diff(np.random.default_rng(0).standard_normal(41))


def level(p):
    prior = ss.Gaussian([0], cov=1e12)
    return ss.Model(prior, ss.Conditional(1, cov=p[1]), ss.Conditional(1, cov=p[0]))


def independent(p):
    """Draws from N(p[0], p[1]), whose estimates and information have closed forms."""
    return ss.Model(
        ss.Gaussian([p[0]], std=0), ss.Conditional(1, std=0), ss.Conditional(1, cov=p[1])
    )


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("start", [(1, 1), (1e9, 1e9), (1e-6, 1e8)])
def test_nile_from_poor_starts(start, bounds):
    result = ss.fit(level, start, NILE, bounds=bounds)
    assert result.converged
    assert_allclose(result.params, PUBLISHED, rtol=1e-3)
    assert result.log_likelihood == ss.log_likelihood(result.model, NILE)


def test_nile_in_logarithms_from_a_plateau(backend, dtype):
    result = ss.fit(lambda p: level(np.exp(p)), [10, -15], NILE, backend=backend, dtype=dtype)
    # Rounding in float32 resolves 0.01 standard errors, and the second is 87%.
    assert_allclose(np.exp(result.params), PUBLISHED, rtol=1e-3 if dtype == "float64" else 1e-2)


def test_covariance_is_the_inverse_information(dtype):
    y = np.random.default_rng(1).normal(10, 0.03, (4, 25, 1))
    mix = np.array([[1, 1], [0, 1e-3]])
    result = ss.fit(lambda p: independent(mix @ p), [0, 5], y, dtype=dtype)
    std = np.sqrt([y.var() / y.size, 2 * y.var() ** 2 / y.size])
    close = 2e-3 if dtype == "float64" else 0.1
    assert_allclose((mix @ result.params - [y.mean(), y.var()]) / std, 0, atol=close)
    assert_allclose(mix @ result.cov @ mix.T / np.outer(std, std), np.eye(2), atol=close)
    assert_allclose(result.std**2, np.diag(result.cov))


def test_noise_levels_of_coordinated_turns(dtype):
    def build(p):
        return ss.Model(
            ss.Gaussian([1000, 1000, 30, 0, -0.05], std=[3, 3, 1, 1, 0.01]),
            ss.models.coordinated_turn(accel_std=p[0], turn_std=p[1], dt="dt"),
            ss.models.range_bearing(p[2], p[3]),
        )

    true, inputs = np.array([0.5, 0.013, 10, 0.0031]), {"dt": 1.0}
    _, y = ss.simulate(build(true), 60, size=16, inputs=inputs, rng=0)
    fit = partial(
        ss.fit, build, [1, 0.05, 1, 0.05], y, bounds=(0, None), inputs=inputs, dtype=dtype
    )
    with pytest.warns(ss.ConvergenceWarning, match='method="smoother"'):
        crude = fit()
    closer = fit(method="smoother")
    for result in crude, closer:
        assert np.all(np.abs(result.params - true) < 3 * result.std)
        assert np.all(result.std < 0.2 * true)
    assert np.max(abs(closer.params - crude.params) / crude.std) > 0.25


@pytest.mark.parametrize("power", [1, 2])
def test_a_maximum_on_a_bound(power, dtype):
    tried = []

    def build(p):
        tried.append(p)
        return level(p**power)

    result = ss.fit(build, [1, 1], STILL, bounds=Bounds(0, 50), dtype=dtype)
    assert np.min(tried) >= 0
    assert np.max(tried) <= 50
    assert result.converged
    assert result.at_bound.tolist() == [False, True]
    assert_allclose(result.params**power, [STILL.var(ddof=1), 0], rtol=5e-3)
    with pytest.warns(RuntimeWarning, match="on a bound: parameter 1"):
        std = result.std
    assert_allclose(std, [result.params[0] * np.sqrt(2 / 39) / power, np.nan], rtol=0.03)


def test_equal_bounds_fix_a_parameter():
    result = ss.fit(independent, [2, 1], STILL, bounds=[(2, 2), (None, None)])
    assert_allclose(result.params, [2, np.mean((STILL - 2) ** 2)], rtol=1e-3)


@pytest.mark.parametrize(
    ("build", "start", "y", "reason"),
    [
        (level, [1, 1], STILL, "fails just beyond .* parameter 1 .*must not be negative"),
        (lambda p: level(np.exp(p)), [0, 0], STILL, "(levels off in|measurably with) parameter 1"),
        (level, [1e4, 1e3, 1], NILE, "does not change measurably with parameter 2"),
        (lambda p: level([p[0] + p[2], p[1]]), [1e4, 1e3, 1], NILE, "not definite"),
        (lambda p: level([p[0] * p[2], p[1]]), [1e4, 1e3, 1], NILE, "not definite"),
    ],
)
def test_no_maximum_is_reported_as_such(build, start, y, reason, dtype):
    with pytest.warns(ss.ConvergenceWarning, match=reason):
        result = ss.fit(build, start, y, dtype=dtype)
    assert not result.converged
    with pytest.warns(RuntimeWarning, match=reason):
        assert np.isnan(result.cov).all()


def test_the_limit_on_evaluations(capsys):
    with pytest.warns(ss.ConvergenceWarning, match="limit of 60"):
        result = ss.fit(level, [1, 1], NILE, evaluations=60, progress=True)
    assert result.evaluations == 60
    assert result.log_likelihood > ss.log_likelihood(level([1, 1]), NILE)
    assert "60 points" in capsys.readouterr().err


def test_failures_are_stepped_back_from_except_at_the_start():
    refused = []

    def build(p):
        if p[0] > 15500 or p[1] < 1400:
            refused.append(p)
            raise KeyError("out of my range")
        return level(p)

    assert_allclose(ss.fit(build, [100, 1e5], NILE).params, PUBLISHED, rtol=1e-3)
    assert refused
    with pytest.raises(KeyError, match="out of my range"):
        ss.fit(build, [1, 1], NILE)


def test_a_numba_model_is_compiled_once():
    from numba.core.event import install_recorder

    @numba.njit
    def decay(x, rate):
        return rate * x[0]

    def build(p):
        move = ss.Conditional(partial(decay, rate=p[0]), std=1)
        return ss.Model(ss.Gaussian([0], std=0), move, ss.Conditional(1, std=0))

    y = np.cumsum(np.random.default_rng(0).standard_normal(50))
    with install_recorder("numba:compile") as first:
        ss.log_likelihood(build([0.1]), y)
    with install_recorder("numba:compile") as later:
        result = ss.fit(build, 0.5, y)
    assert first.buffer
    assert not later.buffer
    assert_allclose(result.params, y[1:] @ y[:-1] / (y[:-1] @ y[:-1]), rtol=1e-4)


def test_the_result_pickles():
    result = ss.fit(level, [1e4, 1e3], NILE)
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.cov, result.cov)
    assert repr(copy) == repr(result)
    assert ss.log_likelihood(copy.model, NILE) == result.log_likelihood


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"build": level([1, 1])}, "build must be a function"),
        ({"build": lambda p: None}, "result of build must be a Model"),
        ({"start": []}, "start must have shape"),
        ({"start": [1, -1]}, "must not be negative"),
        ({"y": [np.nan]}, "no measurements"),
        ({"bounds": [(0, 1)] * 3}, "one for each of the 2"),
        ({"bounds": (2, 3)}, r"start\[0\] is 1, outside"),
        ({"bounds": (3, 2)}, "low <= high"),
        ({"tol": 0}, "tol must be positive"),
        ({"backend": "gpu"}, "backend must be"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ss.InputError, match=message):
        ss.fit(**{"build": level, "start": [1, 1], "y": NILE, **change})


def test_a_sensor_that_goes_unheard_on_the_way_gives_no_warning():
    def build(p):
        sensor = ss.Conditional(1, std=p[0], dof=4)
        return ss.Model(ss.Gaussian(0, std=1e-3), ss.Conditional(1, std=0), sensor)

    y = np.resize([1.0, -1.0], 60)
    with pytest.warns(ss.GateWarning):
        ss.filter(build([1e-3]), y)
    result = ss.fit(build, [1e-3], y, bounds=(1e-6, None))
    assert_allclose(result.params, 1, rtol=1e-2)


def test_two_zeros_that_hide_each_other_are_no_maximum():
    def build(p):
        sensor = ss.Conditional([[p[1]]], std=p[2])
        return ss.Model(ss.Gaussian(0, std=0), ss.Conditional(0.8, std=p[0]), sensor)

    y = ss.simulate(build([1, 1, 0.5]), 100, rng=0)[1]
    with pytest.warns(ss.ConvergenceWarning, match="do not determine"):  # only their product
        found = ss.fit(build, [0, 0, 1], y, bounds=(0, None))
    assert found.log_likelihood >= ss.log_likelihood(build([1, 1, 0.5]), y)


def test_float32_gives_the_standard_errors_of_a_long_valley():
    def build(p):
        moves = ss.Conditional(p[0], std=p[1])
        return ss.Model(ss.Gaussian(p[3], std=1), moves, ss.Conditional(1, std=p[2]))

    true = np.random.default_rng(18).uniform([0.3, 0.1, 0.1, 2], [0.9, 1, 1, 5])
    y, bounds = ss.simulate(build(true), 80, size=3, rng=18)[1], [(-2, 3), *[(0, 50)] * 3]
    single, double = (ss.fit(build, true, y, bounds=bounds, dtype=d) for d in ("f4", "f8"))
    np.testing.assert_allclose(single.std, double.std, 0.02)

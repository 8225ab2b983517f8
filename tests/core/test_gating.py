"""Innovations, their NIS, and the gate."""

import numpy as np
import pytest
from drivers import ESTIMATORS
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_linear, random_nonlinear, with_gaps
from scipy.stats import chi2

import sqrtslr as ss


@pytest.mark.parametrize("name", ["filter", "smooth", "iterated"])
def test_innovations_and_nis(name, backend, dtype, tol):
    model, (_, _, F, Q, H, R) = random_linear(0, 3, 3)
    y = with_gaps(ss.simulate(model, 12, rng=0)[1], 0, 0.3)
    result, filtered = ESTIMATORS[name](model, y, backend=backend, dtype=dtype), ss.filter(model, y)
    innovations = y[1:] - filtered.mean[:-1] @ (H @ F).T
    covs = H @ (F @ filtered.cov[:-1] @ F.T + Q) @ H.T + R
    assert_allclose(result.innovations[1:], innovations, atol=tol)
    for nis, innovation, cov in zip(result.nis[1:], innovations, covs, strict=True):
        seen = ~np.isnan(innovation)
        square = innovation[seen] @ np.linalg.solve(cov[np.ix_(seen, seen)], innovation[seen])
        assert_allclose(nis, square if seen.any() else np.nan, atol=tol)
    assert not result.rejected.any()


@pytest.mark.parametrize("iterations", [1, 3])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_rejected_row_is_a_missing_row(name, iterations, backend, dtype, tol):
    model, _ = random_nonlinear(0, 3, 2, vectorized=True)
    y = ss.simulate(model, 8, size=11, inputs={"push": 0}, rng=0)[1]
    outliers = (np.arange(11)[:, None] + np.arange(8)) % 5 == 0
    y[outliers, 0] += 1e4
    y[::2, 5, 1] = np.nan
    options = {"backend": backend, "dtype": dtype, "update_iterations": iterations}
    for index in (..., 0):
        blanked = np.where(outliers[..., None], np.nan, y)[index]
        expected = ESTIMATORS[name](model, blanked, inputs={"push": 0}, **options)
        result = ESTIMATORS[name](model, y[index], inputs={"push": 0}, gate=0.99999, **options)
        assert_allclose(result.log_likelihood, expected.log_likelihood, rtol=tol)
        if name != "likelihood":
            assert_array_equal(result.rejected, outliers[index])
            assert_allclose(result.mean, expected.mean, atol=tol)
            assert_allclose(result.chol, expected.chol, atol=tol)
            assert (result.nis[result.rejected] > 1e6).all()


@pytest.mark.parametrize("seen", [1, 2, 3])
def test_the_threshold_is_the_quantile_for_the_observed_size(seen, backend, dtype):
    half = ss.Conditional(1, cov=0.5)
    model = ss.Model(ss.Gaussian(np.zeros(3), cov=0), half, half)
    y = np.full((2, 1, 3), np.nan)
    y[:, 0, -seen:] = np.sqrt(chi2.ppf(0.99, seen) / seen * np.array([[0.999], [1.001]]))
    options = {"gate": 0.99, "backend": backend, "dtype": dtype}
    assert ss.filter(model, y, **options).rejected[:, 0].tolist() == [False, True]
    online = ss.Filter(model, **options)
    online.predict()
    assert [online.preview(row).rejected for row in y[:, 0]] == [False, True]


def test_an_outlier_of_any_size_is_rejected(backend, dtype, tol):
    step = ss.Conditional(1, std=1e-3)
    model = ss.Model(ss.Gaussian(0, std=1e-3), step, step)
    y = [0, float(np.finfo(dtype).max), 1e-3]
    result = ss.smooth(model, y, gate=0.999, backend=backend, dtype=dtype)
    assert result.rejected.tolist() == [False, True, False]
    assert_allclose(result.mean, ss.smooth(model, [0, np.nan, 1e-3]).mean, rtol=tol)


def test_an_outlier_is_rejected_before_an_iterated_update_follows_it():
    model = ss.Model(
        ss.Gaussian(9, std=1), ss.Conditional(1, std=0), ss.Conditional(np.sqrt, std=0.1)
    )
    assert ss.filter(model, [3, -50, 3], gate=0.999, update_iterations=3).rejected[1]


LEVEL = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=0.02), ss.Conditional(1, std=0.3))


def step_change(length):
    return np.r_[np.zeros(30), np.full(length, 8.0), np.zeros(170 - length)]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_lock_out_warns_once(name, backend, dtype):
    options = {"gate": 0.999, "backend": backend, "dtype": dtype}
    y = np.zeros((19, 200, 1))
    y[11, :, 0] = np.where(np.arange(200) % 2, np.nan, step_change(170))
    for given, place in ((step_change(170), "170 .* row 30,"), (y, "85 .* row 30 of track 11")):
        with pytest.warns(ss.GateWarning, match=f"{place}.*raise the process noise") as caught:
            ESTIMATORS[name](LEVEL, given, **options)
        assert len(caught) == 1


def test_a_burst_of_outliers_or_a_narrow_gate_is_no_lock_out():
    assert ss.filter(LEVEL, step_change(10), gate=0.999).rejected.sum() == 10
    y = ss.simulate(LEVEL, 100_000, rng=0)[1]
    still = ss.Model(ss.Gaussian(0, std=0), ss.Conditional(1, std=0), LEVEL.observation)
    assert 0.45 < ss.filter(still, np.diff(y[:, 0]) / 2**0.5, gate=0.5).rejected.mean() < 0.55


@pytest.mark.parametrize("others", ["none", "another sensor", "a new sensor each time"])
def test_a_lock_out_online(others):
    online, other = ss.Filter(LEVEL, gate=0.999), ss.Conditional(1, std=5)
    with pytest.warns(ss.GateWarning, match=r"15 measurements.*row 30") as caught:
        for measured in step_change(170):
            online.predict()
            online.preview(0)
            online.update(measured, ss.Conditional(1, std=0.3) if "new" in others else None)
            if others == "another sensor":
                online.update(0, other)
    assert len(caught) == 1


def test_clutter_is_no_lock_out():
    online = ss.Filter(LEVEL, gate=0.999)
    for _ in range(20):
        online.predict()
        assert [online.update(y).rejected for y in [*range(9, 40), 0]] == [True] * 31 + [False]

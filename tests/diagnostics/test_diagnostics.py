"""NEES and NIS against covariance formulas and the chi-square distribution."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_linear, with_gaps
from scipy.stats import chi2

import sqrtslr as ss
from sqrtslr.diagnostics import nees, nis

MODEL = random_linear(0, 3, 2)[0]
STATES, Y = ss.simulate(MODEL, 30, size=200, rng=0)
Y = with_gaps(Y, 0)
WALK = ss.Model(ss.Gaussian([0], std=1), ss.Conditional(1, std=1), ss.Conditional(1, std=1))


@pytest.mark.parametrize("chosen", [[0, 1, 2], [2, 0]])
def test_nees_matches_the_covariance_form(chosen, dtype, backend, tol):
    result = ss.smooth(MODEL, Y[:3], dtype=dtype, backend=backend)
    error, cov = (STATES[:3] - result.mean)[..., chosen], result.cov[..., chosen, :][..., chosen]
    expected = np.einsum("...i,...ij,...j", error, np.linalg.inv(cov), error)
    for truth in (STATES[:3], STATES[:3, :, chosen]):
        found = nees(result, truth, components=chosen, level=0.9)
        assert_allclose(found.values, expected, rtol=tol)
    assert_allclose(found.lower, chi2.ppf(0.05, len(chosen)))
    assert_allclose(found.upper, chi2.ppf(0.95, len(chosen)))


def test_a_correct_model_is_covered_and_a_wrong_one_is_not():
    result = ss.filter(MODEL, Y)
    for statistic in (nees(result, STATES), nis(result)):
        assert statistic.coverage == pytest.approx(0.95, abs=0.012)
        assert statistic.average().coverage > 0.85
    assert nis(ss.filter(MODEL, 1.3 * Y)).average().coverage < 0.1


def test_gaps_and_failed_tracks_are_left_out_of_averages():
    y = Y[:5].copy()
    y[4, 9] = np.inf
    with pytest.warns(ss.FailedTrackWarning):
        result = ss.filter(MODEL, y, on_error="nan")
    mean, seen = nis(result).average(), ~np.isnan(y[:4])
    dof, count = seen.sum(axis=(0, 2)), seen.any(axis=2).sum(axis=0)
    assert_array_equal(mean.dof, dof)
    has = count > 0
    assert_allclose(mean.values[has], np.nansum(result.nis, axis=0)[has] / count[has])
    assert_allclose(mean.upper[has], chi2.ppf(0.975, dof[has]) / count[has])
    assert np.isnan([mean.values[2], mean.lower[2], mean.upper[2]]).all()
    assert_array_equal(nees(result, STATES[:5]).average().count, 4)


def test_rejected_rows_count_unless_skipped():
    result = ss.filter(WALK, [0, 100, 0], gate=0.999)
    assert nis(result).values[1] == pytest.approx(100**2 / (2 / 3 + 2))
    assert nis(result, skip_rejected=True).dof.tolist() == [1, 0, 1]


def test_angles_are_wrapped_and_unknown_truth_is_skipped():
    turn = ss.Conditional(1, std=0, angles=[0])
    result = ss.filter(ss.Model(ss.Gaussian([3.1], std=0.1), turn, turn), [np.nan] * 2)
    assert_allclose(nees(result, [3.3 - 2 * np.pi, np.nan]).values, [4, np.nan])


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e9]])
def test_singular_factors(units, dtype, backend, tol):
    factor = np.array([[0.3], [0], [-0.7]]) * np.c_[units]
    prior = ss.Gaussian(units, factor=factor)
    model = ss.Model(prior, ss.Conditional(1, std=0), ss.Conditional([1, 0, 0], std=1))
    result = ss.smooth(model, [np.nan] * 3, dtype=dtype, backend=backend)
    off = np.array([[0, 0, 0], [0, 0.01, 0], [0.01, 0, 0]]) * units
    found = nees(result, units + 2 * factor.T + off)
    assert_allclose(found.values, [4, np.inf, np.inf], rtol=tol)
    assert_array_equal(found.dof, 1)


def test_an_exact_sensor_removes_a_degree_of_freedom(dtype, backend):
    sensor = ss.Conditional([[1, 2, 0], [0, 1, 1]], std=[0, 1])
    model = ss.Model(MODEL.prior, MODEL.transition, sensor)
    states, y = ss.simulate(model, 20, size=100, rng=0)
    found = nees(ss.smooth(model, y, dtype=dtype, backend=backend), states)
    assert_array_equal(found.dof, 2)
    assert found.values.mean() == pytest.approx(2, abs=0.2)


def test_to_frame_keeps_a_pandas_index():
    y = pd.Series([1, np.nan, 2], pd.date_range("2020", periods=3, name="day"))
    result = ss.smooth(WALK, y)
    expected = pd.DataFrame({"a": result.mean[:, 0], "a_std": result.std[:, 0]}, y.index)
    pd.testing.assert_frame_equal(result.to_frame(["a"]), expected)


def test_pickling():
    statistic = nis(ss.filter(MODEL, Y[:3])).average()
    copy = pickle.loads(pickle.dumps(statistic))
    assert_array_equal(copy.upper, statistic.upper)
    assert repr(copy) == repr(statistic)


def test_bad_arguments():
    result = ss.filter(MODEL, Y[0])
    for call, message in (
        (lambda: nees(result, STATES[0].T), "the mean's shape"),
        (lambda: nees(result, STATES[0], components=[3]), "0 to 2"),
        (lambda: nis(result, level=95), "probability"),
        (lambda: nis(Y), "must be a FilterResult"),
        (lambda: nis(ss.filter(WALK, [np.nan])).coverage, "no row"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()

"""Sharp sensors, vague priors and extreme units."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from any_rank import exact_answer
from every_way import (
    Case,
    assert_every_way,
    every_way,
    has_slope,
    log_density,
    named,
    results,
    right_by_symmetry,
    sums_in_pairs,
)
from numpy.testing import assert_allclose
from problems import random_linear

import sqrtslr as ss

CV = {"mean": (0, 0), "f": [[1, 1], [0, 1]], "h": [[1, 0]]}


@pytest.mark.parametrize("power", [8, 13])
def test_two_sharp_sensors_that_see_nearly_the_same(power, dtype, backend):
    d = 2.0**-power
    H = np.array([[1, 1], [1, 1 + d]])
    case = Case([[0, 0]], (0, 0), h=H, R={"std": d})
    _, gains, axes = np.linalg.svd(H / d)
    spreads = 1 / np.hypot(1, gains)
    expected = (0, 0), axes.T * spreads**2 @ axes
    assert_allclose(expected[1], [[0.4, -0.4], [-0.4, 0.4]], atol=d)
    tol = 1e-3 if dtype == "float32" else 1e-6
    assert_every_way(case, dtype, backend, tol, {"filtered": expected, "smoothed": expected})
    for way, result in results(case, dtype, backend, lambda way: way.kind):
        least = np.linalg.svd(result.chol[0].astype(float))[1][-1]
        assert least == pytest.approx(spreads[0], rel=tol), named(way)


@right_by_symmetry
@pytest.mark.parametrize("ratio", [1e-7, 1e-20])
def test_a_sharp_sensor_keeps_its_own_deviation(ratio, dtype, backend, tol):
    posterior = 0, 1 / (1 + ratio**2)
    expected = {"filtered": posterior, "smoothed": posterior}
    expected["log_likelihood"] = log_density(0, 1 + ratio**2)
    only = sums_in_pairs if ratio < 1e-7 else lambda way: True
    assert_every_way(Case([0], R={"std": ratio}), dtype, backend, tol, expected, ratio, only)


@right_by_symmetry
@pytest.mark.parametrize("variance", [1e12, 1e30])
def test_a_vague_prior_gives_least_squares(variance, dtype, backend, tol):
    case = Case([1, 3, 5], **CV, P=variance, Q=0)
    cov = np.array([[[5, -3], [-3, 3]], [[2, 0], [0, 3]], [[5, 3], [3, 3]]]) / 6
    expected = {"smoothed": ([[1, 2], [3, 2], [5, 2]], cov)}
    # Sigma points cannot hold two deviations whose ratio is beyond the precision.
    only = has_slope if variance > 1e12 else lambda way: dtype == "float64" or sums_in_pairs(way)
    assert_every_way(case, dtype, backend, tol, expected, only=only)


@pytest.mark.parametrize("share", [-0.9, -0.15, 0.9])
def test_any_unit_that_the_dtype_holds(share, dtype, backend, tol):
    unit = float(np.finfo(dtype).max) ** share
    case = Case([2 * unit], P={"std": unit}, R={"std": unit})
    expected = {"filtered": (1, 0.5), "smoothed": (1, 0.5)}
    expected["log_likelihood"] = log_density(2, 2) - np.log(unit)
    assert_every_way(case, dtype, backend, tol, expected, units=unit)


@pytest.mark.parametrize("shares", [(-0.9, 0), (0.9, 0), (0.45, -0.45)])
@pytest.mark.parametrize("exact", [False, True])
def test_a_unit_for_each_component(shares, exact, dtype, backend, tol):
    """The dtype must also hold the ratio of two units, which is the unit of a slope."""
    units = float(np.finfo(dtype).max) ** np.array(shares)
    P, Q, R = np.array([[1, 0], [0.6, 0.8]]), np.array([[0.5], [1]]), np.diag([1, 1 - exact])
    y = np.array([[1, 2], [np.nan, 1], [3, 0]])
    plain = Case(y, (1, -1), {"factor": P}, np.eye(2), {"factor": Q}, np.eye(2), {"factor": R})
    expected = exact_answer(plain)
    expected["log_likelihood"] -= np.log(units) @ [2, 3]
    factors = {name: {"factor": units[:, None] * G} for name, G in {"P": P, "Q": Q, "R": R}.items()}
    case = plain.but(y=y * units, mean=units * (1, -1), **factors)
    assert_every_way(case, dtype, backend, tol, expected, units)


@pytest.mark.parametrize(("y", "total"), [(100, -2501.265512), (1e4, -25000001.265512)])
def test_the_likelihood_of_an_outlier_does_not_underflow(y, total, dtype, backend):
    for way, result in results(Case([y]), dtype, backend):
        rel = 1e-9 if dtype == "float64" else 1e-6 if has_slope(way) else 1e-4
        assert result.log_likelihood == pytest.approx(total, rel=rel), named(way)


def test_the_likelihood_of_many_sharp_rows_does_not_overflow(dtype, backend, tol):
    model = Case([0], P=0, Q=0, R={"std": 1e-30}).model()
    total = ss.log_likelihood(model, np.zeros(1000), dtype=dtype, backend=backend)
    assert total == pytest.approx(1000 * log_density(0, 1e-60), rel=1e-7)


def test_points_are_drawn_again_after_the_prediction(dtype, backend, tol):
    expected = {"filtered": (4, 0.8), "smoothed": (4, 0.8), "log_likelihood": log_density(5, 5)}
    assert_every_way(Case([5], Q=3, predict_first=True), dtype, backend, tol, expected)


@pytest.mark.parametrize(("dtype", "mean"), [("float32", 5e6), ("float64", 5e15)])
def test_a_spread_below_the_means_resolution_warns_once(dtype, mean, backend):
    small = {"std": 0.05}
    case = Case([mean] * 3, (mean,), P=small, Q=small, R=small)
    remedy = "local origin or float64" if dtype == "float32" else "local origin$"
    for way in every_way(case, dtype, backend):
        with pytest.warns(ss.PrecisionWarning, match=remedy) as caught:
            result = way.run()
        assert len(caught) == 1, named(way)
        assert np.isfinite(result.log_likelihood), named(way)


def test_float64_has_that_resolution(backend):
    small = {"std": 0.05}
    case = Case([5e6], (5e6,), P=small, R=small)
    expected = {"filtered": (1e8, 0.5), "smoothed": (1e8, 0.5)}
    assert_every_way(case, "float64", backend, 1e-6, expected, 0.05)


@pytest.mark.parametrize(("estimator", "backend"), [(ss.smooth, "native"), (ss.filter, "lapack")])
def test_a_million_float32_steps_stay_with_float64(estimator, backend):
    model, _ = random_linear(0, 3, 2)
    y = ss.simulate(model, 1_000_000, rng=0)[1].astype(np.float32)
    double = estimator(model, y, dtype="float64")
    single = estimator(model, y, dtype="float32", backend=backend)
    assert (np.abs(single.mean - double.mean) < 0.01 * double.std).all()
    assert (np.abs(single.chol - double.chol) < 0.01 * double.std[..., None]).all()
    assert single.log_likelihood == pytest.approx(double.log_likelihood, rel=1e-6)


def test_a_slice_of_the_sweep(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "conditioning.py"))
    for (problem, dtype, method), errors in script["sweep"]([1, 1e4, 1e10]).items():
        where, hard = (problem, dtype, method), errors[1 if dtype == "float32" else 2]
        assert errors[0] < 100 * np.finfo(dtype).eps, where
        if method.startswith("sqrtslr") or problem == "far origin":
            assert hard < 0.01, where
        else:
            assert hard > 0.01, where

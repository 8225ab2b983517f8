"""The paper's experiment, and the downdating method that the demo compares with."""

import functools
import importlib
from pathlib import Path

import numpy as np
import pytest
from problems import paper_model

import sqrtslr as ss

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "demo")
    downdating, paper = map(importlib.import_module, ("downdating", "paper"))


@functools.cache
def tracks():
    return ss.simulate(paper_model(), 101, size=100, rng=0)


@functools.cache
def smoothed(backend, dtype):
    return ss.iterated_smooth(
        paper_model(), tracks()[1], iterations=10, tol=0, backend=backend, dtype=dtype
    )


def test_single_precision_follows_double_on_every_track(backend):
    single, double = smoothed(backend, "float32"), smoothed(backend, "float64")
    assert single.mean.dtype == single.chol.dtype == np.float32
    assert np.max(np.abs(single.mean - double.mean) / double.std) < 0.01
    np.testing.assert_allclose(single.std, double.std, rtol=0.01)


def test_no_track_is_lost(backend, dtype):
    result = smoothed(backend, dtype)
    scores = (result.mean - tracks()[0]) / result.std
    assert np.abs(scores).max() < 6
    assert np.mean(scores**2) == pytest.approx(1, abs=0.15)


def test_position_error_is_near_four_metres(backend, dtype):
    error = (smoothed(backend, dtype).mean - tracks()[0])[..., :2]
    assert np.linalg.norm(error, axis=-1).mean() == pytest.approx(4, abs=0.4)


@functools.cache
def baseline():
    """Three tracks, the first of which crosses the bearing's cut at ±π."""
    y = tracks()[1]
    crossing = (np.abs(np.diff(y[..., 1])) > 6).any(axis=1)
    chosen = [np.flatnonzero(crossing)[0], *np.flatnonzero(~crossing)[:2]]
    return chosen, downdating.smooth(paper.BASELINE, y[chosen], passes=10)


def test_downdating_agrees_in_double_precision(backend):
    (chosen, theirs), ours = baseline(), smoothed(backend, "float64")
    std = ours.std[chosen]
    assert not theirs.failed.any()
    assert np.max(np.abs(theirs.mean - ours.mean[chosen]) / std) < 1e-8
    assert np.max(np.abs(theirs.chol - ours.chol[chosen]) / std[..., None]) < 1e-8


def test_downdating_works_in_single_precision_on_an_easy_problem():
    problem = downdating.Problem(
        np.zeros(2),
        np.eye(2),
        downdating.Conditional(np.sin, np.eye(2)),
        downdating.Conditional(np.tanh, np.eye(2)),
    )
    model = ss.Model(
        ss.Gaussian([0, 0], std=1), ss.Conditional(np.sin, std=1), ss.Conditional(np.tanh, std=1)
    )
    _, y = ss.simulate(model, 10, size=3, rng=0)
    theirs = downdating.smooth(problem, y, passes=2, dtype=np.float32)
    assert theirs.mean.dtype == theirs.chol.dtype == np.float32
    ours = ss.iterated_smooth(model, y, iterations=2, tol=0)
    np.testing.assert_allclose(theirs.mean, ours.mean, atol=2e-5)


def test_downdating_reports_which_track_fails_and_where():
    y = tracks()[1][:3, :8].copy()
    y[1, 5] = np.inf
    result = downdating.smooth(paper.BASELINE, y, passes=2)
    assert result.failed_pass.tolist() == [-1, 0, -1]
    assert result.failed_row.tolist() == [-1, 5, -1]
    assert np.isnan(result.mean[1]).all()
    assert np.isfinite(result.mean[[0, 2]]).all()

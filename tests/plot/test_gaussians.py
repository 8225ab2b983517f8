"""What `Filter.smooth` and `observe` return is drawn as a result is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import sqrtslr as ss

PRIOR = ss.Gaussian([0, 0, 1, 1], std=1)
MODEL = ss.Model(PRIOR, ss.models.constant_velocity(0.1, 1.0), ss.models.position(1))
TURNING = ss.Model(
    ss.Gaussian([0, 0, 0, 1], std=0.1, rotations=[0]),
    ss.Conditional(lambda q: ss.quaternion.multiply(q, [0, 0, 0.6, 0.8]), std=0.1, rotations=[0]),
    ss.Conditional(lambda q: q, std=0.05, rotations=[0]),
)
Y = ss.simulate(MODEL, 10, size=3, rng=0)[1]


def points(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata()


@pytest.mark.parametrize("model", [MODEL, TURNING])
def test_a_lag_is_drawn_as_the_smoother_is(model):
    truth, y = ss.simulate(model, 10, rng=0)
    online = ss.Filter(model, lag=10)
    for row in y:
        online.predict()
        online.update(row)
    both = online.smooth(), ss.smooth(model, y)
    for ax, twin in zip(*(ss.plot.states(each, y=y, truth=truth) for each in both), strict=True):
        for line, expected in zip(ax.lines, twin.lines, strict=True):
            assert_allclose(line.get_xydata(), expected.get_xydata(), atol=1e-9)
        assert_allclose(*(a.collections[0].get_paths()[0].vertices for a in (ax, twin)), atol=1e-9)
    shapes = [[(*p.center, p.width, p.height) for p in ss.plot.track(e).patches] for e in both]
    assert_allclose(*shapes, atol=1e-9)


def test_fitted_values_take_the_index_of_y():
    y = pd.DataFrame(Y[0], 0.5 * np.arange(10))
    fitted = ss.observe(MODEL, ss.smooth(MODEL, y))
    ax = ss.plot.states(fitted, 1, y=y, level=0.8)
    assert_array_equal(points(ax, "estimate"), np.c_[y.index, fitted.mean[:, 1]])
    assert_array_equal(points(ax, "measured"), np.c_[y.index, y[1]])
    x, edge = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(
        np.unique(edge[x == 2]), norm.interval(0.8, fitted.mean[4, 1], fitted.std[4, 1])
    )


def test_a_batch_without_its_failed_track():
    y = Y.copy()
    y[1, 4] = np.inf
    with pytest.warns(ss.FailedTrackWarning):
        fitted = ss.observe(MODEL, ss.filter(MODEL, y, on_error="nan"))
    ax = ss.plot.track(fitted, y=y)
    assert [line.get_label() for line in ax.lines] == ["track 0", "track 2", "measured"]
    assert_array_equal(points(ax, "track 2"), fitted.mean[2])
    assert_array_equal(
        points(ss.plot.states(fitted, 0, tracks=2), "track 2")[:, 1], fitted.mean[2, :, 0]
    )


@pytest.mark.parametrize("at", [None, [2.0, 7.0]])
def test_a_table_gives_its_tracks_and_times(at):
    frame = pd.DataFrame(Y.reshape(-1, 2), columns=["x", "y"])
    frame = frame.assign(t=np.tile(np.arange(10.0), 3), name=np.repeat(list("abc"), 10))
    frame.loc[3, "x"] = np.inf
    table = ss.Table(frame.sample(frac=1, random_state=0), ["x", "y"], time="t", by="name", at=at)
    with pytest.warns(ss.FailedTrackWarning):
        result = ss.smooth(MODEL, table, on_error="nan")
    fitted = ss.observe(MODEL, result)
    for plot, components in (ss.plot.states, 0), (ss.plot.track, (0, 1)):
        ax, twin = (plot(each, components, y=table) for each in (fitted, result))
        for label in "b", "c", "measured":
            assert_allclose(points(ax, label), points(twin, label))
    assert len(ss.plot.track(fitted, ellipses=30).patches) == len(fitted.mean) * 2 // 3


def test_bad_arguments():
    fitted, table = ss.observe(MODEL, ss.filter(MODEL, Y[0])), ss.Table({"x": Y[0, :4, 0]}, "x")
    for call, message in (
        (lambda: ss.plot.states(PRIOR), "a mean for each step"),
        (lambda: ss.plot.track(fitted.mean), "FilterResult or a Gaussian, got ndarray"),
        (lambda: ss.plot.states(fitted, y=Y[0, :4]), r"got \(4, 2\)"),
        (lambda: ss.plot.states(fitted, y=table), "whose result has 4 rows"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()

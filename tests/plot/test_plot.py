"""The plots draw the right numbers in the right places."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_linear
from scipy.stats import chi2, norm

import sqrtslr as ss

MODEL = random_linear(0, 3, 2)[0]
STATES, Y = ss.simulate(MODEL, 12, size=11, rng=0)
ONE, BATCH = ss.smooth(MODEL, Y[0]), ss.smooth(MODEL, Y)


def test_bands():
    _, given = plt.subplots(2)
    axes = ss.plot.states(ONE, [2, 0], truth=STATES[0], names=["c", "a"], level=0.8, ax=given)
    assert list(axes) == list(given)
    assert axes[0].get_ylabel() == "c"
    assert_allclose([line.get_ydata() for line in axes[0].lines], [ONE.mean[:, 2], STATES[0, :, 2]])
    x, y = axes[0].collections[0].get_paths()[0].vertices.T
    assert_allclose(np.unique(y[x == 5]), norm.interval(0.8, ONE.mean[5, 2], ONE.std[5, 2]))


def test_ellipses_are_contours_of_the_marginal():
    ax = ss.plot.track(ONE, (2, 1), ellipses=2, level=0.9, truth=STATES[0])
    for patch, row in zip(ax.patches, (11, 0), strict=True):
        edge = patch.get_patch_transform().transform([[1, 0], [0, 1], [0.6, 0.8]])
        error, cov = edge - ONE.mean[row, [2, 1]], ONE.cov[row][[2, 1]][:, [2, 1]]
        assert_allclose(np.sum(error @ np.linalg.inv(cov) * error, axis=1), chi2.ppf(0.9, 2))


def test_angles_do_not_jump():
    turn, heading = ss.Conditional(1, std=1, angles=[0]), 0.5 * np.arange(20)
    model = ss.Model(ss.Gaussian([0], std=1), turn, ss.Conditional(1, std=1e-3, angles=[0]))
    wrapped = np.angle(np.exp(1j * heading))
    ax = ss.plot.states(ss.filter(model, wrapped), 0, truth=wrapped)
    assert_allclose([line.get_ydata() for line in ax.lines], [heading, heading], atol=1e-4)


DAYS = pd.date_range("2020", periods=12)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (DAYS, DAYS),
        (DAYS.to_period(), DAYS),
        (DAYS.tz_localize("UTC"), DAYS),
        (DAYS - DAYS[0], 86400 * np.arange(12)),
        (list("abcdefghijkl"), np.arange(12)),
    ],
)
def test_a_pandas_index_is_the_time(index, expected):
    result = ss.filter(MODEL, pd.DataFrame(Y[0], index))
    for ax in (ss.plot.states(result, 0), ss.plot.consistency(ss.diagnostics.nis(result))):
        assert_array_equal(ax.lines[0].get_xdata(), np.asarray(expected))


@pytest.mark.parametrize(
    ("index", "title"),
    [
        (None, "row"),
        (list("abcdefghijkl"), "row"),
        (np.arange(12) * 0.5, "index"),
        (pd.Index(np.arange(12), name="depth"), "depth"),
        (DAYS, "time"),
        (DAYS.to_period(), "time"),
        (DAYS - DAYS[0], "time (s)"),
    ],
)
def test_only_a_time_is_called_so(index, title):
    result = ss.filter(MODEL, pd.DataFrame(Y[0], index))
    assert ss.plot.states(result, 0).get_xlabel() == title
    assert ss.plot.consistency(ss.diagnostics.nis(result)).get_xlabel() == title


@pytest.mark.parametrize(
    ("ends", "drawn"),
    [([12, 5, 0], [12, 5]), ([8, 8, 8], [12, 12, 12]), ([9, 5, 1], [12, 8, 4]), ([0], [12])],
    ids=["padding", "forecast", "both", "prior alone"],
)
def test_a_forecast_is_drawn_and_padding_is_not(ends, drawn):
    y = np.where(np.arange(12)[:, None] < np.reshape(ends, (-1, 1, 1)), Y[: len(ends)], np.nan)
    result, truth = ss.filter(MODEL, y), STATES[: len(ends)]
    lines = ss.plot.states(result, 0, truth=truth).lines
    assert [len(line.get_xdata()) for line in lines] == list(np.repeat(drawn, 2))
    ax = ss.plot.track(result, ellipses=1)
    last = [result.mean[b, rows - 1, :2] for b, rows in enumerate(drawn)]
    assert_array_equal([line.get_xydata()[-1] for line in ax.lines], last)
    assert_array_equal([patch.center for patch in ax.patches], last)


def test_each_track_may_have_its_own_times():
    time = np.arange(132.0).reshape(11, 12)
    assert_array_equal(ss.plot.states(BATCH, 0, time=time, tracks=3).lines[0].get_xdata(), time[3])


def test_a_crowd_is_all_drawn_in_a_few_lines():
    result = ss.filter(MODEL, ss.simulate(MODEL, 12, size=91, rng=1)[1])
    ax = ss.plot.track(result, lw=2)
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    assert_array_equal(np.sort(points[:, 0])[:-81], np.sort(result.mean[..., 0], axis=None))
    assert np.isnan(points[:, 0]).sum() == 81  # so that no track is joined to the next
    starts = np.concatenate([line.get_xdata()[line.get_markevery()] for line in ax.lines])
    assert_array_equal(np.sort(starts), np.sort(result.mean[:, 0, 0]))
    assert (len(ax.lines), len(ax.patches), ax.get_legend()) == (10, 182, None)
    assert ax.lines[0].get_linewidth() == 2
    bands = ss.plot.states(result, 0).collections
    assert sum(len(band.get_paths()) for band in bands) == 91


def test_batches():
    ax = ss.plot.states(BATCH, 1, tracks=[7, 2])
    assert_array_equal([line.get_ydata() for line in ax.lines], BATCH.mean[[7, 2], :, 1])
    ax = ss.plot.consistency(ss.diagnostics.nis(BATCH), ls="-")
    assert_allclose(ax.lines[0].get_ydata(), BATCH.nis.mean(axis=0))
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(heights), np.divide(chi2.interval(0.95, 22), 11))


def test_an_outlier_does_not_stretch_the_view():
    y = Y[0].copy()
    y[4] = 1e3
    ax = ss.plot.consistency(ss.diagnostics.nis(ss.filter(MODEL, y, gate=0.999)))
    assert ax.get_ylim()[1] < 40
    assert_array_equal(ax.lines[1].get_xdata(), [4])


def test_bad_arguments():
    for call, message in (
        (lambda: ss.plot.track(BATCH, tracks=11), "below 11"),
        (lambda: ss.plot.track(ONE, [0]), "2 entries"),
        (lambda: ss.plot.states(ONE, ax=plt.gca()), "3 matplotlib Axes"),
        (lambda: ss.plot.states(ONE, names=["a"]), "3 entries"),
        (lambda: ss.plot.states(ONE, time=[1, 2]), "12 numbers"),
        (lambda: ss.plot.consistency(ONE), "must be a Consistency"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()

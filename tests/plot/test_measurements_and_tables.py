"""Measurements get the right marks, and a table's rows the right tracks and times."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss

PRIOR = ss.Gaussian([0, 0, 1, 1], std=1)


def moving(dt, dof=None):
    return ss.Model(PRIOR, ss.models.constant_velocity(0.1, dt), ss.models.position(1, dof=dof))


TRUTH, Y = ss.simulate(moving(1.0), 40, rng=0)
Y[7], Y[20], Y[30] = (1e6, Y[7, 1]), (Y[20, 0], -1e6), np.nan
RESULT = ss.smooth(moving(1.0, 4), Y)

# Two tracks, shuffled. Each row's index is its row of Y.
SECONDS = np.r_[0:25, 25:40] * np.timedelta64(1, "s")
FRAME = pd.DataFrame(
    {"x": Y[:, 0], "y": Y[:, 1], "id": np.repeat([70, 0], [25, 15]), "kind": "van"}
    | {"when": np.datetime64("2024-07-01T12:00") + SECONDS}
).sample(frac=1, random_state=0)
MODEL = ss.Model(
    ss.Gaussian([0, 0, 0, 0], std=50), moving("dt").transition, moving(1, 4).observation
)


def smoothed(frame=FRAME, **options):
    table = ss.Table(frame, ["x", "y"], **{"time": "when", "by": "id"} | options)
    return table, ss.smooth(MODEL, table)


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label() == label]
    return found


def triangles(ax):
    return {
        line.get_marker(): line.get_xydata() for line in ax.lines if line.get_marker() in "<>^v"
    }


@pytest.mark.parametrize(
    ("label", "result"),
    [("down-weighted", RESULT), ("rejected", ss.smooth(moving(1.0), Y, gate=0.99999))],
)
def test_wild_fixes_are_marked_and_leave_the_view_alone(label, result):
    used = np.delete(np.arange(40), [7, 20, 30])
    ax = ss.plot.track(result, y=Y)
    assert_array_equal(line(ax, label).get_xydata(), Y[[7, 20]])
    assert_array_equal(line(ax, "measured").get_xydata(), Y[used])
    assert triangles(ax).keys() == {">", "v"}
    assert np.abs(ax.axis()).max() < 200

    axes = ss.plot.states(result, y=Y)
    for k, (marker, place) in enumerate([("^", [7, 1]), ("v", [20, 0])]):
        assert_array_equal(line(axes[k], label).get_xdata(), [7, 20])
        assert_array_equal(triangles(axes[k])[marker], [place])
        bottom, top = axes[k].get_ylim()
        assert -200 < bottom < Y[used, k].min() < Y[used, k].max() < top < 200
    assert len(axes[2].lines) == 1


def test_scatter_about_a_level_is_all_in_view():
    y = np.random.default_rng(0).normal(size=300)
    model = ss.Model(ss.Gaussian([0], std=1), ss.Conditional(1, std=0), ss.Conditional(1, std=1))
    bottom, top = ss.plot.states(ss.smooth(model, y), 0, y=y).get_ylim()
    assert bottom < y.min() < y.max() < top


def test_each_sensor_of_a_stack_has_its_own_marks():
    sensors = [ss.models.position(1, components=[i], dof=4) for i in (1, 0)]
    result = ss.smooth(
        ss.Model(PRIOR, moving(1.0).transition, ss.models.stack(*sensors)), Y[:, ::-1]
    )
    axes = ss.plot.states(result, [0, 1], y=Y[:, ::-1], y_components=[1, 0])
    assert_array_equal(line(axes[0], "down-weighted").get_xydata(), [[7, 1e6]])
    assert_array_equal(line(axes[1], "down-weighted").get_xydata(), [[20, -1e6]])
    # Columns that are not the sensors' own take the row's mark.
    ax = ss.plot.states(result, 1, y=Y[:, 1], y_components=1)
    assert_array_equal(line(ax, "down-weighted").get_xdata(), [7, 20])
    axes = ss.plot.states(result, [0, 1], y=Y[:, ::-1], y_components=[None, 0])
    assert len(axes[1].lines) == 1


def test_a_sensor_s_own_gate_marks_that_sensor():
    sensors = [ss.models.position(1, components=[i], gate=0.99999) for i in (0, 1)]
    result = ss.smooth(ss.Model(PRIOR, moving(1.0).transition, ss.models.stack(*sensors)), Y)
    axes = ss.plot.states(result, [0, 1], y=Y)
    assert_array_equal(line(axes[0], "rejected").get_xydata(), [[7, 1e6]])
    assert_array_equal(line(axes[1], "rejected").get_xydata(), [[20, -1e6]])


def test_measured_angles_follow_the_unwrapped_estimate():
    turn, heading = ss.Conditional(1, std=1, angles=[0]), 0.5 * np.arange(20)
    model = ss.Model(ss.Gaussian([0], std=1), turn, ss.Conditional(1, std=0.1, angles=[0]))
    wrapped = np.angle(np.exp(1j * heading))
    ax = ss.plot.states(ss.filter(model, wrapped), 0, y=wrapped)
    assert_allclose(line(ax, "measured").get_ydata(), heading, atol=1e-12)


@pytest.mark.parametrize("frame", [FRAME, pl.DataFrame(FRAME.to_dict("list"))])
def test_a_tables_tracks_are_drawn_in_order_of_time(frame):
    table, result = smoothed(frame)
    mean, when = result.mean[np.argsort(FRAME.index)], FRAME["when"].sort_index().to_numpy()
    ax = ss.plot.states(result, 0, y=table, truth=TRUTH[FRAME.index])
    assert_array_equal(line(ax, "track 70").get_xdata(), when[:25])
    assert_array_equal(line(ax, "track 0").get_ydata(), mean[25:, 0])
    assert_array_equal(line(ax, "down-weighted").get_xdata(), when[[7, 20]])
    assert ax.get_xlabel() == "when"
    ax = ss.plot.track(result, y=FRAME[["x", "y"]], truth=TRUTH[FRAME.index], tracks=0)
    assert_array_equal(line(ax, "track 0").get_xydata(), mean[25:, :2])
    assert_array_equal(line(ax, "truth").get_xydata(), TRUTH[25:, :2])
    assert_array_equal(line(ax, "measured").get_xydata(), np.delete(Y, 30, axis=0)[25:])


def test_a_tables_nis_is_drawn_row_by_row_or_averaged():
    nis = ss.diagnostics.nis(smoothed()[1])
    dots = ss.plot.consistency(nis).lines[0]
    assert_array_equal(dots.get_xdata(), FRAME["when"].sort_index())
    assert_array_equal(dots.get_ydata()[:7], nis.values[np.argsort(FRAME.index)][:7])
    ax = ss.plot.consistency(nis.average())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("row", "mean NIS")


@pytest.mark.parametrize("tracks", [("van", 0), [("van", 0)]])
def test_a_name_of_several_columns(tracks):
    ax = ss.plot.track(smoothed(by=["kind", "id"])[1], tracks=tracks)
    assert [(line.get_label(), len(line.get_xdata())) for line in ax.lines] == [("van, 0", 15)]


@pytest.mark.parametrize(("zone", "hour"), [("Europe/Oslo", "14:00"), ("-03:30", "08:30")])
def test_dates_are_labelled_in_their_zone(zone, hour):
    frame = FRAME.assign(when=FRAME["when"].dt.tz_localize("UTC").dt.tz_convert(zone))
    ax = ss.plot.states(smoothed(frame)[1], 0)
    assert hour in [label.get_text() for label in ax.get_xticklabels()]
    assert zone in ax.get_xlabel()


def test_a_table_with_no_time_counts_each_tracks_rows():
    table = ss.Table(FRAME.sort_index(), ["x", "y"], by="id")
    ax = ss.plot.states(ss.filter(moving(1.0, 4), table), 0)
    assert_array_equal(line(ax, "track 0").get_xdata(), np.arange(15))
    assert ax.get_xlabel() == "row"


def test_measurements_keep_their_own_times_under_at():
    when = FRAME["when"].sort_index().to_numpy()
    table, result = smoothed(at=when[[20, 2, 10]] + np.timedelta64(500, "ms"))
    ax = ss.plot.states(result, 0, y=table)
    assert_array_equal(line(ax, "track 70").get_ydata(), result.mean[[1, 2, 0], 0])
    assert_array_equal(line(ax, "measured").get_xdata(), when[:25])
    assert ax.get_ylim()[1] < 200


def test_failed_and_empty_tracks_are_left_out():
    frame = FRAME.assign(x=FRAME["x"].mask(FRAME.index == 3, np.inf))
    table = ss.Table(frame, ["x", "y"], time="when", by="id")
    with pytest.warns(ss.FailedTrackWarning):
        result = ss.smooth(MODEL, table, on_error="nan")
    ax = ss.plot.track(result, y=table)
    assert [line.get_label() for line in ax.lines] == ["track 0", "measured"]
    assert not ss.plot.states(result, 0, y=table, tracks=[]).lines
    assert not ss.plot.track(ss.filter(moving(1.0), Y[:0]), y=Y[:0]).lines


def test_a_track_of_one_row_shows():
    (dot,) = ss.plot.states(smoothed(FRAME[:1], by=None)[1], 0).lines
    assert dot.get_marker() == "."


def test_bad_arguments():
    table, result = smoothed()
    at_table, at_result = smoothed(at=FRAME["when"][:3])
    fewer, untimed = smoothed(FRAME[FRAME["id"] == 0])[0], ss.Table(FRAME, ["x", "y"], by="id")
    for call, message in (
        (lambda: ss.plot.track(RESULT, y=Y[1:]), r"\(40, 2\), got \(39, 2\)"),
        (lambda: ss.plot.track(RESULT, y=Y * np.inf), "finite"),
        (lambda: ss.plot.track(RESULT, y=table), "result is not of one"),
        (lambda: ss.plot.track(RESULT, (0, 2), y=Y), "with y_components"),
        (lambda: ss.plot.states(RESULT, [2, 3], y=Y), "with y_components"),
        (lambda: ss.plot.track(RESULT, y_components=[0, 1]), "y is not given"),
        (lambda: ss.plot.track(RESULT, y=Y, y_components=[0]), "2 entries"),
        (lambda: ss.plot.track(RESULT, y=Y, y_components=[0, 0]), "not repeat"),
        (lambda: ss.plot.track(RESULT, y=Y, y_components=[0, 4]), "0 to 3"),
        (lambda: ss.plot.track(result, tracks=1), "by name, and 1 is not among"),
        (lambda: ss.plot.track(result, y=FRAME[["x", "y"]].sort_index()), "another order"),
        (lambda: ss.plot.states(result, time=FRAME["when"].sort_index()), "another order"),
        (lambda: ss.plot.track(result, y=fewer), "without the result's track 70"),
        (lambda: ss.plot.track(result, y=untimed), "kind of time"),
        (lambda: ss.plot.states(at_result, y=at_table, time=at_result.nis), "other times"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()

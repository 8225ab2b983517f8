"""Times give exact steps, order the rows, and say where to estimate."""

import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from long_tables import KINDS, each_track, log, straight, table_of, turning
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss

# Its state is the row's dt, and it measures nothing.
CLOCK = ss.Model(
    ss.Gaussian(0, std=1), ss.Conditional(lambda x, dt: [dt], std=1), ss.Conditional(0, std=1)
)
# London's clocks went back at 01:00 UTC, so 01:30 there came twice.
CHANGE = np.array(["2021-10-31T00:30", "2021-10-31T01:30", "2021-10-31T03:00"], "M8[us]")


def steps(times, kind=dict):
    seen = []
    move = ss.Conditional(lambda x, dt, k: seen.append((k, dt)) or x, std=1)
    model = ss.Model(CLOCK.prior, move, CLOCK.observation)
    frame = kind({"t": times, "k": np.arange(len(times))})
    ss.filter(model, ss.Table(frame, "k", time="t"))
    return [dt for _, dt in sorted(dict(seen).items())]


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("sort", ["M8", "m8"])
@pytest.mark.parametrize(("unit", "per_second"), [("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_steps_are_exact_in_every_unit(kind, sort, unit, per_second):
    ticks = 1_700_000_000 * int(per_second) + np.array([8, 0, 1])
    assert steps(ticks.astype(f"{sort}[{unit}]"), kind) == [7 / per_second, 0, 1 / per_second]


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (np.array(["2020-02", "2020-03"], "M8[M]"), 29 * 86400),
        (np.array([0, 2], "M8[W]"), 14 * 86400),
        (np.array([0, 2], "m8[h]"), 7200),
        (np.array([0, 3], "M8[s]"), 3),
        (np.array([0, 3], "m8[10ms]"), 0.03),
        (np.array([0, 3], ">M8[ps]"), 3e-12),
        (np.array([-(2**62) - 2**61, 2**62 + 2**61], "M8[ns]"), 3 * 2**62 / 1e9),
        (np.array([2**60, 2**60 + 1]), 1),
        (np.array([2**60, 2**60 + 1], object), 1),
        (np.array([2**63, 2**63 + 1], "u8"), 1),
        (np.array([-100, 100], "i1"), 200),
        (np.array([0.5, 2], "f4"), 1.5),
        ([datetime.date(2020, 1, 1), datetime.date(2020, 1, 3)], 2 * 86400),
        ([datetime.timedelta(0), datetime.timedelta(microseconds=3)], 3e-6),
        ([pd.Timestamp(2**60), pd.Timestamp(2**60 + 1)], 1e-9),
    ],
)
def test_every_kind_of_time(times, step):
    assert steps(times) == [0, step]


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_plain_dates(kind):
    assert steps([datetime.date(2020, 3, 1), datetime.date(2020, 2, 28)], kind) == [2 * 86400, 0]


def zoned(zone="Europe/London"):
    return pd.Series(CHANGE).dt.tz_localize("UTC").dt.tz_convert(zone)


ZONED = {
    "pandas": (zoned(), pd.DataFrame),
    "pandas with Arrow": (zoned().astype("timestamp[us, Europe/London][pyarrow]"), pd.DataFrame),
    "dateutil": (zoned("dateutil/Europe/London"), pd.DataFrame),
    "offset": (zoned(datetime.timezone(-datetime.timedelta(hours=3.5))), pd.DataFrame),
    "polars": (pl.from_pandas(zoned()), pl.DataFrame),
    "arrow": (pa.array(zoned()), pa.table),
}


@pytest.mark.parametrize(("times", "kind"), ZONED.values(), ids=ZONED)
def test_a_clock_change_is_no_jump_and_the_zone_comes_back(times, kind):
    assert steps(times, kind) == steps(times) == [0, 3600, 5400]
    frame = kind({"t": times, "y": [1.0, 2, 3]})
    for at in (None, times):
        back = ss.filter(CLOCK, ss.Table(frame, "y", time="t", at=at)).to_frame()
        assert type(back) is type(frame)
        assert [str(t) for t in back["t"]] == [str(t) for t in times]


def test_python_dates_across_a_clock_change():
    zone = ZoneInfo("Europe/London")
    twice = [datetime.datetime(2021, 10, 31, 1, 30, tzinfo=zone, fold=k) for k in (1, 0)]
    assert steps(twice) == [3600, 0]


def test_equal_times_keep_the_frames_order():
    rng = np.random.default_rng(0)
    columns = log([300, 200, 250]) | {"t": rng.integers(0, 20, 750).astype(float)}
    result = ss.filter(straight(), table_of(columns))
    for rows, y, dt in each_track(columns):
        assert_allclose(
            result.mean[rows], ss.filter(straight(), y, inputs={"dt": dt}).mean, 0, 1e-9
        )


def test_a_time_column_named_dt_still_gives_steps():
    result = ss.filter(CLOCK, ss.Table({"dt": [5.0, 7.0], "y": [0, 0]}, "y", time="dt"))
    assert_allclose(result.mean[:, 0], [0, 2])


def test_without_time_a_column_gives_dt():
    result = ss.filter(CLOCK, ss.Table({"dt": [5.0, 7.0], "y": [0, 0]}, "y"))
    assert_allclose(result.mean[:, 0], [5, 7])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth, ss.iterated_smooth])
def test_at_is_as_rows_of_nan_from_each_tracks_first_time_on(kind, estimator):
    columns = log()
    at = np.array([12, 1.5, columns["t"][0], 6, 6, -1, 4.25])
    table = table_of(KINDS[kind](columns), at=at)
    result = estimator(turning(), table)
    back, done = result.to_frame(), 0
    for track, (rows, y, _) in enumerate(each_track(columns)):
        t = columns["t"][rows]
        wanted = at[at >= t[0]]
        every = np.union1d(t, wanted)
        gappy = np.full((len(every), 2), np.nan)
        gappy[np.searchsorted(every, t)] = y
        alone = estimator(turning(), gappy, inputs={"dt": np.diff(every, prepend=t[0])})
        own, picked = slice(done, done := done + len(wanted)), np.searchsorted(every, wanted)
        for name in ("mean", "chol", "nis"):
            assert_allclose(getattr(result, name)[own], getattr(alone, name)[picked], 1e-8, 1e-8)
        assert_allclose(result.log_likelihood[track], alone.log_likelihood)
        assert_array_equal(np.asarray(back["t"])[own], wanted)
        assert set(np.asarray(back["ship"])[own]) == {table.tracks[track]}
    assert done == len(result.mean)


def test_samples_at_given_times():
    result = ss.smooth(straight(), table_of(log(), at=[3, 8, 8, 5]))
    paths = result.sample(10000, rng=0)
    assert_allclose(paths.std(axis=0), result.std, rtol=0.04)
    repeated = np.flatnonzero(result.to_frame()["t"] == 8)
    assert_array_equal(paths[:, repeated[::2]], paths[:, repeated[1::2]])


def test_an_added_time_has_the_next_rows_inputs_and_its_own_time():
    move = ss.Conditional(lambda x, dt, speed, t: [x[0] + dt * speed, t], std=1)
    model = ss.Model(ss.Gaussian([0, 0], std=1), move, ss.Conditional([[0, 0]], std=1))
    frame = {"t": [0, 2, 4], "speed": [9, 1, 10], "y": [0, 0, 0]}
    result = ss.filter(model, ss.Table(frame, "y", time="t", at=[1, 2.5, 4, 5]))
    assert_allclose(result.mean, [[1, 1], [7, 2.5], [22, 4], [32, 5]])


def test_at_a_repeated_time_the_filter_has_seen_all_its_rows():
    frame = {"t": [0, 1, 1], "a": [1, 2, 3], "b": [1, 2, 3]}
    whole, one = (ss.Table(frame, ["a", "b"], time="t", at=at) for at in (None, 1))
    assert_array_equal(ss.filter(straight(), one).mean, ss.filter(straight(), whole).mean[2:])


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_at_in_another_unit(kind):
    frame = kind({"t": np.array(["2020-01-01", "2020-01-02"], "M8[D]"), "y": [0, 0]})
    at = np.array(["2020-01-01T06", "2020-01-02T01"], "M8[h]")
    result = ss.filter(CLOCK, ss.Table(frame, "y", time="t", at=at))
    assert_allclose(result.mean[:, 0], [6 * 3600, 3600])
    assert_array_equal(np.asarray(result.to_frame()["t"]), at)


@pytest.mark.parametrize(
    ("times", "at", "message"),
    [
        (CHANGE, [1.0], "at must hold dates without a time zone, as column 't' does, got numbers"),
        (zoned(), CHANGE, "at must hold dates with a time zone"),
        ([1, 2, 3], [1, np.nan], "at must give each row a time, but row 1 is missing"),
        ([1, 2, 3], [[1, 2]], "at must have one entry in each row"),
        (2**60 + np.arange(3), [0.5], "no one type holds both"),
        (CHANGE + np.timedelta64(400_000, "D"), np.array([1], "M8[ns]"), "no one type"),
    ],
)
def test_bad_at(times, at, message):
    with pytest.raises(ss.InputError, match=message):
        ss.Table({"t": times, "y": [1, 2, 3]}, "y", time="t", at=at)


def test_at_between_rows_needs_a_model_that_takes_dt():
    walk = ss.Model(CLOCK.prior, ss.Conditional(1, std=1), ss.Conditional(1, std=1))
    frame = {"t": [1, 2, 3], "y": [1, 2, 3]}
    on_rows = ss.filter(walk, ss.Table(frame, "y", time="t", at=[2]))
    assert_array_equal(on_rows.mean, ss.filter(walk, frame["y"]).mean[1:2])
    with pytest.raises(ss.InputError, match="must take the input 'dt'"):
        ss.filter(walk, ss.Table(frame, "y", time="t", at=[2.5]))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_whole_decimals_give_exact_steps(kind):
    assert steps([Decimal(17 * 10**17 + k) for k in (0, 1, 8)], kind) == [0, 1, 7]
    assert steps([Decimal("0.5"), Decimal("2.0")], kind) == [0, 1.5]


def test_a_date_beyond_the_range_of_anothers_unit_is_refused():
    fine = pd.Timestamp("2024-01-01 00:00:00.000000001")
    assert steps([fine, datetime.datetime(2024, 1, 1)]) == [1e-9, 0]
    with pytest.raises(ss.InputError, match=r"column 't' must fit datetime64.ns.*row 1 holds"):
        steps([fine, datetime.datetime(9999, 12, 31)])


@pytest.mark.parametrize(
    "motion",
    [
        ss.models.constant_velocity(0.3, "t"),
        ss.models.constant_velocity("push", "t"),
        ss.models.constant_acceleration(0.3, "t"),
        ss.models.coordinated_turn(0.3, 0.05, "t"),
        ss.models.linear_sde(np.zeros((4, 4)), np.eye(4), dt="t"),
    ],
)
def test_times_are_not_taken_for_steps(motion):
    prior = ss.Gaussian(np.zeros(motion._size), std=1)
    with pytest.raises(ss.InputError, match="dt='t', but that column holds times"):
        ss.filter(ss.Model(prior, motion, ss.models.position(1)), table_of(log()))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_decimals_with_a_fraction_give_exact_steps(kind):
    times = [Decimal(f"1700000000.{k}") for k in ("000002000", "000001000", "000002001")]
    assert steps(times, kind) == [1e-6, 0, 1e-9]
    at = [Decimal("1700000000.0000015"), 1700000001]
    table = ss.Table(kind({"t": times, "y": [1, 2, 3]}), "y", time="t", at=at)
    assert_allclose(ss.filter(CLOCK, table).mean[:, 0], [5e-7, 0.999997999], rtol=1e-8)


TENTHS = np.arange(11) / 10


@pytest.mark.parametrize(
    ("times", "at"),
    [
        (np.arange(11) * 0.1, TENTHS),
        (TENTHS, np.arange(11) * 0.1),
        (np.arange(11) * 0.1 - 0.3, np.arange(-3, 8) / 10),
        (np.float32(TENTHS), TENTHS),
        ([Decimal(k) / 10 for k in range(11)], np.arange(11) * 0.1),
        (np.arange(11), np.arange(11) * 0.1 * 10),
    ],
)
def test_at_one_rounding_from_a_row_is_that_row(times, at):
    frame = {"t": times, "a": np.arange(11.0), "b": np.ones(11)}
    rows, result = (
        ss.filter(straight(), ss.Table(frame, ["a", "b"], time="t", at=each)) for each in (None, at)
    )
    assert_array_equal(result.mean, rows.mean)
    assert_array_equal(result.nis, rows.nis)
    assert_array_equal(result.to_frame()["t"], at)


def test_at_keeps_close_times_apart():
    times = 1.7e9 + np.spacing(1.7e9) * np.arange(4)
    table = ss.Table({"t": times, "y": np.arange(4.0)}, "y", time="t", at=times)
    assert_array_equal(ss.filter(CLOCK, table).innovations[:, 0], range(4))
    before = ss.Table({"t": [0.0, 1], "y": [1, 2]}, "y", time="t", at=1 - 1e-12)
    assert np.isnan(ss.filter(CLOCK, before).nis).all()

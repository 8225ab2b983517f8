"""The same numbers give one result in every container, as y, as an input and in a table."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from drivers import assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss

HIDDEN = -999
NUMBERS = [5, None, 7, 2]
VECTORS = [[1, None], [2, 3], None, [4, 0]]


def floats(rows):
    size = np.shape(rows[0])
    return np.array([np.full(size, np.nan) if row is None else row for row in rows], float)


def masked(rows, dtype=float):
    values = floats(rows)
    return np.ma.array(np.nan_to_num(values, nan=HIDDEN).astype(dtype), mask=np.isnan(values))


def over_hidden(rows):
    """Arrow's vectors, with numbers under those that are null."""
    flat = pa.array([x for row in rows for x in row or [HIDDEN] * 2], pa.float64())
    valid = pa.array([row is not None for row in rows]).buffers()[1]
    return pa.Array.from_buffers(pa.list_(pa.float64(), 2), len(rows), [valid], children=[flat])


def in_pandas(column):
    return pd.Series(pd.arrays.ArrowExtensionArray(column))


ANY_COLUMN = {
    "array": floats,
    "list": list,
    "tuple": tuple,
    "masked": masked,
    "masked integers": lambda rows: masked(rows, int),
    "list of masked rows": lambda rows: list(masked(rows)),
    "pandas": pd.Series,
    "pandas objects": lambda rows: pd.Series(rows, dtype=object),
    "pandas with Arrow": lambda rows: in_pandas(pa.array(rows)),
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow chunks": lambda rows: pa.chunked_array([pa.array(rows)[:1], pa.array(rows)[1:]]),
    "xarray": lambda rows: xr.DataArray(floats(rows), dims=["time", "axis"][: floats(rows).ndim]),
}
OF_NUMBERS = ANY_COLUMN | {
    "decimals": lambda rows: [row and Decimal(row) for row in rows],
    "pandas nullable": lambda rows: pd.Series(rows, dtype="Int64"),
    "pandas categories": lambda rows: pd.Series(pd.Categorical(rows)),
    "pandas dictionary": lambda rows: in_pandas(pa.array(rows).dictionary_encode()),
    "arrow dictionary": lambda rows: pa.array(rows).dictionary_encode(),
}
OF_VECTORS = ANY_COLUMN | {
    "polars arrays": lambda rows: pl.from_arrow(over_hidden(rows)),
    "polars lists": lambda rows: pl.from_arrow(over_hidden(rows)).arr.to_list(),
    "arrow arrays": over_hidden,
}


def records(a, v):
    table = np.ma.zeros(4, [("a", float), ("v", float, 2)])
    table["a"], table["v"] = a, v
    return table


def as_each(kind, number, vector=None):
    return kind({"a": OF_NUMBERS[number](NUMBERS), "v": OF_VECTORS[vector or number](VECTORS)})


TABLES = {f"dict of {name}": as_each(dict, name) for name in ANY_COLUMN} | {
    "pandas": as_each(pd.DataFrame, "pandas"),
    "pandas nullable": as_each(pd.DataFrame, "pandas nullable", "pandas"),
    "pandas categories": as_each(pd.DataFrame, "pandas categories", "pandas"),
    "pandas with Arrow": as_each(pd.DataFrame, "pandas dictionary", "pandas with Arrow"),
    "polars": as_each(pl.DataFrame, "polars"),
    "polars arrays": as_each(pl.DataFrame, "polars", "polars arrays"),
    "arrow": as_each(pa.table, "arrow chunks"),
    "arrow batch": as_each(pa.record_batch, "arrow dictionary", "arrow arrays"),
    "structured": records(floats(NUMBERS), floats(VECTORS)).data,
    "masked structured": records(masked(NUMBERS), masked(VECTORS)),
    "xarray": as_each(xr.Dataset, "xarray"),
}


def walk(size, move=1):
    prior = ss.Gaussian(np.zeros(size), std=1)
    return ss.Model(prior, ss.Conditional(move, std=1), ss.Conditional(np.eye(size), std=1))


def filled(values):
    return np.where(np.isnan(values), 0.5, values)


CASES = {f"numbers in {name}": {"a": make(NUMBERS)} for name, make in OF_NUMBERS.items()}
CASES |= {f"vectors in {name}": {"v": make(VECTORS)} for name, make in OF_VECTORS.items()}


@pytest.mark.parametrize("name", [*CASES, *TABLES])
def test_one_result_from_every_container(name):
    given = (CASES | TABLES)[name]
    names = list(given) if name in CASES else ["a", "v"]
    clean = {key: floats({"a": NUMBERS, "v": VECTORS}[key]) for key in names}
    y = np.column_stack(list(clean.values()))
    model = walk(y.shape[1], lambda x, a=0.0, v=0.0: x + filled(a) + np.sum(filled(v) * [1, 3]))
    expected = ss.smooth(model, y, inputs=clean)

    plain = given[names[0]] if name in CASES else given
    assert_equal_results(ss.smooth(model, plain, inputs=clean), expected)
    assert_equal_results(ss.smooth(model, y, inputs=given), expected)
    beside = ss.Table({"y": y}, "y")
    assert_equal_results(ss.smooth(model, beside, inputs=given), expected)
    table = ss.Table(dict(given) if name == "xarray" else given, names)
    assert_equal_results(ss.smooth(model, table), expected)
    assert_equal_results(ss.smooth(model, pickle.loads(pickle.dumps(table))), expected)


def test_gaps_deep_in_a_batch_of_lists():
    expected = ss.filter(walk(2), np.stack([floats(VECTORS)] * 2))
    for track in (VECTORS, list(masked(VECTORS)), pa.array(VECTORS)):
        assert_equal_results(ss.filter(walk(2), [track, track]), expected)


def test_a_gap_in_a_category_beside_integers():
    frame = pd.DataFrame({"a": pd.Categorical(NUMBERS), "b": range(4)})
    y = np.c_[floats(NUMBERS), range(4)]
    model = walk(2, lambda x, u: x + filled(u))
    expected = ss.filter(model, y, inputs={"u": y})
    assert_equal_results(ss.filter(model, frame, inputs={"u": frame}), expected)


def test_an_array_of_objects_reaches_a_function_as_it_is():
    pushes = np.array([[1, 2], None, [3, 4], None], object)
    model = walk(1, lambda x, u: x if u is None else x + sum(u))
    expected = ss.filter(walk(1, lambda x, u: x + u), np.ones(4), inputs={"u": [3, 0, 7, 0]})
    assert_equal_results(ss.filter(model, np.ones(4), inputs={"u": pushes}), expected)


@pytest.mark.parametrize("dtype", ["f8", "m8[s]"])
def test_a_masked_step_is_refused(dtype):
    dt = np.ma.array(np.array([1, 2, 3]).astype(dtype), mask=[0, 1, 0])
    motion = ss.models.constant_velocity(1, "dt", dimensions=1)
    model = ss.Model(walk(2).prior, motion, walk(2).observation)
    y = np.ones((3, 2))
    for data, inputs in (y, {"dt": dt}), (ss.Table({"y": y, "dt": dt}, "y"), None):
        with pytest.raises(ss.InputError, match="'dt' is not finite at row 1"):
            ss.filter(model, data, inputs=inputs)


FLAGS = [False, None, True]


@pytest.mark.parametrize(
    ("flags", "row"),
    [
        (FLAGS, 1),
        (np.ma.array([False, True, True], mask=[0, 1, 0]), 1),
        (pd.Series(FLAGS, dtype="boolean"), 1),
        (pd.Series([False, np.nan, True]), 1),
        (in_pandas(pa.array(FLAGS)), 1),
        (pl.Series(FLAGS), 1),
        (pa.array(FLAGS), 1),
        (pl.Series([None] * 3, dtype=pl.Boolean), 0),
    ],
)
def test_a_missing_boolean_is_refused_as_an_input_and_a_gap_in_y(flags, row):
    model, y = walk(1, lambda x, on: x + 1 if on else x), np.ones(3)
    for data, inputs in [
        (y, {"on": flags}),
        (ss.Table({"y": y}, "y"), {"on": flags}),
        (ss.Table({"y": y, "on": flags}, "y"), None),
    ]:
        with pytest.raises(ss.InputError, match=f"'on' must be true or false, but row {row} ") as e:
            ss.filter(model, data, inputs=inputs)
        assert e.value.row == row
    assert np.isnan(ss.filter(walk(1), flags).nis[row])


def test_variables_are_paired_by_the_names_of_their_axes():
    y = np.arange(18.0).reshape(3, 3, 2)
    east, north = (xr.DataArray(y[..., k], dims=("ship", "time")) for k in range(2))
    for kind in (xr.Dataset, dict):
        given = kind({"east": east, "north": north.T})
        assert_equal_results(ss.filter(walk(2), given), ss.filter(walk(2), y))
        with pytest.warns(ss.InputWarning, match="along 'ship' and not along 'time'"):
            ss.filter(walk(2), kind({"east": east.T, "north": north}))
        with pytest.raises(ss.InputError, match="transpose it like y"):
            ss.filter(walk(2, lambda x, u: x + u), given, inputs={"u": east.T})


def test_variables_with_a_spare_axis_are_one_track():
    given = xr.Dataset({"level": (("time", "height"), np.ones((3, 1)))})
    assert_equal_results(ss.filter(walk(1), given), ss.filter(walk(1), np.ones(3)))


def test_an_input_with_the_tracks_in_another_order_is_refused():
    u = xr.DataArray(np.arange(6.0).reshape(2, 3), {"ship": ["a", "b"]}, ("ship", "time"))
    with pytest.raises(ss.InputError, match="another order"):
        ss.filter(walk(1, lambda x, u: x + u), xr.Dataset({"y": u}), inputs={"u": u[::-1]})


@pytest.mark.parametrize("kind", ["pandas", "arrow"])
def test_names_may_repeat_among_columns_that_are_not_used(kind):
    def frame(names):
        columns = [[1.0, 2], [3.0, 4], [5.0, 6]]
        if kind == "arrow":
            return pa.table(columns, names=names)
        return pd.DataFrame(np.transpose(columns), columns=names)

    table = ss.Table(frame(["u", "y", "u"]), "y")
    for each in (table, pickle.loads(pickle.dumps(table))):
        assert_equal_results(ss.filter(walk(1), each), ss.filter(walk(1), [3, 4]))
        with pytest.raises(ss.InputError, match="more than one column 'u'"):
            ss.filter(walk(1, lambda x, u: x + u), each)
    model = walk(3, lambda x, u: x + u)
    found = ss.filter(model, frame(["y"] * 3), inputs=frame(["x", "u", "x"]))
    assert_equal_results(found, ss.filter(model, [[1, 3, 5], [2, 4, 6]], inputs={"u": [3, 4]}))


DAYS = pd.date_range("2024-06-01", periods=2)


@pytest.mark.parametrize("days", [DAYS, DAYS.tz_localize("Europe/London"), DAYS - DAYS[0]])
@pytest.mark.parametrize("kind", [pd.DataFrame, lambda c: pl.from_pandas(pd.DataFrame(c))])
def test_values_labelled_with_dates_in_another_order(days, kind):
    table = ss.Table(kind({"day": days, "y": [1.0, 1.0]}), "y", by="day")
    model = ss.Model(walk(1).prior, walk(1).transition, ss.Conditional(1, std="std"))
    levels = pd.Series([1.0, 2.0], days)[::-1]
    result = ss.filter(model, table, inputs={"std": ss.PerTrack(levels.reindex(table.tracks))})
    assert_allclose(result.mean[:, 0], [2 / 3, 2 / 6])
    for run, data in (ss.filter, table), (ss.observe, result):
        with pytest.raises(ss.InputError, match=r"reindex it by table\.tracks"):
            run(model, data, inputs={"std": ss.PerTrack(levels)})


NAMES = ["b", "a", "b"]
DATES = [datetime.date(2024, 1, day) for day in (1, 2, 3)]
STAMPS = [datetime.datetime(2024, 1, day) for day in (1, 2, 3)]
DECIMALS = [Decimal(f"1700000000.00000000{k}") for k in (1, 2, 4)]
TYPED = {
    "pandas": [
        (pd.Series(NAMES, dtype=pd.CategoricalDtype(["c", "b", "a"], True)), np.int16([1, 2, 3])),
        (pd.Series(NAMES, dtype="string"), np.float32([1, 2, 3])),
        (pd.Series(NAMES, dtype=object), DECIMALS),
        (pd.Series([7, 8, 7], dtype="UInt8"), DATES),
        (in_pandas(pa.array(NAMES)), in_pandas(pa.array(STAMPS, pa.timestamp("ms", "Asia/Tokyo")))),
        (in_pandas(pa.array(NAMES).dictionary_encode()), in_pandas(pa.array(DATES))),
        (pd.Series([7, 8, 7], dtype="category"), in_pandas(pa.array([1, 2, 3], pa.duration("s")))),
    ],
    "polars": [
        (pl.Series(NAMES, dtype=pl.Categorical), pl.Series([1, 2, 3], dtype=pl.UInt32)),
        (pl.Series(NAMES, dtype=pl.Enum(["c", "b", "a"])), DATES),
        (NAMES, pl.Series(DECIMALS, dtype=pl.Decimal(20, 9))),
        (pl.Series([7, 8, 7], dtype=pl.Int8), pl.Series(STAMPS).dt.replace_time_zone("Asia/Tokyo")),
    ],
    "arrow": [
        (pa.array(NAMES).dictionary_encode(), pa.array([1, 2, 3], pa.int32())),
        (pa.array([7, 8, 7]).dictionary_encode(), pa.array(DATES, pa.date64())),
        (pa.array(NAMES, pa.large_string()), DECIMALS),
    ],
}
FRAMES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}


@pytest.mark.parametrize(
    ("kind", "ship", "t"), [(kind, *pair) for kind, pairs in TYPED.items() for pair in pairs]
)
@pytest.mark.parametrize("rows", [3, 0])
def test_keys_and_times_keep_their_types(kind, ship, t, rows):
    frame = FRAMES[kind]({"ship": ship, "t": t, "y": [1.0, 2, 3]})[:rows]
    table = pickle.loads(pickle.dumps(ss.Table(frame, "y", time="t", by="ship")))
    back = pickle.loads(pickle.dumps(ss.filter(walk(1), table))).to_frame()
    for name in ("ship", "t"):
        if kind == "pandas":
            pd.testing.assert_series_equal(back[name], frame[name], check_exact=True)
        elif kind == "polars":
            assert back[name].dtype == frame[name].dtype
            assert back[name].to_list() == frame[name].to_list()
        else:
            assert back[name].type == frame[name].type
            assert back[name].to_pylist() == frame[name].to_pylist()


def test_a_result_joins_its_log():
    log = pl.DataFrame({"ship": pl.Series(NAMES, dtype=pl.Enum(["a", "b"])), "t": DATES, "y": 1.0})
    result = ss.filter(walk(1), ss.Table(log, "y", time="t", by="ship"))
    assert_array_equal(
        log.join(result.to_frame(), ["ship", "t"]).sort("t")["x0"], result.mean[:, 0]
    )


@pytest.mark.parametrize("kind", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize(("at", "dtype"), [([2, 5], "i1"), ([2, 300], "i8"), ([2, 2.5], "f8")])
def test_other_times_keep_the_type_if_it_holds_them(kind, at, dtype):
    table = ss.Table(kind({"t": np.int8([1, 2]), "y": [1.0, 2]}), "y", time="t", at=at)
    times = np.asarray(ss.filter(walk(1, lambda x, dt: x), table).to_frame()["t"])
    assert (times.tolist(), times.dtype) == (at, dtype)

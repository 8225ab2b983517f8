"""Measurements and inputs in other libraries' tables, and times as durations."""

import datetime

import long_tables
import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose

import sqrtslr as ss
from sqrtslr._engine.run import Run

DT = np.array([1.0, 0.5, 2.25])
Y = np.array([[1.0, 2.0], [np.nan, 2.5], [3.0, 4.0]])
PRIOR = ss.Gaussian([1, 2, 0.3, 0], std=1)
MODEL = ss.Model(PRIOR, ss.models.constant_velocity(1, "dt"), ss.models.position(1))
EXPECTED = ss.filter(MODEL, Y, inputs={"dt": DT})
WALK = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std="q"), ss.Conditional(1, std=1))

TABLES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
    "structured": lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
    "plain structured": lambda columns: np.asarray(TABLES["structured"](columns)),
    "xarray": lambda columns: xr.Dataset({k: ("time", v) for k, v in columns.items()}),
}
DURATIONS = {
    "numbers": DT,
    "ms": (1000 * DT).astype("m8[ms]"),
    "ns": (1e9 * DT).astype("m8[ns]"),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("unit", DURATIONS)
def test_inputs_in_a_table(kind, unit):
    table = TABLES[kind]({"name": np.array(list("abc")), "dt": DURATIONS[unit], "spare": DT})
    assert_equal_results(ss.filter(MODEL, Y, inputs=table), EXPECTED)


@pytest.mark.parametrize("kind", [*TABLES, "dict"])
def test_y_in_a_table(kind):
    y = TABLES.get(kind, dict)({"east": Y[:, 0], "north": Y[:, 1]})
    assert_equal_results(ss.filter(MODEL, y, inputs={"dt": DT}), EXPECTED)


def test_nulls_and_fields_of_several_numbers():
    nulls = {"east": [1, None, 3], "north": [2, 2.5, 4]}
    fields = np.zeros(3, [("place", float, 2)])
    fields["place"] = Y
    for y in (pl.DataFrame(nulls, strict=False), pa.table(nulls), nulls, fields):
        assert_equal_results(ss.filter(MODEL, y, inputs={"dt": DT}), EXPECTED)


def test_one_row_of_a_table_online():
    rows = TABLES["plain structured"]({"east": Y[:, 0], "north": Y[:, 1]})
    for given in (rows, [dict(zip("en", row, strict=True)) for row in Y]):
        online = ss.Filter(MODEL)
        for dt, row in zip(DT, given, strict=True):
            online.predict(dt=dt)
            online.update(row)
        assert_allclose(online.state.mean, EXPECTED.mean[-1])


@pytest.mark.parametrize("kind", [*TABLES, "dict"])
@pytest.mark.parametrize("unit", ["M8[us]", "m8[us]"])
def test_times_among_the_measurements(kind, unit):
    y = TABLES.get(kind, dict)({"when": np.arange(3).astype(unit), "north": Y[:, 1]})
    with pytest.raises(ss.InputError, match=r"real numbers, got (dates|durations|Time)"):
        ss.filter(MODEL, y, inputs={"dt": DT})


def test_tables_that_cannot_be_read():
    with pytest.raises(ss.InputError, match="collect"):
        ss.filter(MODEL, Y, inputs=pl.DataFrame({"dt": DT}).lazy())
    with pytest.raises(ss.InputError, match=r"one shape, got 'a' \(3,\), 'b' \(2,\)"):
        ss.filter(MODEL, {"a": DT, "b": DT[:2]}, inputs={"dt": DT})
    with pytest.raises(ss.InputError, match="did you mean 'dt'"):
        ss.filter(MODEL, Y, inputs=pl.DataFrame({"dtt": DT}))
    with pytest.raises(ss.InputError, match="no fixed length"):
        ss.filter(MODEL, Y, inputs={"dt": np.timedelta64(1, "M")})
    with pytest.raises(ss.InputError, match="'dt' is not finite at row 0"):
        ss.filter(MODEL, Y, inputs={"dt": pd.Series(pd.date_range("2020", periods=3)).diff()})


def glide(x, dt):
    return x[0] + dt * x[2], x[1] + dt * x[3], x[2], x[3]


MOVES = {
    "python": (glide, False),
    "numba": (numba.njit(glide), False),
    "vectorized": (lambda x, dt: x + dt[..., None] * np.roll(x, 2, -1) * [1, 1, 0, 0], True),
}
STEPS = {
    "numpy": list(DURATIONS["ns"]),
    "mixed units": [np.timedelta64(1, "s"), np.timedelta64(500, "ms"), np.timedelta64(2250, "ms")],
    "datetime": [datetime.timedelta(seconds=dt) for dt in DT],
    "pandas": [pd.Timedelta(seconds=dt) for dt in DT],
}


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("steps", STEPS)
def test_a_function_gets_seconds(move, steps):
    function, vectorized = MOVES[move]
    transition = ss.Conditional(function, std=0.1, vectorized=vectorized)
    model = ss.Model(PRIOR, transition, MODEL.observation)
    expected = ss.filter(model, Y, inputs={"dt": DT})
    assert_equal_results(ss.filter(model, Y, inputs={"dt": STEPS[steps]}), expected)
    online = ss.Filter(model)
    for dt, row in zip(STEPS[steps], Y, strict=True):
        online.predict(dt=dt)
        online.update(row)
    assert_allclose(online.state.mean, expected.mean[-1])


@pytest.mark.parametrize(
    ("steps", "convert", "vectorized"),
    [
        (DURATIONS["ns"], lambda dt: dt / np.timedelta64(1, "s"), True),
        (DURATIONS["ns"], lambda dt: dt.astype(float) / 1e9, True),
        (DURATIONS["ms"], lambda dt: dt.total_seconds(), False),
        (STEPS["datetime"], lambda dt: dt.total_seconds(), False),
    ],
)
def test_a_function_written_for_durations_keeps_them(steps, convert, vectorized):
    def run(function, dt):
        transition = ss.Conditional(function, std=0.1, vectorized=vectorized)
        return ss.filter(ss.Model(PRIOR, transition, MODEL.observation), Y, inputs={"dt": dt})

    found = run(lambda x, dt: x * 0.9 ** convert(dt), steps)
    assert_equal_results(found, run(lambda x, dt: x * 0.9**dt, DT), 1e-14)


def test_a_ready_model_with_a_fixed_duration():
    found, expected = (
        ss.filter(ss.Model(PRIOR, ss.models.constant_velocity(1, dt), MODEL.observation), Y)
        for dt in (datetime.timedelta(milliseconds=250), 0.25)
    )
    assert_equal_results(found, expected)


LEVELS = pd.Series([1.0, 2.0, 3.0], index=[10, 20, 30])
LABELLED = xr.DataArray(LEVELS.to_numpy(), coords={"time": [10, 20, 30]})


@pytest.mark.parametrize("y", [LEVELS, LABELLED, {"level": LEVELS}])
@pytest.mark.parametrize("q", [LEVELS, LABELLED])
@pytest.mark.parametrize("mark", [lambda q: q, ss.Shared])
def test_inputs_in_another_order(y, q, mark):
    ss.filter(WALK, y, inputs={"q": mark(q)})
    with pytest.raises(ss.InputError, match="another order"):
        ss.filter(WALK, y, inputs={"q": mark(q[::-1])})
    with pytest.raises(ss.InputError, match="another order"):
        ss.fit(lambda _: WALK, [1], y, inputs={"q": mark(q[::-1])})


def test_columns_and_axes_in_another_order():
    with pytest.raises(ss.InputError, match=r"column 'b'.*another order"):
        ss.filter(MODEL, {"a": LEVELS, "b": LEVELS[::-1]}, inputs={"dt": DT})
    y = xr.DataArray(np.ones((3, 3, 1)), dims=("ship", "time", "part"))
    with pytest.raises(ss.InputError, match="transpose it like y"):
        ss.filter(WALK, y, inputs={"q": xr.DataArray(np.ones((3, 3)), dims=("time", "ship"))})


def stacked(*levels, names):
    return pd.Series(np.ones(6), pd.MultiIndex.from_product(levels, names=names))


DATES = pd.date_range("2020", periods=3)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([np.ones((1, 1))] * 3, "3 tracks of one row"),
        (stacked(["a", "b"], DATES, names=["track", "time"]), "MultiIndex"),
        (stacked(DATES, [7, 9], names=None).to_frame(), "MultiIndex"),
        (xr.DataArray(np.ones((3, 2, 1)), dims=("time", "ship", "part")), "along 'ship'"),
        (xr.DataArray(np.ones((3, 2, 1)), {"when": DATES}, ("when", "a", "b")), "not along 'when'"),
    ],
)
def test_a_shape_that_was_probably_meant_otherwise(y, cause, name):
    with pytest.warns(ss.InputWarning, match=cause) as caught:
        ESTIMATORS[name](WALK, y, inputs={"q": 1})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("y", "shape"),
    [
        (np.ones((3, 1, 1)), (3, 1, 1)),
        ([np.ones((2, 1))] * 3, (3, 2, 1)),
        (stacked(["a"], range(6), names=["track", "time"]), (6, 1)),
        (stacked([2020, 2021], [1, 2, 3], names=["year", "month"]), (6, 1)),
        (xr.DataArray(np.ones((2, 3, 1)), dims=("ship", "time", "part")), (2, 3, 1)),
    ],
)
def test_a_shape_that_says_what_it_means(y, shape):
    assert ss.filter(WALK, y, inputs={"q": 1}).mean.shape == shape


def decaying(function, **options):
    move = ss.Conditional(function, std=1, **options)
    return ss.Model(ss.Gaussian([1.3], std=1), move, ss.Conditional([[1]], std=1))


def test_a_function_that_counts_in_a_duration_s_own_unit():
    seconds, y = np.array([1, 2, 3, 1, 2]), np.ones(5)
    expected = ss.log_likelihood(decaying(lambda x, dt: x * np.exp(-dt)), y, inputs={"dt": seconds})
    durations = seconds.astype("m8[s]")
    with pytest.warns(ss.InputWarning, match="count of nanoseconds"):
        model = decaying(lambda x, dt: x * np.exp(-dt * 1e-9))
        found = ss.log_likelihood(model, y, inputs={"dt": durations.astype("m8[ns]")})
    assert found == pytest.approx(expected)

    def in_milliseconds(x, dt, k):
        return x * np.exp(-np.asarray(dt).astype(float) / 1000)[..., None] if k else x

    model = decaying(in_milliseconds, vectorized=True)
    for k in (0.0, 1.0):
        found = ss.log_likelihood(model, y, inputs={"dt": durations.astype("m8[ms]"), "k": k})
    assert found == pytest.approx(expected)


def test_a_conversion_that_the_trials_miss():
    model = decaying(lambda x, dt, k: x * np.exp(-dt.total_seconds()) if k else x)
    inputs = {"dt": np.arange(5).astype("m8[s]"), "k": [0, 1, 0, 1, 0]}
    same = decaying(lambda x, dt: x * np.exp(-dt))
    expected = ss.log_likelihood(same, np.ones(5), inputs={"dt": [0, 1, 0, 3, 0]})
    assert ss.log_likelihood(model, np.ones(5), inputs=inputs) == pytest.approx(expected)


@pytest.mark.parametrize("compiled", [ss.trace, numba.njit])
def test_compiled_functions_share_blocks_as_matrices_do(compiled, monkeypatch):
    runs, fill = [], Run.fill
    monkeypatch.setattr(Run, "fill", lambda run, *rest: runs.append(run.tracks) or fill(run, *rest))

    def blocks(mean):
        runs.clear()
        moves = ss.Conditional(mean, std=1)
        model = ss.Model(ss.Gaussian([20, 20], std=1), moves, ss.models.position(1))
        ss.filter(model, long_tables.table_of(long_tables.log(range(30, 46))), workers=1)
        return list(runs)

    assert blocks(compiled(lambda x: x)) == blocks(1)
    assert len(runs) < 8

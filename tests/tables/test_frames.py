"""What a table reads from a frame, what it refuses, and the frame that comes back."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from long_tables import KINDS, log, straight, table_of
from numpy.testing import assert_array_equal

import sqrtslr as ss

GOOD = {"t": [1.0, 2.0, 3.0], "ship": ["a", "b", "a"], "east": [1.0, 2, 3], "north": [4.0, 5, 6]}
DAYS = list(np.array([0, 1, 2], "M8[D]").astype("M8[us]").tolist())


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize(
    ("name", "values", "fault"),
    [
        ("t", [1.0, None, 3.0], "row 1 is missing"),
        ("t", [1, None, 3], "row 1 is missing"),
        ("t", [1.0, np.nan, 3.0], "row 1 is missing"),
        ("t", [DAYS[0], None, DAYS[2]], "row 1 is missing"),
        ("t", [1.0, np.inf, 3.0], "row 1 is infinite"),
        ("t", ["1", "noon", "3"], "row 1 holds the text 'noon'; parse dates"),
        ("ship", ["a", None, "b"], "row 1 is missing"),
        ("ship", [7, None, None], "row 1 is missing"),
        ("ship", [7.0, np.nan, 8.0], "row 1 is missing"),
        ("north", ["4.0", "n/a", None], "row 1 holds the text 'n/a'"),
    ],
)
def test_a_bad_entry_is_refused_by_column_and_row(kind, name, values, fault):
    with pytest.raises(ss.InputError, match=f"column '{name}' must .*, but {fault}") as caught:
        table_of(kind(GOOD | {name: values}))
    assert caught.value.row == 1


@pytest.mark.parametrize(
    ("name", "values", "fault"),
    [
        ("east", [1.0, "x", 2.0], "holds the text 'x'"),
        ("east", [1.0, DAYS[0], 2.0], "holds the datetime 1970"),
        ("east", [[1, 2], [1], [1, 2]], r"has \(1,\)"),
        ("t", [DAYS[0], 2, DAYS[2]], "holds the int 2"),
        ("t", [DAYS[0], DAYS[1].astimezone(), DAYS[2]], "holds the datetime"),
        ("ship", ["a", np.nan, "b"], "is missing"),
        ("ship", ["a", {}, "b"], "holds the dict"),
        ("ship", pd.Categorical(["a", None, "b"]), "is missing"),
        ("ship", pd.array([1, None, 2]), "is missing"),
    ],
)
def test_the_row_has_its_index_label_too(name, values, fault):
    frame = pd.DataFrame(GOOD | {name: values}, index=[30, 20, 10])
    with pytest.raises(ss.InputError, match=rf"column '{name}' .* row 1 \(index 20\) {fault}"):
        table_of(frame)


@pytest.mark.parametrize("kind", [dict, pa.table, lambda columns: as_pandas(pa.table(columns))])
@pytest.mark.parametrize("names", [["a", None, "a"], [7, None, 7]])
def test_a_gap_in_an_arrow_dictionary_is_missing(kind, names):
    with pytest.raises(ss.InputError, match="row 1 is missing"):
        table_of(kind(GOOD | {"ship": pa.chunked_array([names]).dictionary_encode()}))


def as_pandas(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def test_names_of_128_bits():
    names = pl.Series([2**100 + 1, 2**100, 2**100 + 1], dtype=pl.Int128)
    assert table_of(pl.DataFrame(GOOD | {"ship": names})).tracks == [2**100 + 1, 2**100]


@pytest.mark.parametrize("values", [[1, 2, 3], [1.0, 2.0, 3.0], np.array([1, 2, 3], "M8[s]")])
@pytest.mark.parametrize("name", ["t", "ship"])
def test_a_masked_entry_is_missing(name, values):
    with pytest.raises(ss.InputError, match="row 1 is missing"):
        table_of(GOOD | {name: np.ma.array(values, mask=[0, 1, 0])})


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": ["east", "nroth"]}, "y must name columns.* 'nroth'; did you mean 'north'"),
        ({"y": "east", "time": "T"}, "time must name .* 'T'; did you mean 't'"),
        ({"y": "east", "by": "MMSI"}, "by must name .* 'MMSI'; its columns are 't', 'ship'"),
        ({"y": []}, "one or more distinct"),
        ({"y": ["east", "east"]}, "one or more distinct"),
        ({"y": np.ones((3, 2))}, "y must name columns"),
        ({"y": "east", "time": ["t", "north"]}, "time must name one column"),
        ({"y": "east", "at": [1]}, "at needs time"),
    ],
)
def test_bad_names(kind, arguments, message):
    with pytest.raises(ss.InputError, match=message):
        ss.Table(kind(GOOD), **arguments)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (np.ones((3, 2)), "frame must be .* got numpy's ndarray"),
        (pd.DataFrame(GOOD).to_xarray(), "frame must be .* got xarray's Dataset"),
        (pl.LazyFrame(GOOD), "collect"),
        (GOOD | {"t": [1, 2]}, r"same number of rows, got shapes 't' \(2,\), 'ship' \(3,\)"),
        (GOOD | {"t": np.array([1, 2, 3], "m8[M]")}, "no fixed length"),
        (GOOD | {"east": [[[1], [1, 2]]] * 3}, "column 'east' must be rectangular"),
        (GOOD | {"t": [True, False, True]}, "row 0 holds the bool"),
        (GOOD | {"t": pd.Series([1, 2, 3]), "east": pd.Series([1, 2, 3])[::-1]}, "another order"),
        (pd.DataFrame(GOOD)[["t", *GOOD]], "more than one column 't'"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(ss.InputError, match=message):
        table_of(frame)


def taking(name):
    return ss.Model(straight().prior, straight().transition, ss.models.position(name))


@pytest.mark.parametrize(
    ("more", "inputs", "message"),
    [
        ({"sigam": [1, 1, 1]}, None, "needs the input 'sigma', .* did you mean 'sigam'"),
        ({"sigma": ["1", "?", "1"]}, None, "'sigma' must hold numbers, but row 1 holds the text"),
        ({"sigma": [1, 1, 1]}, {"sigma": 1}, "given by a column of the table and by inputs"),
        ({"dt": [1, 1, 1]}, {"sigma": 1}, "steps of the time column 't' and by a column"),
        ({}, {"sigma": 1, "dt": 1}, "steps of the time column 't' and by inputs"),
        ({}, {"sigma": 1, "other": 1}, "'other' is not used"),
        ({}, {"sigma": [1, 1]}, "have 3 rows, as the table does"),
        ({}, {"sigma": ss.Shared([1, 1, 1])}, "no rows in common"),
        ({}, {"sigma": ss.PerTrack([1, 1, 1])}, r"needs shape \(2,\)"),
        ({}, {"sigma": ss.PerTrack(pd.Series({"b": 1, "a": 2}))}, "reindex it by table.tracks"),
        ({}, {"sigma": pd.Series([1, 2, 3])[::-1]}, "reindex it like the frame"),
    ],
)
def test_bad_inputs(more, inputs, message):
    with pytest.raises(ss.InputError, match=message):
        ss.filter(taking("sigma"), table_of(pd.DataFrame(GOOD | more)), inputs=inputs)


def test_a_model_that_does_not_suit_the_table():
    with pytest.raises(ss.InputError, match=r"needs the input 'dt'.* time='t'"):
        ss.filter(straight(), ss.Table(GOOD, ["east", "north"]))
    with pytest.raises(ss.InputError, match=r"2 components, but the table measures 1: \['east'\]"):
        ss.filter(straight(), ss.Table(GOOD, "east", time="t"))
    with pytest.raises(ss.InputError, match=r"batch of 3.* 2 tracks"):
        ss.filter(straight(np.zeros((3, 4))), table_of(GOOD))


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_first_skips_what_is_missing(kind):
    frame = {
        "t": [3, 1, 2, 0],
        "ship": [9, 9, 9, 4],
        "east": [3, None, 2, 7],
        "north": [6, 4, 5, None],
    }
    table = table_of(kind(frame))
    assert table.tracks == [9, 4]
    assert_array_equal(table.first, [[2, 4], [7, np.nan]])


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_several_columns_name_a_track(kind):
    big = 2**60
    frame = {"a": ["x", "y", "x", "x"], "b": [big + 1, big, big, big + 1], "y": [1, 2, 3, 4]}
    table = ss.Table(kind(frame), "y", by=["a", "b"])
    assert table.tracks == [("x", big + 1), ("y", big), ("x", big)]
    assert_array_equal(table.first, [[1], [2], [3]])


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(log()).convert_dtypes(),
        pd.DataFrame(log()).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame(log()).astype(object),
        pd.DataFrame(log()).astype({"ship": "category"}),
        pd.DataFrame(log()).to_records(),
        pl.DataFrame(log()).cast({"ship": pl.Categorical}).with_columns(spare=pl.struct("t")),
        pa.record_batch(log()),
        pa.concat_tables([pa.table(log())[:50], pa.table(log())[50:]]),
    ],
    ids=lambda frame: type(frame).__name__,
)
def test_other_ways_to_hold_the_same_columns(frame):
    expected, result = (ss.filter(straight(), table_of(one)) for one in (log(), frame))
    assert_array_equal(result.mean, expected.mean)
    assert_array_equal(np.asarray(result.to_frame()["ship"]), log()["ship"])


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_to_frame_is_of_the_callers_kind(kind):
    frame = kind(log())
    result = ss.smooth(straight(), table_of(frame))
    back, names = result.to_frame(["x", "y", "u", "v"]), ["ship", "t", "x", "y", "u", "v"]
    assert type(back) is type(frame)
    assert list(getattr(back, "column_names", getattr(back, "columns", back)))[:6] == names
    for name, expected in ("ship", log()["ship"]), ("t", log()["t"]), ("v_std", result.std[:, 3]):
        assert_array_equal(np.asarray(back[name]), expected)
    with pytest.raises(ss.InputError, match="two columns 't'"):
        result.to_frame(["t", "y", "u", "v"])


def test_to_frame_keeps_a_pandas_index_and_names_that_are_no_strings():
    frame = pd.DataFrame(log()).set_axis(range(5), axis=1).set_axis(np.arange(109) // 2)
    back = ss.filter(straight(), ss.Table(frame, [2, 3], time=1, by=0)).to_frame()
    pd.testing.assert_frame_equal(back[[0, 1]], frame[[0, 1]], check_column_type=False)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_table_and_its_frame_leave_each_other_alone(kind):
    def columns():
        return log() | {"sigma": np.linspace(0.2, 0.4, 109)}

    arrays = columns()
    frame = pd.DataFrame(arrays, copy=False) if kind is pd.DataFrame else kind(arrays)
    expected, table = ss.smooth(taking("sigma"), table_of(frame)), table_of(frame)
    for name, column in columns().items():
        assert_array_equal(np.asarray(frame[name]), column)
    # All these frames share the arrays' memory.
    for name in ("t", "east", "sigma"):
        arrays[name][:] = 1
    assert_array_equal(np.asarray(frame["sigma"]), 1)
    assert_array_equal(ss.smooth(taking("sigma"), table).mean, expected.mean)
    with pytest.raises(AttributeError, match="cannot be changed"):
        table.first = 0


def test_later_edits_to_text_do_not_reach_a_table():
    move = ss.Conditional(lambda x, gear: x + (gear == "ahead"), std=1)
    model = ss.Model(ss.Gaussian(0, std=1), move, ss.Conditional(0, std=1))
    for frame in (kind({"y": [0.0], "gear": ["ahead"]}) for kind in (pd.DataFrame, pl.DataFrame)):
        table = ss.Table(frame, "y")
        getattr(frame, "loc", frame)[0, "gear"] = "astern"
        assert ss.filter(model, table).mean[0, 0] == pytest.approx(1)


def test_a_dict_needs_no_narwhals_and_a_frame_says_that_it_does():
    script = """if True:
        import sys; sys.modules["narwhals"] = None
        import sqrtslr as ss
        model = ss.Model(ss.Gaussian(0, std=1), *2 * [ss.Conditional(1, std=1)])
        print(*ss.smooth(model, ss.Table({"y": [1], "t": [2]}, "y", time="t")).to_frame())
        import pyarrow
        ss.Table(pyarrow.table({"y": [1]}), "y")"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "t x0 x0_std\n"
    assert "needs narwhals: install sqrtslr[tables]" in done.stderr


def test_values_labelled_with_some_tracks_in_another_order_are_refused():
    def run(names, labels):
        inputs = {"std": ss.PerTrack(pd.Series([1.0, 2, 3], labels))}
        return ss.filter(straight(noise="std"), table_of(GOOD | {"ship": names}), inputs=inputs)

    with pytest.raises(ss.InputError, match="another order"):
        run(["c", "a", "b"], ["a", "b", "d"])
    assert_array_equal(run([1, 2, 3], None).mean, run([1, 2, 3], [1, 2, 3]).mean)
    assert_array_equal(run([1, 2, 3], [0, 3, 7]).mean, run([1, 2, 3], None).mean)

"""Errors and warnings speak of the frame's rows and the tracks' names, and never of padding."""

import functools

import numpy as np
import pandas as pd
import pytest
import tqdm.auto
from long_tables import KINDS, assert_track, each_track, log, straight, table_of, turning
from numpy.testing import assert_array_equal

import sqrtslr as ss

ESTIMATORS = [ss.filter, ss.smooth, functools.partial(ss.iterated_smooth, iterations=3, tol=0)]


def rows_of(columns, ship):
    return next(rows for rows, *_ in each_track(columns) if columns["ship"][rows[0]] == ship)


def walking(move, **more):
    transition = ss.Conditional(move, std=0.3, **more)
    return ss.Model(
        ss.Gaussian([20, 20], std=1), transition, ss.models.position(0.3), predict_first=False
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ship", ["s0", "s1", "s2"])
def test_a_failure_names_the_column_the_row_and_the_track(kind, ship):
    columns = log()
    columns["north"][row := rows_of(columns, ship)[5]] = np.inf
    message = f"column 'north' at row {row} of track '{ship}' is infinite"
    with pytest.raises(ss.InputError, match=message) as caught:
        ss.smooth(turning(), table_of(KINDS[kind](columns)))
    assert (caught.value.track, caught.value.row) == (ship, row)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_functions_exception_gets_the_frames_label(vectorized):
    def move(x, push):
        if np.any(push == 99):
            raise KeyError("no")
        return x

    columns = log()
    columns["push"][row := rows_of(columns, "s3")[4]] = 99
    frame = pd.DataFrame(columns, index=[f"r{k}" for k in range(109)])
    with pytest.raises(KeyError) as caught:
        ss.filter(walking(move, vectorized=vectorized), table_of(frame))
    assert caught.value.__notes__[-1].endswith(f"at row {row} (index 'r{row}') of track 's3'")


def test_a_missing_input_is_placed():
    columns = log()
    columns["push"][row := rows_of(columns, "s0")[-1]] = np.nan
    with pytest.raises(ss.InputError, match=f"'push' is not finite at row {row} of") as caught:
        ss.filter(walking(ss.trace(lambda x, push: x + push)), table_of(columns))
    assert "padded" not in str(caught.value)


def test_a_failure_at_an_added_time_has_no_row():
    model = walking(ss.trace(lambda x, dt: x * np.sqrt(50 - dt)))
    frame = {"t": [0, 1], "ship": [7, 7], "east": [1, 1], "north": [1, 1]}
    with pytest.raises(ss.ModelError, match="at time 99 of track 7") as caught:
        ss.filter(model, table_of(frame, at=[99]))
    assert (caught.value.track, caught.value.row) == (7, None)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_failed_tracks_of_several_buckets_give_one_warning(estimator):
    columns, bad = log(), ("s0", "s1", "s2", "s8")
    for ship in bad:
        columns["east"][rows_of(columns, ship)[2]] = np.inf
    table = table_of(columns)
    first = next(ship for ship in table.tracks if ship in bad)
    message = f"4 of 11 tracks failed.* at row {rows_of(columns, first)[2]} of track '{first}'"
    with pytest.warns(ss.FailedTrackWarning, match=message) as caught:
        result = estimator(turning(), table, on_error="nan")
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(result.failed, np.isin(table.tracks, bad))
    assert_array_equal(np.isnan(result.mean).any(axis=1), np.isin(columns["ship"], bad))
    assert_array_equal(np.isnan(result.log_likelihood), result.failed)
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        if not result.failed[track]:
            assert_track(result, track, rows, estimator(turning(), y, inputs={"dt": dt}))
    if estimator is not ss.filter:
        assert_array_equal(np.isnan(result.sample(rng=0)), np.isnan(result.mean))


@pytest.mark.parametrize("on_error", ["raise", "nan"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "model",
    [
        walking(ss.trace(lambda x, dt: x + 0.01 / dt)),
        walking(lambda x, dt: x + 0.01 / dt),
        walking(lambda x, dt: x + 0.01 / dt[..., None], vectorized=True),
        walking(lambda x, dt: x + np.exp(-1 / dt[..., None]), vectorized=True),
    ],
    ids=["traced", "python", "vectorized", "only a warning"],
)
def test_a_model_that_fails_in_the_padding(model, estimator, on_error, recwarn):
    columns = log()
    result = estimator(model, table_of(columns), on_error=on_error)
    assert not recwarn
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        assert_track(result, track, rows, estimator(model, y, inputs={"dt": dt}))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_precision_lost_only_in_the_padding_is_not_reported(estimator):
    model, columns = walking(ss.trace(lambda x, dt: x + np.where(dt > 0, 0, 1e16))), log()
    _, y, dt = next(each_track(columns))
    with pytest.warns(ss.PrecisionWarning):
        estimator(model, np.r_[y, np.full((2, 2), np.nan)], inputs={"dt": np.r_[dt, 0, 0]})
    result = estimator(model, table_of(columns))
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        assert_track(result, track, rows, estimator(model, y, inputs={"dt": dt}))


def test_each_kind_of_warning_comes_once_and_names_its_place():
    columns = log([30, 31, 32, 33, 60, 100], gaps=0)
    table = table_of(far := columns | {"east": columns["east"] + 1e7})
    with pytest.warns(ss.PrecisionWarning, match=f"of track '{table.tracks[0]}'") as caught:
        ss.smooth(straight([1e7 + 20, 20, 0, 0]), table, dtype="float32")
    assert len(caught) == 1

    far["east"] = columns["east"].copy()
    for ship in ("s1", "s4"):
        far["east"][rows_of(far, ship)[10:]] += 1e5
    message = f"50 measurements in a row, starting at row {rows_of(far, 's4')[10]} of track 's4'"
    with pytest.warns(ss.GateWarning, match=message) as caught:
        ss.filter(straight(), table_of(far), gate=0.999)
    assert len(caught) == 1

    with pytest.warns(ss.ConvergenceWarning, match=r"6 of 6 tracks \(the first is 's") as caught:
        ss.iterated_smooth(turning(), table_of(columns), iterations=2, tol=1e-12)
    assert len(caught) == 1

    with pytest.warns(ss.PrecisionWarning, match="float16") as caught:
        ss.filter(walking(lambda x: x.astype("f2")), table_of(columns))
    assert len(caught) == 1


def test_an_interrupt_in_a_padded_bucket_is_not_retried():
    calls = []

    def move(x, dt):
        if np.any(dt == 0) and np.any(dt > 0):
            calls.append(1)
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        ss.filter(walking(move, vectorized=True), table_of(log([12] * 20 + [10] * 20)))
    assert len(calls) == 1


@pytest.mark.parametrize("model", [turning(), walking(ss.trace(lambda x, dt: x + 0.01 / dt))])
def test_one_bar_counts_the_tables_rows(model, monkeypatch):
    bars, real = [], tqdm.auto.tqdm
    monkeypatch.setattr(tqdm.auto, "tqdm", lambda **k: bars.append(real(**k)) or bars[-1])
    ss.smooth(model, table_of(log()), progress=True)
    assert [(bar.n, bar.total) for bar in bars] == [(109, 109)]

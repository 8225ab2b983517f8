"""A long table of measurements, with their times and tracks."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import misreadings
from .._base.checks import Array, frozen, instance
from .._base.errors import InputError
from .._base.stored import Immutable
from .buckets import Bucket, buckets
from .columns import Column, Columns, Held, read_frame
from .entries import input_entries, real_entries, single_entries
from .merging import Merged
from .rows import Rows
from .timeline import Timeline, with_times
from .times import in_one_unit, read_times, read_wanted, rounded, slack_of, steps_between
from .tracks import number_tracks, sorted_rows, starts_of
from .writing import column_types, holds


class Table(Immutable):
    """N rows of measurements in any order, to pass to an estimator in place of `y`.

    A result has a row for each of the frame's, in the frame's order, so its mean has shape
    (N, n). Under `by`, what belongs to a track, such as the log-likelihood, has shape (B,).

    Parameters
    ----------
    frame : pandas or Polars DataFrame, Arrow table, or dict of columns
        It is copied. Its columns and named index levels serve as the model's inputs, by name.
        All but a dict need Narwhals.
    y : str or sequence of str
        The measured columns, in the order of the observation's m components. A table with none
        carries inputs into `Table.merge`.
    time : str, optional
        A column of dates, durations or numbers. It orders each track's rows, with equal times in
        the frame's order. It also gives the input ``dt``: the time since the track's previous
        row, in seconds unless the times are numbers, and 0 at its first.
    by : str or sequence of str, optional
        The columns that name a row's track. By default all rows are one track.
    at : array_like, shape (k,), optional
        Times at which to estimate instead, within or after the data. A result's rows are then
        these times, track by track, without those before a track's first row.

    Attributes
    ----------
    tracks : list of length B, or None without `by`
        The tracks' names in order of first appearance; tuples if `by` has several columns.
    first : ndarray, shape (B, m), or (m,) without `by`
        Each track's earliest value of each measured column, for a prior; NaN if it has none.

    Raises
    ------
    InputError
        With the column and the row, for a missing time or name, or text among numbers.
    """

    _columns: Columns
    _arguments: dict[str, Any]
    _measured: Array  # (N, m), in the frame's order
    _rows: Rows  # the frame's
    _result_rows: Rows
    _line: Timeline
    _inputs: dict[str, Array]
    _plans: dict[tuple[int, bool], list[Bucket]]
    _merged: Merged | None = None  # `_measured` then has each row's own sensor alone

    def __init__(
        self,
        frame: Any,
        y: Hashable | Sequence[Hashable],
        *,
        time: Hashable | None = None,
        by: Hashable | Sequence[Hashable] | None = None,
        at: Any = None,
    ) -> None:
        if at is not None and time is None:
            raise InputError("at needs time, the column that gives each row's time")
        columns = read_frame(frame)
        if time is not None:
            time, *others = columns.chosen(time, "time")
            if others:
                raise InputError(f"time must name one column, got {[time, *others]}")
        by = [] if by is None else columns.chosen(by, "by")
        wanted = None if at is None else read_wanted(at)
        y = [] if isinstance(y, list | tuple) and not y else columns.chosen(y, "y")
        labels = by if time is None else [*by, time]
        for name in labels:
            single_entries(columns, name)
        types = column_types(frame, columns.kind, labels)
        if wanted is not None and time in types and not holds(columns.kind, types[time], wanted):
            del types[time]
        codes = self._arrange(columns, y, time, by, wanted, types)
        self._warn(codes)

    @classmethod
    def merge(cls, *, at: Any = None, **tables: "Table") -> "Table":
        """Join the tables of sensors that have their own clocks.

        Each keyword is a sensor's name in the model's `stack`, unless its table has ``y=[]``. Such
        a table carries inputs alone, and each of its rows holds until its next.

        Parameters
        ----------
        at : array_like, shape (k,), optional
            As for a `Table`.
        **tables : Table
            Each with `time`, and all with the same `by` or none.

        Returns
        -------
        Table
            With a row for each row of each table, in order of time, and ties in the order of the
            keywords. Its `first` has every table's columns.
        """
        for name, table in tables.items():
            instance(table, name, Table)
        self = cls.__new__(cls)
        self._merge(tables, None if at is None else read_wanted(at))
        if all(len(table._rows.starts) < len(self._rows.starts) for table in tables.values()):
            misreadings.names_alike(list(self._rows.keys.values()))  # which no one table has shown
        times = {name: table._rows.time for name, table in tables.items()}
        numbers = {k: t for k, t in times.items() if t is not None and t.dtype.kind in "iuf"}
        misreadings.clocks_apart(
            {k: (float(t.min()), float(t.max())) for k, t in numbers.items() if len(t)}
        )
        return self

    @property
    def _time_names(self) -> set[Any]:
        """Merged tables may each have their own name for the time."""
        tables = self._merged.tables.values() if self._merged else [self]
        return {table._rows.time_name for table in tables} - {None}

    def _merge(self, tables: dict[str, "Table"], at: Column | None) -> None:
        merged = Merged(tables)
        types = dict(merged.types)
        if (
            at is not None
            and merged.time in types
            and not holds(merged.columns.kind, types[merged.time], at)
        ):
            del types[merged.time]
        merged.set_tracks(
            self._arrange(merged.columns, [], merged.time, merged.by, at, types), self._rows
        )
        rows = replace(
            self._rows, y_names=merged.y_names, sensors=merged.sensors, sensor_names=tuple(tables)
        )
        result_rows = rows if at is None else replace(self._result_rows, y_names=merged.y_names)
        vars(self).update(
            _merged=merged, _measured=merged.measured, _rows=rows, _result_rows=result_rows
        )

    def _arrange(
        self,
        columns: Columns,
        y: list[Any],
        time: Any,
        by: list[Any],
        at: Column | None,
        types: dict[Any, Any],
    ) -> Array:
        """Sort the rows into tracks. Returns each row's track."""
        if not y and time is None:
            raise InputError(
                "y must name one or more distinct columns, unless time is given for a merge"
            )
        measured, y_names = _measurements(columns, y, time)
        clock = None if time is None else read_times(columns, time)
        times = None if clock is None else clock.values
        codes, firsts = np.zeros(len(measured), np.uint8), np.zeros(1, np.intp)
        if by:
            codes, firsts = number_tracks(columns, by)
        order = frozen(sorted_rows(codes, len(firsts), times))
        starts = frozen(starts_of(np.bincount(codes, minlength=len(firsts))))
        keys = {name: columns[name].values[firsts] for name in by}
        zones = {name: columns[name].zone for name in by} | ({time: clock.zone} if clock else {})
        rows = Rows(order, starts, keys, None, time, zones, y_names, columns.kind, types=types)
        if times is not None:
            rows = replace(rows, time=rounded(times), time_objects=_objects(columns[time].values))
        line, result_rows = Timeline(starts, order, None if times is None else times[order]), rows
        if at is not None and clock is not None:
            line, result_rows = _at_times(line, rows, *in_one_unit(clock, at, time), columns[time])
        vars(self).update(
            _columns=columns,
            _arguments={"y": y, "time": time, "by": by, "at": at and tuple(at), "types": types},
            _measured=measured,
            _rows=rows,
            _result_rows=result_rows,
            _line=line,
            _inputs={},
            _plans={},
        )
        return codes

    def _warn(self, codes: Array) -> None:
        """Say what was probably meant otherwise, whatever the model."""
        rows = self._rows
        misreadings.names_alike(list(rows.keys.values()))
        if rows.time is None:
            return
        given = self._columns[rows.time_name].values
        if given.dtype.kind == "f" and given.itemsize < 8:
            order = rows.order
            steps = np.diff(rows.time[order])[np.diff(codes[order]) == 0]
            misreadings.lost_digits(given, steps, f"column {rows.time_name!r}")
        if rows.time.dtype.kind == "M" and rows.time_zone is None:
            misreadings.clock_change(rows.time, codes, rows.time_name)

    @property
    def tracks(self) -> list[Any] | None:
        """The tracks' names in order of first appearance; tuples if `by` has several columns.

        It is None without `by`.
        """
        return None if self._rows.tracks is None else list(self._rows.tracks)

    @functools.cached_property
    def first(self) -> Array:
        """Each track's earliest value of each measured column, shape (B, m) or (m,)."""
        order, starts = self._rows.order, self._rows.starts
        first = np.full((len(starts) - 1, len(self._rows.y_names)), np.nan, self._measured.dtype)
        parts = (
            map(self._merged.of_sensor, self._merged.widths) if self._merged else [self._measured]
        )
        for k, column in enumerate(column for part in parts for column in part.T):
            seen = np.append(np.flatnonzero(~np.isnan(column)[order]), len(order))
            earliest = seen[np.searchsorted(seen, starts[:-1])]
            has_one = earliest < starts[1:]
            first[has_one, k] = column[order[earliest[has_one]]]
        return frozen(first if self._rows.keys else first[0])

    @functools.cached_property
    def _dt(self) -> Array:
        assert self._line.time is not None
        return steps_between(self._line.time, self._line.starts)

    @functools.cached_property
    def _longest(self) -> Bucket:
        """The longest track alone, or no track if there is none."""
        lengths = np.diff(self._line.starts)
        return Bucket(self._line, np.argmax(lengths, keepdims=True) if len(lengths) else lengths)

    def _input(self, name: str) -> Array:
        """Convert a column to an input's array, once."""
        if name not in self._inputs:
            self._inputs[name] = input_entries(self._columns, name)
        return self._inputs[name]

    def _buckets(self, threads: int, padded: bool) -> list[Bucket]:
        """Share out the tracks. The buckets keep what they gather, for the next run."""
        if (threads, padded) not in self._plans:
            tracks = np.arange(len(self._line.starts) - 1)
            plan = list(buckets(self._line, tracks, threads, padded))
            vars(self)["_plans"] = {(threads, padded): plan}
            return plan
        return self._plans[threads, padded]

    def _place(self, track: int, step: int) -> tuple[str, Any, int | None]:
        """Word one of a track's steps. Also give the track's name, and the frame's row."""
        line, names = self._line, self._rows.tracks
        step += line.starts[track]
        if line.added is not None and line.time is not None and line.added[step]:
            row, place = None, f" at time {line.time[step]}{' UTC' * bool(self._rows.time_zone)}"
        else:
            row = int(line.source[step])
            place = f" at {(self._merged or self._columns).place(row)}"
        if names is None:
            return place, None, row
        return f"{place} of track {names[track]!r}", names[track], row

    def _fields(self) -> dict[str, Any]:
        if self._merged:
            return {"tables": self._merged.tables, "at": self._arguments["at"]}
        columns = self._columns
        held = {name: way and tuple(columns[name]) for name, way in columns.held.items()}
        return {"columns": held, "kind": columns.kind, "index": columns.index, **self._arguments}

    def _restore(self, fields: dict[str, Any]) -> None:
        if "tables" in fields:  # since format 7
            self._merge(fields["tables"], fields["at"] and Column(*fields["at"]))
            return
        held: Held = {
            name: column and Column(frozen(column[0]), *column[1:])
            for name, column in fields["columns"].items()
        }
        columns = Columns(held, fields["kind"], fields["index"])
        at = fields["at"] and Column(*fields["at"])
        self._arrange(
            columns, fields["y"], fields["time"], fields["by"], at, fields.get("types", {})
        )

    def __repr__(self) -> str:
        rows = self._rows
        tracks = f" in {len(rows.starts) - 1} tracks" if rows.keys else ""
        return f"<Table of {len(rows.order)} rows{tracks}, measuring {rows.y_names}>"


def _at_times(
    line: Timeline, rows: Rows, times: Array, wanted: Array, given: Column
) -> tuple[Timeline, Rows]:
    """Add the wanted times to the steps, and make them a result's rows."""
    times = times[rows.order]
    slack = slack_of(wanted, times, line.starts, given.values.dtype)
    line, picks, times, starts = with_times(line, times, wanted, slack)
    return line, replace(
        rows,
        order=np.argsort(picks, kind="stable"),
        starts=starts,
        time=rounded(times),
        time_objects=_objects(times),
        picks=picks,
        step_starts=line.starts,
    )


def _objects(times: Array) -> Array | None:
    return times if times.dtype.kind == "O" else None


def _measurements(columns: Columns, y: list[Any], label: Any) -> tuple[Array, list[Any]]:
    """Join the measured columns, and name each component. A column may hold vectors."""
    if not y:
        return np.empty((len(columns[label].values), 0), np.float32), []
    parts, names = [], []
    for name in y:
        values = real_entries(columns, name)
        if values.ndim > 2 or values.shape[1:] == (0,):
            raise InputError(f"column {name!r} must hold numbers or vectors, got {values.shape}")
        parts.append(values)
        names += [name] if values.ndim == 1 else [f"{name}[{k}]" for k in range(values.shape[1])]
    return frozen(np.column_stack(parts)), names

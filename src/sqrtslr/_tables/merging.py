"""Several sensors' tables as one, whose rows each hold their own sensor's measurement alone."""

import functools
from numbers import Number
from typing import Any

import numpy as np

from .._base.checks import Array, frozen
from .._base.errors import InputError
from .buckets import Bucket
from .columns import Column, Columns, Held
from .rows import Rows
from .times import in_one_type, read_times, sortable


class Merged:
    """Its rows are in order of time. `origins` has each one's place among all the tables' rows."""

    def __init__(self, tables: dict[str, Any]) -> None:
        _require_alike(tables)
        first = next(iter(tables.values()))
        self.tables, self.time, self.by = tables, first._arguments["time"], first._arguments["by"]
        clock = in_one_type(
            {k: read_times(t._columns, t._rows.time_name) for k, t in tables.items()}
        )
        self.origins = np.argsort(sortable(clock.values), kind="stable")
        lengths = [len(table._measured) for table in tables.values()]
        self.starts = np.cumsum([0, *lengths])
        self.sensors = frozen(
            np.repeat(np.arange(len(tables), dtype=np.intc), lengths)[self.origins]
        )
        self.widths = {k: size for k, t in tables.items() if (size := t._measured.shape[1])}
        self.y_names = [name for table in tables.values() for name in table._rows.y_names]
        self.measured = self._packed()
        names = {name for table in tables.values() for name in table._columns.held}
        held: Held = {name: functools.partial(self._column, name) for name in names}
        held |= {name: self._key(name) for name in self.by}
        held[self.time] = clock._replace(values=frozen(clock.values[self.origins]))
        kinds = {table._columns.kind for table in tables.values()} - {"dict"}
        self.columns = Columns(
            held, first._columns.kind if len(kinds) > 1 else max(kinds or {"dict"})
        )
        self.types = _shared_types(list(tables.values()))

    def _packed(self) -> Array:
        parts = [table._measured for table in self.tables.values()]
        dtype = np.result_type(*parts)
        packed = np.full((len(self.origins), max(self.widths.values())), np.nan, dtype)
        for start, part in zip(self.starts, parts, strict=False):
            packed[start : start + len(part), : part.shape[1]] = part
        return frozen(packed[self.origins])

    def _key(self, name: Any) -> Column:
        columns: list[Column] = [table._columns[name] for table in self.tables.values()]
        parts = [column.values for column in columns if len(column.values)] or [columns[0].values]
        if len(sorts := {_sort_of(part) for part in parts}) > 1:
            one, other, *_ = sorted(sorts, key=lambda sort: (sort != "text", sort))
            raise InputError(
                f"column {name!r} names tracks by {one} in one table, and by {other} in another"
            )
        kinds = {part.dtype.kind for part in parts}
        if len(kinds & {*"iuf"}) > 1 and np.abs(np.concatenate(parts)).max() >= 2**53:
            parts = [part.astype(object) for part in parts]  # Floats would merge large ids.
        return columns[0]._replace(values=frozen(np.concatenate(parts)[self.origins]))

    def set_tracks(self, tracks: Array, rows: Rows) -> None:
        """Learn each row's track, and their order."""
        self.tracks, self.order = tracks, rows.order

    def require_only_time(self, name: Any) -> None:
        """Refuse an input that is one table's time and another's ordinary column."""
        for key, table in self.tables.items():
            if name in table._columns and name != table._rows.time_name:
                raise InputError(
                    f"input {name!r} is a column of table {key!r}, and another's time; rename one"
                )

    def of_sensor(self, name: str) -> Array:
        """Its measurements, with NaN in the others' rows."""
        is_its = self.sensors == list(self.tables).index(name)
        return np.where(is_its[:, None], self.measured[:, : self.widths[name]], np.nan)

    def place(self, row: int) -> str:
        """Word a row as its own table's."""
        name, table = list(self.tables.items())[k := self.sensors[row]]
        return f"{table._columns.place(int(self.origins[row] - self.starts[k]))} of table {name!r}"

    def _values(self, name: Any) -> tuple[Array, Array]:
        """An input's values in all the tables that have it, and each row's place there or -1."""
        having = {k: table for k, table in self.tables.items() if name in table._columns}
        parts = [table._input(name) for table in having.values()]
        filled = [part for part in parts if len(part)] or parts[:1]
        if len({part.shape[1:] for part in filled}) > 1:
            raise InputError(f"column {name!r} has different shapes in the tables {list(having)}")
        if len(sorts := {_sort_of(part) for part in filled}) > 1:
            raise InputError(
                f"column {name!r} holds {' and '.join(sorted(sorts))} in the tables "
                f"{list(having)}; convert it to one type"
            )
        has = np.repeat([k in having for k in self.tables], np.diff(self.starts))
        return np.concatenate(filled), np.where(has, np.cumsum(has) - 1, -1)[self.origins]

    def _sources(self, name: Any, own: Array) -> tuple[Array, Array]:
        """Where each row takes an input from, and where any time after it does.

        A measurement's own value drives the move to it. Else the last value before it does, or at
        first the track's first.
        """
        own, tracks = own[self.order], self.tracks[self.order]
        measures = np.array([k in self.widths for k in self.tables])[self.sensors[self.order]]
        places = np.arange(len(own))
        latest = np.maximum.accumulate(np.where(own >= 0, places, 0))
        first = np.minimum.accumulate(np.where(own >= 0, places, len(own) - 1)[::-1])[::-1]

        def held(rows: Array) -> Array:
            return np.where((own[rows] >= 0) & (tracks[rows] == tracks), rows, first)

        after = held(latest)
        if (lacks := (own[after] < 0) | (tracks[after] != tracks)).any():
            row = int(self.order[lacks.argmax()])
            raise InputError(f"no table gives the input {name!r} to the track of {self.place(row)}")
        before = np.where(measures, after, held(np.append(latest[:1], latest[:-1])))
        found = np.empty((2, len(own)), np.intp)
        found[:, self.order] = own[before], own[after]
        return found[0], found[1]

    def _column(self, name: Any) -> Column:
        values, own = self._values(name)
        return Column(values[self._sources(name, own)[0]])

    def gathered(self, name: Any, bucket: Bucket) -> Array:
        """An input for a bucket's steps."""

        def gather() -> Array:
            values, own = self._values(name)
            sources, later = map(bucket.of_rows, self._sources(name, own))
            if (added := bucket.line.added) is not None:
                rows_left = np.cumsum(~(added[bucket.steps] | bucket.padding)[:, ::-1], axis=1)
                sources = np.where(rows_left[:, ::-1], sources, later)
            return values[sources]

        return bucket.kept(("column", name), gather)


def _sort_of(values: Array) -> str:
    """NumPy would join two sorts by changing what one of them means."""
    entry = next(iter(values.flat), 0)
    if values.dtype.kind in "mM":
        return str(values.dtype).partition("[")[0]
    if isinstance(entry, Number | np.bool_ | np.ndarray | list | None):
        return "numbers"
    return "text" if isinstance(entry, str) else type(entry).__name__.rstrip("_")


def _require_alike(tables: dict[str, Any]) -> None:
    if not any(table._rows.y_names for table in tables.values()):
        raise InputError(
            "merge needs at least one table that measures something, as in gps=Table(...)"
        )
    keys = {name: table._arguments["by"] for name, table in tables.items()}
    for name, table in tables.items():
        if table._merged or table._arguments["at"] is not None:
            raise InputError(
                f"table {name!r} must not be merged already, or have at; give at to merge"
            )
        if table._rows.time is None:
            raise InputError(f"table {name!r} needs time, the column that gives each row's time")
        if keys[name] != next(iter(keys.values())):
            raise InputError(f"the tables must all have the same by, got {keys}")


def _shared_types(tables: list[Any]) -> dict[Any, Any]:
    """The types of the time and the keys, where all the frames agree."""
    first, *others = tables
    if any(other._columns.kind != first._columns.kind for other in others):
        return {}
    types = first._arguments["types"].items()
    given = [other._arguments["types"] for other in others]
    return {k: own for k, own in types if all(k in each and each[k] == own for each in given)}

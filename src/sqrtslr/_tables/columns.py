"""Copying a frame's columns into arrays."""

import collections
import difflib
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, frozen
from .._base.containers import is_boolean, stacked_lists, type_of, values_of
from .._base.errors import InputError
from .._base.extras import require
from .._base.frames import column_names, pandas_index, require_same_order


class Column(NamedTuple):
    """An array of rows. Dates with a `zone` are in UTC."""

    values: Array
    zone: str | None = None
    boolean: bool = False  # by its type, even if gaps have made its values objects


# A column, a way to read one when it is needed, or None for a name that several have.
Held = dict[Any, Column | Callable[[], Column] | None]


class Columns:
    """What a frame held when it was read. `kind` names its library, or is "dict"."""

    def __init__(self, held: Held, kind: str, index: Any = None) -> None:
        self.held, self.kind, self.index = held, kind, index

    def __contains__(self, name: object) -> bool:
        return isinstance(name, Hashable) and name in self.held

    def __getitem__(self, name: Any) -> Column:
        column = self.held[name]
        if column is None:
            raise InputError(f"the frame has more than one column {name!r}; drop or rename")
        if not isinstance(column, Column):
            column = self.held[name] = column()
        return column

    def chosen(self, names: Any, argument: str) -> list[Any]:
        """Check for one column's name, or several."""
        several = names not in self and np.iterable(names) and not isinstance(names, str)
        listed = list(names) if several else [names]
        for name in listed:
            if name not in self:
                raise InputError(
                    f"{argument} must name columns, but the frame has no column {name!r:.60}"
                    + self.suggestion(name)
                )
        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"{argument} must name one or more distinct columns, got {listed}")
        return listed

    def suggestion(self, name: object) -> str:
        """Word what may have been meant by a name that no column has."""
        lowered = {str(other).lower(): other for other in self.held}
        if close := difflib.get_close_matches(str(name).lower()[:100], lowered, 1, 0.7):
            return f"; did you mean {lowered[close[0]]!r}?"
        shown = ", ".join(map(repr, list(self.held)[:12])) + ", ..." * (len(self.held) > 12)
        return f"; its columns are {shown or 'none'}"

    def place(self, row: int) -> str:
        """Word a row: its position, and its label if that says more."""
        label = row if self.index is None else self.index[row : row + 1].tolist()[0]
        if type(label) is int and label == row:
            return f"row {row}"
        return f"row {row} (index {repr(label) if isinstance(label, str) else label})"

    def refusal(self, name: Any, row: int, demand: str, fault: str, hint: str = "") -> InputError:
        """Make the error for one entry of a column."""
        error = InputError(f"column {name!r} must {demand}, but {self.place(row)} {fault}{hint}")
        error.row = int(row)
        return error


def read_frame(frame: Any) -> Columns:
    """Copy a data frame, a dict of columns or a structured array."""
    names = column_names(frame)
    if isinstance(frame, np.ndarray) and names:
        frame = {name: frame[name] for name in names}
    elif names is not None:
        return _read_data_frame(frame, names)
    if not isinstance(frame, Mapping):
        raise _not_a_frame(frame)
    columns = {name: column_of(values) for name, values in frame.items()}
    shapes = {name: column.values.shape for name, column in columns.items()}
    if not all(shapes.values()) or len({shape[0] for shape in shapes.values()}) > 1:
        shown = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items())
        raise InputError(f"the columns must have the same number of rows, got shapes {shown}")
    labelled = {k: index for k, v in frame.items() if (index := pandas_index(v)) is not None}
    for name, index in labelled.items():
        message = f"column {name!r} has the index of another column in another order"
        require_same_order(index, next(iter(labelled.values())), message)
    return Columns({**columns}, "dict")


def _not_a_frame(frame: object) -> InputError:
    return InputError(
        f"frame must be a pandas or Polars DataFrame, an Arrow table or a dict of columns, got "
        f"{type(frame).__module__.partition('.')[0]}'s {type(frame).__name__}"
    )


def _read_data_frame(native: Any, names: list[Any]) -> Columns:
    nw = require("narwhals", "tables", "a Table of a data frame")
    if type(native).__name__ == "RecordBatch":
        native = require("pyarrow", "tables", "a record batch").Table.from_batches([native])
    counts = collections.Counter(names)
    if len(counts) < len(names):
        single = [k for k, name in enumerate(names) if counts[name] == 1]
        native = native.iloc[:, single] if hasattr(native, "iloc") else native.select(single)
    try:
        frame = nw.from_native(native, eager_only=True)
    except TypeError:
        raise _not_a_frame(native) from None
    except ValueError as error:
        raise InputError(f"the frame cannot be read: {error}") from None
    held: Held = {}
    index = pandas_index(native)
    if index is not None:
        index = index.copy(deep=True)
        for level, name in enumerate(index.names):
            if name is not None:
                held[name] = functools.partial(_level, index, level)
    plain = nw.Boolean, nw.Datetime, nw.Date, nw.Duration, nw.Array, nw.Object
    for name, series in zip(frame.columns, frame.iter_columns(), strict=True):
        if series.dtype.is_integer() or series.dtype.is_float() or series.dtype in plain:
            held[name] = column_of(series.to_native())
        else:  # Text is slow to convert, and seldom used.
            copy = next(series.to_frame().clone().iter_columns())
            held[name] = functools.partial(column_of, copy.to_native())
    held |= {name: None for name, count in counts.items() if count > 1}
    return Columns(held, frame.implementation.value, index)


def _level(index: Any, level: int) -> Column:
    return column_of(index.get_level_values(level))


def column_of(given: Any) -> Column:
    """Copy any sequence. Dates in a zone become UTC, where pandas would make an object of each."""
    kind = type_of(given)
    if hasattr(getattr(kind, "pyarrow_dtype", None), "unit"):
        return column_of(getattr(given, "array", given).__arrow_array__())
    kind = getattr(kind, "value_type", kind) if hasattr(kind, "index_type") else kind
    zone = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)
    if zone is not None and hasattr(kind, "base"):
        given = given.to_numpy(dtype=kind.base)
    values = stacked_lists(values_of(given))
    if values.dtype.kind in "US" and isinstance(given, list | tuple):
        values = np.array(given, object)  # NumPy's text drops a name's trailing zero bytes.
    values = values.astype(
        values.dtype if values.dtype.isnative else values.dtype.newbyteorder("=")
    )
    return Column(frozen(values), None if zone is None else zone_name(zone), is_boolean(given))


def zone_name(zone: Any) -> str:
    """Name a time zone as "Europe/London" or "+01:00"; as "UTC" if it has no such name."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or zone
    if isinstance(name, str):
        return name
    if "zoneinfo/" in (path := getattr(zone, "_filename", "")):  # dateutil's
        return path.rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    minutes = round(offset.total_seconds() / 60) if offset else 0
    sign = "-" if minutes < 0 else "+"
    return f"{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"

"""Copying a frame's columns into arrays, and making a frame of the same kind."""

import contextlib
import difflib
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, frozen
from .._base.errors import InputError
from .._base.extras import require
from .._base.frames import column_names, pandas_index, require_same_order


class Column(NamedTuple):
    """An array of rows. Dates with a `zone` are in UTC."""

    values: Array
    zone: str | None = None


class Columns:
    """What a frame held when it was read. `kind` names its library, or is "dict"."""

    def __init__(
        self, held: dict[Any, Column | Callable[[], Column]], kind: str, index: Any = None
    ) -> None:
        self.held, self.kind, self.index = held, kind, index

    def __contains__(self, name: object) -> bool:
        return isinstance(name, Hashable) and name in self.held

    def __getitem__(self, name: Any) -> Column:
        column = self.held[name]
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
        return _read_data_frame(frame)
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


def _read_data_frame(native: Any) -> Columns:
    nw = require("narwhals", "tables", "a Table of a data frame")
    if type(native).__name__ == "RecordBatch":
        native = require("pyarrow", "tables", "a record batch").Table.from_batches([native])
    try:
        frame = nw.from_native(native, eager_only=True)
    except TypeError:
        raise _not_a_frame(native) from None
    except ValueError as error:
        raise InputError(f"the frame cannot be read: {error}") from None

    def read(series: Any) -> Column:
        if series.dtype in (nw.Int128, nw.UInt128):  # which NumPy lacks
            return Column(frozen(np.array(series.to_list(), object)))
        own = series.to_native()
        if series.dtype == nw.Categorical or hasattr(getattr(own, "dtype", None), "tz"):
            return column_of(own)  # which keeps a category's gaps, and knows more kinds of zone
        zone = getattr(series.dtype, "time_zone", None)
        return Column(column_of(series.to_numpy()).values, zone)

    held: dict[Any, Column | Callable[[], Column]] = {}
    index = pandas_index(native)
    if index is not None:
        index = index.copy(deep=True)
        for level, name in enumerate(index.names):
            if name is not None:
                held[name] = functools.partial(_level, index, level)
    plain = nw.Boolean, nw.Datetime, nw.Date, nw.Duration, nw.Array, nw.Object
    for name, series in zip(frame.columns, frame.iter_columns(), strict=True):
        if series.dtype.is_integer() or series.dtype.is_float() or series.dtype in plain:
            held[name] = read(series)
        else:  # Text is slow to convert, and seldom used.
            held[name] = functools.partial(read, next(series.to_frame().clone().iter_columns()))
    return Columns(held, frame.implementation.value, index)


def _level(index: Any, level: int) -> Column:
    return column_of(index.get_level_values(level))


def column_of(given: Any) -> Column:
    """Copy any sequence, with no number rounded and none turned into text."""
    kind: Any = getattr(given, "dtype", getattr(given, "type", None))
    if hasattr(kind, "index_type"):  # Arrow would give a dictionary's gaps its first value.
        return column_of(given.cast(kind.value_type))
    zone = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)
    if zone is not None and hasattr(kind, "base"):  # pandas would make an object of each date
        given = given.to_numpy(dtype=kind.base)
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        gap = np.array(None, given.dtype if given.dtype.kind in "fMm" else object)  # NaN or NaT
        given = np.where(given.mask, gap, given.data)
    try:
        values = np.asarray(given).copy()
    except ValueError:
        values = np.fromiter(given, object)
    if values.dtype.kind in "US" and isinstance(given, list | tuple):
        values = np.array(given, object)
    if values.dtype.kind == "O" and values.ndim == 1 and len(values):
        with contextlib.suppress(ValueError):  # An uneven column matters only if it is used.
            if isinstance(values[0], list | np.ndarray):
                values = np.array([np.asarray(item).tolist() for item in values])
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return Column(frozen(values), None if zone is None else zone_name(zone))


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


def write_frame(columns: dict[Any, Column], kind: str, index: Any) -> Any:
    """Make a frame of a `kind`, which takes over the arrays."""
    arrays = {name: column.values for name, column in columns.items()}
    if kind == "dict":
        return arrays
    nw = require("narwhals", "tables", "to_frame")
    if kind == "polars":
        arrays = {name: _for_polars(values) for name, values in arrays.items()}
    frame = nw.from_dict(arrays, backend=kind)
    for name, column in columns.items():
        if column.zone is not None:
            utc = frame.get_column(name).dt.replace_time_zone("UTC")
            frame = frame.with_columns(utc.dt.convert_time_zone(column.zone))
    native = frame.to_native()
    if index is not None:
        native.index = index.copy()
    return native


def _for_polars(values: Array) -> Any:
    if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] == "s":
        return values.astype(f"{values.dtype.kind}8[ms]")
    return values.tolist() if values.dtype.kind == "O" else values

"""The horizontal axis: where the rows go, and what to call it."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError
from .._base.frames import require_same_order, row_labels
from .._tables.columns import Column, column_of, zone_name
from .._tables.rows import Rows


class Times(NamedTuple):
    """A number or a date for each row. Dates with a `zone` are in UTC."""

    values: Array
    title: str
    zone: str | None = None


def times(time: Any, index: Any, table: Rows | None, shape: Shape) -> Times:
    """Place rows of this shape by the `time` given, a table, a pandas index, or their number."""
    if time is not None:
        values, title, zone = _read(time, getattr(time, "name", None) or "time")
        if values.shape not in (shape, shape[-1:]) or values.dtype.kind not in "iufM":
            each = f", or have shape {shape}" * (len(shape) > 1)
            raise InputError(
                f"time must be {shape[-1]} numbers or dates{each}, got {values.dtype} of shape "
                f"{values.shape}"
            )
        if table is not None:
            message = "time has the table's index in another order; reindex it like the frame"
            require_same_order(row_labels(time), index, message)
    elif table is not None:
        return table_times(table)
    else:
        values, title, zone = np.arange(shape[-1]), "row", None
        if index is not None:
            found = _read(index, index.name or _kind_of(index))
            if found.values.shape == shape[-1:] and found.values.dtype.kind in "iufM":
                values, title, zone = found
    return Times(np.broadcast_to(values, shape).ravel(), title, zone)


def table_times(table: Rows) -> Times:
    """Place a table's rows by its time, or else by their number within their track."""
    if table.time is not None:
        return _read(table.time, table.time_name)._replace(zone=table.time_zone)
    return Times(table.steps(), "row")


def _kind_of(index: Any) -> str:
    """Title an index that has no name. Only dates and durations are known to be times."""
    if index.dtype.kind in "iuf":
        return "row" if np.array_equal(index, np.arange(len(index))) else "index"
    return "time"


def _read(source: Any, title: object) -> Times:
    if str(getattr(source, "dtype", "")).startswith("period"):
        source = source.array.to_timestamp()
    array, zone, _ = column_of(source)
    if array.dtype.kind == "m":
        return Times(array / np.timedelta64(1, "s"), f"{title} (s)")
    if array.dtype.kind == "O" and all(hasattr(item, "toordinal") for item in array.flat):
        array, zone, _ = _from_dates(array)
    return Times(array, str(title), zone)


def _from_dates(dates: Array) -> Column:
    """Convert Python's dates. If they have zones, the first one's labels them all."""
    values, zones = [], []
    for date in dates.flat:
        if getattr(date, "tzinfo", None) is not None:
            zones.append(date.tzinfo)
            date = date.astimezone(datetime.UTC).replace(tzinfo=None)
        values.append(np.datetime64(date))
    if 0 < len(zones) < len(values):
        raise InputError("the times to plot mix dates that have a time zone with dates that do not")
    return Column(np.reshape(values, dates.shape), zone_name(zones[0]) if zones else None)

"""Dates, durations and numbers as times, and the exact steps between them."""

import contextlib
import datetime
import decimal
import numbers
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array, frozen
from .._base.containers import is_missing
from .._base.errors import InputError
from .columns import Column, Columns, column_of, zone_name
from .entries import described, single_entries, to_blame

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18}
_DEMAND = "hold dates, durations or numbers"


def read_times(columns: Columns, name: Any) -> Column:
    """Convert a column to datetime64, timedelta64, integers, float64 or Decimals, with no gap."""
    values, zone = single_entries(columns, name), columns[name].zone
    if values.dtype.kind not in "Mmiuf":
        values, zone, _ = _from_objects(columns, name) if len(values) else Column(np.empty(0))
    kind = values.dtype.kind
    if not (known := np.isfinite(rounded(values))).all():
        row = int(np.argmin(known))
        fault = "is missing" if is_missing(values[row]) else "is infinite"
        raise columns.refusal(name, row, "give each row a time", fault)
    if kind in "Mm":
        unit = np.datetime_data(values.dtype)[0]
        if kind == "m" and unit in ("Y", "M", "generic"):
            raise InputError(f"column {name!r}, of type {values.dtype}, has no fixed length")
        if unit not in _PER_SECOND:
            unit = "D" if kind == "M" and unit in ("Y", "M", "W", "D") else "s"
        wanted = f"{kind}8[{unit}]"
    else:
        wanted = "u8" if values.dtype == np.uint64 else {"f": "f8", "O": "O"}.get(kind, "i8")
    return Column(frozen(values.astype(wanted, copy=False)), zone)


def _from_objects(columns: Columns, name: Any) -> Column:
    values = columns[name].values
    sorts = [_sort_of(item) for item in values]
    if "missing" in sorts:
        raise columns.refusal(name, sorts.index("missing"), "give each row a time", "is missing")
    if texts := [row for row, sort in enumerate(sorts) if sort == "text"]:
        row, hint = to_blame(values, texts), "; parse dates first, as read_csv can"
        raise columns.refusal(name, row, _DEMAND, described(values[row]), hint)
    for row, sort in enumerate(sorts):
        if sort is None or sort != sorts[0]:
            demand = _DEMAND if sort is None else f"hold only {sorts[0]}, as its first row does"
            raise columns.refusal(name, row, demand, described(values[row]))
    if sorts[0] == "numbers":
        if all(map(_is_whole, values)):
            return Column(values.astype(np.int64))
        exact = all(isinstance(item, decimal.Decimal | int) for item in values)
        return Column(_as_decimals(values) if exact else values.astype(FLOAT64))
    zone = getattr(values[0], "tzinfo", None)
    items = [as_numpy(item) for item in values]
    times = np.array(items)  # in the finest of their units, which may overflow
    for row, item in enumerate(items):
        if item.dtype != times.dtype and times[row].astype(item.dtype) != item:
            demand = f"fit {times.dtype}, which another row needs"
            raise columns.refusal(name, row, demand, described(values[row]))
    return Column(times, None if zone is None else zone_name(zone))


def rounded(times: Array) -> Array:
    """Turn Decimals into floats. They are kept until their steps have been found."""
    return times.astype(FLOAT64) if times.dtype.kind == "O" else times


def _as_decimals(times: Array) -> Array:
    return np.array([decimal.Decimal(str(time)) for time in times.tolist()], object)


def _is_whole(item: Any) -> bool:
    exact = isinstance(item, int | np.integer | decimal.Decimal)
    return exact and -(2**63) < item < 2**63 and item == int(item)


def _sort_of(item: object) -> str | None:
    if is_missing(item):
        return "missing"
    if isinstance(item, datetime.date | np.datetime64):
        return f"dates with{'out' * (getattr(item, 'tzinfo', None) is None)} a time zone"
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return "durations"
    if isinstance(item, numbers.Number) and not isinstance(item, bool | complex):
        return "numbers"
    return "text" if isinstance(item, str) else None


def as_numpy(item: Any) -> Any:
    """Convert one date or duration, to UTC if it has a zone."""
    if hasattr(item, "to_numpy"):  # pandas', with its nanoseconds
        return item.to_numpy()
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return np.timedelta64(item)
    if getattr(item, "tzinfo", None) is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(item)


def read_wanted(at: object) -> Column:
    """Read `at`: one time, or a sequence of them."""
    column = column_of(at)
    column = column._replace(values=np.atleast_1d(column.values))
    try:
        return read_times(Columns({"at": column}, "dict"), "at")
    except InputError as error:
        raise InputError(str(error).replace("column 'at'", "at", 1)) from None


def in_one_unit(times: Column, wanted: Column, name: Any) -> tuple[Array, Array]:
    """Give a column's times and those of `at` one type, which holds both exactly."""
    own, other = times.values, wanted.values
    if not len(own) or not len(other):
        return (own, np.empty(0, own.dtype)) if len(own) else (np.empty(0, other.dtype), other)
    if _sort_of_all(times) != _sort_of_all(wanted):
        raise InputError(
            f"at must hold {_sort_of_all(times)}, as column {name!r} does, "
            f"got {_sort_of_all(wanted)}"
        )
    if own.dtype.kind == "O":
        return own, _as_decimals(other)
    other = rounded(other)
    for common in (own.dtype, other.dtype):
        with np.errstate(invalid="ignore"), contextlib.suppress(OverflowError):
            pair = own.astype(common), other.astype(common)
            if _is_exact(pair[0], own) and _is_exact(pair[1], other):
                return pair
    raise InputError(
        f"no one type holds both the times of column {name!r}, {own.dtype}, and those of at, "
        f"{other.dtype}; convert one to the other's"
    )


def in_one_type(clocks: dict[str, Column]) -> Column:
    """Join several tables' times."""
    filled = {k: each for k, each in clocks.items() if len(each.values)} or clocks
    sorts = {name: _sort_of_all(each) for name, each in filled.items()}
    if len({*sorts.values()}) > 1:
        raise InputError(f"the tables' times must be of one sort, got {sorts}")
    parts = [each.values for each in filled.values()]
    if any(part.dtype.kind == "O" for part in parts):
        parts = list(map(_as_decimals, parts))
    common = np.result_type(*parts)
    for name, part in zip(filled, parts, strict=True):
        if common.kind != "O" and not _is_exact(part.astype(common), part):
            raise InputError(
                f"the times of table {name!r}, {part.dtype}, do not fit the others' {common}; "
                f"convert them to one type"
            )
    return Column(np.concatenate(parts), next(iter(filled.values())).zone)


def slack_of(wanted: Array, times: Array, starts: Array, given: np.dtype[Any]) -> Array:
    """Say how far rounding, in the column's `given` type, may put a row from each wanted time."""
    if wanted.dtype.kind not in "fO" or not len(times):
        return np.zeros(len(wanted), (wanted[:0] - wanted[:0]).dtype)
    epsilon = float(np.finfo(given if given.kind == "f" and given.itemsize < 8 else FLOAT64).eps)
    # A time that was computed as start + k * step has the rounding of its start too.
    slack = 2 * epsilon * np.maximum(abs(rounded(wanted)), abs(float(times.min())))
    steps = steps_between(times, starts)
    if steps.any():  # Rows that are only a few roundings apart stay distinct.
        slack = np.minimum(slack, np.median(steps[steps > 0]) / 8)
    return _as_decimals(slack) if wanted.dtype.kind == "O" else slack


def _is_exact(converted: Array, original: Array) -> bool:
    same = np.array_equal(converted.astype(original.dtype), original)
    return same and (original.dtype.kind in "Mm" or np.array_equal(converted < 0, original < 0))


def _sort_of_all(times: Column) -> str:
    dates = f"dates with{'out' * (times.zone is None)} a time zone"
    return {"M": dates, "m": "durations"}.get(times.values.dtype.kind, "numbers")


def sortable(times: Array) -> Array:
    """View dates and durations as integers, which sort faster."""
    return times.view(np.int64) if times.dtype.kind in "Mm" else times


def steps_between(times: Array, starts: Array) -> Array:
    """Return each row's step from the last, and 0 at the `starts` of tracks."""
    steps = np.zeros(len(times))
    # Integers are subtracted before they are rounded, and without a sign they cannot overflow.
    steps[1:] = np.diff(times if times.dtype.kind in "fO" else times.view(np.uint64))
    steps[starts[starts < len(times)]] = 0
    if times.dtype.kind in "Mm":
        unit = np.datetime_data(times.dtype)[0]
        steps = steps * 86400 if unit == "D" else steps / _PER_SECOND[unit]
    return frozen(steps)

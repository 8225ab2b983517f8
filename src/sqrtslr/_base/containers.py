"""The one reader of lists, masked arrays and other libraries' columns.

It rounds no number and turns none into text. A gap is NaN or NaT where the type has one, and else
an object that `is_missing` knows. No library is imported.
"""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_NUMBERS = frozenset({float, int, bool, np.float64, np.float32, np.int64})
_LISTS = frozenset({list, tuple})


def values_of(given: Any) -> Array:
    """Convert to an array, which may share its memory. Uneven rows stay objects."""
    if isinstance(given, list | tuple):
        return _of_list(given)
    if isinstance(given, np.ma.MaskedArray):
        values = np.asarray(given.data)
        return values if values.dtype.names else _with_gaps(values, np.ma.getmask(given))
    if isinstance(given, float | int | np.ndarray | np.generic):
        return np.asarray(given)
    if hasattr(given, "iloc") and given.ndim == 2:
        return _of_pandas_frame(given)
    return _of_column(given)


def _of_pandas_frame(frame: Any) -> Array:
    with np.errstate(invalid="ignore"):
        values = np.asarray(frame)
    if values.dtype.kind in "biu" and any(kind == "category" for kind in frame.dtypes):
        # Its gaps would have been cast to integers.
        return np.asarray(frame.astype(object)) if frame.isna().any(axis=None) else values
    return values


def _of_list(given: Sequence[Any]) -> Array:
    items = [_of_item(item) for item in given] if _may_hide_gaps(given) else given
    try:
        values = np.asarray(items)
    except ValueError:
        return stacked(np.fromiter(items, object, len(items)))
    if values.dtype.kind in "US":
        objects = np.array(items, object)
        if not all(isinstance(item, str | bytes) for item in objects.flat):
            return objects
    return values


def _may_hide_gaps(items: Sequence[Any]) -> bool:
    """Whether nested lists hold a container that NumPy would read without its mask."""
    while not (kinds := set(map(type, items))) <= _NUMBERS:
        if any(_is_foreign(kind) for kind in kinds - _LISTS):
            return True
        if not kinds <= _LISTS:
            items = [item for item in items if isinstance(item, list | tuple)]
        items = list(itertools.chain.from_iterable(items))
    return False


def _is_foreign(kind: type) -> bool:
    return (
        kind is not np.ndarray and hasattr(kind, "__array__") and not issubclass(kind, np.generic)
    )


def _of_item(item: Any) -> Any:
    if not _is_row(item) and not _is_foreign(type(item)):
        return item
    return None if item is np.ma.masked else values_of(item)


def _of_column(given: Any) -> Array:
    kind = type_of(given)
    if hasattr(kind, "index_type"):  # Arrow would fill a dictionary's gaps with its values.
        return _of_column(given.cast(kind.value_type))
    if hasattr(kind, "is_integer") and str(kind).endswith("Int128"):  # which NumPy lacks
        return np.array(given.to_list(), object)
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.fromiter(given, object)
    if hasattr(given, "is_null") and (values.ndim > 1 or values.dtype.kind == "O"):
        # Polars may show what lies under a null vector.
        values = _with_gaps(values, np.asarray(given.is_null()))
    if values.dtype.kind != "O":
        return values
    if hasattr(kind, "numpy_dtype") and kind.kind in "biuf" and not given.isna().any():
        return values.astype(kind.numpy_dtype)  # Before pandas 2.2 they come as objects.
    return stacked_lists(values)


def type_of(column: Any) -> Any:
    """Return a column's type in its own library's terms, or None."""
    return getattr(column, "dtype", getattr(column, "type", None))


def _with_gaps(values: Array, gaps: Any) -> Array:
    """Blank the entries, or whole rows, that `gaps` marks, in a copy if there are any."""
    if not gaps.any():
        return values
    blanked = values.astype(values.dtype if values.dtype.kind in "fcMm" else object)
    blanked[gaps] = None  # NaN or NaT, if the type has one
    return blanked


def stacked_lists(values: Array) -> Array:
    """Do as `stacked`, but leave tuples, which may be names."""
    return values if isinstance(_first_row(values), tuple) else stacked(values)


def stacked(values: Array) -> Array:
    """Give objects that are vectors or matrices of one shape their own axes."""
    if _first_row(values) is None:
        return values
    gaps = np.fromiter(map(is_missing, values), bool, len(values))
    rows = [stacked(values_of(item)) for item in values[~gaps]]
    if len({row.shape for row in rows}) > 1 or any(map(is_uneven, rows)):
        return values
    kinds = {row.dtype.kind for row in rows}
    known = np.array(rows, object if len(kinds) > 1 and not kinds <= set("biuf") else None)
    if known.dtype.kind == "f":
        known = known.astype(np.float64, copy=False)
    whole = np.zeros((len(values), *known.shape[1:]), known.dtype)
    whole[~gaps] = known
    return _with_gaps(whole, gaps)


def _first_row(values: Array) -> Any:
    """Find the first entry of a column of objects, if that is a vector or a matrix."""
    if values.dtype.kind != "O" or values.ndim != 1:
        return None
    first = next((item for item in values if not is_missing(item)), None)
    return first if _is_row(first) else None


def _is_row(item: object) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def is_uneven(values: Array) -> bool:
    """Whether these are rows that have not been stacked."""
    return values.dtype.kind == "O" and values.ndim == 1 and any(map(_is_row, values))


def is_missing(item: object) -> bool:
    """Whether an entry is any library's mark of a gap."""
    if isinstance(item, float | numbers.Number | np.datetime64):
        return bool(item != item)
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def is_real(item: object) -> bool:
    """Whether an entry is a real number."""
    # Decimal is a Number but not Complex, let alone Real.
    if isinstance(item, numbers.Complex):
        return isinstance(item, numbers.Real) and not isinstance(item, np.timedelta64)
    return isinstance(item, numbers.Number | np.bool_)


def is_boolean(column: Any) -> bool:
    """Whether a column's type is Boolean, which its values cannot show if all are missing."""
    return str(type_of(column)).lower().startswith("bool")


def missing_flag(values: Array, boolean: bool) -> tuple[int, ...] | None:
    """Find the first gap among Booleans. As NaN it would count as true."""
    if values.dtype.kind != "O":
        return None
    gaps = np.fromiter(map(is_missing, values.flat), bool, values.size).reshape(values.shape)
    known = values[~gaps]
    flags = all(isinstance(item, bool | np.bool_) for item in known) if len(known) else boolean
    return tuple(np.argwhere(gaps)[0].tolist()) if flags and gaps.any() else None

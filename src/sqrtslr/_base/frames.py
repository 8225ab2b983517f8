"""Tables of named columns, and the labels of their rows, from any library and with no import."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError


def column_names(value: Any) -> list[Any] | None:
    """Name the columns of a data frame, a structured array or an xarray Dataset; else None."""
    if isinstance(value, np.ndarray | np.void):
        return list(value.dtype.names) if value.dtype.names else None
    kind = type(value)
    if hasattr(kind, "collect_schema") and not hasattr(kind, "get_column"):
        raise InputError(f"a {kind.__name__} has no values yet; call its collect()")
    if hasattr(kind, "map_partitions"):
        raise InputError(
            f"a Dask {kind.__name__} has no values yet; call its compute(), or work on each "
            f"partition with map_partitions"
        )
    for attribute in ("column_names", "data_vars", "columns"):
        if hasattr(kind, attribute):
            return list(getattr(value, attribute))
    return None


def is_table(value: Any) -> bool:
    """Whether this has named columns."""
    return column_names(value) is not None


def is_series(value: Any) -> bool:
    """Whether this is one column of pandas, Polars or Arrow, whose entries are its rows."""
    return hasattr(value, "is_null") or (hasattr(value, "iloc") and value.ndim == 1)


def columns_of(table: Any) -> list[tuple[Any, Any]]:
    """Pair the names and columns of a table or a dict. Named axes are put in one order."""
    if hasattr(table, "iloc"):
        return list(table.items())
    if hasattr(table, "column_names"):  # whose names may repeat
        return list(zip(table.column_names, table.columns, strict=True))
    names, axes = column_names(table), axis_names(table)[:-1]
    return [
        (name, table[name].transpose(*axes, ...) if axes else table[name])
        for name in (table if names is None else names)
    ]


def component_names(value: Any) -> list[Any]:
    """List a table's or a dict's columns, or the labels of a DataArray's last axis."""
    if (names := column_names(value)) is not None:
        return names
    if isinstance(value, Mapping):
        return list(value)
    labels = row_labels(value, -1) if axis_names(value) else None
    return [] if labels is None else list(labels)


def input_names(given: Any) -> tuple[list[Any], bool]:
    """Name what `inputs` offers, and say whether it is a table, which may have columns to spare."""
    names = None if isinstance(given, dict) else column_names(given)
    if names is not None:
        return [*names, *(given.coords if hasattr(type(given), "coords") else ())], True
    if not (isinstance(given, Mapping) or hasattr(given, "keys")):
        raise InputError(f"inputs must be a mapping or a DataFrame, got {type(given).__name__}")
    return list(given.keys()), False


def pandas_index(value: Any) -> Any:
    """Return the index of a Series or DataFrame, and None for anything else."""
    return value.index if hasattr(value, "iloc") else None


def axis_names(value: Any) -> tuple[Any, ...]:
    """Name the axes of an xarray DataArray, or of several side by side; anything else has none."""
    if hasattr(type(value), "get_axis_num"):
        return tuple(value.dims)
    if not isinstance(value, Mapping):
        return ()
    first, *others = [axis_names(column) for column in value.values()] or [()]
    shared = tuple(name for name in first if all(name in other for other in others))
    if len(shared) == 2 and next(iter(value.values())).sizes[shared[1]] == 1:
        shared = shared[:1]  # A column of shape (T, 1) is no batch.
    return (*shared, "component") if shared else ()


def row_labels(value: Any, axis: int = 0) -> Any:
    """Return the labels along an axis of rows as a pandas Index, or None if there are none."""
    if hasattr(type(value), "indexes") and (names := axis_names(value)):
        return value.indexes.get(names[axis]) if axis < len(names) else None
    return pandas_index(value)


def require_same_order(labels: Any, other: Any, message: str) -> None:
    """Refuse rows that are the other's in another order, since rows pair by position."""
    if labels is None or other is None or len(labels) != len(other) or labels.equals(other):
        return
    if labels.nlevels == other.nlevels and labels.isin(other).all() and other.isin(labels).all():
        raise InputError(message)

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
    for attribute in ("column_names", "data_vars", "columns"):
        if hasattr(kind, attribute):
            return list(getattr(value, attribute))
    return None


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
    """Name the axes of an xarray DataArray; anything else has none."""
    return tuple(value.dims) if hasattr(type(value), "get_axis_num") else ()


def row_labels(value: Any, axis: int = 0) -> Any:
    """Return the labels along an axis of rows as a pandas Index, or None if there are none."""
    if names := axis_names(value):
        return value.indexes.get(names[axis]) if axis < len(names) else None
    return pandas_index(value)


def require_same_order(labels: Any, other: Any, message: str) -> None:
    """Refuse rows that are the other's in another order, since rows pair by position."""
    if labels is None or other is None or len(labels) != len(other) or labels.equals(other):
        return
    if labels.nlevels == other.nlevels and labels.isin(other).all() and other.isin(labels).all():
        raise InputError(message)

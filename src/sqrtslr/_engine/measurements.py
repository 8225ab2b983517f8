"""Reading `y`: its containers, its shape, and the signs that it was meant otherwise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError, InputWarning, warn
from .._base.frames import axis_names, column_names, pandas_index, require_same_order, row_labels
from .._model import Model

_TIME_NAMES = ("t", "time", "times", "timestamp", "date", "datetime", "step", "row", "epoch")


def measured_numbers(y: Any, size: int | None) -> Array:
    """Convert to floats of any shape. `size` is the observation's, if that is known."""
    if type(y) is np.ndarray and not y.dtype.names:
        return check.real_array(y, "y")
    if isinstance(y, np.ndarray | np.void) and y.dtype.names:
        return check.side_by_side(y, list(y.dtype.names), "y")
    if isinstance(y, Mapping) and column_names(y) is None:
        for name in y:
            message = f"column {name!r} of y has the first one's index in another order"
            require_same_order(row_labels(y[name]), labels_of(y), message)
        return check.side_by_side(y, list(y), "y")
    if type(y) is list and any(row is None for row in y):
        # A row of None is a gap of the other rows' size.
        seen = next((row for row in y if row is not None), [np.nan] * (size or 1))
        gap = np.full(check.plain_array(seen, "y").shape, np.nan)
        y = [gap if row is None else row for row in y]
    return check.real_array(y, "y")


def measurements(y: object, model: Model) -> tuple[Array, bool]:
    """Return y as (B, T, m), and whether it came as a batch."""
    size = model.observation._size
    if type(y) is np.ndarray and y.dtype is FLOAT64 and y.shape[1:] == (size,) and y.flags.aligned:
        return y[None], False
    array = measured_numbers(y, size)
    shape = array.shape
    if array.ndim == 1:
        array = array.reshape(len(array), 1 if len(array) else size or 1)
    if array.ndim not in (2, 3) or array.shape[-1] == 0:
        raise InputError(f"y must have shape (T, m), (T,) or (B, T, m), got {shape}")
    if size not in (None, array.shape[-1]):
        hint = "; it may be transposed" if array.shape[-2] == size and len(shape) > 1 else ""
        raise InputError(
            f"y must have shape (T, {size}) or (B, T, {size}), since the observation has "
            f"{size} component{'s' * (size != 1)}, got {shape}{hint}"
        )
    if type(y) is not np.ndarray and (doubt := _misreading(y, array, model)):
        warn(doubt, InputWarning)
    return (array, True) if array.ndim == 3 else (array[None], False)


def labels_of(y: Any) -> Any:
    """Return the labels of y's rows, or None."""
    if isinstance(y, Mapping):
        y = next(iter(y.values()), None)
    return row_labels(y, len(axis_names(y)) == 3)


def _misreading(y: Any, array: Array, model: Model) -> str | None:
    if isinstance(y, list | tuple):
        alone = array.ndim == 3 and array.shape[1] == 1 < len(array) and model.prior.mean.ndim == 1
        if alone and any(isinstance(row, np.ndarray) for row in y):
            return (
                f"y is a list of arrays of shape {array.shape[1:]}, so it is read as a batch of "
                f"{len(array)} tracks of one row each; for one track pass np.concatenate(y), and "
                f"for such a batch np.stack(y)"
            )
    elif names := axis_names(y):
        times = [name for name in names if _is_time(y, name)]
        rows = names[len(names) == 3]
        if times and rows not in times:
            return (
                f"y has the dimensions {names}, so its rows run along {rows!r} and not along "
                f"{times[0]!r}; transpose it to ({'track, ' * (len(names) == 3)}time, component)"
            )
    elif (index := pandas_index(y)) is not None and index.nlevels > 1 and _has_tracks(index):
        return (
            f"y has a MultiIndex with the levels {list(index.names)}, but all its rows are read as "
            f"one track; for several, pass a Table or an array (B, T, m), and for one, drop a level"
        )
    return None


def _is_time(y: Any, name: Any) -> bool:
    dated = name in y.indexes and y.indexes[name].dtype.kind in "mM"
    return dated or str(name).lower() in _TIME_NAMES


def _has_tracks(index: Any) -> bool:
    """Whether more than one level varies, unless they spell a calendar's time together."""
    varying = [name for k, name in enumerate(index.names) if len(index.unique(k)) > 1]
    calendar = "year", "quarter", "month", "week", "day", "hour", "minute", "second"
    return len(varying) > 1 and not all(str(name).lower() in calendar for name in varying)

"""Reading `y`: its containers, its shape and its labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks as check
from .._base import misreadings
from .._base.checks import FLOAT64, Array
from .._base.containers import values_of
from .._base.errors import InputError
from .._base.frames import (
    axis_names,
    columns_of,
    component_names,
    is_table,
    pandas_index,
    require_same_order,
    row_labels,
)
from .._model import Model


def measured_numbers(y: Any, size: int | None) -> Array:
    """Convert to floats of any shape. `size` is the observation's, if that is known."""
    if type(y) is np.ndarray and not y.dtype.names:
        return check.real_array(y, "y")
    if isinstance(y, Mapping) and not is_table(y):
        columns = columns_of(y)
        for axis in range(max(1, len(axis_names(y)) - 1)):
            for name, column in columns[1:]:
                message = f"column {name!r} of y has the first one's index in another order"
                labels = row_labels(column, axis), row_labels(columns[0][1], axis)
                require_same_order(*labels, message)
        return check.side_by_side(y, "y")
    if is_table(y):
        if pandas_index(y) is not None and (whole := values_of(y)).dtype.kind in "iuf":
            return check.real_array(whole, "y")  # with no copy
        return check.side_by_side(y, "y")
    if type(y) is list and y and all(row is None for row in y):
        return np.full((len(y), size or 1), np.nan)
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
    if type(y) is not np.ndarray or y.dtype.names:
        if model.prior.mean.ndim == 1:
            misreadings.list_of_single_rows(y, array)
        misreadings.time_on_another_axis(y)
        misreadings.tracks_in_an_index(y)
        if model.observation._has_rotations:
            misreadings.quaternion_order(component_names(y), "y")
    return (array, True) if array.ndim == 3 else (array[None], False)


def labels_of(y: Any, axis: int | None = None) -> Any:
    """Return the labels of y's rows, or of another of its axes, or None."""
    if axis is None:
        axis = int(len(axis_names(y)) == 3)
    if isinstance(y, Mapping):
        y = next((column for _, column in columns_of(y)), None)
    return row_labels(y, axis)

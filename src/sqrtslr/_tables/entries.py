"""Reading a column as numbers, and finding the entry that spoils it."""

from typing import Any

import numpy as np

from .._base.checks import Array, Shape, plain_array, real_array
from .._base.containers import is_missing, is_real, is_uneven, missing_flag, stacked
from .._base.errors import InputError
from .columns import Columns


def described(item: object) -> str:
    """Word an entry that is of the wrong kind."""
    if isinstance(item, str):
        return f"holds the text {str(item)!r:.40}"
    return f"holds the {type(item).__name__} {item!s:.40}"


def single_entries(columns: Columns, name: Any) -> Array:
    """Check for a column with one entry in each row."""
    values = columns[name].values
    if values.ndim != 1:
        raise InputError(f"column {name!r} must have one entry in each row, got {values.shape}")
    return values


def _even_entries(columns: Columns, name: Any) -> Array:
    """Check that the vectors or matrices of a column have one shape."""
    values = stacked(columns[name].values)
    shape = (
        _shape(next(item for item in values if not is_missing(item))) if is_uneven(values) else ()
    )
    if not shape:
        return values
    for row, item in enumerate(values):
        if not is_missing(item) and _shape(item) != shape:
            demand = f"have the shape {shape} in every row"
            raise columns.refusal(name, row, demand, f"has {_shape(item)}")
    raise InputError(f"column {name!r} must be rectangular, but its rows differ in length")


def _shape(item: object) -> Shape:
    return np.asarray(item, object).shape  # Uneven lists are no error as objects.


def real_entries(columns: Columns, name: Any) -> Array:
    """Convert a column to floats, with NaN for what is missing."""
    values = _even_entries(columns, name)
    try:
        return real_array(values if values.size else np.empty(values.shape), f"column {name!r}")
    except InputError:
        flat = values.ravel()
        odd = [k for k, item in enumerate(flat) if not (is_missing(item) or is_real(item))]
        if not odd:
            raise
        worst = to_blame(flat, odd)
        row = worst // (flat.size // len(values))
        raise columns.refusal(name, row, "hold numbers", described(flat[worst])) from None


def input_entries(columns: Columns, name: Any) -> Array:
    """Convert a column to an input, with NaN for missing numbers. A Boolean cannot be missing."""
    values = _even_entries(columns, name)
    if place := missing_flag(values, columns[name].boolean):
        raise columns.refusal(name, place[0], "be true or false", "is missing")
    return plain_array(values, f"column {name!r}")


def _spells_a_number(item: Any) -> bool:
    try:
        float(item if isinstance(item, str) else "")
    except ValueError:
        return False
    return True


def to_blame(values: Array, odd: list[int]) -> int:
    """Choose among the `odd` entries: the first that spells no number, if there is one.

    One word makes a file's reader take the whole column for text.
    """
    return next((k for k in odd if not _spells_a_number(values[k])), odd[0])

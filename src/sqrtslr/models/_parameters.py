"""Checks that the ready models share."""

import numpy as np

from .._base.checks import FLOAT64, Array, finite_array, number, timed
from .._base.errors import InputError
from .._sources.built_in import Setting


def levels(value: object, name: str, size: int) -> Array:
    """Check for one noise level, or `size` of them, and return `size`."""
    array = finite_array(value, name)
    if array.shape not in ((), (size,)):
        wanted = "one number" + f" or {size}" * (size > 1)
        raise InputError(f"{name} must be {wanted}, got shape {array.shape}")
    if (array < 0).any():
        raise InputError(f"{name} must not be negative, got {array.min():g}")
    return np.full(size, array, FLOAT64)


def time_step(dt: object) -> tuple[float, Setting | None]:
    """Return a fixed step and None, or zero and the input that gives the step."""
    if isinstance(dt, str):
        return 0.0, Setting(dt, is_duration=True)
    dt = timed(dt, "dt")
    if finite_array(dt, "dt").ndim:
        raise InputError(
            "dt must be one number; for one a row, pass dt='dt' and inputs={'dt': ...}"
        )
    step = number(dt, "dt")
    if step < 0:
        raise InputError(f"dt must not be negative, got {step:g}")
    return step, None

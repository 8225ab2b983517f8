"""Checks that the ready models share."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array, finite_array, number, timed
from .._base.errors import InputError
from .._conditional import Conditional, NoiseBlock, Part, checked_dof, checked_gate
from .._sources.built_in import Setting
from .._sources.matrices import Fixed, Named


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


def sensor_noise(std: object, name: str, size: int) -> tuple[Any, NoiseBlock]:
    """Return the checked argument, and its noise."""
    if isinstance(std, str):
        return std, NoiseBlock("std", Named(std), size)
    values = levels(std, name, size)
    return values.tolist() if size > 1 else values.item(), NoiseBlock("std", Fixed(values), size)


def sensor_of(
    part: Part, factory: Any, dof: float | None, gate: float | None, **keywords: Any
) -> Conditional:
    """Make a sensor of one part, as `factory` does from these keywords, `dof` and `gate`."""
    part = replace(part, dof=checked_dof(dof), gate=checked_gate(gate))
    if part.dof:
        keywords["dof"] = part.dof
    if part.gate:
        keywords["gate"] = part.gate
    return Conditional._of([part], factory, **keywords)

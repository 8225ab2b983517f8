"""Checks that the ready models share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._base.checks import FLOAT64, Array, all_finite, finite_array, timed
from .._base.errors import InputError, NumericalError
from .._conditional import Conditional, NoiseBlock, Part, checked_dof, checked_gate, checked_on
from .._sources.formula import Formula, FromInput
from .._sources.matrices import Fixed, Named
from .._sources.source import Source

On: TypeAlias = Sequence[int] | str | None


def deviations(value: object, name: str, size: int) -> Array:
    """Check for one standard deviation, or `size` of them, and return `size`."""
    array = finite_array(value, name)
    if array.shape not in ((), (size,)):
        wanted = "one number" + f" or {size}" * (size > 1)
        raise InputError(f"{name} must be {wanted}, got shape {array.shape}")
    if (array < 0).any():
        raise InputError(f"{name} must not be negative, got {array.min():g}")
    return np.repeat(array.astype(FLOAT64), size // array.size)


def intensities(value: object, name: str, size: int) -> Array | FromInput:
    """Check for the intensity of a random walk on each of `size` axes."""
    if isinstance(value, str):
        return FromInput(value, (size,), signed=False, may_be_one=True)
    return deviations(value, name, size)


def time_step(dt: object) -> Array | FromInput:
    """Check for a fixed step, or the name of the input that gives it."""
    if isinstance(dt, str):
        return FromInput(dt, signed=False)
    step = finite_array(timed(dt, "dt"), "dt")
    if step.ndim:
        raise InputError(
            "dt must be one number; for one a row, pass dt='dt' and inputs={'dt': ...}"
        )
    if step < 0:
        raise InputError(f"dt must not be negative, got {step:g}")
    return step.astype(FLOAT64)


def as_given(argument: Array | FromInput) -> Any:
    """Turn a checked argument back into one that a pickle can hold."""
    return argument.name if isinstance(argument, FromInput) else argument.tolist()


def constant_if_fixed(formula: Formula) -> Source:
    """A formula that reads neither the state nor an input is a constant."""
    if formula.takes:
        return formula
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        value = formula.function(None, **formula.arguments)
    if value.dtype != object and not all_finite(value):
        step = formula.arguments["dt"]
        raise NumericalError(f"the transition or its noise overflows float64 for dt = {step:g}")
    return Fixed(value)


def sensor_noise(std: object, name: str, size: int) -> tuple[Any, NoiseBlock]:
    """Return the checked argument, and its noise."""
    if isinstance(std, str):
        return std, NoiseBlock("std", Named(std), size)
    values = deviations(std, name, size)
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


def transition_of(part: Part, factory: Any, on: On, /, *args: Any, **keywords: Any) -> Conditional:
    """Make a transition of one part, as `factory` does from these arguments and `on`."""
    part = replace(part, on=checked_on(on))
    if part.on is not None:
        keywords["on"] = part.on
    return Conditional._of([part], factory, *args, **keywords)

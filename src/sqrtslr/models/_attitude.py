"""A body's attitude, from a gyro and from known directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import quaternion
from .._base.checks import FLOAT64, MAX_COMPONENTS, Array, count, finite_array, names
from .._base.errors import InputError
from .._conditional import Conditional, NoiseBlock, Part
from .._sources.formula import Formula, FromColumns, FromInput
from ._arguments import (
    On,
    as_given,
    constant_if_fixed,
    deviations,
    sensor_noise,
    sensor_of,
    time_step,
    transition_of,
)


def attitude(
    gyro_std: ArrayLike | str,
    bias_std: ArrayLike | str,
    dt: float | str,
    *,
    gyro: str | Sequence[str] = "gyro",
    on: On = None,
) -> Conditional:
    """Turn at the rate that a gyro reads, less its bias.

    The state is a quaternion q from the body to the world, and then the three biases b, so its
    prior needs ``rotations=[0]``. Each step takes q to q Exp((gyro - b) dt).

    Parameters
    ----------
    gyro_std : float, array_like of shape (3,), or str
        The attitude's random walk on every axis or on each, in radians per root unit of time.
        An input is one number.
    bias_std : float, array_like of shape (3,), or str
        The same for the biases.
    dt : float or str
        The time step. It may be zero.
    gyro : str, or three of them, default "gyro"
        The input that holds the rates about the body's axes, or one input for each.
    on : sequence of int, or str, optional
        Its components in a larger state, whose others stay as they are. See `Conditional`.

    Returns
    -------
    Conditional
        Of seven components, with a noise of six.
    """
    step, (rates, gyro) = time_step(dt), _vector_input(gyro, "gyro")
    walks = {
        name: FromInput(std) if isinstance(std, str) else deviations(std, name, 3)
        for name, std in (("gyro_std", gyro_std), ("bias_std", bias_std))
    }
    noise = constant_if_fixed(Formula("random_walk", _random_walk, (), **walks, dt=step))
    mean = Formula("attitude", _turned, tuple(range(7)), gyro=rates, dt=step)
    part = Part(mean, False, (NoiseBlock("std", noise, 6),), size=7, rotations=(0,))
    kept = {name: as_given(each) for name, each in (walks | {"dt": step}).items()}
    return transition_of(part, attitude, on, **kept, gyro=gyro)


def direction(
    std: ArrayLike | str,
    reference: ArrayLike | str | Sequence[str],
    *,
    rotation: int = 0,
    dof: float | None = None,
    gate: float | None = None,
) -> Conditional:
    """Measure in the body's frame a vector that is known in the world's, such as gravity or north.

    Parameters
    ----------
    std : float, array_like of shape (3,), or str
    reference : array_like of shape (3,), str, or three str
        The vector in the world's frame, in the sensor's units. For an accelerometer at rest with
        the third axis up, it is (0, 0, 9.81).
    rotation : int, default 0
        The first component of the state's quaternion, from the body to the world.
    dof, gate : float, optional
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of three components.
    """
    std, noise = sensor_noise(std, "std", 3)
    rotation = count(rotation, "rotation", 0, MAX_COMPONENTS)
    vector: Array | FromInput | FromColumns
    if any(isinstance(item, str) for item in np.array(reference, object).flat):
        vector, reference = _vector_input(reference, "reference")
    else:
        vector = finite_array(reference, "reference").astype(FLOAT64)
        if vector.shape != (3,):
            raise InputError(f"reference must have shape (3,), got {vector.shape}")
        reference = vector.tolist()
    mean = Formula("direction", _seen, (rotation + 3,), reference=vector, rotation=rotation)
    part = Part(mean, False, (noise,), size=3)
    return sensor_of(part, direction, dof, gate, std=std, reference=reference, rotation=rotation)


def _vector_input(value: object, name: str) -> tuple[FromInput | FromColumns, Any]:
    """Return the formula's argument, and the checked one."""
    given = names(value, name)
    if isinstance(value, str):
        return FromInput(value, (3,)), value
    if len(given) != 3:
        raise InputError(f"{name} must name one input or three, got {given}")
    return FromColumns(tuple(given)), given


def _turned(x: Array, gyro: Array, dt: Any) -> Any:
    return *quaternion.multiply(x[:4], quaternion.exp((gyro - x[4:7]) * dt)), *x[4:7]


def _random_walk(x: Array, gyro_std: Any, bias_std: Any, dt: Any) -> Any:
    return np.concatenate([np.ones(3) * gyro_std, np.ones(3) * bias_std]) * np.sqrt(dt)


def _seen(x: Array, reference: Array, rotation: int) -> Array:
    return quaternion.rotate(quaternion.conjugate(x[rotation : rotation + 4]), reference)

"""Chains of integrators, in closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import MAX_COMPONENTS, Array, count
from .._conditional import Conditional, NoiseBlock, Part
from .._sources.formula import FromInput
from .._sources.twin import Twin
from ._arguments import On, as_given, constant_if_fixed, intensities, time_step, transition_of

# By a chain's length: the factor of one axis's noise, for an intensity and a step of 1.
_UNITS = {
    1: np.array([[1.0]]),
    2: np.array([[3**-0.5, 0], [3**0.5 / 2, 1 / 2]]),
    3: np.array([[20**-0.5, 0, 0], [5**0.5 / 4, 48**-0.5, 0], [5**0.5 / 3, 3**-0.5, 1 / 3]]),
}


def constant_velocity(
    accel_std: ArrayLike | str, dt: float | str, *, dimensions: int = 2, on: On = None
) -> Conditional:
    """Move at a nearly constant velocity, which continuous white noise drives.

    The state is all d positions, then all d velocities: (x, y, vx, vy) in the plane.

    Parameters
    ----------
    accel_std : float, array_like of shape (d,), or str
        The velocity's random walk on every axis or on each, per root unit of time.
    dt : float or str
        The time step. It may be zero.
    dimensions : int, default 2
        The number of axes, d.
    on : sequence of int, or str, optional
        Its components in a larger state, whose others stay as they are. See `Conditional`.

    Returns
    -------
    Conditional
        Linear, of 2 d components.
    """
    return _chain(constant_velocity, 2, "accel_std", accel_std, dt, dimensions, on)


def constant_acceleration(
    jerk_std: ArrayLike | str, dt: float | str, *, dimensions: int = 2, on: On = None
) -> Conditional:
    """Move at a nearly constant acceleration, which continuous white noise drives.

    The state is all d positions, then velocities, then accelerations: (x, y, vx, vy, ax, ay) in
    the plane.

    Parameters
    ----------
    jerk_std : float, array_like of shape (d,), or str
        The acceleration's random walk on every axis or on each, per root unit of time.
    dt : float or str
        The time step. It may be zero.
    dimensions : int, default 2
        The number of axes, d.
    on : sequence of int, or str, optional
        Its components in a larger state, whose others stay as they are. See `Conditional`.

    Returns
    -------
    Conditional
        Linear, of 3 d components.
    """
    return _chain(constant_acceleration, 3, "jerk_std", jerk_std, dt, dimensions, on)


def _chain(
    factory: Callable[..., Conditional],
    length: int,
    name: str,
    std: ArrayLike | str,
    dt: float | str,
    dimensions: int,
    on: On,
) -> Conditional:
    dimensions = count(dimensions, "dimensions", 1, MAX_COMPONENTS // length)
    walks, step, size = intensities(std, name, dimensions), time_step(dt), length * dimensions
    matrix = Twin(chain_matrix, (), (size, size), length=length, axes=dimensions, dt=step)
    noise = noise_of_chains(length, dimensions, step, walks)
    part = Part(constant_if_fixed(matrix), True, (noise,), size=size)
    keywords = {name: as_given(walks), "dt": as_given(step), "dimensions": dimensions}
    return transition_of(part, factory, on, **keywords)


def noise_of_chains(
    length: int, axes: int, dt: Array | FromInput, std: Array | FromInput
) -> NoiseBlock:
    """Describe what white noise of these intensities does to a chain on each axis."""
    size = length * axes
    chol = Twin(chain_noise, (), (size, size), length=length, axes=axes, dt=dt, std=std)
    form = "chol" if not chol.takes else "std" if size == 1 else "factor"
    return NoiseBlock(form, constant_if_fixed(chol), size)


def chain_matrix(x: Any, length: int, axes: int, dt: Any) -> Array:
    """The transition, whose entries are dt^k / k!."""
    unit = np.array([[1, dt, 0.5 * dt * dt], [0, 1, dt], [0, 0, 1]])
    return _on_axes(unit[:length, :length], np.ones(axes))


def chain_noise(x: Any, length: int, axes: int, dt: Any, std: Any) -> Array:
    """The noise's factor. Each integration multiplies a row by dt."""
    rows = np.sqrt(dt) * np.array([dt * dt, dt, 1])[-length:, None]
    return _on_axes(_UNITS[length] * rows, std * np.ones(axes))


def _on_axes(unit: Array, scales: Array) -> Array:
    """Give each axis its multiple of one axis's matrix. This is np.kron, without its overhead."""
    size = len(unit) * len(scales)
    return np.reshape(unit[:, None, :, None] * np.diag(scales)[:, None], (size, size))

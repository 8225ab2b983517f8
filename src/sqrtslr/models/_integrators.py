"""Chains of integrators, in closed form."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import MAX_COMPONENTS, Array, count
from .._base.errors import NumericalError
from .._conditional import Conditional, NoiseBlock, Part
from .._sources.built_in import BuiltIn, Setting
from .._sources.levels import Levelled
from .._sources.matrices import Fixed
from .._sources.source import Source
from ._parameters import levels, time_step

# One axis over a step of 1, by its length: the transition, and the factor of a noise of level 1.
_MATRICES = {2: np.array([[1, 1], [0, 1]]), 3: np.array([[1, 1, 1 / 2], [0, 1, 1], [0, 0, 1]])}
_CHOLS = {
    2: np.array([[3**-0.5, 0], [3**0.5 / 2, 1 / 2]]),
    3: np.array([[20**-0.5, 0, 0], [5**0.5 / 4, 48**-0.5, 0], [5**0.5 / 3, 3**-0.5, 1 / 3]]),
}


def constant_velocity(
    accel_std: ArrayLike | str, dt: float | str, *, dimensions: int = 2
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

    Returns
    -------
    Conditional
        Linear, of 2 d components.
    """
    return _chain(constant_velocity, 2, "accel_std", accel_std, dt, dimensions)


def constant_acceleration(
    jerk_std: ArrayLike | str, dt: float | str, *, dimensions: int = 2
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

    Returns
    -------
    Conditional
        Linear, of 3 d components.
    """
    return _chain(constant_acceleration, 3, "jerk_std", jerk_std, dt, dimensions)


def _chain(
    factory: Callable[..., Conditional],
    length: int,
    name: str,
    std: ArrayLike | str,
    dt: float | str,
    dimensions: int,
) -> Conditional:
    dimensions = count(dimensions, "dimensions", 1, MAX_COMPONENTS // length)
    given = std if isinstance(std, str) else levels(std, name, dimensions)
    step, setting = time_step(dt)
    depth, size = _depths(length, dimensions), length * dimensions
    matrix = _powers(
        _on_axes(_MATRICES[length], np.ones(dimensions)), depth - depth.T, step, setting
    )
    chol = _noise(length, dimensions, step, setting, given)
    noise = NoiseBlock("chol" if isinstance(chol, Fixed) else "factor", chol, size)
    kept = given if isinstance(given, str) else given.tolist()
    keywords = {name: kept, "dt": dt if setting else step, "dimensions": dimensions}
    return Conditional._of([Part(matrix, True, (noise,), size=size)], factory, **keywords)


def _noise(
    length: int, dimensions: int, step: float, setting: Setting | None, std: Array | str
) -> Source:
    same = functools.partial(_noise, length, dimensions, step, setting)
    if isinstance(std, str):
        return Levelled(std, dimensions, same(np.ones(dimensions)))
    chol = _powers(_on_axes(_CHOLS[length], std), _depths(length, dimensions) + 0.5, step, setting)
    if isinstance(chol, BuiltIn):
        chol.levels = std, same
    return chol


def _depths(length: int, dimensions: int) -> Array:
    """How many times each component has integrated the one that the noise drives, as a column."""
    return np.repeat(np.arange(length)[::-1], dimensions)[:, None]


def _on_axes(unit: Array, scales: Array) -> Array:
    """Give each axis its multiple of one axis's matrix. This is np.kron, without its overhead."""
    size = len(unit) * len(scales)
    return np.reshape(unit[:, None, :, None] * np.diag(scales)[:, None], (size, size))


def _powers(coefficients: Array, exponents: Array, step: float, setting: Setting | None) -> Source:
    """Describe the matrix ``coefficients * dt ** exponents``."""
    exponents = np.where(coefficients == 0, 0, exponents)
    if setting:
        terms = np.stack([coefficients, 2 * exponents], axis=-1)
        return BuiltIn("step_powers", terms, coefficients.shape, setting)
    with np.errstate(over="ignore", under="ignore"):
        matrix = coefficients * step**exponents
    if not np.isfinite(matrix).all():
        raise NumericalError(f"the transition or its noise overflows float64 for dt = {step:g}")
    return Fixed(matrix)

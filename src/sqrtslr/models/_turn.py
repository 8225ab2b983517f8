"""The coordinated turn."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._conditional import Conditional, NoiseBlock, Part
from .._sources.built_in import BuiltIn, Setting
from .._sources.levels import Levelled
from .._sources.matrices import Fixed
from .._sources.source import Source
from ._parameters import levels, time_step

_STATE = (0, 1, 2, 3, 4)


def coordinated_turn(
    accel_std: ArrayLike | str, turn_std: float | str, dt: float | str
) -> Conditional:
    """Move in the plane at a nearly constant speed and turn rate.

    The state is (x, y, vx, vy, ω). White noise drives the velocity and the turn rate, which is
    held still within a step. The mean and the noise, which depends on ω, are then exact.

    Parameters
    ----------
    accel_std : float, array_like of shape (2,), or str
        The velocity's random walk on both axes or on each, per root unit of time.
    turn_std : float or str
        The turn rate's random walk, per root unit of time.
    dt : float or str
        The time step. It may be zero.

    Returns
    -------
    Conditional
    """
    accel = accel_std if isinstance(accel_std, str) else levels(accel_std, "accel_std", 2)
    turn = turn_std if isinstance(turn_std, str) else levels(turn_std, "turn_std", 1).item()
    step, setting = time_step(dt)
    part = Part(
        BuiltIn("turn_mean", [step], (5,), setting, reads=_STATE),
        linear=False,
        noises=(
            NoiseBlock("factor", _motion_noise(step, setting, accel), 4),
            NoiseBlock("std", _rate_noise(step, setting, turn), 1),
        ),
        size=5,
    )
    return Conditional._of(
        [part], coordinated_turn, accel_std=accel, turn_std=turn, dt=dt if setting else step
    )


def _motion_noise(step: float, setting: Setting | None, accel: Array | str) -> Source:
    def factor(x: float, y: float, columns: int) -> BuiltIn:
        return BuiltIn("turn_noise", [step, x, y], (4, columns), setting, reads=_STATE)

    if isinstance(accel, str):
        return Levelled(accel, 2, factor(1, 1, 6), alike=factor(1, 1, 4))
    alike = accel[0] == accel[1]
    noise = factor(accel[0], accel[1], 4 if alike else 6)
    noise.levels = accel[:1] if alike else accel, functools.partial(_motion_noise, step, setting)
    return noise


def _rate_noise(step: float, setting: Setting | None, turn: float | str) -> Source:
    if isinstance(turn, str):
        return Levelled(turn, 1, _rate_noise(step, setting, 1.0))
    if not setting:
        return Fixed(np.array([turn * step**0.5]))
    noise = BuiltIn("turn_rate_noise", [step, turn], (1,), setting)
    noise.levels = np.array([turn]), functools.partial(_rate_noise, step, setting)
    return noise

"""The coordinated turn."""

import numpy as np
from numpy.typing import ArrayLike

from .._conditional import Conditional, NoiseBlock, Piece
from .._sources.built_in import BuiltIn
from .._sources.matrices import Fixed
from .._sources.source import Source
from ._parameters import levels, time_step


def coordinated_turn(accel_std: ArrayLike, turn_std: float, dt: float | str) -> Conditional:
    """Move in the plane at a nearly constant speed and turn rate.

    The state is (x, y, vx, vy, ω). White noise drives the velocity and the turn rate, which is
    held still within a step. The mean and the noise, which depends on ω, are then exact.

    Parameters
    ----------
    accel_std : float, or array_like of shape (2,)
        The velocity's random walk on both axes or on each, per root unit of time.
    turn_std : float
        The turn rate's random walk, per root unit of time.
    dt : float or str
        The time step. It may be zero.

    Returns
    -------
    Conditional
    """
    accel, (turn,) = levels(accel_std, "accel_std", 2), levels(turn_std, "turn_std", 1)
    step, setting = time_step(dt)
    state = (0, 1, 2, 3, 4)
    width = 4 if accel[0] == accel[1] else 6
    motion = BuiltIn("turn_noise", [step, *accel], (4, width), setting, reads=state)
    rate: Source = Fixed(np.array([turn * step**0.5]))
    if setting:
        rate = BuiltIn("turn_rate_noise", [step, turn], (1,), setting)
    piece = Piece(
        BuiltIn("turn_mean", [step], (5,), setting, reads=state),
        linear=False,
        noises=(NoiseBlock("factor", motion, 4), NoiseBlock("std", rate, 1)),
        size=5,
    )
    return Conditional._of(
        [piece], coordinated_turn, accel_std=accel, turn_std=float(turn), dt=dt if setting else step
    )

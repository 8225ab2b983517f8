"""The coordinated turn."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array, Shape
from .._conditional import Conditional, NoiseBlock, Part
from .._core.base.native import model_address
from .._sources.formula import Formula
from .._sources.source import BoundSource, Site
from .._sources.twin import Twin
from ._arguments import On, as_given, intensities, time_step, transition_of
from ._integrators import noise_of_chains

_STATE = (0, 1, 2, 3, 4)
# Series in a square, from the highest power: of (1 - sinc h) / h², and of a variance below.
_SINC_DEFECT = [(-1) ** k / math.factorial(2 * k + 3) for k in range(7, -1, -1)]
_EVEN_VARIANCE = [(-1) ** k * (k + 1) / math.factorial(2 * k + 6) for k in range(9, -1, -1)]


def coordinated_turn(
    accel_std: ArrayLike | str, turn_std: float | str, dt: float | str, *, on: On = None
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
    on : sequence of int, or str, optional
        Its components in a larger state, whose others stay as they are. See `Conditional`.

    Returns
    -------
    Conditional
    """
    accel, turn = intensities(accel_std, "accel_std", 2), intensities(turn_std, "turn_std", 1)
    step, kept = time_step(dt), as_given(accel)
    if isinstance(accel, np.ndarray) and accel[0] == accel[1]:
        accel = accel[:1]
    noise = _TurnNoise(turn_noise, _STATE, _noise_shape, dt=step, std=accel)
    noises = NoiseBlock("factor", noise, 4), noise_of_chains(1, 1, step, turn)
    part = Part(Twin(turn_mean, _STATE, (5,), dt=step), False, noises, size=5)
    rate = turn.item() if isinstance(turn, np.ndarray) else turn_std
    return transition_of(
        part, coordinated_turn, on, accel_std=kept, turn_std=rate, dt=as_given(step)
    )


class _TurnNoise(Twin):
    """With the same noise on both axes, turn.h averages five terms in closed form."""

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return (Formula if shape == (4, 4) else Twin).bind(self, site, shape)

    def bind_factor(self, site: Site, shape: Shape, lower: bool) -> BoundSource:
        if shape != (4, 4):
            return self.bind(site, shape)
        bound = self.bind_named("turn_terms", site, shape)
        average = model_address("turn_average", site.single)
        bound.core.set_pattern(np.array([5], np.intc), 0, np.empty(0), average)
        return bound


def _noise_shape(sizes: dict[str, int]) -> Shape:
    return 4, 2 + 2 * sizes["std"]


def turn_mean(x: Array, dt: Any) -> Any:
    """The velocity halfway through the step points along the chord."""
    half = 0.5 * x[4] * dt
    sin, cos, chord = np.sin(half), np.cos(half), dt * np.sinc(half / np.pi)
    ux, uy = cos * x[2] - sin * x[3], sin * x[2] + cos * x[3]
    return x[0] + chord * ux, x[1] + chord * uy, x[2] - 2 * sin * uy, x[3] + 2 * sin * ux, x[4]


def turn_noise(x: Array, dt: Any, std: Any) -> Any:
    """The factor of the noise in (x, y, vx, vy), as turn.h derives it."""
    half = 0.5 * x[4] * dt
    sin, cos, sinc, angle = np.sin(half), np.cos(half), np.sinc(half / np.pi), 2 * half
    is_wide = abs(half) > 0.75  # Below that these differences would cancel.
    square = np.where(is_wide, half * half, 1)
    defect = np.where(is_wide, (1 - sinc) / square, np.polyval(_SINC_DEFECT, half * half))
    odd = (defect + 0.5 * sinc * np.sinc(0.5 * half / np.pi) ** 2) / 8
    along, across = 0.5 * dt * sinc * sinc, 2 * dt * odd * angle
    if np.size(std) == 1:
        pairs = [[along, -across, 1, 0], [0.5 * dt * np.sqrt(defect * (1 + sinc)), 0, 0, 0]]
    else:
        wide = (0.5 * (1 + sinc * cos) - sinc * sinc) / (4 * square) ** 2
        even = np.sqrt(np.where(is_wide, wide, np.polyval(_EVEN_VARIANCE, angle * angle))) * angle
        pairs = [
            [along, across, cos * sinc, sin * sinc],
            np.sqrt(odd) * np.array([dt * cos, dt * sin, -angle * sin, angle * cos]),
            even * np.array([dt * sin, -dt * cos, angle * cos, angle * sin]),
        ]
    columns = [own for a, b, c, d in pairs for own in ((a, b, c, d), (-b, a, -d, c))]
    return np.array(columns).T * np.tile(std * np.ones(2) * np.sqrt(dt), len(pairs))

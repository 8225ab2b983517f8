"""The paper's problem: a coordinated turn seen by a radar, with a step of one second.

The state is (x, y, vx, vy, ω). The functions take states of shape (..., 5) and keep their
precision; `xp` is NumPy or a module like it.
"""

import math

import downdating
import numpy as np

import sqrtslr as ss

PRIOR_MEAN = np.array([1000, 1000, 300, 0, -0.0523])
PRIOR_VARIANCES = np.array([10, 10, 3.162, 3.162, 0.316])
ACCEL_STD, TURN_STD = 0.03, 0.013
SENSOR_STD = np.array([10, 0.0031])
TRACKS, STEPS, PASSES = 100, 101, 10

MODEL = ss.Model(
    ss.Gaussian(PRIOR_MEAN, cov=PRIOR_VARIANCES),
    ss.models.coordinated_turn(ACCEL_STD, TURN_STD, dt=1.0),
    ss.models.range_bearing(*SENSOR_STD),
)


def move(state, xp=np):
    x, y, vx, vy, rate = (state[..., i] for i in range(5))
    sin, cos, sinc = xp.sin(rate / 2), xp.cos(rate / 2), xp.sinc(rate / (2 * math.pi))
    ux, uy = cos * vx - sin * vy, sin * vx + cos * vy  # the velocity halfway through the step
    return xp.stack([x + sinc * ux, y + sinc * uy, vx - 2 * sin * uy, vy + 2 * sin * ux, rate], -1)


def noise_factor(state, xp=np):
    """A factor of the exact process noise, of shape (..., 5, 5)."""
    rate = state[..., 4]
    sinc = xp.sinc(rate / (2 * math.pi))
    along, across = ACCEL_STD * sinc**2 / 2, ACCEL_STD * rate * _sinc_defect(rate, xp)
    rest = ACCEL_STD * xp.sqrt(_sinc_defect(rate / 2, xp) * (1 + sinc)) / 2
    zero = xp.zeros_like(rate)
    rows = [
        [along, across, rest, zero, zero],
        [-across, along, zero, rest, zero],
        [zero + ACCEL_STD, zero, zero, zero, zero],
        [zero, zero + ACCEL_STD, zero, zero, zero],
        [zero, zero, zero, zero, zero + TURN_STD],
    ]
    return xp.stack([xp.stack(row, -1) for row in rows], -2)


def sense(state, xp=np):
    x, y = state[..., 0], state[..., 1]
    return xp.stack([xp.hypot(x, y), xp.arctan2(y, x)], -1)


def _sinc_defect(angle, xp):
    """(angle - sin angle) / angle^3, by its series where that would cancel."""
    series = 0.0
    for k in reversed(range(8)):
        series = 1 / math.factorial(2 * k + 3) - angle**2 * series
    small = xp.abs(angle) < 1
    wide = xp.where(small, 1, angle)
    return xp.where(small, series, (wide - xp.sin(wide)) / wide**3)


BASELINE = downdating.Problem(
    PRIOR_MEAN,
    np.diag(np.sqrt(PRIOR_VARIANCES)),
    downdating.Conditional(move, noise_factor),
    downdating.Conditional(sense, np.diag(SENSOR_STD), angles=(1,)),
)

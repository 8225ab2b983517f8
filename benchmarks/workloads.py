"""The models and measurements that are timed."""

import functools
import math
import sys
from pathlib import Path

import numpy as np

import sqrtslr as ss

sys.path.append(str(Path(__file__).resolve().parents[1] / "demo"))
import paper

PRIOR = paper.MODEL.prior
Q_FACTOR = paper.noise_factor(paper.PRIOR_MEAN)
Q, R = Q_FACTOR @ Q_FACTOR.T, np.diag(paper.SENSOR_STD**2)
TIMED = ss.Model(
    PRIOR,
    ss.models.coordinated_turn(paper.ACCEL_STD, paper.TURN_STD, "dt"),
    paper.MODEL.observation,
)

ESTIMATORS = {
    "log-likelihood": ss.log_likelihood,
    "filter": ss.filter,
    "smoother": ss.smooth,
    "10-pass smoother": functools.partial(ss.iterated_smooth, iterations=paper.PASSES, tol=0),
}


def steps_in(y, estimator="filter"):
    """Count the steps of all tracks and passes."""
    return math.prod(y.shape[:-1]) * (paper.PASSES if estimator == "10-pass smoother" else 1)


@functools.cache
def tracks(count=None):
    """The paper's measurements, of one track or a batch.

    The peers do not wrap angles, so the tracks keep clear of the radar and of a bearing of ±π.
    """
    _, y = ss.simulate(paper.MODEL, paper.STEPS, size=2000, rng=0)
    clear = (y[..., 0].min(axis=1) > 400) & (np.abs(y[..., 1]).max(axis=1) < 2.6)
    return y[clear][0] if count is None else np.resize(y[clear], (count, *y.shape[1:]))


def circling(steps):
    """Measurements of a steady turn. A simulated turn rate would wander without bound."""
    x, y, speed, _, rate = paper.PRIOR_MEAN
    angle, radius = rate * np.arange(1, steps + 1), speed / rate
    places = np.column_stack([x + radius * np.sin(angle), y + radius * (1 - np.cos(angle))])
    return paper.sense(places) + np.random.default_rng(0).normal(0, paper.SENSOR_STD, (steps, 2))


def additive(move, sense, vectorized=False):
    """The paper's model with its process noise fixed at the prior's turn rate."""
    return ss.Model(
        PRIOR,
        ss.Conditional(move, cov=Q, vectorized=vectorized),
        ss.Conditional(sense, cov=R, vectorized=vectorized),
    )


def move_one(state, dt=1.0):
    x, y, vx, vy, rate = state
    half = 0.5 * rate * dt
    sin, cos = math.sin(half), math.cos(half)
    chord = dt * sin / half if half else dt
    ux, uy = cos * vx - sin * vy, sin * vx + cos * vy
    return x + chord * ux, y + chord * uy, vx - 2 * sin * uy, vy + 2 * sin * ux, rate


def sense_one(state):
    return math.hypot(state[0], state[1]), math.atan2(state[1], state[0])


def move_matrix(state, dt=1.0):
    """As a textbook has it. No turn rate may be zero."""
    rate = state[4]
    sin, cos = np.sin(rate * dt), np.cos(rate * dt)
    along, across = sin / rate, (1 - cos) / rate
    matrix = np.array(
        [
            [1, 0, along, -across, 0],
            [0, 1, across, along, 0],
            [0, 0, cos, -sin, 0],
            [0, 0, sin, cos, 0],
            [0, 0, 0, 0, 1],
        ]
    )
    return matrix @ state


def turn_noise(state):
    """The factor of the paper's process noise, by its series where the closed form would cancel."""
    rate = state[4]
    square = rate * rate
    is_small = square < 1e-3
    along = np.where(
        is_small, 1 / 2 - square * (1 / 24 - square / 720), (1 - np.cos(rate)) / square
    )
    series = 1 / 6 - square * (1 / 120 - square / 5040)
    defect = np.where(is_small, series, (1 - np.sin(rate) / rate) / square)
    across = rate * defect
    rest = np.sqrt(2 * defect - along**2 - across**2)
    factor = np.diag([0, 0, 0, 0, paper.TURN_STD])
    factor[:4, :4] = paper.ACCEL_STD * np.array(
        [[along, across, rest, 0], [-across, along, 0, rest], [1, 0, 0, 0], [0, 1, 0, 0]]
    )
    return factor


def sense_norm(state):
    return np.array([np.linalg.norm(state[:2]), np.arctan2(state[1], state[0])])


def move_many(states, dt=1.0):
    """With few NumPy calls, so as not to hide the filter's cost. No turn rate may be zero."""
    vx, vy, rate = states[..., 2], states[..., 3], states[..., 4]
    angle = rate * dt
    sin, cos = np.sin(angle), np.cos(angle)
    out = states.copy()
    out[..., 2] = new_vx = cos * vx - sin * vy
    out[..., 3] = new_vy = sin * vx + cos * vy
    out[..., 0] += (new_vy - vy) / rate
    out[..., 1] += (vx - new_vx) / rate
    return out


def sense_many(states):
    x, y = states[..., 0], states[..., 1]
    out = np.empty((*x.shape, 2))
    out[..., 0], out[..., 1] = np.hypot(x, y), np.arctan2(y, x)
    return out


def linear_matrices(n, m):
    """F, Q, H and R of a stable model: dense, but for a diagonal R."""
    rng = np.random.default_rng(n)
    root = rng.standard_normal((n, 2 * n)) / np.sqrt(2 * n)
    F = 0.95 * np.linalg.qr(rng.standard_normal((n, n)))[0]
    return F, 0.1 * root @ root.T, rng.standard_normal((m, n)) / np.sqrt(n), 0.3 * np.eye(m)


def linear(F, Q, H, R):
    """The model of these matrices, with a standard normal prior."""
    prior = ss.Gaussian(np.zeros(len(Q)), std=1)
    return ss.Model(prior, ss.Conditional(F, cov=Q), ss.Conditional(H, cov=R))


def sized_run(model):
    """Measurements for a model of any size: fewer, the larger it is."""
    n = len(model.prior.mean)
    least = 10 if n <= 200 else 4 if n <= 400 else 2
    return ss.simulate(model, int(np.clip(40_000 // n**2, least, 1000)), rng=0)[1]


def unsteady_run(estimator, F, Q, H, R):
    """A call on a linear model, and its rows. F is an input of each row, so no factor is reused."""
    y = sized_run(linear(F, Q, H, R))
    inputs = {"F": ss.Shared(np.tile(F, (len(y), 1, 1)))}
    return functools.partial(estimator, linear("F", Q, H, R), y, inputs=inputs), len(y)

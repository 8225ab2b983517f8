"""A `Switching` model against K runs of its modes alone, on 1,000 rows in float64, on one thread.
The modes are turns with different noise levels, seen by a radar, or else constant velocities whose
time step is an input, so that their factors never become steady.
"""

from functools import partial

import numpy as np
from report import slow_down

import sqrtslr as ss


def turn(level):
    prior = ss.Gaussian([1000, 1000, 30, 0, -0.05], std=[3, 3, 1, 1, 0.01])
    motion = ss.models.coordinated_turn(level, 0.01 * level, "dt")
    return ss.Model(prior, motion, ss.models.range_bearing(10, 0.003))


def straight(level):
    motion = ss.models.constant_velocity(level, "dt")
    return ss.Model(ss.Gaussian(np.zeros(4), std=3), motion, ss.models.position(1))


def measure(estimator, mode, count, tracks, limit, clock):
    models = [mode(0.1 * 3**k) for k in range(count)]
    model = ss.Switching(models, 0.9 * np.eye(count) + 0.1 / count)
    inputs = {"dt": np.ones(1000)}
    y = ss.simulate(model, 1000, size=tracks, inputs=inputs, rng=0)[1]
    run = partial(estimator, y=y, inputs=inputs, workers=1)
    entries = {"switching": partial(run, model), "the modes alone": lambda: [*map(run, models)]}
    return slow_down(clock.race(entries, y[..., 0].size), limit)


ROWS = {
    "filter, 2 turns": partial(measure, ss.filter, turn, 2, None, 1.5),
    "filter, 4 turns": partial(measure, ss.filter, turn, 4, None, 1.5),
    "filter, 2 turns, 16 tracks": partial(measure, ss.filter, turn, 2, 16, 1.5),
    "filter, 2 linear modes": partial(measure, ss.filter, straight, 2, None, 1.5),
    "smoother, 2 turns": partial(measure, ss.smooth, turn, 2, None, None),
}

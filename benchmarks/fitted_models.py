"""Models with many parameters."""

from functools import partial

import numpy as np

import sqrtslr as ss

SERIES, FACTORS, RADARS = 49, 3, 7
FREE = np.tri(SERIES, FACTORS, dtype=bool)  # the loadings, of which the rest are zero


def factor_model(p):
    loadings = np.zeros((SERIES, FACTORS))
    loadings[FREE] = p["loadings"]
    power, stationary = p["dynamics"], np.eye(FACTORS)
    for _ in range(8):  # Each doubles the steps that are summed.
        stationary, power = stationary + power @ stationary @ power.T, power @ power
    return ss.Model(
        ss.Gaussian(np.zeros(FACTORS), cov=(stationary + stationary.T) / 2),
        ss.Conditional(p["dynamics"], std=1),
        ss.Conditional(loadings, cov=p["variances"]),
        predict_first=False,
    )


def factor_truth():
    rng = np.random.default_rng(0)
    loadings = (0.6 * rng.normal(size=FREE.shape) + 2 * np.eye(*FREE.shape))[FREE]
    dynamics = np.diag([0.8, 0.6, 0.4]) + 0.1 * rng.normal(size=(FACTORS, FACTORS))
    return {"loadings": loadings, "dynamics": dynamics, "variances": rng.uniform(0.5, 2, SERIES)}


def factor_data():
    y = ss.simulate(factor_model(factor_truth()), 300, rng=1)[1]
    y[np.random.default_rng(2).random(y.shape) < 0.05] = np.nan
    return y


def factor_start(y):
    y = np.nan_to_num(y)
    _, values, axes = np.linalg.svd(y / np.sqrt(len(y)), full_matrices=False)
    loadings = np.linalg.qr(values[:FACTORS, None] * axes[:FACTORS], mode="r").T
    variances = y.var(axis=0) - (loadings**2).sum(axis=1)
    return {"loadings": loadings[FREE], "dynamics": 0.5 * np.eye(FACTORS), "variances": variances}


def turn_functions(xp):
    def move(x):
        sine, cosine, (vx, vy, rate) = xp.sin(x[4]), xp.cos(x[4]), x[2:]
        along, across = sine / rate, (1 - cosine) / rate
        position = x[0] + along * vx - across * vy, x[1] + across * vx + along * vy
        return xp.array([*position, cosine * vx - sine * vy, sine * vx + cosine * vy, rate])

    def sense(x, radars):
        places, biases = radars[: 2 * RADARS].reshape(2, -1), radars[2 * RADARS :]
        east, north = x[0] - places[0], x[1] - places[1]
        return xp.concatenate([xp.hypot(east, north) + biases, xp.arctan2(north, east)])

    return move, sense


MOVE, SENSE = map(ss.trace, turn_functions(np))
# The prior's means and spreads, the noises, and each radar's place and bias.
TURN = np.concatenate(
    [
        [9000, 1000, 30, 0.1, -0.1, 3, 3, 1, 1, 0.01, 1, 1, 0.3, 0.3, 0.001],
        np.repeat([10, 0.01], RADARS),
        2000 * np.sin(np.arange(1, 2 * RADARS + 1) ** 2),
        np.linspace(1, 3, RADARS),
    ]
)


def turn_model(p):
    return ss.Model(
        ss.Gaussian(p[:5], std=p[5:10]),
        ss.Conditional(MOVE, std=p[10:15]),
        ss.Conditional(partial(SENSE, radars=p[29:]), std=p[15:29]),
        predict_first=False,
    )


def turn_data():
    return ss.simulate(turn_model(TURN), 500, rng=0)[1]

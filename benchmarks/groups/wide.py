"""Many measured components, and a closed loop. The linear model has 10 states and 200 rows, and its
answers are compared with those of a textbook filter in NumPy. The stack is ten of the paper's
radars, which take turns, so its answer is that of one. The closed loop sets the state to 0.99 of
its mean after each step of the paper's model.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
from report import slow_down
from timing import Entry, agrees, of_result
from workloads import linear, linear_matrices, paper, tracks

import sqrtslr as ss

STATES, STEPS, SENSORS = 10, 200, 10


def textbook(F, Q, H, R, y):
    """In information form, since R is diagonal."""
    mean, cov, means, covs = np.zeros(len(Q)), np.eye(len(Q)), [], []
    for row in y:
        seen = ~np.isnan(row)
        weighted, mean = H[seen].T / np.diag(R)[seen], F @ mean
        cov = np.linalg.inv(np.linalg.inv(F @ cov @ F.T + Q) + weighted @ H[seen])
        mean = mean + cov @ weighted @ (row[seen] - H[seen] @ mean)
        means.append(mean), covs.append(cov)
    return SimpleNamespace(mean=means, cov=covs, std=np.sqrt(np.diagonal(covs, 0, 1, 2)))


def tall(size, missing=0):
    matrices = linear_matrices(STATES, size)
    model = linear(*matrices)
    y = ss.simulate(model, STEPS, rng=0)[1]
    y[np.random.default_rng(1).random(y.shape) < missing] = np.nan
    return Entry(partial(ss.filter, model, y), agrees(textbook(*matrices, y), of_result))


def taller(clock):
    return slow_down(clock.race({"400": tall(400), "100": tall(100)}, STEPS, 1, 100), 4.5, 4)


def gaps(clock):
    entries = {"2% missing": tall(100, 0.02), "none": tall(100)}
    return slow_down(clock.race(entries, STEPS, 1, 100), 1.5, 1.1)


def stack(clock):
    y, one = tracks(), paper.MODEL
    spread = np.full((len(y), SENSORS, 2), np.nan)
    spread[np.arange(len(y)), np.arange(len(y)) % SENSORS] = y
    model = ss.Model(one.prior, one.transition, ss.models.stack(*[one.observation] * SENSORS))
    ten, alone = partial(ss.filter, model, spread.reshape(len(y), -1)), partial(ss.filter, one, y)
    entries = {"ten": Entry(ten, agrees(alone(), of_result)), "one": alone}
    return slow_down(clock.race(entries, len(y), 1, 100), 1.3, 1.1)


def closed_loop(clock):
    live, rows = ss.Filter(paper.MODEL), list(tracks())

    def run(closed):
        live.state = paper.MODEL.prior
        for measured in rows:
            live.predict()
            live.update(measured)
            if closed:
                state = live.state
                live.state = ss.Gaussian(0.99 * state.mean, chol=state.chol)

    entries = {"closed": partial(run, True), "open": partial(run, False)}
    return slow_down(clock.race(entries, len(rows), 1, 100), 10, 5)


ROWS = {
    "400 measured components against 100": taller,
    "100 measured components, with gaps": gaps,
    "a stack of ten sensors, one in each row": stack,
    "an online step that then sets the state": closed_loop,
}

"""Lotka and Volterra's predators, and Boehm and co-authors' stiff model of STAT5."""

from functools import partial

import numpy as np

import sqrtslr as ss

RATES = np.array([0.55, 0.028, 0.8, 0.024])


@ss.trace
def predators(x, rates):
    """Of the logarithms of the hares and the lynxes."""
    return rates[0] - rates[1] * np.exp(x[1]), rates[3] * np.exp(x[0]) - rates[2]


def lynx_sde(**options):
    moves = ss.models.sde(partial(predators, rates=RATES), 0.1, 1.0, **options)
    prior = ss.Gaussian(np.log([30, 4]), std=0.5)
    return ss.Model(prior, moves, ss.Conditional(1, std=0.2), predict_first=False)


def dimers(x, t, rates):
    """The monomers, the three dimers, and the same three in the nucleus."""
    decay, leaves_mixed, leaves, enters_mixed, enters, forms = rates
    formed = 1.25e-7 * np.exp(-decay * t) * forms * np.array([x[0] ** 2, x[0] * x[1], x[1] ** 2])
    entering = np.array([enters, enters_mixed, enters]) * x[2:5]
    leaving = np.array([leaves, leaves_mixed, leaves]) * x[5:]
    freed = 0.45 / 1.4 * leaving - formed
    monomers = np.array([2 * freed[0] + freed[1], 2 * freed[2] + freed[1]])
    return np.concatenate([monomers, formed - entering, 1.4 / 0.45 * entering - leaving])


def shares(x):
    a, b = x[3] + 2 * 0.107 * x[2], x[3] + 2 * 0.893 * x[4]
    whole_a, whole_b = a + 0.107 * x[0], b + 0.893 * x[1]
    return 100 * np.array([a / whole_a, b / whole_b, whole_a / (whole_a + whole_b)])


DIMERS, SHARES = ss.trace(dimers), ss.trace(shares)
MONOMERS = 207.6 * np.array([0.693, 0.307, 0, 0, 0, 0, 0, 0])


def stat5(p, **options):
    moves = ss.models.sde(partial(DIMERS, rates=p[:6]), time="t", **options)
    return ss.Model(ss.Gaussian(MONOMERS, std=0), moves, ss.Conditional(SHARES, std=p[6:]))

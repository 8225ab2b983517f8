"""Three models that are differential equations, and their public data."""

from functools import partial

import numpy as np
import pandas as pd

import sqrtslr as ss

RATES = np.array([0.55, 0.028, 0.8, 0.024])
GRAVITY, FLATTENING, RADIUS, SPIN = 3.986004418e14, 1.08262668e-3, 6378137, 7.292115e-5


@ss.trace
def predators(x, rates):
    """Of the logarithms of the hares and the lynxes."""
    return rates[0] - rates[1] * np.exp(x[1]), rates[3] * np.exp(x[0]) - rates[2]


def pelts(data):
    frame = pd.read_csv(data / "lynx" / "hudson-bay-lynx-hare.csv", comment="#", skipinitialspace=True)
    return np.log(frame[["Hare", "Lynx"]].to_numpy())


def lynx_sde(**options):
    moves = ss.models.sde(partial(predators, rates=RATES), 0.1, 1.0, **options)
    prior = ss.Gaussian(np.log([30, 4]), std=0.5)
    return ss.Model(prior, moves, ss.Conditional(1, std=0.2), predict_first=False)


@ss.trace
def orbiting(x):
    """In the frame that turns with the Earth."""
    place, velocity = x[:3], x[3:]
    square = place @ place
    bulge = 1.5 * FLATTENING * RADIUS**2 / square * (np.array([1, 1, 3]) - 5 * place[2] ** 2 / square)
    pull = -GRAVITY * place * (1 + bulge) / square**1.5
    turning = SPIN * (SPIN * place[:2] + 2 * np.array([velocity[1], -velocity[0]]))
    return np.concatenate([velocity, pull[:2] + turning, pull[2:]])


def orbit(data):
    lines = (data / "orbit" / "igs15904.sp3").read_text().splitlines()
    places = 1e3 * np.array([line.split()[1:4] for line in lines if line.startswith("PG02")], float)
    prior = ss.Gaussian([*places[0], 613, -2653, 163], std=np.repeat([100, 1], 3))
    moves = ss.models.sde(orbiting, np.repeat([0, 1e-4], 3), 900)
    return ss.Model(prior, moves, ss.Conditional(np.eye(3, 6), std=0.02), predict_first=False), places[:95]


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


def stat5(p):
    moves = ss.models.sde(partial(DIMERS, rates=p[:6]), time="t")
    return ss.Model(ss.Gaussian(MONOMERS, std=0), moves, ss.Conditional(SHARES, std=p[6:]))


def boehm(data):
    """The nominal parameters, and a frame of the time and the three shares."""
    given, values = (
        pd.read_csv(data / "boehm" / f"{name}_Boehm_JProteomeRes2014.tsv", sep="\t")
        for name in ("measurementData", "parameters")
    )
    frame = given.pivot(index="time", columns="observableId", values="measurement")
    return values.query("estimate == 1")["nominalValue"].to_numpy(), frame.reset_index(names="t")

"""Models with every kind of term, as functions of seven parameters, and slopes by differences."""

import math
from functools import partial

import numpy as np

import sqrtslr as ss

ROWS = 7
START = np.array([0.9, 0.3, 0.2, 0.7, 0.4, 1.1, 0.6])
INPUTS = {
    "dt": np.linspace(0.5, 1, ROWS),
    "gyro": np.cos(np.arange(3 * ROWS)).reshape(-1, 3),
    "H": np.sin(np.arange(1, 4 * ROWS + 1)).reshape(-1, 2, 2),
    "pair": np.array([[0, 2], [3, 1], [2, 0], [1, 2], [0, 3], [3, 2], [1, 0]]),
}
MIXING = np.array(
    [[0.9, 0.3, 0, -0.2], [-0.2, 0.8, 0.1, 0], [0.1, 0, 0.7, 0.4], [0, 0.3, -0.3, 0.9]]
)
LOADINGS = np.cos(np.arange(1, 81) ** 1.5).reshape(20, 4)


def differences(function, x, step=2e-3):
    """Central ones of the sixth order."""

    def slope(move):
        rises = [function(x + k * move) - function(x - k * move) for k in (1, 2, 3)]
        return np.dot(rises, [45, -9, 1]) / 60 / move.sum()

    return np.array([slope(move) for move in step * np.diag(np.abs(x) + (x == 0) / 3)])


def inputs_for(model):
    return {name: value for name, value in INPUTS.items() if name in model._takes}


@ss.trace
def swing(x, dt, pull, drag):
    return x[0] + dt * x[1], x[1] - dt * (pull * np.sin(x[0]) + drag[0] * x[1] + drag[1])


@ss.trace
def swing_slope(x, dt, pull, drag):
    return [[1, dt], [-dt * pull * np.cos(x[0]), 1 - dt * drag[0]]]


@ss.trace
def bent(x, gain):
    return x[0] + gain * np.sin(x[1]), x[1] * np.exp(0.2 * gain * x[0])


@ss.trace
def entering(x, w, gain):
    return gain * x * np.exp(0.3 * w[:2]) + w[2] * np.sin(x[::-1])


@ss.trace
def lower(x, size):
    return size * np.array([[1 + x[0] ** 2 / 9, 0], [np.sin(x[1]), 2 + np.cos(x[0])]])


@ss.trace
def square(x, size):
    return lower(x, size) @ lower(x, size).T


@ss.trace
def wide(x, size):
    return np.c_[lower(x, size), 0.1 * x]


@ss.trace
def spreads(x, size):
    return size * (2 + np.sin(x))


@ss.trace
def one_spread(x, size):
    return size * (2 + np.sin(x[0] * x[1]))


@ss.trace
def by_step(x, dt, size):
    return size * np.sqrt(dt) * np.array([1, 2])


@ss.trace
def wrapped(x, rate):
    return (x[0] + rate * x[1] + np.pi) % (2 * np.pi) - np.pi, 0.9 * x[1]


@ss.trace
def mounted(x, turn):
    return ss.quaternion.multiply(1.3 * x[:4], ss.quaternion.exp(turn))


@ss.trace
def pointing(x, vector):
    return ss.quaternion.rotate(x[:4], vector)


@ss.trace
def tumbling(x, w, rate):
    turn = ss.quaternion.exp(rate + w + 0.3 * x[4])
    return np.r_[ss.quaternion.multiply(x[:4], turn), 0.9 * x[4] + 0.1 * w[0]]


def pair(transition, p, sensor=None, **options):
    prior = ss.Gaussian([p[5], 0.3], cov=[[0.5, 0.3 * p[6]], [0.3 * p[6], 0.5]])
    return ss.Model(prior, transition, sensor or ss.Conditional([[1, p[4]]], std=p[3]), **options)


def swinging(p, **options):
    return ss.Conditional(partial(swing, pull=p[0], drag=p[1:3]), std=[0.2, p[1]], **options)


def varying(form, function, p):
    noise = {form: partial(function, size=p[1])}
    sensor = ss.Conditional(partial(bent, gain=p[4]), **{form: partial(function, size=p[3])})
    return pair(ss.Conditional([[p[0], 0.2], [-p[2], 0.9]], **noise), p, sensor)


def dense(form, p):
    root = np.array([[p[0], 0], [p[1], p[2]]])
    spread = {form: {"chol": root, "cov": root @ root.T, "factor": np.c_[root.T, p[3:5]]}[form]}
    sensor = ss.Conditional([[1, 2], [p[4], -1]], **spread)
    return ss.Model(ss.Gaussian(p[5:], **spread), ss.Conditional(0.9, **spread), sensor)


def filled(p):
    matrix = np.eye(2)
    matrix[0, 1] = math.exp(p[0])
    return pair(ss.Conditional(matrix, std=[math.sqrt(p[1]), float(p[2])]), p)


def vehicle(motion, n, p):
    prior = ss.Gaussian([-20, p[5] - 1, 1, 1, 0.1, 0.2][:n], std=0.3 * p[6])
    return ss.Model(prior, motion, ss.models.range_bearing(p[3], 0.1 * p[4], (p[0], 0.1)))


def four(p, transition=None, sensor=None):
    root = np.tril(MIXING.T + p[6] * np.eye(4))
    prior = ss.Gaussian([p[5], -1, 0.5, 2], chol=0.4 * root)
    transition = transition or ss.Conditional(p[0] * MIXING, std=[p[1], 0.2, p[2], 0.3])
    return ss.Model(prior, transition, sensor or ss.Conditional(p[4] * LOADINGS[:3], std=p[3]))


def tall(p, sharpness=1):
    loadings = LOADINGS + p[4] * LOADINGS[::-1]
    return four(p, None, ss.Conditional(loadings, std=(p[3] + np.arange(20) / 20) / sharpness))


def attitude(p, sensor):
    prior = ss.Gaussian([0.1, p[5], 0.3, -1, 0, 0.1, 0], std=0.3 * p[6], rotations=[0])
    return ss.Model(prior, ss.models.attitude(0.1 * p[1], 0.1 * p[2], "dt"), sensor)


def direction(p, **options):
    return ss.models.direction(0.2 * p[3], (p[0], p[4], 1), **options)


def tumbler(p, sensor):
    prior = ss.Gaussian([0.1, p[5], 0.3, 1, 0.2], std=0.2 * p[6], rotations=[0])
    options = {"std": 0.2 * p[:3], "additive": False, "rotations": [0]}
    return ss.Model(prior, ss.Conditional(partial(tumbling, rate=p[2:5]), **options), sensor)


def measured_rotation(p, **options):
    noise = 0.2 * np.array([[p[3], 0, 0], [0.3, 1, 0], [-0.5, p[4], 0.4]])
    return ss.Conditional(partial(mounted, turn=p[:3]), chol=noise, rotations=[0], **options)


BUILDS = {
    "matrices": lambda p: pair(ss.Conditional([[p[0], 1], [0, p[1]]], std=p[2]), p),
    "at the first row": lambda p: pair(ss.Conditional(p[0], cov=p[1:3]), p, predict_first=False),
    "filled": filled,
    **{form: partial(dense, form) for form in ("cov", "chol", "factor")},
    "tall": tall,
    "tall and sharp": partial(tall, sharpness=2e3),
    "a matrix from an input": lambda p: pair(swinging(p), p, ss.Conditional("H", std=p[3:5])),
    "traced": lambda p: pair(swinging(p), p, ss.Conditional(partial(bent, gain=p[4]), std=p[3])),
    "its own jacobian": lambda p: pair(
        swinging(p, jacobian=partial(swing_slope, pull=p[0], drag=p[1:3])), p
    ),
    "a stack": lambda p: pair(
        swinging(p),
        p,
        ss.models.stack(
            ss.Conditional([[1, p[4]]], std=p[3]),
            ss.Conditional(partial(bent, gain=p[2]), cov=[[1, p[1]], [p[1], 1]]),
            ss.Conditional("H", std=p[0]),
            ss.Conditional(p[6], std=1),
        ),
    ),
    "varying std": partial(varying, "std", spreads),
    "one varying std": partial(varying, "std", one_spread),
    "varying variances": partial(varying, "cov", spreads),
    "varying cov": partial(varying, "cov", square),
    "varying chol": partial(varying, "chol", lower),
    "varying factor": partial(varying, "factor", wide),
    "a noise by step": partial(varying, "std", by_step),
    "entering": lambda p: pair(
        ss.Conditional(
            partial(entering, gain=p[0]), chol=np.tril(MIXING[:3, :3]) * p[1], additive=False
        ),
        p,
        ss.models.stack(
            ss.Conditional([[1, p[4]]], std=1),
            ss.Conditional(
                partial(entering, gain=p[2]), std=p[3] * np.array([1, 0.5, 0.7]), additive=False
            ),
        ),
    ),
    "angles": lambda p: ss.Model(
        ss.Gaussian([2 + p[5], 0.3], std=0.3 * p[6]),
        ss.Conditional(partial(wrapped, rate=p[0]), std=p[1:3], angles=[0]),
        ss.Conditional(partial(wrapped, rate=p[4]), std=0.3 * p[3], angles=[0]),
    ),
    "velocity": lambda p: vehicle(ss.models.constant_velocity(p[1:3], "dt"), 4, p),
    "acceleration": lambda p: vehicle(ss.models.constant_acceleration(p[1], p[2]), 6, p),
    "turn": lambda p: vehicle(ss.models.coordinated_turn(p[1], 0.1 * p[2], "dt"), 5, p),
    "uneven turn": lambda p: vehicle(ss.models.coordinated_turn(p[:2], 0.1 * p[2], p[3]), 5, p),
    "sensors on some": lambda p: four(
        p,
        None,
        ss.models.stack(
            ss.Conditional(partial(bent, gain=p[4]), std=p[3], on=[3, 1]),
            ss.Conditional([[p[2], 1]], std=1, on=[0, 2]),
            ss.Conditional(partial(bent, gain=p[1]), std=partial(spreads, size=p[3]), on="pair"),
        ),
    ),
    "a transition on some": lambda p: four(p, swinging(p, on=[2, 0])),
    "one direction": lambda p: attitude(p, direction(p)),
    "two directions": lambda p: attitude(
        p, ss.models.stack(direction(p), ss.models.direction(0.2, (1, -p[1], 0)))
    ),
    "a body's vector": lambda p: attitude(
        p, ss.Conditional(partial(pointing, vector=p[:3]), std=0.2 * p[3])
    ),
    "a measured rotation": lambda p: attitude(p, measured_rotation(p)),
    "a rotation with noise inside": lambda p: tumbler(p, direction(p)),
    "a rotation among some": lambda p: tumbler(
        p,
        ss.models.stack(
            ss.Conditional(partial(pointing, vector=p[:3]), std=0.3, on=[0, 1, 2, 3]),
            ss.Conditional(p[4], std=1, on=[4]),
        ),
    ),
    "a measured rotation among some": lambda p: tumbler(p, measured_rotation(p, on=[0, 1, 2, 3])),
}

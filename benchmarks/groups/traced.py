"""The additive filter on one thread, with the turn and the radar written as NumPy matrices and
traced, against the Numba model, which is written out in scalars. The first answer includes the
tracing, its check and the run. The ready models are timed against the same written in NumPy.
"""

from functools import partial
from time import perf_counter

import numba
import numpy as np
from report import Row, at_most, number, speed_up, verdict
from timing import Entry, agrees, of_result
from workloads import (
    additive,
    move_matrix,
    move_one,
    paper,
    sense_norm,
    sense_one,
    steps_in,
    tracks,
)

import sqrtslr as ss


def race(models, y, floor, clock, dtype="float64"):
    runs = {k: partial(ss.filter, model, y, workers=1, dtype=dtype) for k, model in models.items()}
    check = agrees(list(runs.values())[-1](), of_result, 1e-6 if dtype == "float64" else 0.01)
    entries = {name: Entry(run, check) for name, run in runs.items()}
    return speed_up(clock.race(entries, steps_in(y), 1, turns=100), floor)


def against_numba(count, floor, clock):
    models = {
        "traced": additive(ss.trace(move_matrix), ss.trace(sense_norm)),
        "Numba": additive(numba.njit(move_one), numba.njit(sense_one)),
    }
    return race(models, tracks(count), floor, clock)


def elementary(function, clock):
    def move(x):
        total = 0.9 * x[0]
        for k in range(1, 21):
            total += 0.001 * function(1 + 0.01 * k * x[0] * x[0])
        return total

    def model(form):
        level = ss.Conditional(form(move), std=0.1)
        return ss.Model(ss.Gaussian([0], std=0.3), level, ss.Conditional(1, std=0.3))

    y = np.random.default_rng(0).normal(0, 0.3, (100, 100, 1))
    return race({"traced": model(ss.trace), "Numba": model(numba.njit)}, y, None, clock)


def seconds(call):
    start = perf_counter()
    call()
    return perf_counter() - start


def first_answer(clock):
    y = tracks()
    cost = 1e3 * seconds(
        lambda: ss.filter(additive(ss.trace(move_matrix), ss.trace(sense_norm)), y)
    )
    return Row(f"{number(cost)} ms", floor=verdict("< 50 ms", cost < 50))


def growth(clock):
    def tracing(steps):
        def run(x):
            for _ in range(steps):
                x = x + 0.01 * (move_matrix(x) - x)
            return x

        def once():
            ss.regress(ss.Conditional(ss.trace(run), std=1), paper.MODEL.prior)

        return 1e3 * min(seconds(once) for _ in range(3)) / steps

    large, small = tracing(500), tracing(50)
    cells = f"500 turns: {number(large)} ms each", f"50 turns: {number(small)} ms each"
    return Row(*cells, large / small, at_most(large / small, 1.25))


def move_by_halves(x):
    half = 0.5 * x[4]
    sin, cos, chord = np.sin(half), np.cos(half), np.sinc(half / np.pi)
    ux, uy = cos * x[2] - sin * x[3], sin * x[2] + cos * x[3]
    return x[0] + chord * ux, x[1] + chord * uy, x[2] - 2 * sin * uy, x[3] + 2 * sin * ux, x[4]


def ready(name, count, dtype, clock):
    turn, radar = paper.MODEL.transition, paper.MODEL.observation
    if name == "range_bearing":
        radar = ss.Conditional(ss.trace(sense_norm), std=paper.SENSOR_STD, angles=[1])
    else:
        turn = ss.Conditional(ss.trace(move_by_halves), factor=ss.trace(paper.noise_factor))
    models = {"traced": ss.Model(paper.MODEL.prior, turn, radar), "ready": paper.MODEL}
    return race(models, tracks(count), None, clock, dtype)


ROWS = {
    "traced model, one track": partial(against_numba, None, 1),
    "traced model, 100 tracks": partial(against_numba, 100, 1.2),
    "traced model, first answer": first_answer,
    "tracing ten times the arithmetic": growth,
    **{
        f"20 of {function.__name__} traced, 100 tracks": partial(elementary, function)
        for function in (np.exp, np.log, np.tanh)
    },
    **{
        f"{name} traced, {label}, {dtype}": partial(ready, name, count, dtype)
        for name in ("range_bearing", "coordinated_turn")
        for count, label in ((None, "one track"), (100, "100 tracks"))
        for dtype in ("float64", "float32")
    },
}

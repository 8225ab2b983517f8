"""The additive model, with the same Python functions on both sides. The callbacks' own time is
that of replaying the calls that sqrtslr makes. turbo-ckf's filter is TurboSRCKF. FilterPy's is its
unscented filter, set to the spherical-radial rule, because its cubature filter reuses the
propagated points in the update and so gives another answer.
"""

from collections import deque
from functools import partial

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from report import against_peers, verdict
from timing import OURS, Entry, agrees, of_factors
from turbo_ckf import TurboSRCKF
from workloads import PRIOR, Q, R, additive, move_many, move_one, sense_many, sense_one, tracks

import sqrtslr as ss


def turbo(y, expected):
    peer = TurboSRCKF(dim_x=5, dim_z=2, dt=1.0, hx=sense_many, fx=move_many)
    peer.Q, peer.R = Q, R

    def run():
        peer.x, peer.P = PRIOR.mean, PRIOR.cov
        return peer.run(y)

    def loop():
        peer.x, peer.P = PRIOR.mean, PRIOR.cov
        means, chols = [], []
        for measured in y:
            peer.predict()
            means.append(peer.update(measured))
            chols.append(peer.chol_P)
        return means, chols

    return {
        "turbo-ckf, run": Entry(run, agrees(expected, lambda result: (result.xs, result.Ps))),
        "turbo-ckf, a loop": Entry(loop, agrees(expected, of_factors)),
    }


def filterpy(y, expected):
    points = MerweScaledSigmaPoints(5, alpha=1, beta=0, kappa=0)
    peer = UnscentedKalmanFilter(5, 2, 1.0, sense_one, move_one, points)
    peer.Q, peer.R = Q, R

    def run():
        peer.x, peer.P = PRIOR.mean.copy(), PRIOR.cov.copy()
        return peer.batch_filter(y)

    return {"FilterPy": Entry(run, agrees(expected, tuple))}


def callbacks(functions, vectorized, y):
    """Record the filter's calls, and return a function that makes them again."""
    calls = {function: [] for function in functions}

    def recording(function):
        def record(state):
            calls[function].append(np.copy(state))
            return function(state)

        return record

    model = additive(*map(recording, functions), vectorized)
    ss.filter(model, y)
    for states in calls.values():  # a model's first run also probes its functions
        states.clear()
    ss.filter(model, y)
    return lambda: [deque(map(function, states), 0) for function, states in calls.items()]


def measure(functions, vectorized, peers, floor, allowance, clock):
    y = tracks()
    ours = partial(ss.filter, additive(*functions, vectorized), y)
    entries = {OURS: ours, "callbacks": callbacks(functions, vectorized, y), **peers(y, ours())}
    times = clock.race(entries, len(y), 1.5, turns=150)
    excess = times[OURS].step / times["callbacks"].step - 1
    aim = verdict(f"callbacks + {allowance:.0%}", excess <= allowance) + f" ({excess:+.0%})"
    return against_peers(times, floor, beside=["callbacks"])._replace(aim=aim)


ROWS = {
    "additive filter, vectorized Python model": partial(
        measure, (move_many, sense_many), True, turbo, 1.2, 0.1
    ),
    "additive filter, Python model of one state": partial(
        measure, (move_one, sense_one), False, filterpy, 4, 0.2
    ),
}

"""Dense models with m = n / 2, a diagonal R and, unless more are named, 200 steps. statsmodels runs
its low-level smoother, in covariance form, for the states and their covariances alone. Both sides
may stop updating covariances once they are steady. The best of its conventional and univariate
filters, with BLAS threads on and off, is shown.
"""

from contextlib import nullcontext
from functools import partial

import numpy as np
from report import against_peers
from statsmodels.tsa.statespace import kalman_smoother
from threadpoolctl import threadpool_limits
from timing import OURS, Entry, agrees
from workloads import linear, linear_matrices

import sqrtslr as ss

THREADS = {"": nullcontext, ", one BLAS thread": partial(threadpool_limits, 1, "blas")}


def statsmodels(F, Q, H, R, y, univariate):
    m, n = H.shape
    peer = kalman_smoother.KalmanSmoother(
        m, n, design=H, obs_cov=R, transition=F, selection=np.eye(n), state_cov=Q
    )
    peer.bind(y)
    peer.initialize_known(np.zeros(n), F @ F.T + Q)  # its prior is at row 0
    peer.filter_univariate = univariate
    peer.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    return peer.smooth


def moments(result):
    return result.smoothed_state.T, result.smoothed_state_cov.T


def measure(n, steps, floor, aim, clock):
    matrices = linear_matrices(n, n // 2)
    model = linear(*matrices)
    _, y = ss.simulate(model, steps, rng=0)
    ours = partial(ss.smooth, model, y)
    peers, check = {}, agrees(ours(), moments)
    for form in ("conventional", "univariate"):
        run = statsmodels(*matrices, y, form == "univariate")
        for threads, context in THREADS.items():
            peers[f"statsmodels, {form}{threads}"] = Entry(run, check, context)
    times = clock.race({OURS: ours, **peers}, steps, 0.3)
    best = min(peers, key=times.get)
    row = against_peers({name: times[name] for name in (OURS, best)}, floor, aim)
    return row._replace(compiling="")


ROWS = {
    "linear smoother, n = 4": partial(measure, 4, 200, 1, 1),
    "linear smoother, n = 12": partial(measure, 12, 200, 1, 1),
    "linear smoother, n = 40": partial(measure, 40, 200, None, 1),
    "linear smoother, n = 100": partial(measure, 100, 200, 1.5, 3),
    "linear smoother, n = 100, 1,000 steps": partial(measure, 100, 1000, 1.5, 3),
}

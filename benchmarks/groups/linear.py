"""Dense models with m = n / 2, a diagonal R and 200 steps. statsmodels runs its low-level smoother,
in covariance form, for the states and their covariances alone, and may stop updating covariances
once they are steady. The best of its conventional and univariate filters, with BLAS threads on and
off, is shown.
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

STEPS = 200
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


def measure(n, clock):
    matrices = linear_matrices(n, n // 2)
    model = linear(*matrices)
    _, y = ss.simulate(model, STEPS, rng=0)
    ours = partial(ss.smooth, model, y)
    peers, check = {}, agrees(ours(), moments)
    for form in ("conventional", "univariate"):
        run = statsmodels(*matrices, y, form == "univariate")
        for threads, context in THREADS.items():
            peers[f"statsmodels, {form}{threads}"] = Entry(run, check, context)
    times = clock.race({OURS: ours, **peers}, STEPS, 0.3)
    best = min(peers, key=times.get)
    row = against_peers({name: times[name] for name in (OURS, best)}, 1 if n <= 12 else None, 1)
    return row._replace(compiling="")


ROWS = {f"linear smoother, n = {n}": partial(measure, n) for n in (4, 12, 40, 100)}

"""A linear filter on the LAPACK backend, with m = n / 2 and one BLAS thread, on too few rows for
its factors to become steady. The bare calls are those that one step cannot do without: trmm for
F L and for H L, geqrf on 2n by n and on n + m by n + m, and trtrs for the innovation. They are made
through SciPy, in place and with the best workspace, on the last step's arrays, which are refilled
outside the timing.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
from report import slow_down
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dgeqrf, dgeqrf_lwork, dtrtrs
from threadpoolctl import threadpool_limits
from timing import Entry, agrees
from workloads import linear, linear_matrices

import sqrtslr as ss


def bare_calls(F, Q, H, R, y, expected):
    """The step from the last row but one of `expected` to the last."""
    m, n = H.shape
    before, mean = np.asfortranarray(expected.chol[-2]), F @ expected.mean[-2]
    to_predict = np.hstack([F @ before, np.linalg.cholesky(Q)]).T
    predicted = np.asfortranarray(np.linalg.qr(to_predict, "r").T)
    to_update = np.block([[np.linalg.cholesky(R), H @ predicted], [np.zeros((n, m)), predicted]]).T
    innovation_factor = np.asfortranarray(np.linalg.qr(to_update, "r")[:m, :m])

    sources = [np.asfortranarray(a) for a in (F, to_predict, H, to_update, y[-1] - H @ mean)]
    arrays = moved, tall, sensed, square, whitened = [a.copy("F") for a in sources]
    tall_work, square_work = (int(dgeqrf_lwork(*a.shape)[0]) for a in (tall, square))

    def refill():
        for array, source in zip(arrays, sources, strict=True):
            array[...] = source

    def step():
        dtrmm(1.0, before, moved, side=1, lower=1, overwrite_b=1)
        dgeqrf(tall, tall_work, overwrite_a=1)
        dtrmm(1.0, predicted, sensed, side=1, lower=1, overwrite_b=1)
        dgeqrf(square, square_work, overwrite_a=1)
        dtrtrs(innovation_factor, whitened, trans=1, overwrite_b=1)

    def moments(_):
        """From the arrays themselves, which shows too that the calls were made in place."""
        upper = np.triu(square[m:, m:])
        return mean + whitened @ square[:m, m:], upper.T @ upper

    last = SimpleNamespace(mean=expected.mean[-1], cov=expected.cov[-1], std=expected.std[-1])
    return Entry(step, agrees(last, moments), prepare=refill)


def measure(n, steps, clock):
    matrices = linear_matrices(n, n // 2)
    model = linear(*matrices)
    _, y = ss.simulate(model, steps, rng=0)
    ours = partial(ss.filter, model, y, backend="lapack")
    with threadpool_limits(1, "blas"):
        entries = {"LAPACK backend": ours, "bare calls": bare_calls(*matrices, y, ours())}
        times = clock.race(entries, 1, 1.5, turns=30)
    whole = times["LAPACK backend"]
    return slow_down(times | {"LAPACK backend": whole._replace(step=whole.step / steps)}, 1.15)


ROWS = {
    f"LAPACK backend against its bare calls, n = {n}": partial(measure, n, steps)
    for n, steps in ((40, 40), (100, 40), (200, 40), (400, 20))
}

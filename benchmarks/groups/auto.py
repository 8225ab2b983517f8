"""One track in float64, with m = n / 2 rounded up. The nonlinear transition is a Numba function.
The ratio is the time of `backend="auto"` over that of the better backend.
"""

from functools import partial

import numba
import numpy as np
from report import Row, at_most, listed
from timing import Entry, agrees, of_result
from workloads import linear, linear_matrices, sized_run

import sqrtslr as ss

SIZES = (1, 2, 3, 5, 8, 12, 16, 24, 32, 48, 64, 100, 140, 200)


@numba.njit
def mix(x):
    out = np.empty_like(x)
    for i in range(len(x)):
        out[i] = 0.6 * x[i] + 0.3 * x[i - 1] / (1 + x[i - 1] ** 2)
    return out


def linear_smoother(F, Q, H, R):
    return ss.smooth, linear(F, Q, H, R)


def nonlinear_filter(F, Q, H, R):
    model = linear(F, Q, H, R)
    return ss.filter, ss.Model(model.prior, ss.Conditional(mix, cov=Q), model.observation)


def measure(work, n, clock):
    estimator, model = work(*linear_matrices(n, (n + 1) // 2))
    y = sized_run(model)
    run = partial(estimator, model, y)
    check = agrees(run(backend="lapack"), of_result)
    entries = {b: Entry(partial(run, backend=b), check) for b in ("auto", "native", "lapack")}
    times = clock.race(entries, len(y), 0.6, turns=100)
    auto = times.pop("auto")
    ratio = auto.step / min(times.values()).step
    return Row(listed({"auto": auto}), listed(times), ratio, at_most(ratio, 1.1))


ROWS = {
    f"auto, {name}, n = {n}": partial(measure, work, n)
    for name, work in (("linear smoother", linear_smoother), ("nonlinear filter", nonlinear_filter))
    for n in SIZES
}

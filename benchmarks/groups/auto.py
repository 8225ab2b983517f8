"""One track in float64, with m = n / 2 rounded up and BLAS threads on. A linear transition is an
input of each row, so that every step is a full one. The nonlinear transition is a Numba function.
There are four rows at n = 400 and two at 1,000. The ratio is the time of `backend="auto"` over that
of the better backend.
"""

from functools import partial

import numba
import numpy as np
from report import slow_down
from timing import Entry, agrees, of_result
from workloads import linear, linear_matrices, sized_run, unsteady_run

import sqrtslr as ss

SIZES = (1, 2, 3, 5, 8, 12, 16, 24, 32, 48, 64, 100, 140, 200)
LARGE = (400, 1000)


@numba.njit
def mix(x):
    out = np.empty_like(x)
    for i in range(len(x)):
        out[i] = 0.6 * x[i] + 0.3 * x[i - 1] / (1 + x[i - 1] ** 2)
    return out


def nonlinear_filter(F, Q, H, R):
    plain = linear(F, Q, H, R)
    model = ss.Model(plain.prior, ss.Conditional(mix, cov=Q), plain.observation)
    y = sized_run(model)
    return partial(ss.filter, model, y), len(y)


def measure(work, n, clock):
    run, steps = work(*linear_matrices(n, (n + 1) // 2))
    check = agrees(run(backend="lapack"), of_result)
    entries = {b: Entry(partial(run, backend=b), check) for b in ("auto", "native", "lapack")}
    return slow_down(clock.race(entries, steps, 0.6, turns=100), 1.1)


ROWS = {
    f"auto, {name}, n = {n}": partial(measure, work, n)
    for name, work, sizes in (
        ("linear smoother", partial(unsteady_run, ss.smooth), SIZES + LARGE),
        ("linear filter", partial(unsteady_run, ss.filter), LARGE),
        ("nonlinear filter", nonlinear_filter, SIZES),
    )
    for n in sizes
}

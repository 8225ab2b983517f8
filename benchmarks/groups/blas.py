"""The linear smoother on the LAPACK backend, with as many BLAS threads as cores and with one. It
should be no slower with them; the target allows 3% for the noise of timing. The transition's matrix
is an input of each row, so that every step is a full one.
"""

from functools import partial

from report import speed_up, usable_cores
from threadpoolctl import threadpool_limits
from timing import Entry, agrees, of_result
from workloads import linear_matrices, unsteady_run

import sqrtslr as ss


def measure(n, clock):
    smooth = partial(ss.smooth, backend="lapack")
    run, steps = unsteady_run(smooth, *linear_matrices(n, (n + 1) // 2))
    check = agrees(run(), of_result)
    entries = {
        name: Entry(run, check, partial(threadpool_limits, threads, "blas"))
        for name, threads in (("threads on", usable_cores()), ("threads off", 1))
    }
    return speed_up(clock.race(entries, steps, 1.5, turns=50), 0.97)


ROWS = {f"BLAS threads, n = {n}": partial(measure, n) for n in (5, 12, 40, 64, 100, 200)}

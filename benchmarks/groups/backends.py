"""The paper's compiled model, on one thread."""

from functools import partial

from report import speed_up
from timing import Entry, agrees, of_result
from workloads import ESTIMATORS, paper, steps_in, tracks


def measure(estimator, count, backend, clock):
    y, run = tracks(count), partial(ESTIMATORS[estimator], paper.MODEL, workers=1)
    expected = run(y)
    entries = {
        dtype: Entry(
            partial(run, y.astype(dtype), dtype=dtype, backend=backend),
            agrees(expected, of_result, tol),
        )
        for dtype, tol in (("float32", 0.01), ("float64", 1e-6))
    }
    floor = 1.5 if count and backend == "native" else None
    return speed_up(clock.race(entries, steps_in(y, estimator), 0.75, turns=100), floor)


ROWS = {
    f"{estimator}, {name}, {backend}": partial(measure, estimator, count, backend)
    for count, name in ((None, "one track"), (100, "100 tracks"))
    for backend in ("native", "lapack")
    for estimator in ("filter", "smoother", "10-pass smoother")
}

"""The paper's compiled model, in float64."""

from functools import partial

from report import speed_up
from timing import Entry, agrees, of_result
from workloads import ESTIMATORS, paper, steps_in, tracks


def measure(estimator, count, clock):
    y = tracks(count)
    run = partial(ESTIMATORS[estimator], paper.MODEL, y)
    one, two = partial(run, workers=1), partial(run, workers=2)
    entries = {"two threads": Entry(two, agrees(one(), of_result)), "one thread": one}
    return speed_up(clock.race(entries, steps_in(y, estimator), 2, turns=40), 1.7)


ROWS = {
    f"{estimator}, {count} tracks": partial(measure, estimator, count)
    for estimator in ("filter", "10-pass smoother")
    for count in (100, 1000)
}

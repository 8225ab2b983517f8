"""The paper's compiled model on one thread; the long tracks are a steady turn. Time counts as
linear if a step costs at most a quarter more when there are ten times as many.
"""

from functools import partial

from report import Row, at_most, number
from workloads import ESTIMATORS, circling, paper, steps_in, tracks


def measure(estimator, unit, make, size, clock):
    size //= 50 if clock.quick else 1
    data = {f"{count:,} {unit}": make(count) for count in (10 * size, size)}
    run = partial(ESTIMATORS[estimator], paper.MODEL, workers=1)
    times = clock.race({name: partial(run, y) for name, y in data.items()}, 1)
    steps = {name: times[name].step / steps_in(y, estimator) for name, y in data.items()}
    large, small = steps.values()
    cells = [f"{name}: {number(step)}" for name, step in steps.items()]
    return Row(*cells, large / small, at_most(large / small, 1.25))


ROWS = {
    f"growth in {unit}, {estimator}": partial(measure, estimator, unit, make, size)
    for unit, make, size in (("steps", circling, 10**5), ("tracks", tracks, 10**3))
    for estimator in ("filter", "smoother")
}

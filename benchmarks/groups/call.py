"""The whole time of a call on one row of the paper's compiled model, which bounds the fixed cost
from above.
"""

from functools import partial

from report import Row, number, verdict
from workloads import ESTIMATORS, TIMED, paper, tracks

import sqrtslr as ss

CALLS = {name: ESTIMATORS[name] for name in ("log-likelihood", "filter", "smoother")}
CALLS["iterated smoother, one pass"] = partial(ss.iterated_smooth, iterations=1, tol=0)


def measure(estimator, model, clock):
    cost = clock.race({"call": partial(estimator, model, tracks()[:1])}, 1, 2)["call"].step
    return Row(f"{number(cost)} µs a call", floor=verdict("< 30 µs", cost < 30))


ROWS = {f"fixed cost, {name}": partial(measure, call, paper.MODEL) for name, call in CALLS.items()}
ROWS["fixed cost, filter with dt as an input"] = partial(
    measure, partial(ss.filter, inputs={"dt": 1.0}), TIMED
)

"""Times are ms, on one thread, for the factor model and the turn of the group `fit`. A gradient is
checked against differences along one direction. It is timed beside a call of the `Likelihood`,
which builds its model as the gradient does, and beside the filter of a model that is already built.
"""

from functools import partial

import fitted_models as fitted
import numpy as np
from report import slow_down
from timing import Disagreement, Entry

import sqrtslr as ss


def measure(build, params, y, is_built, clock):
    likelihood = ss.Likelihood(build, y, workers=1)
    named = params if isinstance(params, dict) else {"": params}

    def scaled(factor):
        moved = {name: factor * each for name, each in named.items()}
        return likelihood(moved.get("", moved))

    def check(result):
        slopes = result[1] if isinstance(params, dict) else {"": result[1]}
        found = sum(np.sum(slopes[name] * each) for name, each in named.items())
        expected = (scaled(1 + 1e-6) - scaled(1 - 1e-6)) / 2e-6
        if not abs(found / expected - 1) < 1e-5:
            raise Disagreement(f"its slope is {found}, and that of differences {expected}")

    value = partial(likelihood, params)
    if is_built:
        value = partial(ss.log_likelihood, build(params), y, workers=1)
    gradient = Entry(partial(likelihood.value_and_grad, params), check)
    times = clock.race({"with its gradient": gradient, "the value": value}, 1000, 1, 50)
    return slow_down(times, *((None,) if is_built else (5, 3)))


FACTORS = fitted.factor_model, fitted.factor_truth(), fitted.factor_data()
TURN = fitted.turn_model, fitted.TURN, fitted.turn_data()
ROWS = {
    "gradient in 202 parameters, factor model": partial(measure, *FACTORS, False),
    "the same, beside a model that is built": partial(measure, *FACTORS, True),
    "gradient in 50 parameters, traced turn": partial(measure, *TURN, False),
    "the same turn, beside a model that is built": partial(measure, *TURN, True),
}

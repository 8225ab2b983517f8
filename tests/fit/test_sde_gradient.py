"""The sweep through a differential equation gives the slopes that differences do."""

from functools import partial

import numpy as np
import pytest
from gradient_models import differences
from numpy.testing import assert_allclose

import sqrtslr as ss

STEPS = np.array([0.2, 0.9, 0, 0.5, 1.3])
INPUTS = {"dt": STEPS, "t": 3 + np.cumsum(STEPS)}
START = np.array([2.5, 0.3, 0.2, 0.15, 1.1, 0.25])
TIGHT = {"time": "t", "rtol": 1e-11, "atol": 1e-13}


def plain(x, t, pull, drag):
    return x[1], np.cos(t) - pull * np.sin(x[0]) - drag * x[1]


swing = ss.trace(plain)


@ss.trace
def growing(x, level):
    return level * np.cos(x[0]), level * x[1]


SHARED = ss.models.sde(partial(swing, pull=2.0, drag=0.1), [0.1, 0.2], **TIGHT)
TRANSITIONS = {
    "no noise": lambda drift, p: ss.models.sde(drift, **TIGHT),
    "levels": lambda drift, p: ss.models.sde(drift, p[2:4], **TIGHT),
    "one column": lambda drift, p: ss.models.sde(drift, [[0], [p[2]]], **TIGHT),
    "growing": lambda drift, p: ss.models.sde(drift, partial(growing, level=p[2]), **TIGHT),
    "stiff": lambda drift, p: ss.models.sde(drift, p[2], stiff=True, **TIGHT),
    "shared": lambda drift, p: SHARED,
}


def build(p, name="levels", function=swing):
    transition = TRANSITIONS[name](partial(function, pull=p[0], drag=p[1]), p)
    prior = ss.Gaussian([p[4], -0.3], std=[0.2, p[5]])
    return ss.Model(prior, transition, ss.Conditional([[1, 0.3]], std=p[3]))


@pytest.mark.parametrize("rule", [None, ss.rules.Taylor()], ids=["points", "Taylor"])
@pytest.mark.parametrize(("name", "size"), [*((name, None) for name in TRANSITIONS), ("levels", 3)])
def test_slopes(name, rule, size):
    own, options = partial(build, name=name), {"inputs": INPUTS, "rule": rule}
    y = ss.simulate(own(START), 5, size=size, inputs=INPUTS, rng=0)[1]
    expected = differences(lambda p: np.sum(ss.log_likelihood(own(p), y, **options)), START, 1e-2)
    for backend, dtype, tol in ("native", "float64", 1e-6), ("lapack", "float32", 1e-3):
        likelihood = ss.Likelihood(own, y, backend=backend, dtype=dtype, **options)
        for _ in range(2):  # The second call has all that the first has kept.
            found = likelihood.value_and_grad(START)[1]
            assert_allclose(found, expected, 0, tol * abs(expected).max())
            assert likelihood.gradient_method == "a sweep, with build traced"


def test_a_plain_drift_is_differenced():
    y = ss.simulate(build(START), 5, inputs=INPUTS, rng=0)[1]

    def ordinary(p, function):
        return build(p, "no noise", function)

    exact, likelihood = (
        ss.Likelihood(partial(ordinary, function=each), y[:1], inputs={"dt": 0.2, "t": 3})
        for each in (swing, plain)
    )
    assert_allclose(likelihood.value_and_grad(START)[1], exact.value_and_grad(START)[1], 1e-5, 1e-7)
    assert "plain" in likelihood.gradient_method and "no graph" in likelihood.gradient_method


def test_a_fixed_step_that_is_a_parameter_is_differenced():
    def timed(p):
        transition = ss.models.sde(ss.trace(lambda x: -np.sin(x)), p[1], p[0])
        return ss.Model(ss.Gaussian(1, std=0.1), transition, ss.Conditional(1, std=0.1))

    y, x = [0.7, 0.4, 0.35], np.array([0.4, 0.2])
    expected = differences(lambda p: ss.log_likelihood(timed(p), y), x, 1e-2)
    assert_allclose(ss.Likelihood(timed, y).value_and_grad(x)[1], expected, 1e-4)

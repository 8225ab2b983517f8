"""Seeing what a traced function computes, through the public interface."""

import mpmath
import numpy as np
from numpy.testing import assert_allclose

import sqrtslr as ss


def values(function, states, **inputs):
    """The program's result at each state. Each input has a value for each."""
    prior = ss.Gaussian(states, std=np.zeros(np.shape(states)))
    sensor = ss.Conditional(ss.trace(function), std=0)
    model = ss.Model(prior, ss.Conditional(1, std=0), sensor, predict_first=False)
    inputs = {name: ss.PerTrack(np.asarray(given)[:, None]) for name, given in inputs.items()}
    return ss.simulate(model, 1, inputs=inputs)[1][:, 0]


def jacobian(function, state):
    conditional = ss.Conditional(ss.trace(function), std=1)
    return ss.regress(conditional, ss.Gaussian(state, std=1), rule=ss.rules.Taylor()).slope


def instructions(function, n):
    """The length of the program, and of its derivative's."""
    traced = ss.trace(function)
    values(traced, np.ones((1, n)))
    (recording,) = getattr(traced, "func", traced).traces.values()
    return len(recording.program.code), len(recording.derivative.code)


def assert_agrees(function, states, **inputs):
    """The program gives what the function gives."""
    found = values(function, states, **inputs)
    rows = ({name: given[k] for name, given in inputs.items()} for k in range(len(states)))
    expected = [np.ravel(function(x.copy(), **row)) for x, row in zip(states, rows, strict=True)]
    assert_allclose(found, np.array(expected, float), 1e-13, 1e-14)


def exact_jacobian(function, state):
    """By central differences in 50 digits, of a function that takes mpmath's numbers."""
    with mpmath.workdps(50):
        step, x = mpmath.mpf(10) ** -20, np.array([mpmath.mpf(float(v)) for v in state])
        rises = [np.subtract(function(x + d), function(x - d)) for d in step * np.eye(len(x))]
        return np.array([np.ravel(rise / (2 * step)) for rise in rises], float).T

"""Seeing what a traced function computes, through the public interface."""

import numpy as np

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
    (recording,) = traced.traces.values()
    return len(recording.program.code), len(recording.derivative.code)

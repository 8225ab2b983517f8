"""Every term that is not opaque has a graph, which computes what the core does."""

from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss
from sqrtslr._sources.source import Site
from sqrtslr._sources.step_inputs import StepInputs
from sqrtslr._tracing.check import replay

INPUTS = {"dt": 0.7, "one": 0.3, "two": [0.2, 0.5], "place": [-2.0, 1.5], "H": np.eye(2, 6) + 0.5}
STATE = np.array([3.0, -4.0, 1.5, 0.7, 0.3, -0.2])
models = ss.models


@ss.trace
def swing(x, dt, pull, drag):
    return x[0] + dt * x[1], drag[0] * x[1] - pull * np.sin(x[0]) + drag[1]


def turn(std, dt, rate):
    return models.coordinated_turn(std, "one", dt), np.r_[STATE[:4], rate]


CASES = {
    "matrix": (ss.Conditional(INPUTS["H"], cov=[[2, 1], [1, 3]]), STATE),
    "named": (ss.Conditional("H", std="two"), STATE),
    "scale": (ss.Conditional(0.8, std=np.arange(6.0)), STATE),
    "traced": (
        ss.Conditional(partial(swing, drag=np.array([0.9, 0.1]), pull=2.0), std=[1, 2]),
        STATE,
    ),
    "position": (models.position(1, components=(3, 1)), STATE),
    "from a place": (models.position(1, "place", components=(3, 1)), STATE),
    "range": (models.range(1, [1, 2, 3], components=(4, 0, 2)), STATE),
    "bearing": (models.bearing(1, "place"), STATE),
    "radar": (models.range_bearing(1, 0.1, [5, 6], components=(2, 0)), STATE),
    "moving radar": (models.range_bearing(1, 0.1, "place"), STATE),
    "velocity": (models.constant_velocity([1, 2, 3], "dt", dimensions=3), STATE),
    "acceleration": (models.constant_acceleration("two", "dt"), STATE),
    "one intensity": (models.constant_acceleration("one", 0.4), STATE),
    **{
        f"turn, {std}, {dt}, {rate}": turn(std, dt, rate)
        for std, dt in ((0.3, 0.7), ((0.2, 0.5), "dt"), ("one", "dt"), ("two", 0.7))
        for rate in (0, 1e-7, -0.4, 2.1, 2.2, -30)
    },
}


def value_of(source, x, given):
    """Evaluate a term's graph."""
    state = ss.Gaussian(x, std=1)
    trace = source.graph(Site("it", StepInputs(given), (x, state.chol), state._space, False))
    leaves = {
        "state": x[:, None],
        "parameter": np.concatenate([[], *source.parameters.values()], axis=None),
        "input": {
            (k, entry): value
            for k, name in enumerate(source.takes)
            for entry, value in enumerate(np.ravel(given[name]))
        },
    }
    with np.errstate(all="ignore"):
        return replay(trace, leaves)[0].reshape(trace.shape)


@pytest.mark.parametrize("name", CASES)
def test_a_graph_gives_what_the_core_computes(name, dtype):
    conditional, x = CASES[name]
    given = {key: INPUTS[key] for key in conditional._takes}
    found = ss.regress(conditional, ss.Gaussian(x, std=0), inputs=given, dtype=dtype)
    (part,), tol = conditional._parts, 1e-13 if np.dtype(dtype) == float else 2e-5
    mean = value_of(part.mean, x, given)
    assert_allclose(found.slope @ x + found.offset, mean @ x if part.linear else mean, tol, tol)
    start = 0
    for block in part.noises:
        factor = value_of(block.source, x, given)
        factor = np.diag(factor) if block.form == "std" else factor
        rows = slice(start, start := start + len(factor))
        assert_allclose(found.cov[rows, rows], factor @ factor.T, tol, tol)
    assert start == len(found.cov)


def test_parameters_have_names_and_opaque_functions_no_graph():
    def names(conditional):
        return [sorted(source.parameters) for source in conditional._sources]

    assert names(CASES["traced"][0]) == [["drag", "pull"], ["value"]]
    assert names(models.coordinated_turn(1, 2, "dt")) == [[], ["std"], ["std"]]
    assert names(CASES["radar"][0])[0] == ["sensor"]
    for function in swing.__wrapped__, numba.njit(swing.__wrapped__):
        mean = ss.Conditional(partial(function, pull=2.0), std=1)._parts[0].mean
        assert mean.parameters == {"pull": 2.0} and mean.graph(None) is None

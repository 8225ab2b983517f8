"""Checking a new trace against its function, on numbers."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .graph import Trace
from .symbols import on_numbers

_JOLTS = 4


def replay(trace: Trace, leaves: dict[str, Any]) -> tuple[Array, Array]:
    """Compute the results, (points, entries), and how far another order of sums could move them.

    `leaves` maps "state", "input" and "parameter" to what their nodes' values index: each a
    number, or one for each point.
    """
    graph, random = trace.graph, np.random.default_rng(0)
    shape = 1 + _JOLTS, len(leaves["state"][0])
    # The first copy is exact. In the others, each operation is off by far more than a rounding.
    jolts = 1 + 1e-12 * random.uniform(-1, 1, (61, *shape)) * (np.arange(shape[0]) > 0)[:, None]
    values: dict[int, Any] = {}
    for index in graph.needed(trace.results):
        operation, operands, value = graph.nodes[index]
        if operation == "constant":
            values[index] = np.float64(graph.number(index))
        elif not operands:
            values[index] = leaves[operation][value]
        else:
            values[index] = (
                on_numbers(operation)(*(values[k] for k in operands)) * jolts[index % 61]
            )
    results = np.stack([np.broadcast_to(values[k], shape) for k in trace.results], axis=-1)
    return results[0], np.abs(results - results[0]).max(axis=0) + 1e-12 * np.abs(results[0])

"""A trace on numbers: to check it against its function, and to find out why it failed."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._base.checks import Array
from .graph import Graph, Trace
from .symbols import on_numbers

_JOLTS = 4


def evaluate(
    graph: Graph,
    nodes: Iterable[int],
    leaves: dict[str, Any],
    jolt: Callable[[int], Any] = lambda index: 1.0,
) -> dict[int, Any]:
    """Compute nodes, which must follow their operands. Each operation is multiplied by its `jolt`.

    `leaves` maps "state", "input" and "parameter" to what their nodes' values index: each a
    number, or one for each point.
    """
    values: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for index in nodes:
            operation, operands, value = graph.nodes[index]
            if operation == "constant":
                values[index] = np.float64(graph.number(index))
            elif not operands:
                values[index] = leaves[operation][value]
            else:
                values[index] = on_numbers(operation)(*(values[k] for k in operands)) * jolt(index)
    return values


def replay(trace: Trace, leaves: dict[str, Any]) -> tuple[Array, Array, Array]:
    """Compute the results, (points, entries), with how far another order of sums could move them.

    Last comes whether the trace succeeds at each point.
    """
    random, shape = np.random.default_rng(0), (1 + _JOLTS, len(leaves["state"][0]))
    # The first copy is exact. In the others, each operation is off by far more than a rounding.
    jolts = 1 + 1e-12 * random.uniform(-1, 1, (61, *shape)) * (np.arange(shape[0]) > 0)[:, None]
    values = evaluate(trace.graph, trace.needed(), leaves, lambda index: jolts[index % 61])
    results = np.stack([np.broadcast_to(values[k], shape) for k in trace.results], axis=-1)
    slack = np.abs(results - results[0]).max(axis=0) + 1e-12 * np.abs(results[0])
    # Arithmetic on constants alone was done while tracing, and so is not jolted.
    slack += 1e-14 * np.nan_to_num(np.abs(results[0]), posinf=0).max(axis=-1, keepdims=True)
    return results[0], slack, np.broadcast_to(values[trace.succeeds], shape)[0] != 0


def failed_condition(trace: Trace, leaves: dict[str, Any]) -> int | None:
    """Find the node that is the first to stop the trace at one point, if any does."""
    graph, node = trace.graph, trace.succeeds
    values = evaluate(graph, graph.needed([node]), leaves)
    if values[node]:
        return None
    while True:
        operation, operands, _ = graph.nodes[node]
        if operation == "where":
            node = operands[1 if values[operands[0]] else 2]
        elif operation == "minimum":
            node = operands[1 if values[operands[0]] else 0]
        else:
            return node

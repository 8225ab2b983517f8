"""The programs of a differential equation's terms, and of its tangent equations'."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .assembly import Program, assemble
from .derivative import pushed_forward
from .graph import Graph, Trace
from .simplify import simplified
from .symbols import Symbol


class Lift(NamedTuple):
    """From a function of x to that and its change, as a function of (x, dx).

    The last lift also moves some leaves: the k-th by entry `first` + k of the input `direction`.
    """

    times: int = 0
    leaves: tuple[tuple[str, Any], ...] = ()
    direction: int = 0
    first: int = 0


def program_of(trace: Trace, n: int, lift: Lift, role: str) -> Program:
    """For a state of n. The role is "value", "jacobian", or "diagonal" for a matrix's."""
    return _program(trace.graph, tuple(trace.results), trace.succeeds, n, lift, role)


@functools.lru_cache(maxsize=64)
def _program(
    original: Graph, nodes: tuple[int, ...], succeeds: int, n: int, lift: Lift, role: str
) -> Program:
    graph, results = original.copy(), list(nodes)
    if role == "diagonal":
        results = np.where(np.eye(n), results, graph.constant(0)).ravel().tolist()

    def leaf(operation: str, value: Any) -> Symbol:
        return Symbol(graph, graph.add(operation, value=value))

    for k in range(1, lift.times + 1):
        rates = {("state", i): leaf("state", n + i) for i in range(n)}
        if k == lift.times:
            moved = enumerate(lift.leaves, lift.first)
            rates |= {each: leaf("input", (lift.direction, entry)) for entry, each in moved}
        results, n = results + pushed_forward(graph, results, rates), 2 * n
    if role == "jacobian":
        columns = [pushed_forward(graph, results, {("state", j): 1.0}) for j in range(n)]
        results = np.transpose(columns).ravel().tolist()
    return assemble(simplified(Trace(graph, results, (len(results),), succeeds)))

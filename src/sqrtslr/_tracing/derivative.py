"""Derivatives of a trace by the chain rule, forwards or backwards, in as many operations again."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import Graph, Trace
from .simplify import simplified
from .symbols import Symbol, apply, node_of, record, where


def _sinc_slope(y: Any, a: Any) -> Any:
    z, series = (math.pi * a) * (math.pi * a), 0.0
    for k in range(7, 0, -1):  # Near zero the closed form cancels.
        series = (-1) ** k * 2 * k / math.factorial(2 * k + 1) + z * series
    return where(z < 0.25, math.pi**2 * a * series, (record("cos", math.pi * a) - y) / a)


def _tanh_slope(y: Any, a: Any) -> Any:
    decay = record("exp", -2 * abs(a))  # Far from zero, 1 - y * y cancels.
    return 4 * decay / ((1 + decay) * (1 + decay))


def _angle_slopes(y: Any, a: Any, b: Any) -> Any:
    length = record("hypot", a, b)
    return b / length / length, -a / length / length


def _root(a: Any) -> Any:
    return record("sqrt", a)


# The partial derivatives, from the result and the operands. All else is flat.
_SLOPES: dict[str, Callable[..., Any]] = {
    "add": lambda y, a, b: (1, 1),
    "subtract": lambda y, a, b: (1, -1),
    "multiply": lambda y, a, b: (b, a),
    "scale": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "power": lambda y, a, b: (
        record("scale", b, a ** (b - 1)),
        record("scale", y, record("log", a)),
    ),
    "remainder": lambda y, a, b: (1, -(a // b)),
    "fmod": lambda y, a, b: (1, record("rint", (y - a) / b)),
    "copysign": lambda y, a, b: (apply("sign", a) * record("copysign", 1, b), 0),
    "logaddexp": lambda y, a, b: (apply("expit", a - b), apply("expit", b - a)),
    "arctan2": _angle_slopes,
    "hypot": lambda y, a, b: (record("scale", a, 1 / y), record("scale", b, 1 / y)),
    "negative": lambda y, a: -1,
    "absolute": lambda y, a: apply("sign", a),
    "sqrt": lambda y, a: 0.5 / y,
    "half_power": lambda y, a: 0.5 / y,
    "cbrt": lambda y, a: 1 / (3 * y * y),
    "sin": lambda y, a: record("cos", a),
    "cos": lambda y, a: -record("sin", a),
    "tan": lambda y, a: 1 + y * y,
    "sinc": _sinc_slope,
    "arcsin": lambda y, a: 1 / _root((1 - a) * (1 + a)),
    "arccos": lambda y, a: -1 / _root((1 - a) * (1 + a)),
    "sinh": lambda y, a: record("cosh", a),
    "cosh": lambda y, a: record("sinh", a),
    "tanh": _tanh_slope,
    "arcsinh": lambda y, a: 1 / record("hypot", a, 1),
    "arccosh": lambda y, a: 1 / _root(a - 1) / _root(a + 1),
    "arctanh": lambda y, a: 1 / ((1 - a) * (1 + a)),
    "exp": lambda y, a: y,
    "exp2": lambda y, a: y * math.log(2),
    "expm1": lambda y, a: record("exp", a),
    "log": lambda y, a: 1 / a,
    "log2": lambda y, a: 1 / math.log(2) / a,
    "log10": lambda y, a: 1 / math.log(10) / a,
    "log1p": lambda y, a: 1 / (1 + a),
    "erf": lambda y, a: 2 / math.sqrt(math.pi) * record("exp", -a * a),
    "erfc": lambda y, a: -2 / math.sqrt(math.pi) * record("exp", -a * a),
}


def derivative(trace: Trace) -> Trace:
    """Each "seed" is 1 if the derivative is along its axis, and else 0."""
    graph = trace.graph.copy()
    axes = [node.value for node in graph.nodes if node.operation == "state"]
    seeds = {("state", k): Symbol(graph, graph.add("seed", value=k)) for k in axes}
    return simplified(
        trace._replace(graph=graph, results=pushed_forward(graph, trace.results, seeds))
    )


def pushed_forward(graph: Graph, results: list[int], given: dict[Any, Any]) -> list[int]:
    """The results' rates of change, from those of some leaves by (operation, value)."""
    rates = dict[int, Any]()
    for index in graph.needed(results):
        operation, operands, value = graph.nodes[index]
        own = [rates.get(k) for k in operands]
        if not operands:
            rates[index] = given.get((operation, value))
        elif any(rate is not None for rate in own):
            with np.errstate(all="ignore"):
                rates[index] = _chained(graph, index, own)
    return [node_of(graph, 0 if rates.get(k) is None else rates[k]) for k in results]


def pulled_back(graph: Graph, results: Sequence[int], seeds: Any, leaves: list[int]) -> list[Any]:
    """The derivative of  sum(seeds * results)  with respect to each leaf, as symbols or numbers."""
    needed, moving, adjoints = graph.needed(results), set(leaves), dict[int, Any]()
    moving.update(k for k in needed if not moving.isdisjoint(graph.nodes[k].operands))

    def add(node: int, term: Any) -> None:
        if term is not None and (type(term) is Symbol or term != 0):
            adjoints[node] = adjoints[node] + term if node in adjoints else term

    for node, seed in zip(results, seeds, strict=True):
        add(node, seed)
    for index in reversed(needed):
        operands = graph.nodes[index].operands
        for k, operand in enumerate(operands):
            if index in adjoints and operand in moving:
                # Each operation is linear in its rates, so one alone gives its slope's product.
                rates = [adjoints[index] if j == k else None for j in range(len(operands))]
                with np.errstate(all="ignore"):
                    add(operand, _chained(graph, index, rates))
    return [adjoints.get(leaf, 0.0) for leaf in leaves]


def _chained(graph: Graph, index: int, rates: list[Any]) -> Any:
    operation, nodes, _ = graph.nodes[index]
    symbols: list[Any] = [
        Symbol(graph, k) if graph.number(k) is None else np.float64(graph.number(k))
        for k in (index, *nodes)
    ]
    y, *operands = symbols
    if operation in ("where", "maximum", "minimum"):
        if all(rate is None for rate in rates[-2:]):
            return None
        first, second = (0 if rate is None else rate for rate in rates[-2:])
        rate = where(operands[0] if operation == "where" else y == operands[0], first, second)
        if operation == "where" and set(graph.nodes[nodes[0]].operands) != set(nodes[1:]):
            return rate
        # At a tie of two extremes, each has half a say: max(x, 0) + min(x, 0) is x.
        return where(operands[-2] == operands[-1], 0.5 * (first + second), rate)
    if operation not in _SLOPES:
        return None
    slopes, total = _SLOPES[operation](*symbols), None
    for rate, slope in zip(rates, slopes if len(rates) > 1 else [slopes], strict=True):
        if rate is not None:
            # Along an axis that does not move it, even an infinite slope has no effect.
            term = record("scale", rate, slope) if type(slope) is Symbol else rate * slope
            if operation == "divide" and type(operands[1]) is Symbol:
                # A steep switch, 1 / (1 + exp(-x)), is flat where its exponential overflows.
                term = where(abs(operands[1]) == math.inf, 0, term)
            total = term if total is None else total + term
    return total

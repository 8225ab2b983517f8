"""Shortening a trace without changing what it gives, corner values included."""

import math

from .graph import Graph, Node, Trace

# The operands in which the sign of a zero can change more than the sign of a zero.
_SIGNED = {"divide": (1,), "floor_divide": (1,), "arctan2": (0, 1), "copysign": (1,), "power": (0,)}
_STAYS_FINITE = ("state", "add", "subtract", "multiply", "negative", "sin", "cos")


def simplified(trace: Trace, *, powers: bool = True) -> Trace:
    """Drop the zeros and ones of matrices, and turn small `powers` into products."""
    old, needed = trace.graph, trace.needed()
    signed: set[int] = set()
    for index in reversed(needed):
        operation, operands, _ = old.nodes[index]
        signed.update(
            operands if index in signed else (operands[k] for k in _SIGNED.get(operation, ()))
        )

    graph, moved, finite = Graph(), dict[int, int](), finite_nodes(old, needed)
    for index in needed:
        operation, operands, value = old.nodes[index]
        node = Node(operation, tuple(moved[k] for k in operands), value)
        shorter = None
        if len(operands) == 2 and (powers or operation != "power"):
            shorter = _shortened(graph, node, index in signed, finite.issuperset(operands))
        moved[index] = (
            graph.add(operation, *node.operands, value=value) if shorter is None else shorter
        )
    return Trace(graph, [moved[k] for k in trace.results], trace.shape, moved[trace.succeeds])


def finite_nodes(graph: Graph, needed: list[int]) -> set[int]:
    """Find the nodes that are finite for any state, short of overflow."""
    finite: set[int] = set()
    for index in needed:
        node, number = graph.nodes[index], graph.number(index)
        if number is None:
            if node.operation in _STAYS_FINITE and finite.issuperset(node.operands):
                finite.add(index)
        elif math.isfinite(number):
            finite.add(index)
    return finite


def _shortened(graph: Graph, node: Node, signed: bool, finite: bool) -> int | None:
    a, b = node.operands
    left, right = graph.number(a), graph.number(b)
    if node.operation == "power" and right is not None:
        return _power(graph, a, right)
    if node.operation in ("add", "multiply") and right is None:
        a, right = b, left
    if node.operation in ("multiply", "divide") and right in (1, -1):
        return a if right == 1 else graph.add("negative", a)
    if node.operation == "divide" and right and _has_exact_inverse(right):
        return graph.add("multiply", a, graph.constant(1 / right))
    if right == 0 and not signed:
        if node.operation in ("add", "subtract"):
            return a
        if node.operation == "multiply" and finite:
            return graph.constant(0)
    return None


def _has_exact_inverse(number: float) -> bool:
    fraction, exponent = math.frexp(number)
    return abs(fraction) == 0.5 and abs(exponent) < 1000


def _power(graph: Graph, base: int, exponent: float) -> int | None:
    if not (abs(exponent) <= 4 and (2 * exponent).is_integer()):
        return None
    whole, half = divmod(round(abs(2 * exponent)), 2)
    factors = [graph.add("absolute", base) if half else base] * whole
    if whole > 1:
        factors = [graph.add("multiply", *factors[:2])] * (whole // 2) + factors[: whole % 2]
    factors += [graph.add("half_power", base)] * half
    product = factors.pop() if factors else graph.constant(1)
    for factor in factors:
        product = graph.add("multiply", product, factor)
    return product if exponent >= 0 else graph.add("divide", graph.constant(1), product)

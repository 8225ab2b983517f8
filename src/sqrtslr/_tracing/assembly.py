"""From a trace to the core's instructions, with few registers."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._core.bindings.maps import OPERATIONS, CoreProgram
from .check import evaluate
from .graph import Graph, Node, Trace

_CODES = {name: code for code, name in enumerate(OPERATIONS)}
_FIELDS = [(name, np.intc) for name in ("operation", "out", "a", "b", "c", "entry")]
_INSTRUCTION = np.dtype([*_FIELDS, ("k", np.float64)], align=True)
_EARLY = 16  # states
# The forms that take a number in the place of each operand.
_WITH_NUMBER: dict[str, tuple[str | None, ...]] = {
    "add": ("add_k", "add_k"),
    "multiply": ("multiply_k", "multiply_k"),
    "subtract": ("k_subtract", None),
    "divide": ("k_divide", "divide_k"),
    "add_product": ("add_k_product", "add_k_product", "k_add_product"),
    "subtract_product": (None, None, "k_subtract_product"),
}


class Program(NamedTuple):
    """Instructions, which still lack the values of the function's parameters."""

    code: Array
    registers: int
    graph: Graph
    fixed: list[int]  # the nodes that follow from the parameters and constants alone
    slots: dict[int, int]  # the instructions that take one of those, and which

    def with_values(self, values: Array, derivative: bool, single: bool) -> CoreProgram:
        """Make the callback's data."""
        code = self.code.copy()
        if self.slots:
            known = evaluate(self.graph, self.fixed, {"parameter": values})
            code["k"][list(self.slots)] = [known[node] for node in self.slots.values()]
        return CoreProgram(code, self.registers, derivative, single)


class _Step(NamedTuple):
    operation: str
    gives: tuple[int, ...]  # nodes
    takes: tuple[int, ...]
    indices: tuple[int, ...] = ()
    number: int | None = None  # the node that is its `k`
    entry: int = -1  # of the result that it gives


def assemble(trace: Trace) -> Program:
    """A register is free again after its last use, and may then take that step's result."""
    graph, fixed = trace.graph, _fixed_nodes(trace)
    trace = _with_products_merged(_with_parameters(trace, fixed))
    steps = _steps(trace)
    uses = Counter(node for step in steps for node in step.takes)
    held, free, registers = dict[int, int](), list[int](), 0
    rows, slots = list[Any](), dict[int, Any]()
    for step in steps:
        fields = [*(held[node] for node in step.takes), *step.indices, 0, 0, 0][:3]
        for node in step.takes:
            uses[node] -= 1
            if not uses[node]:
                free.append(held.pop(node))
        for node in step.gives:
            held[node], registers = (free.pop(), registers) if free else (registers, registers + 1)
        out = held[step.gives[0]] if step.gives else 0
        if step.operation == "sincos":
            fields[2] = held[step.gives[1]]
        free += [held.pop(node) for node in step.gives if not uses[node]]
        number = 0.0 if step.number is None else trace.graph.number(step.number)
        if number is None:
            slots[len(rows)] = step.number
        k = np.nan if number is None else number
        rows.append((_CODES[step.operation], out, *fields, step.entry, k))
    return Program(np.array(rows, _INSTRUCTION), registers, graph, fixed, slots)


def _fixed_nodes(trace: Trace) -> list[int]:
    fixed: set[int] = set()
    for node in trace.needed():
        operation, operands, _ = trace.graph.nodes[node]
        if fixed.issuperset(operands) and operation not in ("state", "seed", "input"):
            fixed.add(node)
    return sorted(fixed)


def _with_parameters(trace: Trace, fixed: list[int]) -> Trace:
    """Make leaves of the fixed nodes, which are computed once and not at every point."""
    graph = trace.graph.copy()
    for node in fixed:
        if graph.nodes[node].operands:
            graph.nodes[node] = Node("parameter")
    return trace._replace(graph=graph)


def _with_products_merged(trace: Trace) -> Trace:
    """Give a sum the product that it alone uses. That saves an instruction, and rounds the same."""
    graph, needed = trace.graph.copy(), trace.needed()
    nodes = graph.nodes
    uses = Counter([*trace.results, *(k for node in needed for k in nodes[node].operands)])
    for node in needed:
        operation, operands, _ = nodes[node]
        for k in {"add": (1, 0), "subtract": (1,)}.get(operation, ()):
            term = nodes[operands[k]]
            if term.operation == "multiply" and uses[operands[k]] == 1:
                adds, factors = operation == "add", []
                for factor in term.operands:
                    negated = nodes[factor].operation == "negative"
                    factors.append(nodes[factor].operands[0] if negated else factor)
                    adds ^= negated
                merged = "add_product" if adds else "subtract_product"
                nodes[node] = Node(merged, (*factors, operands[1 - k]))
                break
    return trace._replace(graph=graph)


def _steps(trace: Trace) -> list[_Step]:
    graph, steps, done = trace.graph, list[_Step](), set[int]()
    results: dict[int, list[int]] = {}
    for entry, node in enumerate(trace.results):
        results.setdefault(node, []).append(entry)

    def load(node: int) -> None:
        """Other leaves come as late as they can, so that they hold no register until then."""
        operation, _, value = graph.nodes[node]
        if node not in done:
            done.add(node)
            if operation in ("constant", "parameter"):
                steps.append(_Step("k", (node,), (), number=node))
            else:
                steps.append(
                    _Step(operation, (node,), (), value if operation == "input" else (value,))
                )

    # The core takes leading states more quickly, and a few registers more cost nothing.
    for node in [k for k in trace.needed() if graph.nodes[k].operation == "state"][:_EARLY]:
        load(node)
    for node in trace.needed():
        if graph.nodes[node].operands and node not in done:
            step = _step(trace, node)
            for operand in step.takes:
                load(operand)
            if node in results and step.gives[0] == node:
                step = step._replace(entry=results[node].pop())
            steps.append(step)
            done.update(step.gives)
        for entry in results.get(node, ()):
            load(node)
            steps.append(_Step("result", (), (node,), (entry,)))
    if graph.number(trace.succeeds) != 1:
        load(trace.succeeds)
        steps.append(_Step("require", (), (trace.succeeds,)))
    return steps


def _step(trace: Trace, node: int) -> _Step:
    graph = trace.graph
    operation, operands, _ = graph.nodes[node]
    if operation in ("sin", "cos"):
        return _Step("sincos", (graph.add("sin", *operands), graph.add("cos", *operands)), operands)
    for k, form in enumerate(_WITH_NUMBER.get(operation, ())):
        if form and graph.nodes[operands[k]].operation in ("constant", "parameter"):
            return _Step(form, (node,), operands[:k] + operands[k + 1 :], number=operands[k])
    return _Step(operation, (node,), operands)

"""A noise's factor as zeros and multiples of a few terms, which is quicker to average.

With G = sum_k t_k C_k, the average of G G' needs only a factor R of the average of t t'. It is
that of the matrices sum_k R_kj C_k side by side, which are far fewer than the sigma points.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .graph import Graph, Trace

_FIELDS = [(name, np.intc) for name in ("row", "col", "i", "j")]
_ENTRY = np.dtype([*_FIELDS, ("scale", np.float64)], align=True)
_Factors = tuple[int, ...]  # nodes; a negative number stands for dividing by its complement


class Pattern(NamedTuple):
    """As the core's."""

    groups: Array
    width: int
    entries: Array


def terms_of(trace: Trace, rows: int, points: int) -> tuple[Trace, Pattern] | None:
    """Split a factor into its terms and their pattern, if that saves work at so many points."""
    graph, width = trace.graph, len(trace.results) // rows
    nodes: dict[_Factors, tuple[int, float]] = {}  # the first multiple of each term
    columns: list[list[tuple[int, _Factors, float]]] = []
    groups: list[list[_Factors]] = []
    for col in range(width):
        column = []
        for row, node in enumerate(trace.results[col::width]):
            if graph.number(node) != 0:
                factors, scale = _as_product(graph, node)
                column.append((row, factors, scale / nodes.setdefault(factors, (node, scale))[1]))
        if column:
            columns.append(column)
            groups = _merged(groups, [factors for _, factors, _ in column])
    if not columns or max(map(len, groups)) >= points:
        return None
    order = {factors: k for k, factors in enumerate(each for group in groups for each in group)}
    pattern = _laid_out(
        [len(group) for group in groups],
        [[(row, order[factors], scale) for row, factors, scale in own] for own in columns],
    )
    work = points * sum((len(group) + 1) ** 2 for group in groups) + pattern.width * rows**2
    if work >= points * width * rows**2:
        return None
    results = [nodes[factors][0] for factors in order]
    return trace._replace(results=results, shape=(len(results),)), pattern


def _laid_out(groups: list[int], columns: list[list[tuple[int, int, float]]]) -> Pattern:
    """Lay out columns of (row, term, scale), given the number of terms in each group."""
    firsts = [sum(groups[:k]) for k, size in enumerate(groups) for _ in range(size)]
    entries, width = [], 0
    for column in columns:
        for row, term, scale in column:
            first = firsts[term]
            entries += [(row, width + j - first, term, j, scale) for j in range(first, term + 1)]
        width += 1 + max(term - firsts[term] for _, term, _ in column)
    return Pattern(np.array(groups, np.intc), width, np.array(entries, _ENTRY))


def _merged(groups: list[list[_Factors]], terms: list[_Factors]) -> list[list[_Factors]]:
    apart = [group for group in groups if set(group).isdisjoint(terms)]
    joined = [term for group in groups if group not in apart for term in group]
    return [*apart, list(dict.fromkeys(joined + terms))]


def _as_product(graph: Graph, node: int, depth: int = 6) -> tuple[_Factors, float]:
    """Take the numbers out of a product, as long as they are of an ordinary size."""
    operation, operands, _ = graph.nodes[node]
    number = graph.number(node)
    if number is not None and 1e-20 < abs(number) < 1e20:
        return (), number
    if not depth or operation not in ("negative", "multiply", "divide"):
        return (node,), 1.0
    (left, scale), *others = (_as_product(graph, each, depth - 1) for each in operands)
    if operation == "negative":
        return left, -scale
    right, other = others[0]
    if operation == "divide":
        right, other = tuple(~each for each in right), 1 / other
    if not 1e-20 < abs(scale * other) < 1e20:
        return (node,), 1.0
    return tuple(sorted(left + right)), scale * other

"""The arithmetic of a function, as a list of operations with no term twice."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

MAX_OPERATIONS = 100_000
OUTLIVED = "it uses a value that it kept from an earlier call; keep nothing"


class Untraceable(BaseException):
    """The cause and the remedy. It is no Exception, so that a function cannot swallow it."""


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf.

    A leaf's `value` is a "constant" in hex, the index of a "state", "seed" or "parameter", or
    an "input"'s index and entry.
    """

    operation: str
    operands: tuple[int, ...] = ()
    value: Any = None


class Graph:
    """Nodes in an order in which they can be computed."""

    def __init__(self, limit: float = float("inf")) -> None:
        self.nodes: list[Node] = []
        self.limit = limit
        self.decide: Callable[[int], bool] = _outlived
        self.hidden: Untraceable | None = None  # one that NumPy may turn into an IndexError
        self.succeeds: int | None = None  # all that the path in hand has required
        self._known: dict[tuple[Any, ...], int] = {}

    def add(self, operation: str, *operands: int, value: Any = None) -> int:
        """Return the index of this node, which is appended if it is new."""
        if operation in ("add", "multiply") and operands[0] > operands[1]:
            operands = operands[::-1]
        key = operation, operands, value
        index = self._known.setdefault(key, len(self.nodes))
        if index == len(self.nodes):
            if index >= self.limit:
                raise Untraceable(
                    f"it takes more than {self.limit:,} operations; shorten its loops, or compile "
                    f"it with numba.njit"
                )
            self.nodes.append(Node(*key))
        return index

    def copy(self) -> "Graph":
        """Make one that can grow on its own."""
        other = Graph()
        other.nodes, other._known = self.nodes.copy(), self._known.copy()
        return other

    def constant(self, number: float) -> int:
        """Add a number. In hex it keeps the sign of zero, and NaN equals itself."""
        return self.add("constant", value=float(number).hex())

    def number(self, index: int) -> float | None:
        """Return a node's value if it is a constant."""
        node = self.nodes[index]
        return float.fromhex(node.value) if node.operation == "constant" else None

    def needed(self, results: Iterable[int]) -> list[int]:
        """List the nodes that these depend on, in order."""
        marked = set(results)
        for index in range(len(self.nodes) - 1, -1, -1):
            if index in marked:
                marked.update(self.nodes[index].operands)
        return sorted(marked)


class Term:
    """A node of a graph. Its subclass `Symbol` does arithmetic."""

    __slots__ = ("graph", "index")
    graph: Graph
    index: int


def require(condition: Any, fault: str = "it leaves the domain of a function") -> None:
    """Make the program fail where this is false, on the path in hand. That adds no path.

    A condition that is known to be false raises the `fault` at once.
    """
    if isinstance(condition, Term):
        graph, earlier = condition.graph, condition.graph.succeeds
        graph.succeeds = (
            condition.index if earlier is None else graph.add("minimum", earlier, condition.index)
        )
    elif not condition:
        raise ValueError(fault)


class Trace(NamedTuple):
    """A function's result in C order, and the node that is 0 where it raises instead."""

    graph: Graph
    results: list[int]
    shape: tuple[int, ...]
    succeeds: int

    def needed(self) -> list[int]:
        """List the nodes that count."""
        return self.graph.needed([*self.results, self.succeeds])


def _outlived(index: int) -> bool:
    raise Untraceable(OUTLIVED)

"""Recording a function again, with more stand-ins, until it goes through.

The first attempt stands in for as little as it can. Later ones also stand in for `math`, `float`,
containers and arrays, which a function could notice. An array of floats cannot take a symbol, so
each attempt that stores one is followed by another, in which that array holds objects from the
start. All other arrays stay floats, as libraries need them.
"""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, NamedTuple

from .graph import Graph, Trace, Untraceable
from .paths import record_paths
from .symbols import FLOAT_ARRAY


class Retry(NamedTuple):
    """One call of the function, in an attempt after the first."""

    filled: frozenset[Hashable]  # the origins of the arrays that take symbols
    copies: dict[int, tuple[Any, Any]]  # by id: an array or a container, and its stand-in


RETRY: ContextVar[Retry | None] = ContextVar("retry of a trace", default=None)


class Filled(Untraceable):
    """A symbol was stored in an array of floats."""

    def __init__(self, origin: Hashable) -> None:
        super().__init__(FLOAT_ARRAY)
        self.origin = origin


def record_attempts(run: Callable[[Graph], Any]) -> Trace:
    """Do as `record_paths`, and raise what stops the last attempt."""
    filled: frozenset[Hashable] | None = None

    def run_in_context(graph: Graph) -> Any:
        token = RETRY.set(None if filled is None else Retry(filled, {}))
        try:
            return run(graph)
        finally:
            RETRY.reset(token)

    while True:
        try:
            return record_paths(run_in_context)
        except (Untraceable, Exception) as error:
            if filled is None:
                filled = frozenset()
            elif isinstance(error, Filled) and error.origin not in filled:
                filled |= {error.origin}
            else:
                raise

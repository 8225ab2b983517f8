"""Recording a function along each way through its branches, and joining the results."""

import dis
from collections.abc import Callable
from typing import Any

import numpy as np

from .frames import is_users
from .graph import MAX_OPERATIONS, Graph, Trace, Untraceable
from .symbols import node_of

MAX_PATHS = 256


def record_paths(run: Callable[[Graph], Any]) -> Trace:
    """`run` makes its arguments from the graph, and is called once for each path."""
    explorer = _Explorer(run)
    try:
        with np.errstate(all="ignore"):
            trace = explorer.explore({})
    finally:
        explorer.graph.decide, explorer.graph.limit = Graph().decide, float("inf")
    if trace is None:
        raise explorer.raised[0]
    return trace


class _Explorer:
    def __init__(self, run: Callable[[Graph], Any]) -> None:
        self.run, self.graph = run, Graph(MAX_OPERATIONS)
        self.graph.decide = self.decide
        self.taken: dict[int, bool] = {}  # the conditions on the path in hand
        self.paths = 1
        self.raised: list[BaseException] = []

    def decide(self, condition: int) -> bool:
        if condition not in self.taken:
            self.taken[condition], self.paths = True, self.paths + 1
            self.limit_paths()
        return self.taken[condition]

    def limit_paths(self) -> None:
        if self.paths > MAX_PATHS:
            raise Untraceable(
                f"it branches on traced values along more than {MAX_PATHS} paths; choose with "
                f"np.where, wrap an angle with %, and give each loop a length that does not "
                f"depend on the state"
            )

    def explore(self, given: dict[int, bool]) -> Trace | None:
        """Join all the paths that begin with these decisions; None if they all raise."""
        self.taken = taken = dict(given)
        trace = self.follow()
        self.limit_paths()  # NumPy 1.24 swallows what an array's == raises.
        while len(taken) > len(given):
            condition, _ = taken.popitem()
            trace = self.join(condition, trace, self.explore(taken | {condition: False}))
        return trace

    def follow(self) -> Trace | None:
        self.graph.succeeds = None
        try:
            result = np.array(self.run(self.graph), object)
        except Exception as error:
            if isinstance(error, IndexError) and self.graph.hidden:
                raise error from self.graph.hidden
            if not (self.taken and (_is_deliberate(error) or isinstance(error, UnboundLocalError))):
                raise
            self.raised.append(error)
            return None
        if result.shape == () and result.item() is None:
            # After `if a: ... elif not a: ...`, no state comes here.
            self.raised.append(Untraceable("it returns None"))
            return None
        # A column may be written with some of its entries in arrays of one.
        items = [np.asarray(item, object).reshape(-1) for item in result.flat]
        if any(len(item) != 1 for item in items):
            raise Untraceable("the parts of its result differ in length; use np.concatenate")
        nodes = [node_of(self.graph, item[0]) for item in items]
        succeeds = self.graph.constant(1) if self.graph.succeeds is None else self.graph.succeeds
        return Trace(self.graph, nodes, result.shape, succeeds)

    def join(self, condition: int, yes: Trace | None, no: Trace | None) -> Trace | None:
        def choose(a: int, b: int) -> int:
            return a if a == b else self.graph.add("where", condition, a, b)

        either = yes or no
        if either is None:
            return None
        never = either._replace(succeeds=self.graph.constant(0))
        yes, no = yes or never, no or never
        if np.empty(yes.shape).squeeze().shape != np.empty(no.shape).squeeze().shape:
            raise Untraceable(f"its branches return the shapes {yes.shape} and {no.shape}")
        results = list(map(choose, yes.results, no.results))
        return Trace(self.graph, results, yes.shape, choose(yes.succeeds, no.succeeds))


def _is_deliberate(error: Exception) -> bool:
    """Whether it came of the user's own `raise` or `assert`, and so guards some states."""
    last: Any = error.__traceback__
    while last.tb_next is not None:
        last = last.tb_next
    frame = last.tb_frame
    raised = dis.opname[frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return raised and is_users(frame)

"""A fit's `build` as a program, from its parameters to all the numbers of its model.

It is run once on symbols, and each branch goes the way that it does at one point. The program fails
wherever a branch would go the other way, and the model is then built, with all its checks.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._base.checks import SYMBOLS, Array
from .._sources.fingerprint import fingerprint_of_build
from .._switching import AnyModel
from .._tracing.assembly import assemble
from .._tracing.attempts import record_attempts
from .._tracing.graph import Graph, Untraceable, require
from .._tracing.paths import record_paths
from .._tracing.scope import stand_in
from .._tracing.simplify import simplified
from .._tracing.symbols import Symbol, as_array, holds_symbols, on_numbers, record
from .ensemble import member_of

_FEWEST = 5  # points in a call, for which tracing pays
_TRIES = 3  # each for another way through the branches


class TracedBuild:
    """It learns from calls in which every model was built."""

    def __init__(self, build: Callable[[Array], AnyModel]) -> None:
        self.build, self.tries = build, _TRIES
        self.forget()

    def forget(self) -> None:
        """Drop the program, as when the models change their form."""
        self.program: Any = None

    def outside(self, points: Array) -> Hashable | None:
        """Describe what `build` can reach, before it is called on points that it may learn from."""
        if self.tries and len(points) >= _FEWEST:
            return fingerprint_of_build(self.build)
        return None

    def learn(self, points: Array, numbers: Array, outside: Hashable | None) -> None:
        """Trace it, unless it keeps anything: symbols would be left among the user's data."""
        if outside is None:
            return
        self.tries -= 1
        try:
            if outside == fingerprint_of_build(self.build):
                self._trace(points[0], numbers[0])
        except (Untraceable, Exception):
            self.program = None
        found = self.numbers(points)
        if found is None:  # Some point may take another branch than the first.
            found = self.numbers(points[:1])
        if found is None or not np.allclose(found, numbers[: len(found)], rtol=1e-11, atol=0):
            self.program, self.tries = None, 0

    def numbers(self, points: Array) -> Array | None:
        """Give the numbers of each point's model; None if they must be built."""
        found = self.program and self.program.at(np.ascontiguousarray(points.T), len(self.places))
        if found is None or not np.isfinite(found).all():
            return None
        numbers = np.repeat(self.constants[None], len(points), axis=0)
        numbers[:, self.places] = found.T
        return numbers

    def _trace(self, point: Array, numbers: Array) -> None:
        self.constants = numbers
        try:
            trace = record_paths(functools.partial(self._on_symbols, lambda same: same, point))
        except (Untraceable, Exception):  # It may use `math`, or fill an array of floats.
            trace = record_attempts(functools.partial(self._on_symbols, stand_in, point))
        program = assemble(simplified(trace))
        self.program = program.with_values(np.empty(0), derivative=False, single=False)

    def _on_symbols(self, view: Callable[[Any], Any], point: Array, graph: Graph) -> Any:
        values: list[Any] = []

        def decide(condition: int) -> bool:
            for operation, operands, value in graph.nodes[len(values) : condition + 1]:
                if operands:
                    values.append(np.float64(on_numbers(operation)(*(values[k] for k in operands))))
                else:
                    values.append(point[value] if operation == "state" else float.fromhex(value))
            holds = bool(values[condition])
            require(record("not_equal" if holds else "equal", Symbol(graph, condition), 0))
            return holds

        graph.decide = decide
        params = as_array([Symbol(graph, graph.add("state", value=k)) for k in range(len(point))])
        token = SYMBOLS.set(lambda value: as_array(value) if holds_symbols(value) else None)
        try:
            member = member_of(view(self.build)(params))
        finally:
            SYMBOLS.reset(token)
        if member is None or member.numbers.shape != self.constants.shape:
            raise Untraceable("its parameters reach what is not among the model's numbers")
        self.places = np.flatnonzero([type(each) is Symbol for each in member.numbers])
        return member.numbers[self.places]

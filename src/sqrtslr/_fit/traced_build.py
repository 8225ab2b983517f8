"""A function of the parameters as a program: a fit's `build`, which gives all its model's numbers.

It is run once on symbols, and each branch goes the way that it does at one point. The program fails
wherever a branch would go the other way.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._base.checks import SYMBOLS, Array
from .._core.bindings.maps import CoreProgram
from .._sources.fingerprint import fingerprint_of_build
from .._tracing.assembly import assemble
from .._tracing.attempts import record_attempts
from .._tracing.derivative import pulled_back
from .._tracing.graph import Graph, Trace, Untraceable, require
from .._tracing.paths import record_paths
from .._tracing.scope import stand_in
from .._tracing.simplify import simplified
from .._tracing.symbols import Symbol, as_array, holds_symbols, node_of, on_numbers, record
from .parameters import Layout

_TRIES = 8  # each for another way through the branches


class Numbers:
    """The numbers that are not constants, at their `places`, as a trace of the parameters."""

    def __init__(self, trace: Trace, constants: Array, places: Array) -> None:
        self.trace, self.constants, self.places = trace, constants, places
        self._forward = _compiled(trace)

    def at(self, points: Array) -> Array | None:
        """Give those of each point; None if some takes another branch, or gives no numbers."""
        found = self._forward.at(np.ascontiguousarray(points.T), len(self.places))
        if found is None or not np.isfinite(found).all():
            return None
        numbers = np.repeat(self.constants[None], len(points), axis=0)
        numbers[:, self.places] = found.T
        return numbers

    def gives(self, points: Array, numbers: Array) -> bool:
        """Whether it has these numbers for the first points, and some for the others."""
        found = self.at(points) if numbers.shape[1:] == self.constants.shape else None
        if found is None:
            return False
        sizes = abs(numbers)
        return bool(
            (abs(found[: len(numbers)] - numbers) <= 1e-11 * sizes + 1e-16 * sizes.max()).all()
        )

    def pull_back(self, points: Array, adjoints: Array) -> Array:
        """From adjoints of the numbers, (k, N), to the parameters' at each point, (k, p)."""
        size = points.shape[1]
        if "_backward" not in vars(self):
            self._backward = self._reversed(size)
        taken = np.empty((size + len(self.places), len(points)))
        taken[:size], taken[size:] = points.T, adjoints[:, self.places].T
        return self._backward.at(taken, size).T  # type: ignore[union-attr]

    def _reversed(self, size: int) -> CoreProgram:
        graph = self.trace.graph.copy()
        taken = [graph.add("state", value=k) for k in range(size + len(self.places))]
        seeds = [Symbol(graph, node) for node in taken[size:]]
        found = pulled_back(graph, self.trace.results, seeds, taken[:size])
        results = [node_of(graph, each) for each in found]
        return _compiled(Trace(graph, results, (size,), graph.constant(1)))


def _compiled(trace: Trace) -> CoreProgram:
    return assemble(simplified(trace)).with_values(np.empty(0), derivative=False, single=False)


class TracedBuild:
    """`numbers_of` takes the function's result apart, and may give None."""

    def __init__(
        self, function: Callable[[Any], Any], layout: Layout, numbers_of: Callable[[Any], Any]
    ) -> None:
        self.function, self.layout, self.numbers_of = function, layout, numbers_of
        self.numbers: Numbers | None = None
        self.tries = _TRIES
        self._outside: Hashable | None = None

    def serves(self, x: Array) -> bool:
        """Whether it has a trace for the branches that this point takes."""
        return self.numbers is not None and self.numbers.at(x[None]) is not None

    def outside(self) -> Hashable | None:
        """Start an attempt: describe what the function can reach, before it is called."""
        found = fingerprint_of_build(self.function) if self.tries else None
        self.tries = 0 if found is None else self.tries - 1
        return found

    def learn(self, points: Array, numbers: Array, outside: Hashable | None) -> None:
        """Trace it, unless it keeps anything: symbols would be left among the user's data."""
        found = None
        if outside is not None and outside == fingerprint_of_build(self.function):
            with contextlib.suppress(Untraceable, Exception):
                found = self._trace(points[0], numbers[0])
        if found is None:
            self.tries = 0
        self.numbers = found if found and found.gives(points, numbers) else None
        self._outside = outside

    def refresh(self) -> None:
        """Forget the trace if anything that the function reads has changed since."""
        if self.numbers and fingerprint_of_build(self.function) != self._outside:
            self.numbers, self.tries = None, _TRIES

    def _trace(self, point: Array, numbers: Array) -> Numbers:
        places = []

        def on_symbols(view: Callable[[Any], Any], graph: Graph) -> Any:
            graph.decide = functools.partial(_decide, graph, point, [])
            x = as_array([Symbol(graph, graph.add("state", value=k)) for k in range(len(point))])
            token = SYMBOLS.set(lambda value: as_array(value) if holds_symbols(value) else None)
            try:
                found = self.numbers_of(view(self.function)(self.layout.unpack(x)))
            finally:
                SYMBOLS.reset(token)
            if found is None or found.shape != numbers.shape:
                raise Untraceable("its parameters reach what is not among the model's numbers")
            places.append(np.flatnonzero([type(each) is Symbol for each in found]))
            return found[places[-1]]

        try:
            trace = record_paths(functools.partial(on_symbols, lambda same: same))
        except (Untraceable, Exception):  # It may use `math`, or fill an array of floats.
            trace = record_attempts(functools.partial(on_symbols, stand_in))
        return Numbers(simplified(trace, powers=False), numbers, places[-1])


def _decide(graph: Graph, point: Array, values: list[Any], condition: int) -> bool:
    for operation, operands, value in graph.nodes[len(values) : condition + 1]:
        if operands:
            values.append(np.float64(on_numbers(operation)(*(values[k] for k in operands))))
        else:
            values.append(point[value] if operation == "state" else float.fromhex(value))
    holds = bool(values[condition])
    require(record("not_equal" if holds else "equal", Symbol(graph, condition), 0))
    return holds

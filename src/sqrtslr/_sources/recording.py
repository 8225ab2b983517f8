"""Tracing a user's function for one form of arguments, and wording what cannot be traced."""

import functools
import linecache
import math
import traceback
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array, Shape
from .._base.errors import ModelError
from .._tracing.analysis import facts_of
from .._tracing.assembly import Program, assemble
from .._tracing.check import replay
from .._tracing.derivative import derivative
from .._tracing.graph import Graph, Trace, Untraceable
from .._tracing.paths import is_users, record_paths
from .._tracing.scope import stand_in
from .._tracing.simplify import simplified
from .._tracing.symbols import Symbol, adopted
from .fingerprint import fingerprint
from .host import Callee, attempt
from .inputs import Input
from .python import trial_points
from .source import Site

_KEPT = 32  # traces of one function
_Fill = Callable[[int], Any]


class Recording:
    """A checked trace, and what follows from it."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace = simplified(trace)
        facts = facts_of(trace)
        self.reach = max(facts[k].reach for k in (*trace.results, trace.succeeds))
        self.wrapping = [facts[k].wrapping for k in trace.results]
        self.program = assemble(trace)

    @functools.cached_property
    def derivative(self) -> Program:
        """The program for its Jacobian."""
        return assemble(derivative(self.trace))


class FixedArguments:
    """The arguments that `functools.partial` fixes, with their floats taken out as `values`."""

    def __init__(self, function: Any, as_data: bool) -> None:
        self.as_data, self._found = as_data, list[float]()
        given = getattr(function, "args", ()), getattr(function, "keywords", {})
        self.form, self.fill = self._split(given)
        self.values = np.array(self._found, FLOAT64)

    def _split(self, value: Any) -> tuple[Any, Callable[[_Fill], Any]]:
        """Return what a trace depends on, and how to put numbers or symbols back in."""
        first, kind = len(self._found), type(value)
        if self.as_data and isinstance(value, float | np.floating):
            self._found.append(float(value))
            return "float", lambda item: item(first)
        if self.as_data and kind is np.ndarray and value.dtype.kind == "f":
            self._found += value.ravel().tolist()
            places = range(first, len(self._found))
            return ("floats", value.shape), lambda item: _array([*map(item, places)], value.shape)
        if kind is dict:
            form, fill = self._split(tuple(value.values()))
            return (tuple(value), form), lambda item: dict(zip(value, fill(item), strict=True))
        if kind in (tuple, list) or (isinstance(value, tuple) and hasattr(kind, "_make")):
            parts, make = [self._split(each) for each in value], getattr(kind, "_make", kind)
            return make([form for form, _ in parts]), lambda item: make([f(item) for _, f in parts])
        return ("fixed", value), lambda item: value


def _array(items: list[Any], shape: Shape) -> Any:
    return adopted(np.array(items).reshape(shape))


def record_function(
    function: Any, callee: Callee, site: Site, inputs: dict[str, Input], forms: Hashable
) -> tuple[Recording, Array]:
    """Return a recording of a `Traced`, or of a partial of one, and its parameters' values."""
    traced = getattr(function, "func", function)
    fixed = FixedArguments(function, as_data=True)
    refusal = None
    # A function that needs a fixed float as a number, say to count steps, is traced for its value.
    for way in (fixed, FixedArguments(function, as_data=False))[: 1 + bool(len(fixed.values))]:
        known = traced.traces.get((forms, fingerprint((traced.__wrapped__, way.form))))
        if known is not None:
            return known, way.values
        try:
            recording = Recording(_Call(traced.__wrapped__, callee, way, inputs).checked(site))
        except (Untraceable, Exception) as error:
            refusal = error
            continue
        if (outside := fingerprint((traced.__wrapped__, way.form))) is not None:
            if len(traced.traces) >= _KEPT:
                traced.traces.clear()
            traced.traces[forms, outside] = recording
        return recording, way.values
    assert refusal is not None
    raise _worded(refusal, f"{site.label}, {callee.name},")


class _Call:
    """A function with all that it is called with."""

    def __init__(
        self, function: Any, callee: Callee, fixed: FixedArguments, inputs: dict[str, Input]
    ) -> None:
        self.function, self.unnamed, self.fixed, self.inputs = (
            function,
            callee.unnamed,
            fixed,
            inputs,
        )

    def _call(self, function: Any, x: Any, parameter: _Fill, inputs: dict[str, Any]) -> Any:
        args, keywords = self.fixed.fill(parameter)
        first = [inputs.pop(name) for name in list(inputs) if name in self.unnamed]
        return function(*args, x, *first, **keywords, **inputs)

    def on_symbols(self, n: int, graph: Graph) -> Any:
        def leaf(operation: str, value: Any, is_truth: bool = False) -> Symbol:
            return Symbol(graph, graph.add(operation, value=value), is_truth)

        inputs = {}
        for k, (name, given) in enumerate(self.inputs.items()):
            entries, is_truth = range(math.prod(given.shape)), given.array.dtype.kind == "b"
            inputs[name] = _array([leaf("input", (k, e), is_truth) for e in entries], given.shape)
        x = _array([leaf("state", i) for i in range(n)], (n,))
        return self._call(stand_in(self.function), x, functools.partial(leaf, "parameter"), inputs)

    def on_numbers(self, x: Array, track: int, row: int) -> Array:
        inputs = {name: np.array(given.at(track, row))[()] for name, given in self.inputs.items()}
        for name, value in inputs.items():
            inputs[name] = value if value.dtype.kind == "b" else value.astype(FLOAT64)
        result = self._call(self.function, x.copy(), self.fixed.values.__getitem__, inputs)
        return np.hstack([np.ravel(part) for part in np.array(result, object).flat]).astype(FLOAT64)

    def checked(self, site: Site) -> Trace:
        """Trace the function, and compare at states near the prior's and at one off its axes."""
        trace = record_paths(functools.partial(self.on_symbols, site.n))
        trials = list(trial_points(site, may_be_single=False))
        x, *place = trials[0]
        trials.append((1.01 * x + 0.1 * np.sqrt(np.arange(2, site.n + 2)), *place))  # type: ignore[arg-type]
        given: dict[tuple[int, int], Array] = {}
        for k, each in enumerate(self.inputs.values()):
            columns = np.array([np.ravel(each.at(*trial[1:])) for trial in trials], FLOAT64).T
            given |= {(k, entry): column for entry, column in enumerate(columns)}
        states = np.array([trial[0] for trial in trials]).T
        with np.errstate(all="ignore"):
            leaves = {"state": states, "input": given, "parameter": self.fixed.values}
            for trial, found, slack in zip(trials, *replay(trace, leaves), strict=True):
                expected = attempt(functools.partial(self.on_numbers, *trial))
                if expected is not None and not _agree(found, expected, slack):
                    raise Untraceable(
                        f"at x = {trial[0]} it gives {expected}, but on symbols {found}; it must "
                        f"draw no random numbers, keep nothing between calls, and test no types"
                    )
        return trace


def _agree(found: Array, expected: Array, slack: Array) -> bool:
    if found.shape != expected.shape:
        return False
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    return bool((same | (np.isfinite(found) & ~(np.abs(found - expected) > slack))).all())


def _worded(error: BaseException, who: str) -> BaseException:
    frames = [pair for pair in traceback.walk_tb(error.__traceback__) if is_users(pair[0])]
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, Untraceable):
        cause = cause.__cause__  # NumPy rewords what a conversion raises.
    reason = str(cause or f"on symbols it raises {type(error).__name__}: {error}")
    if cause is None:
        reason += "; write that with arithmetic and NumPy's elementary functions, or drop trace"
    where = ""
    if frames:
        file, line = frames[-1][0].f_code.co_filename, frames[-1][1]
        where = f'\n  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'
    worded = ModelError(f"{who} cannot be traced: {reason}{where.rstrip()}")
    worded.__cause__ = None if cause else error
    return worded

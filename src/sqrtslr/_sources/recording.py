"""Tracing a user's function for one form of arguments, and wording what cannot be traced."""

import copy
import functools
import linecache
import math
import traceback
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array
from .._base.errors import InputError, ModelError
from .._tracing.analysis import facts_of
from .._tracing.assembly import Program, assemble
from .._tracing.attempts import record_attempts
from .._tracing.check import replay
from .._tracing.derivative import derivative
from .._tracing.frames import is_users
from .._tracing.graph import Graph, Trace, Untraceable
from .._tracing.libraries import is_installed
from .._tracing.pattern import Pattern, terms_of
from .._tracing.scope import stand_in
from .._tracing.simplify import simplified
from .._tracing.symbols import Symbol
from .._tracing.text import from_text, to_text
from .fingerprint import fingerprint
from .fixed_arguments import Fill, FixedArguments, array_of
from .host import Callee, attempt, trial_points
from .inputs import Input
from .source import Site

_KEPT = 32  # traces of one function


class Recording:
    """A checked trace, and what follows from it."""

    def __init__(self, trace: Trace) -> None:
        # A power has a slope at zero that its factors lack.
        self.without_powers = simplified(trace, powers=False)
        self.trace = trace = simplified(self.without_powers)
        facts = facts_of(trace)
        self.reach = max(facts[k].reach for k in (*trace.results, trace.succeeds))
        self.wrapping = [facts[k].wrapping for k in trace.results]
        self.program = assemble(trace)
        self._terms: dict[tuple[int, bool], tuple[Program, Pattern] | None] = {}

    def terms(self, rows: int, lower: bool) -> tuple[Program, Pattern] | None:
        """The program for a factor's terms. One that must be `lower` has to be so in its trace."""
        if (rows, lower) not in self._terms:
            upper = np.reshape(self.trace.results, (rows, -1))[np.triu_indices(rows * lower, 1)]
            is_valid = all(self.trace.graph.number(node) == 0 for node in upper)
            found = terms_of(self.trace, rows, 2 * self.reach) if is_valid else None
            self._terms[rows, lower] = found and (assemble(found[0]), found[1])
        return self._terms[rows, lower]

    @staticmethod
    @functools.lru_cache(maxsize=_KEPT)
    def of_text(text: str) -> "Recording":
        """Undo `text`."""
        return Recording(from_text(text))

    @functools.cached_property
    def text(self) -> str:
        """The trace, for a pickle or a copy."""
        return to_text(self.without_powers)

    @functools.cached_property
    def derivative(self) -> Program:
        """The program for its Jacobian."""
        return assemble(derivative(self.without_powers))


def record_function(
    function: Any, callee: Callee, site: Site, inputs: dict[str, Input], forms: Hashable
) -> tuple[Recording, Array]:
    """Return a recording of a `Traced`, or of a partial of one, and its parameters' values."""
    traced = getattr(function, "func", function)
    ways = [FixedArguments(function, as_data=True)]
    # A function that needs a fixed float as a number, say to count steps, is traced for its value.
    if len(ways[0].values):
        ways.append(FixedArguments(function, as_data=False))
    refusal = None
    for way in ways:
        known = traced.traces.get((forms, fingerprint((traced.__wrapped__, way.form))))
        if known is not None:
            return known, way.values
        call = _Call(traced.__wrapped__, callee, way, inputs)
        try:
            recording = Recording(call.checked(site))
        except (Untraceable, Exception) as error:
            refusal = error
            continue
        if (outside := fingerprint((traced.__wrapped__, way.form))) is not None:
            if len(traced.traces) >= _KEPT:
                traced.traces.clear()
            traced.traces[forms, outside] = recording
        return recording, way.values
    assert refusal is not None
    raise _worded(refusal, call, site)


class _Call:
    """A function with all that it is called with."""

    def __init__(
        self, function: Any, callee: Callee, fixed: FixedArguments, inputs: dict[str, Input]
    ) -> None:
        self.function, self.callee, self.fixed, self.inputs = function, callee, fixed, inputs

    def _call(self, view: Any, x: Any, parameter: Fill, inputs: dict[str, Any]) -> Any:
        args, keywords = self.fixed.fill(parameter)
        function = view(functools.partial(self.function, *args, **keywords))
        return self.callee._replace(function=function).given(inputs)(x)

    def on_symbols(self, n: int, graph: Graph) -> Any:
        def leaf(operation: str, value: Any, is_truth: bool = False) -> Symbol:
            return Symbol(graph, graph.add(operation, value=value), is_truth)

        inputs = {}
        for k, (name, given) in enumerate(self.inputs.items()):
            entries, is_truth = range(math.prod(given.shape)), given.array.dtype.kind == "b"
            inputs[name] = array_of([leaf("input", (k, e), is_truth) for e in entries], given.shape)
        x = array_of([leaf("state", i) for i in range(n)], (n,))
        return self._call(stand_in, x, functools.partial(leaf, "parameter"), inputs)

    def on_numbers(self, x: Array, parameters: Array, inputs: dict[str, Any]) -> Array:
        number = self.fixed.number if parameters is self.fixed.values else parameters.__getitem__
        result = self._call(lambda same: same, x.copy(), number, copy.deepcopy(inputs))
        return np.hstack([np.ravel(part) for part in np.array(result, object).flat]).astype(FLOAT64)

    def trials(self, site: Site, indices: set[str]) -> list[tuple[Array, Array, dict[str, Any]]]:
        """Choose states near the prior's, and last one trial in which no number is special.

        The inputs that are used as `indices` keep their values.
        """
        trials = []
        for x, track, row in trial_points(site, may_be_single=False):
            given = {name: np.array(each.at(track, row)) for name, each in self.inputs.items()}
            given = {k: _as_computed(v, k in indices) for k, v in given.items()}
            trials.append((x, self.fixed.values, given))
        x, parameters, given = trials[0]
        given = {k: v if k in indices else _moved(v) for k, v in given.items()}
        return [*trials, (_moved(x), _moved(parameters), given)]

    def fails_alike(self, site: Site, error: BaseException) -> bool:
        """Whether the function raises the same on numbers, so that tracing is not at fault."""
        if isinstance(error, Untraceable):
            return False
        try:
            with np.errstate(all="ignore"):
                self.on_numbers(*self.trials(site, set(self.inputs))[0])
        except Exception as other:
            return type(other) is type(error)
        return False

    def checked(self, site: Site) -> Trace:
        """Trace the function, and compare on numbers."""
        trace = record_attempts(functools.partial(self.on_symbols, site.n))
        checks = [k for k, node in enumerate(trace.graph.nodes) if node.operation == "is_index"]
        trials = self.trials(site, set(inputs_read(trace.graph, checks, self.inputs)))
        states, parameters, given = zip(*trials, strict=True)
        leaves = leaves_at(states, parameters, given)
        with np.errstate(all="ignore"):
            for trial, found, slack, succeeds in zip(trials, *replay(trace, leaves), strict=True):
                expected = attempt(self.on_numbers, *trial)
                if expected is None:
                    continue
                if not succeeds and trial is trials[0] and len(self.fixed.values):
                    # It may catch an error that its fixed floats cause. As numbers they raise it.
                    raise Untraceable("it needs its fixed floats as numbers")
                if succeeds and not _agree(found, expected, slack):
                    raise Untraceable(
                        f"at x = {trial[0]} it gives {expected}, but on symbols {found}; it must "
                        f"draw no random numbers, keep nothing between calls, and test no types"
                    )
        return trace


def leaves_at(
    states: Sequence[Array], parameters: Sequence[Array], given: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """Lay out the arguments of some calls as the values of a graph's leaves."""
    inputs: dict[tuple[int, int], Array] = {}
    for k, name in enumerate(given[0]):
        columns = np.array([np.ravel(each[name]) for each in given], FLOAT64).T
        inputs |= {(k, entry): column for entry, column in enumerate(columns)}
    return {"state": np.array(states).T, "input": inputs, "parameter": np.array(parameters).T}


def inputs_read(graph: Graph, nodes: list[int], inputs: dict[str, Input]) -> list[str]:
    """Name the inputs that some nodes depend on."""
    needed = (graph.nodes[k] for k in graph.needed(nodes))
    read = {node.value[0] for node in needed if node.operation == "input"}
    return [name for k, name in enumerate(inputs) if k in read]


def _as_computed(value: Array, is_index: bool) -> Any:
    """A program computes in float64, but NumPy takes only integers for indices."""
    if value.dtype.kind == "b":
        return value[()]
    is_whole = is_index and np.all((value == np.round(value)) & (abs(value) < 2.0**53))
    return value.astype(np.int64 if is_whole else FLOAT64)[()]


def _moved(value: Any) -> Any:
    offsets = 0.1 * np.sqrt(np.arange(2, value.size + 2)).reshape(value.shape)
    return value if value.dtype.kind == "b" else 1.01 * value + offsets


def _agree(found: Array, expected: Array, slack: Array) -> bool:
    if found.shape != expected.shape:
        return False
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    return bool((same | (np.isfinite(found) & ~(np.abs(found - expected) > slack))).all())


def _worded(error: BaseException, call: _Call, site: Site) -> BaseException:
    frames = [pair for pair in traceback.walk_tb(error.__traceback__) if is_users(pair[0])]
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, Untraceable):
        cause = cause.__cause__  # NumPy rewords what a conversion raises.
    raised = f"it raises {type(error).__name__}: {error}"
    if cause is not None:
        reason = str(cause)
    elif isinstance(error, InputError):
        reason = f"on symbols {raised}"
    elif call.fails_alike(site, error):
        reason = f"on numbers too {raised}; note that the state has shape ({site.space.size},)"
    else:
        reason = (
            f"on symbols {raised}; write that with NumPy's elementary functions and np.where, or "
            f"drop trace"
        )
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    places = [place for place in places if not is_installed(place[0])] or places
    if code := getattr(call.function, "__code__", None):
        places.insert(0, (code.co_filename, code.co_firstlineno))
    where = "".join(
        f'\n  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'
        for file, line in places[-1:]
    )
    who = f"{site.label}, {call.callee.name},"
    refusal = ModelError(f"{who} cannot be traced: {reason}{where.rstrip()}")
    refusal.__cause__ = None if cause else error
    return refusal

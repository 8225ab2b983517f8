"""Python functions as sources: their parameters, their calls and their results."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._checks import FLOAT32, FLOAT64, Array, Shape, frozen, in_seconds, real_array
from ._core.bound import BoundSource
from ._core.interpreted import Abort, Interpreted
from ._errors import InputError, ModelError, PrecisionWarning, warn
from ._inputs import Input
from ._reach import reach_of
from ._sources import Binding, Calls, Site, Source, same_size

Function = Callable[..., Any]

_ONE_STATE = (
    "it looks like a function of one state, but vectorized=True says that it takes states of "
    "shape (..., n); index them as x[..., i], or drop vectorized=True"
)
_INPUT_AXES = (
    "each input has the states' leading axes here, one value for each state; "
    "write dt[..., None] to scale a whole state"
)


class PythonFunction(Source):
    """A function of the state whose further parameters name inputs."""

    uses_state = accepts_single = is_probed = True

    def __init__(self, function: Function, vectorized: bool) -> None:
        self.function, self.vectorized = function, vectorized
        inner = function.func if isinstance(function, functools.partial) else function
        self.name = getattr(inner, "__name__", type(inner).__name__)
        parameters = _input_parameters(function, self.name)
        self.takes = tuple(p.name for p in parameters)
        self.required = {p.name for p in parameters if p.default is p.empty}
        self.unnamed = {p.name for p in parameters if p.kind is p.POSITIONAL_ONLY}
        self.code_read = inner
        self.vetted: tuple[object, int] = None, 0  # the code, and its level as the adapter counts

    @property
    def reach(self) -> int | None:  # type: ignore[override]
        """Judged afresh, since a function can be changed in place."""
        return None if self.vectorized else reach_of(self.function)

    @property
    def code(self) -> object:
        """What a notebook replaces when it reloads the function."""
        return getattr(self.code_read, "__code__", None)

    def gather(self, site: Site) -> dict[str, Input]:
        """Read the inputs that the function needs, and the optional ones that were given."""
        user = f"{site.label}, {self.name},"
        wanted = (name for name in self.takes if name in self.required or name in site.inputs.names)
        inputs = {name: site.inputs.get(name, user) for name in wanted}
        timed = [name for name, given in inputs.items() if in_seconds(given.array) is not None]
        if not timed or self._converts_durations(site, inputs, timed):
            return inputs
        return inputs | {name: site.inputs.real(name, user, None, "") for name in timed}

    def _converts_durations(self, site: Site, inputs: dict[str, Input], timed: list[str]) -> bool:
        """Whether the function was written for durations as they are, and fails on seconds."""
        second = Input(np.array(1.0, object))  # a plain float, which has no `astype` to mislead
        numbers = {k: Input(np.ones(inputs[k].shape)) if inputs[k].shape else second for k in timed}

        def works(given: dict[str, Input]) -> bool:
            host = Host(self, site.label, given, (), strict=site.strict)
            trials = (functools.partial(host.result_shape, *at) for at in trial_points(site))
            return any(_attempt(trial) is not None for trial in trials)

        return not works(inputs | numbers) and works(inputs)

    def shape(self, site: Site) -> Shape:
        host = Host(self, site.label, self.gather(site), (), strict=site.strict)
        errors = []
        for point, track, row in trial_points(site, self.accepts_single):
            try:
                return host.result_shape(point, track, row)
            except Exception as error:
                error.add_note(f"raised by {site.label}, {self.name}, at row {row}")
                errors.append(error)
        raise errors[0]

    def bind(self, site: Site, shape: Shape) -> Binding:
        inputs = self.gather(site)
        host = Host(self, site.label, inputs, shape, strict=site.strict)
        varies = any(value.per_track or value.per_row for value in inputs.values())
        adapter = Interpreted(
            host, None if varies else host.at(0, 0), shape, self.vectorized, site.single
        )
        code, reach = self.code, self.reach
        adapter.vetted = self.vetted[1] if self.vetted[0] is code else 0

        def holds() -> bool:
            return self.code is code and (reach is None or self.reach == reach)

        core = BoundSource.of_interpreted(adapter, site.single)
        calls = Calls.VECTORIZED if self.vectorized else Calls.ONE_BY_ONE
        return Binding(core, self, site.label, shape, inputs, calls, holds)


class Host:
    """Supplies a function's inputs and judges its results, for the core's adapter."""

    def __init__(
        self,
        source: PythonFunction,
        label: str,
        inputs: dict[str, Input],
        shape: Shape,
        *,
        strict: bool = True,
    ) -> None:
        self.source, self.shape, self.strict = source, shape, strict
        self.label = f"{label}, {source.name},"
        self.inputs, self.warned = inputs, False

    def _given(self, values: dict[str, Any]) -> Function:
        function, unnamed = self.source.function, self.source.unnamed
        if unnamed:
            first = [values.pop(name) for name in list(values) if name in unnamed]
            return lambda x: function(x, *first, **values)
        return functools.partial(function, **values) if values else function

    def at(self, track: int, row: int) -> Function:
        """Fix one step's inputs."""
        values = {}
        for name, given in self.inputs.items():
            value = given.at(track, row)
            if isinstance(value, np.ndarray):
                value = frozen(value.view())
            elif isinstance(value, np.integer | np.str_) and not self.source.vectorized:
                value = value.item()
            values[name] = value
        return self._given(values)

    def across(self, tracks: Array, rows: Array) -> Function:
        """Fix each point's own inputs."""
        return self._given({name: given.at(tracks, rows) for name, given in self.inputs.items()})

    def _array(self, result: object) -> Array:
        if result is None:
            raise ModelError(f"{self.label} returned None")
        # A vectorized function may return its components one by one.
        apart = self.source.vectorized and isinstance(result, tuple | list)
        try:
            if apart and any(isinstance(part, np.ndarray) for part in result):  # type: ignore[attr-defined]
                parts = [real_array(part, "its result") for part in result]  # type: ignore[attr-defined]
                if max(part.ndim for part in parts) == 1:
                    return np.stack(np.broadcast_arrays(*parts), axis=-1)
            return real_array(result, "its result")
        except ValueError as error:
            raise ModelError(f"{self.label} failed: {error}") from None

    def result_shape(self, point: Array, track: int, row: int) -> Shape:
        """Call the function to see the shape of one point's result."""
        function = self.at(track, row)
        with np.errstate(all="ignore"):
            if not self.source.vectorized:
                return self._array(function(point)).shape
            one, two = (self._array(function(np.tile(point, (k, 1)))).shape for k in (1, 2))
        if one == two and not self.strict:
            return one
        if (one[:1], two[:1]) != ((1,), (2,)):
            raise ModelError(f"{self.label} returned shape {two} for 2 states: {_ONE_STATE}")
        return one[1:]

    def checked(self, result: object, count: int | None) -> Array:
        """Give the result the expected shape, with `count` points first if vectorized."""
        array = self._array(result)
        wanted = self.shape if count is None else (count, *self.shape)
        if count is None and same_size(array.shape, wanted):
            return array.reshape(wanted)
        if array.shape[:1] == (count,) and same_size(array.shape[1:], self.shape):
            return array.reshape(wanted)
        if count is not None and not self.strict and same_size(array.shape, self.shape):
            return np.broadcast_to(array.reshape(self.shape), wanted)
        hint = "" if count is None else f" for {count} states; perhaps {_ONE_STATE}"
        raise ModelError(f"{self.label} must return shape {wanted}, got {array.shape}{hint}")

    def tidy(self, result: object, count: int | None) -> Array:
        """Do as `checked`, but end the whole run on failure."""
        if self.strict and not self.warned and _is_half(result):
            self.warned = True
            message = "returned float16, which has too few digits for a slope; compute in float32"
            warn(f"{self.label} {message}", PrecisionWarning)
        try:
            return self.checked(result, count)
        except ModelError as error:
            raise Abort(error) from None

    def vet(
        self, points: Array, result: Array | Exception, ends: list[tuple[int, int]], level: int
    ) -> None:
        """Check that a vectorized function treats its first and last points as it would alone."""
        first, last = (self.at(*end) for end in ends)
        with np.errstate(all="ignore"):
            alone = [
                _attempt(lambda: self.checked(first(points[:1].copy()), 1)[0].copy()),
                _attempt(lambda: self.checked(last(points[-1:].copy()), 1)[0].copy()),
            ]
            if isinstance(result, Exception):
                if alone[0] is None and _attempt(lambda: first(points[0].copy())) is not None:
                    raise Abort(ModelError(f"{self.label} cannot be used: {_ONE_STATE}"))
                if level == 2 and alone[0] is not None:
                    result.add_note(_INPUT_AXES)
                return
            scale = np.abs(np.nan_to_num(result)).max(axis=0)
            for value, expected in zip(alone, result[[0, -1]], strict=True):
                if value is None or (np.abs(value - expected) > 1e-4 * scale).any():
                    hint = _ONE_STATE if level == 1 else f"{_INPUT_AXES}. Or else {_ONE_STATE}"
                    raise Abort(ModelError(f"{self.label} mixes its points together: {hint}"))
        self.source.vetted = self.source.code, level


def _is_half(result: object) -> bool:
    parts = result if isinstance(result, tuple | list) else (result,)
    return any(getattr(getattr(part, "dtype", None), "type", None) is np.float16 for part in parts)


def _attempt(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception:
        return None


def trial_points(site: Site, may_be_single: bool = True) -> Iterator[tuple[Array, int, int]]:
    """Yield (state, track, row) at which to try a function, in case some are bad."""
    inputs, n = site.inputs, site.n
    last_track, last_row = (inputs.tracks or 1) - 1, inputs.steps - 1
    means, chols = site.state.mean.reshape(-1, n), site.state.chol.reshape(-1, n, n)
    dtype = FLOAT32 if site.single and may_be_single else FLOAT64
    places = ((0, site.first_row, 0.0), (0, last_row // 2, 0.5), (last_track, last_row, -0.5))
    for track, row, step in places:
        own = min(track, len(means) - 1)
        point = means[own] + step * chols[own].sum(axis=1)
        yield point.astype(dtype), track, min(row, last_row)


def _input_parameters(function: Function, name: str) -> list[inspect.Parameter]:
    inner, fixed = function, {}
    if isinstance(function, functools.partial):
        inner, fixed = function.func, function.keywords
    if isinstance(inner, np.ufunc):
        return []
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    if not parameters or parameters[0].kind is inspect.Parameter.KEYWORD_ONLY:
        raise InputError(f"the function {name} must take the state as its first parameter")
    return [
        p
        for p in parameters[1:]
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in fixed
    ]

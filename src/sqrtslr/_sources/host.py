"""Calling a Python function with its inputs, and judging what it returns."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import FLOAT32, FLOAT64, Array, Shape, frozen, real_array
from .._base.errors import ModelError, PrecisionWarning, warn
from .._core.bindings.callbacks import Abort
from .inputs import Input
from .source import Site, same_size

Function = Callable[..., Any]

_COPIED = 4096  # numbers; a larger input, such as a map, is lent read-only

_ONE_STATE = (
    "it looks like a function of one state, but vectorized=True says that it takes states of "
    "shape (..., n); index them as x[..., i], or drop vectorized=True"
)
_INPUT_AXES = (
    "each input has the states' leading axes here, one value for each state; "
    "write dt[..., None] to scale a whole state"
)


class Callee(NamedTuple):
    """A user's function, and how to call it."""

    function: Function
    name: str
    vectorized: bool
    unnamed: frozenset[str]  # inputs that it takes by position alone
    noise_size: int = 0  # the entries that end a point, and are passed apart as w
    clock: str | None = None  # the input whose value ends a point instead

    def apart(self, point: Array) -> tuple[Array, ...]:
        """Split points into the function's first arguments."""
        size = self.noise_size
        return (point[..., :-size], point[..., -size:]) if size else (point,)

    def given(self, inputs: dict[str, Any]) -> Function:
        """Fix the inputs, which leaves a function of points."""
        function = self.function
        if clock := self.clock:
            plain = self._replace(clock=None)
            return lambda x: plain.given(inputs | {clock: x[..., -1][()]})(x[..., :-1])
        if not (self.unnamed or self.noise_size):
            return functools.partial(function, **inputs) if inputs else function
        first = [value for name, value in inputs.items() if name in self.unnamed]
        named = {name: value for name, value in inputs.items() if name not in self.unnamed}
        return lambda x: function(*self.apart(x), *first, **named)


class Host:
    """Supplies a function's inputs and judges its results, for the core's adapter."""

    def __init__(
        self,
        callee: Callee,
        label: str,
        inputs: dict[str, Input],
        shape: Shape,
        *,
        strict: bool = True,
        on_vetted: Callable[[int], None] = lambda level: None,
    ) -> None:
        self.callee, self.shape, self.strict = callee, shape, strict
        self.label = f"{label}, {callee.name},"
        self.inputs, self.on_vetted, self.warned = inputs, on_vetted, False

    def at(self, track: int, row: int) -> Function:
        """Fix one step's inputs."""
        values, arrays = {}, []
        for name, given in self.inputs.items():
            value = given.at(track, row)
            if isinstance(value, np.ndarray):
                arrays.append(name)
            elif isinstance(value, np.integer | np.str_) and not self.callee.vectorized:
                value = value.item()
            values[name] = value
        return self._lending(values, arrays) if arrays else self.callee.given(values)

    def across(self, tracks: Array, rows: Array) -> Function:
        """Fix each point's own inputs. Picking those copies them."""
        values = {name: given.at(tracks, rows) for name, given in self.inputs.items()}
        shared = [k for k, given in self.inputs.items() if given.shape == given.array.shape != ()]
        return self._lending(values, shared)

    def _lending(self, values: dict[str, Any], arrays: list[str]) -> Function:
        """Each call gets its own copy of these, since some libraries need a writable array."""

        def call(x: Array) -> Any:
            lent = values.copy()
            for name in arrays:
                array = values[name]
                lent[name] = array.copy() if array.size <= _COPIED else frozen(array.view())
            return self.callee.given(lent)(x)

        return call

    def _array(self, result: object) -> Array:
        if result is None:
            raise ModelError(f"{self.label} returned None")
        # A vectorized function may return its components one by one.
        apart = self.callee.vectorized and isinstance(result, tuple | list)
        try:
            if apart and any(isinstance(part, np.ndarray) for part in result):  # type: ignore[attr-defined]
                parts = [real_array(part, "its result") for part in result]  # type: ignore[attr-defined]
                if max(part.ndim for part in parts) == 1:
                    return np.stack(np.broadcast_arrays(*parts), axis=-1)
            return real_array(result, "its result")
        except ValueError as error:
            raise ModelError(f"{self.label} failed: {error}") from None

    def result(self, point: Array, track: int, row: int) -> Array:
        """Call the function on one point, quietly."""
        with np.errstate(all="ignore"):
            return self._array(
                self.at(track, row)(point[None] if self.callee.vectorized else point)
            )

    def result_shape(self, point: Array, track: int, row: int) -> Shape:
        """Call the function to see the shape of one point's result."""
        if not self.callee.vectorized:
            return self.result(point, track, row).shape
        function = self.at(track, row)
        with np.errstate(all="ignore"):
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
                attempt(lambda: self.checked(first(points[:1].copy()), 1)[0].copy()),
                attempt(lambda: self.checked(last(points[-1:].copy()), 1)[0].copy()),
            ]
            if isinstance(result, Exception):
                if alone[0] is None and attempt(lambda: first(points[0].copy())) is not None:
                    raise Abort(ModelError(f"{self.label} cannot be used: {_ONE_STATE}"))
                if level == 2 and alone[0] is not None:
                    result.add_note(_INPUT_AXES)
                return
            scale = np.abs(np.nan_to_num(result)).max(axis=0)
            for value, expected in zip(alone, result[[0, -1]], strict=True):
                if value is None or (np.abs(value - expected) > 1e-4 * scale).any():
                    hint = _ONE_STATE if level == 1 else f"{_INPUT_AXES}. Or else {_ONE_STATE}"
                    raise Abort(ModelError(f"{self.label} mixes its points together: {hint}"))
        self.on_vetted(level)


def _is_half(result: object) -> bool:
    parts = result if isinstance(result, tuple | list) else (result,)
    return any(getattr(getattr(part, "dtype", None), "type", None) is np.float16 for part in parts)


def attempt(call: Callable[..., Any], *arguments: Any) -> Any:
    """Return None in place of raising."""
    try:
        return call(*arguments)
    except Exception:
        return None


def trial_points(site: Site, may_be_single: bool = True) -> Iterator[tuple[Array, int, int]]:
    """Yield (state, track, row) at which to try a function, in case some are bad."""
    inputs, space = site.inputs, site.space
    last_track, last_row = (inputs.tracks or 1) - 1, inputs.steps - 1
    means = site.state[0].reshape(-1, space.size)
    steps = site.state[1].reshape(-1, space.dim, space.dim).sum(axis=2)
    for first in space.rotations:
        steps = np.insert(steps, first + 3, 0, axis=1)
    dtype = FLOAT32 if site.single and may_be_single else FLOAT64
    places = ((0, site.first_row, 0.0), (0, last_row // 2, 0.5), (last_track, last_row, -0.5))
    for track, row, step in places:
        own = min(track, len(means) - 1)
        point = space.normalised(means[own] + step * steps[own], "the state")
        point = np.append(point, np.full(site.noise_size, 1e-3 * step))
        yield point.astype(dtype), track, min(row, last_row)

"""``numba.njit`` functions as sources. Numba itself is imported only to compile one."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError, ModelError
from .._core.base.codes import Origin
from .._core.bindings.maps import CoreSource
from .host import Function, Host, trial_points
from .inputs import WIDEST, Input, Inputs
from .numba_signature import DType, call, declared_dtypes, is_declared, is_positional, require_fit
from .python import PythonFunction
from .reach import indexed_reach
from .source import BoundSource, Site
from .step_inputs import StepInput


def is_jitted(function: object) -> bool:
    """Whether this is a Numba function, perhaps with keywords fixed by `functools.partial`."""
    if isinstance(function, functools.partial) and not function.args:
        function = function.func
    return type(function).__module__.startswith("numba.") and hasattr(function, "py_func")


class Fixings:
    """The keywords of a `functools.partial`: numbers as `arrays`, and the rest `frozen`.

    A tuple is frozen as (..., its class, its length), and its items are "name.0" and so on.
    """

    def __init__(self, function: str, keywords: dict[str, Any], keeps_tuples: bool) -> None:
        self.function, self.keeps_tuples = function, keeps_tuples
        self.arrays: dict[str, Input] = {}
        self.frozen: dict[str, Any] = {}
        for name, value in keywords.items():
            self._add(name, value)

    def _add(self, name: str, value: Any) -> None:
        named = isinstance(value, tuple) and hasattr(value, "_fields")
        if named or (type(value) is tuple and self.keeps_tuples and 0 < len(value) <= 64):
            self.frozen[name] = Ellipsis, type(value), len(value)
            for k, item in enumerate(value):
                self._add(f"{name}.{k}", item)
        elif (array := _numbers(value)) is not None:
            self.arrays[name] = Input(array)
        else:
            try:
                hash(value)
            except TypeError:
                raise InputError(
                    f"{self.function} is compiled, so {name} cannot be a {type(value).__name__}"
                ) from None
            self.frozen[name] = value


class JittedFunction(PythonFunction):
    """Fixed numbers and arrays travel as inputs do, so new values need no new compilation."""

    def __init__(self, function: Function, additive: bool = True) -> None:
        super().__init__(function, False, additive)
        self.dispatcher: Any = getattr(function, "func", function)
        self.code_read = None  # compiled code does not change under a running filter
        keywords = getattr(function, "keywords", {})
        if is_declared(self.dispatcher) or is_positional(self.dispatcher):
            adapted = functools.partial(call, self.dispatcher, **keywords)
            self.callee = self.callee._replace(function=adapted)
        # A function that does arithmetic on a tuple of numbers gets it as an array instead.
        self.ways = [Fixings(self.name, keywords, True), Fixings(self.name, keywords, False)]
        self.tried: set[Any] = set()

    @property
    def reach(self) -> int | None:  # type: ignore[override]
        """Unknown once the bytecode has been replaced, since either may have been compiled."""
        code = self.dispatcher.py_func.__code__
        return indexed_reach(code) if code is self.dispatcher.func_code else None

    @property
    def form(self) -> Hashable | None:
        """Numba has frozen its globals."""
        return self.dispatcher if self.function is self.dispatcher else None

    def _converts_durations(self, site: Site, inputs: dict[str, Input], timed: list[str]) -> bool:
        return False

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        read = self.reader(site)
        inputs = read(site.inputs)
        for name, given in inputs.items():
            if given.array.dtype.kind not in WIDEST:
                raise InputError(f"input {name!r} must hold numbers, since {self.name} is compiled")
        self._check_indices(site, inputs)
        compiled, fixed, dtypes = self._compile(site, shape, inputs)

        def feed(values: dict[str, Input]) -> list[Any]:
            packed = [
                *fixed,
                *(_packed(name, given, dtypes[name]) for name, given in values.items()),
            ]
            return [_spare(given) for given in packed] if compiled.writable else packed

        origin = Origin.SERIAL if compiled.serial else Origin.COMPILED
        core = CoreSource.of_callback(
            compiled.callback.address,
            0,
            compiled,
            len(fixed) + len(inputs),
            origin,
            single=compiled.single,
        )
        return BoundSource(core, self, site.label, shape, read, feed, compiled.is_current)

    def _compile(
        self, site: Site, shape: Shape, inputs: dict[str, Input]
    ) -> tuple[Any, list[Input], dict[str, DType]]:
        """Return the callback, the fixed arrays that precede the inputs, and the dtypes of both."""
        from .numba_callback import Argument, compile_callback

        errors = []
        for way in self.ways[: 1 + (self.ways[0].frozen != self.ways[1].frozen)]:
            arrays = way.arrays | inputs
            own = {name: given.array.dtype for name, given in arrays.items() if given.shape}
            single, declared = declared_dtypes(self.dispatcher, site.single, own)
            arguments, dtypes = [], {}
            for name, given in arrays.items():
                dtype = widest = WIDEST[given.array.dtype.kind]
                wanted = declared.get(name, widest)
                # The online filter overwrites its inputs, so only the callback can convert those.
                if wanted == given.array.dtype or (name in way.arrays and given.shape):
                    dtype = wanted
                dtypes[name], by_name = dtype, name not in self.callee.unnamed
                arguments.append(Argument(name, dtype, wanted, given.shape, by_name))
            fixed = [_packed(name, given, dtypes[name]) for name, given in way.arrays.items()]
            sizes, frozen = (site.n, site.noise_size), tuple(way.frozen.items())
            try:
                compiled = compile_callback(
                    self.dispatcher, single, sizes, shape, tuple(arguments), frozen
                )
            except ModelError as error:
                errors.append(error)
            else:
                return compiled, fixed, dtypes
        raise errors[0]

    def _check_indices(self, site: Site, inputs: dict[str, Input]) -> None:
        """Run once in the interpreter: compiled code would read past an array's end."""
        shapes = site.n, site.noise_size, *(given.shape for given in inputs.values())
        if shapes in self.tried:
            return
        plain = functools.partial(self.dispatcher.py_func, **getattr(self.function, "keywords", {}))
        host = Host(self.callee._replace(function=plain), site.label, inputs, ())
        point, track, row = next(trial_points(site))
        try:
            host.result_shape(point, track, row)
        except IndexError as error:
            error.add_note(f"raised by {site.label}, {self.name}, at row {row}")
            raise
        except Exception:  # Any other fault is found, and placed, by the run itself.
            pass
        self.tried.add(shapes)

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        host = Host(self.callee, bound.label, bound.read(inputs), bound.shape)
        host.checked(host.at(track, row)(point), None)


def _packed(name: str, given: Input, dtype: DType) -> Input:
    require_fit(name, given.array, dtype)
    return given.packed(dtype)


def _spare(given: Input) -> Input:
    """Copy what a function may write to, but not the online filter's own one-row arrays."""
    return given if isinstance(given, StepInput) else given._replace(array=given.array.copy())


def _numbers(value: object) -> Array | None:
    """Copy numbers into an array."""
    try:
        array = np.array(value)
    except ValueError:
        return None
    return array if array.dtype.kind in WIDEST else None

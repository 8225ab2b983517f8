"""``numba.njit`` functions as sources. Numba itself is imported only to compile one."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from ._checks import FLOAT64, Array, Shape
from ._core.bound import BoundSource
from ._errors import InputError
from ._inputs import WIDEST, Input
from ._python import Function, Host, PythonFunction, trial_points
from ._reach import reach_of
from ._sources import Binding, Calls, Site


def is_jitted(function: object) -> bool:
    """Whether this is a Numba function, perhaps with keywords fixed by `functools.partial`."""
    if isinstance(function, functools.partial) and not function.args:
        function = function.func
    return type(function).__module__.startswith("numba.") and hasattr(function, "py_func")


class JittedFunction(PythonFunction):
    """Fixed numbers and arrays travel as inputs do, so new values need no new compilation."""

    def __init__(self, function: Function) -> None:
        super().__init__(function, vectorized=False)
        self.calls = Calls.COMPILED
        self.dispatcher: Any = getattr(function, "func", function)
        self.reach = reach_of(self.dispatcher.py_func)
        declared = self.dispatcher.nopython_signatures
        self.accepts_single = getattr(self.dispatcher, "_can_compile", True) or any(
            "float32" in str(signature.args[0]) for signature in declared
        )
        self.fixed: dict[str, Input] = {}
        self.frozen: dict[str, Hashable] = {}
        for name, value in getattr(function, "keywords", {}).items():
            self._fix(name, value)
        self.tried: set[Any] = set()

    def _fix(self, name: str, value: Any) -> None:
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            # Its class is a constant, which the callback applies to its fields.
            self.frozen[name] = type(value)
            for field, item in zip(value._fields, value, strict=True):
                self._fix(f"{name}.{field}", item)
        elif (array := _numbers(value)) is not None:
            self.fixed[name] = Input(array).packed(WIDEST[array.dtype.kind])
        else:
            try:
                hash(value)
            except TypeError:
                raise InputError(
                    f"{self.name} is compiled, so {name} cannot be a {type(value).__name__}"
                ) from None
            self.frozen[name] = value

    def bind(self, site: Site, shape: Shape) -> Binding:
        from ._numba import Argument, compile_callback

        inputs = self.gather(site)
        arrays = dict(self.fixed)
        for name, given in inputs.items():
            if given.array.dtype.kind not in WIDEST:
                raise InputError(f"input {name!r} must hold numbers, since {self.name} is compiled")
            arrays[name] = given.packed(WIDEST[given.array.dtype.kind])
        self._check_indices(site, inputs)
        arguments = tuple(
            Argument(name, given.array.dtype, given.shape, name not in self.unnamed)
            for name, given in arrays.items()
        )
        callback, single, writable = compile_callback(
            self.dispatcher, site.single, site.n, shape, arguments, tuple(self.frozen.items())
        )
        packed = list(arrays.values())
        if writable and site.inputs.steps > 1:
            packed = [given._replace(array=given.array.copy()) for given in packed]
        core = BoundSource.of_callback(
            callback.address, 0, packed, callback, single=single, foreign=False, uses_state=True
        )
        return Binding(core, self, site.label, shape, inputs)

    def _check_indices(self, site: Site, inputs: dict[str, Input]) -> None:
        """Run once in the interpreter: compiled code would read past an array's end."""
        shapes = site.n, *(given.shape for given in inputs.values())
        if shapes in self.tried:
            return
        plain = functools.partial(self.dispatcher.py_func, **getattr(self.function, "keywords", {}))
        host = Host(PythonFunction(plain, vectorized=False), site.label, inputs, ())
        point, track, row = next(trial_points(site))
        try:
            host.result_shape(point, track, row)
        except IndexError as error:
            error.add_note(f"raised by {site.label}, {self.name}, at row {row}")
            raise
        except Exception:  # Any other fault is found, and placed, by the run itself.
            pass
        self.tried.add(shapes)

    def retry(self, binding: Binding, point: Array, track: int, row: int) -> None:
        host = Host(self, binding.label, binding.inputs, binding.shape)
        host.checked(
            host.at(track, row)(point if self.accepts_single else point.astype(FLOAT64)), None
        )


def _numbers(value: object) -> Array | None:
    """Copy numbers into an array."""
    try:
        array = np.array(value)
    except ValueError:
        return None
    return array if array.dtype.kind in WIDEST else None

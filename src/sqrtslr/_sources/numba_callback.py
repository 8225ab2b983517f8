# mypy: allow-untyped-decorators
"""Compiling a Numba function of one state into a callback for many points."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, overload

from .._base.checks import Shape
from .._base.errors import ModelError
from .numba_signature import DType, is_positional, python_signature

# The function's arguments differ in number and type, so its call is written out as text.
_TEMPLATE = """
def evaluate(count, x, inputs, out):
    state = carray(on_stack({n}, x), ({n},))
    for p in range(count):
        for i in range({n}):
            state[i] = x[i * count + p]
        if write(opaque(function)({arguments}), (out, p, count), 0, {size}, {width}) != {size}:
            return 0
    return 1
"""


class Argument(NamedTuple):
    """The type of one input."""

    name: str
    dtype: DType  # in memory
    wanted: DType  # by the function. Numba itself converts a scalar.
    shape: Shape
    by_name: bool


class Compiled(NamedTuple):
    """A callback, and what it was compiled from."""

    callback: Any
    single: bool
    writable: bool  # it may write to its inputs
    serial: bool  # two threads in it at once would abort the process
    function: Any
    overload: Any  # the function's first, which `recompile` replaces

    def is_current(self) -> bool:
        """Whether the function is still the one that was compiled."""
        return next(iter(self.function.overloads.values()), None) is self.overload


def compile_callback(*key: Any) -> Compiled:
    """Do as `_compile`, unless that has been done for the function as it now is."""
    found = _shelf(*key)
    if not found or not found[0].is_current():
        found[:] = [_compile(*key)]
    return found[0]


@functools.lru_cache(maxsize=256)
def _shelf(*key: Any) -> list[Compiled]:
    return []


def _compile(
    function: Any,
    single: bool,
    sizes: tuple[int, int],
    shape: Shape,
    arguments: tuple[Argument, ...],
    frozen: tuple[tuple[str, Hashable], ...],
) -> Compiled:
    """A function with a declared signature may refuse float32, or arrays that are read-only."""
    errors = []
    for narrow, writable in dict.fromkeys(
        [(single, False), (False, False), (single, True), (False, True)]
    ):
        try:
            evaluate = _evaluator(function, sizes, shape, arguments, frozen, writable)
            callback = _guarded(evaluate, types.float32 if narrow else types.float64)
        except TypingError as error:
            errors.append(error)
        except AttributeError as error:  # as Numba says of `u *= 2` on a read-only array
            message = f"Numba cannot compile {function.__name__}; if it changes an input, copy that"
            raise ModelError(message) from error
        else:
            first = next(iter(function.overloads.values()), None)
            return Compiled(callback, narrow, writable, _is_serial(callback), function, first)
    raise ModelError(f"Numba cannot compile {function.__name__} for this model") from errors[0]


def _is_serial(callback: Any) -> bool:
    """Numba's workqueue, which `parallel=True` may use, serves one thread at a time."""
    try:
        layer = numba.threading_layer()
    except ValueError:  # Nothing parallel has been compiled.
        return False
    return bool(layer == "workqueue" and "parallel_for" in callback.inspect_llvm())


def _evaluator(
    function: Any,
    sizes: tuple[int, int],
    shape: Shape,
    arguments: tuple[Argument, ...],
    frozen: tuple[tuple[str, Hashable], ...],
    writable: bool,
) -> Any:
    """`sizes` are those of a point, and of the w that ends it."""
    n, split = sizes[0], sizes[0] - sizes[1]
    scope = {
        "function": function,
        "carray": numba.carray,
        "on_stack": _on_stack,
        "exactly": _exactly,
        "opaque": _opaque,
        "read_only": _read_only,
        "write": _write,
    }
    values = {}
    for k, argument in enumerate(arguments):
        scope[f"dtype{k}"], scope[f"wanted{k}"] = argument.dtype.type, argument.wanted.type
        value = f"carray(inputs[{k} * count + p], {argument.shape or (1,)}, dtype{k})"
        if not argument.shape:
            value += "[0]"
        elif argument.wanted != argument.dtype:
            rounds = argument.wanted.kind == "f"
            value = f"{value}.astype(wanted{k})" if rounds else f"exactly({value}, wanted{k})"
        elif not writable:
            value = f"read_only({value})"
        values[argument.name] = value
    # In reverse, so that a tuple's items come before it.
    for k, (name, constant) in reversed(list(enumerate(frozen))):
        scope[f"constant{k}"] = constant
        values[name] = f"constant{k}"
        if type(constant) is tuple and constant[:1] == (...,):
            _, scope[f"constant{k}"], length = constant
            items = "".join(values.pop(f"{name}.{i}") + ", " for i in range(length))
            values[name] = f"({items})" if constant[1] is tuple else f"constant{k}({items})"
    passed = [f"state[:{split}]", f"state[{split}:]"] if split < n else ["state"]
    passed += [values.pop(argument.name) for argument in arguments if not argument.by_name]
    if is_positional(function):
        for parameter in list(python_signature(function).parameters.values())[len(passed) :]:
            scope[f"default_{parameter.name}"] = parameter.default
            passed.append(values.pop(parameter.name, f"default_{parameter.name}"))
    passed += [f"{name}={value}" for name, value in values.items()]
    source = _TEMPLATE.format(
        n=n,
        size=int(np.prod(shape)),
        width=shape[1] if len(shape) == 2 and shape[0] > 1 else 0,
        arguments=", ".join(passed),
    )
    exec(source, scope)
    return numba.njit(scope["evaluate"], no_cpython_wrapper=True)


def _guarded(evaluate: Any, real: Any) -> Any:
    """Wrap in a C function that turns an exception into a failure, quietly."""
    pointer, whole = types.CPointer, types.intc

    def callback(count: int, n: int, size: int, x: Any, inputs: Any, out: Any, data: Any) -> Any:
        try:
            return evaluate(np.intp(count), x, inputs, out)
        except Exception:
            return 0

    signature = whole(
        whole, whole, whole, pointer(real), pointer(types.voidptr), pointer(real), types.voidptr
    )
    return numba.cfunc(signature)(callback)


@numba.njit
def _exactly(array: Any, dtype: Any) -> Any:
    """Convert, or fail, and leave it to the call from Python to say why."""
    converted = array.astype(dtype)
    if (converted != array).any():
        raise ValueError
    return converted


@intrinsic(prefer_literal=True)
def _on_stack(context: Any, length: Any, like: Any) -> Any:
    """Room for `length` of what `like` points at, with no allocation."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(like.dtype), length.literal_value)

    return (like(length, like), generate) if isinstance(length, types.IntegerLiteral) else None


@intrinsic
def _opaque(context: Any, function: Any) -> Any:
    """Hide a function from Numba's inliner, which would drop the options it was given."""
    return function(function), lambda context, builder, signature, values: values[0]


@intrinsic
def _read_only(context: Any, array: Any) -> Any:
    return array.copy(readonly=True)(array), lambda context, builder, signature, values: values[0]


def _write(value: Any, place: Any, start: int, size: int, width: int) -> int:
    """Store a result from entry `start` on, and return the entry after it.

    `place` is (out, p, count), with a bare pointer, since an array's references would be counted.
    Past `size` if it does not fit, or is a matrix whose rows are not `width` long.
    """
    raise NotImplementedError("for compiled code only")


def _write_row(value: Any, place: Any, start: int, size: int, width: int) -> int:
    """Do as `_write` for one item of a sequence: a number, or else a matrix's whole row."""
    raise NotImplementedError("for compiled code only")


@overload(_write_row, jit_options={"forceinline": True})
def _write_row_for(value, place, start, size, width):  # type: ignore[no-untyped-def]
    is_row = not isinstance(value, types.Number | types.Boolean)

    def item(value, place, start, size, width):  # type: ignore[no-untyped-def]
        end = _write(value, place, start, size, 0)
        return size + 1 if is_row and width and end - start != width else end

    return item


@overload(_write, jit_options={"forceinline": True})
def _write_for(value, place, start, size, width):  # type: ignore[no-untyped-def]
    def scalar(value, place, start, size, width):  # type: ignore[no-untyped-def]
        if start < size:
            out, p, count = place
            out[start * count + p] = value
        return start + 1

    def array(value, place, start, size, width):  # type: ignore[no-untyped-def]
        if value.ndim == 2 and width and value.shape[-1] != width:
            return size + 1
        for item in value.flat:
            start = _write(item, place, start, size, width)
        return start

    def sequence(value, place, start, size, width):  # type: ignore[no-untyped-def]
        for item in value:
            start = _write_row(item, place, start, size, width)
        return start

    def mixed(value, place, start, size, width):  # type: ignore[no-untyped-def]
        start = _write_row(value[0], place, start, size, width)
        return _write(value[1:], place, start, size, width)

    if isinstance(value, types.Float | types.Integer | types.Boolean):
        return scalar
    if isinstance(value, types.Array):
        return array
    if isinstance(value, types.BaseTuple) and len(set(value)) > 1:
        return mixed
    return sequence if isinstance(value, types.BaseTuple | types.List) else None

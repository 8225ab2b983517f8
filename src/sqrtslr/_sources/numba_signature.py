"""What a Numba function asks of a call: the types that it declares, and its arguments' order."""

import functools
import inspect
from typing import Any, TypeAlias

import numpy as np

from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError
from .inputs import WIDEST

DType: TypeAlias = np.dtype[Any]


def is_declared(dispatcher: Any) -> bool:
    """Whether the function has only the signatures that it was given."""
    return not getattr(dispatcher, "_can_compile", True)


def is_positional(dispatcher: Any) -> bool:
    """Whether Numba needs every argument by position, as it does if any is keyword-only."""
    return bool(dispatcher.py_func.__code__.co_kwonlyargcount)


@functools.lru_cache(maxsize=256)
def python_signature(dispatcher: Any) -> inspect.Signature:
    """Read the parameters once, as Numba does."""
    return inspect.signature(dispatcher.py_func)


@functools.lru_cache(maxsize=256)
def _declarations(dispatcher: Any) -> list[tuple[bool, dict[str, DType]]]:
    """For each signature, whether its state is float32, and its real parameters' dtypes."""
    from numba import types

    real = types.Float, types.Integer, types.Boolean
    names, found = list(python_signature(dispatcher).parameters), []
    for signature in dispatcher.nopython_signatures:
        kinds = (kind.dtype if isinstance(kind, types.Array) else kind for kind in signature.args)
        pairs = zip(names, kinds, strict=True)
        dtypes = {name: np.dtype(kind.name) for name, kind in pairs if isinstance(kind, real)}
        found.append((dtypes.get(names[0], FLOAT64) == FLOAT32, dtypes))
    return found


def declared_dtypes(
    dispatcher: Any, single: bool, arrays: dict[str, DType]
) -> tuple[bool, dict[str, DType]]:
    """Choose the signature that best suits a run's precision and the dtypes of its array inputs.

    Returns whether its state is float32, and the dtype of each real parameter that it declares.
    """
    if not is_declared(dispatcher):
        return single, {}

    def cost(declaration: tuple[bool, dict[str, DType]]) -> tuple[int, ...]:
        """First keep the run's digits, then convert the least, and then match its precision."""
        narrow, dtypes = declaration
        shared = arrays.keys() & dtypes.keys()
        casts = sum(dtypes[name] != WIDEST.get(arrays[name].kind) for name in shared)
        return narrow and not single, casts, narrow != single

    return min(_declarations(dispatcher), key=cost, default=(single, {}))


def require_fit(name: str, array: Array, dtype: DType) -> None:
    """Refuse numbers that converting to `dtype` would change, other than by a float's rounding."""
    if array.dtype == dtype or dtype.kind == "f" or np.can_cast(array.dtype, dtype):
        return
    with np.errstate(invalid="ignore"):
        changed = array[array.astype(dtype) != array]
    if changed.size:
        raise InputError(f"{name!r} holds {changed[0]}, which does not fit its Numba type, {dtype}")


def call(dispatcher: Any, /, *args: Any, **keywords: Any) -> Any:
    """Call the function from Python, with its arguments as the compiled callback passes them."""
    given = python_signature(dispatcher).bind(*args, **keywords)
    arrays = {k: v for k, v in given.arguments.items() if isinstance(v, np.ndarray) and v.ndim}
    inputs = {name: array.dtype for name, array in arrays.items() if name in keywords}
    _, dtypes = declared_dtypes(dispatcher, args[0].dtype == FLOAT32, inputs)
    for name in arrays.keys() & dtypes.keys():
        require_fit(name, arrays[name], dtypes[name])
        given.arguments[name] = arrays[name].astype(dtypes[name], order="C")
    if is_positional(dispatcher):
        given.apply_defaults()
        return dispatcher(*given.arguments.values())
    return dispatcher(*given.args, **given.kwargs)

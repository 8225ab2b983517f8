"""All that a function takes from outside, to tell whether it would do the same again."""

import functools
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._tracing.scope import wraps_plain
from .reach import dotted_names, look_up

_BUILTINS = {abs, all, any, bool, divmod, enumerate, float, int, isinstance, len, list, map, max}
_BUILTINS |= {min, pow, range, reversed, round, sum, tuple, zip, ValueError, AssertionError}
_PURE = {id(value): value for value in (*_BUILTINS, np.r_, np.c_)}  # and those that are met
_KEPT = 1024
_EXACT = {bool, int, str, type(None)}
_DEPTH = 8


class _Unknown(Exception):
    pass


def fingerprint(value: object) -> Hashable | None:
    """Return what is equal only for equal values and functions; None in any doubt."""
    try:
        return (_print(value, _DEPTH),)
    except _Unknown:
        return None


def _print(value: Any, depth: int) -> Any:
    kind = type(value)
    if not depth:
        raise _Unknown
    if kind is np.ufunc or id(value) in _PURE:
        return id(value)
    if kind in _EXACT:
        return kind, value
    if kind is float or isinstance(value, np.number | np.bool_):
        return kind, repr(value.item() if isinstance(value, np.generic) else value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.dtype, value.shape, value.tobytes()
    if kind is dict:
        return kind, _print(tuple(value.items()), depth)
    if kind is list or (isinstance(value, tuple) and not hasattr(value, "__dict__")):
        items = [_print(item, depth - 1) for item in value]
        return kind if kind in (list, tuple) else _class_print(kind), *items
    if _is_pure(value):
        if len(_PURE) < _KEPT:
            _PURE[id(value)] = value
        return id(value)
    if kind is types.FunctionType:
        seen = [look_up(value, path) for path in _paths(value.__code__)]
        own = value.__defaults__, value.__kwdefaults__, vars(value) or None
        return value.__code__, *[_print(each, depth - 1) for each in (*own, *seen)]
    if wraps_plain(value):
        return _print(value.__wrapped__, depth - 1)
    raise _Unknown


def _is_pure(value: Any) -> bool:
    origin = str(getattr(value, "__module__", "")).split(".")
    pure = origin[0] in ("numpy", "math") and "random" not in origin and callable(value)
    pure |= origin[:2] == ["sqrtslr", "quaternion"] or value is InputError
    return pure and not _reads_files(value)


def _class_print(kind: type) -> Hashable:
    """A named tuple will do, unless it has methods of its own."""
    if not hasattr(kind, "_fields") or kind.__bases__ != (tuple,):
        raise _Unknown
    if any(name[0] != "_" and name not in kind._fields for name in vars(kind)):
        raise _Unknown
    return kind


def _reads_files(function: Any) -> bool:
    return any(word in getattr(function, "__name__", "load") for word in ("load", "from", "memmap"))


@functools.lru_cache(maxsize=256)
def _paths(code: types.CodeType, local: tuple[str, ...] = ()) -> list[tuple[str, ...]]:
    """List the outer names of some code and of the code within it."""
    names, local = dotted_names(code), local + code.co_cellvars
    if names is None:
        raise _Unknown
    paths = [path for path in sorted(names) if path[0] not in local or path[0] in code.co_names]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            paths += _paths(constant, local)
    return paths

"""Running a function so that more of what it does is recorded, and less must be branched on.

`np.array([a, b])` gives a plain array of objects, which NumPy's functions know little about, and
`max(a, b)` asks which is larger. So a copy of the function runs, and sees stand-ins for NumPy,
`min` and `max`, and copies of its helpers. No module is patched, so other threads see nothing.
A library's code that keeps state runs as it is, or stand-ins would end up in that state.
"""

import builtins
import functools
import sys
import types
from typing import Any

import numpy as np

from .libraries import keeps_state
from .symbols import Symbol, adopted, as_array, holds_symbols, where

# NumPy's functions whose first argument is a sequence of arrays, and not an array.
_JOINS = {"stack", "concatenate", "hstack", "vstack", "dstack", "column_stack", "block"}
_JOINS |= {"select", "multi_dot"}
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "sqrtslr"}
HOUSEKEEPING = {"__init__", "__post_init__", "__repr__", "__str__", "__eq__", "__hash__"}
HOUSEKEEPING |= {"__setattr__", "__delattr__", "__getstate__", "__setstate__", "__replace__"}
HOUSEKEEPING |= {"__annotate__", "__annotate_func__"}


def stand_in(value: Any) -> Any:
    """Return what a traced function sees in place of a global."""
    if isinstance(value, Symbol | np.ndarray | float) or issubclass(type(value), _Module):
        return value
    is_module = isinstance(value, types.ModuleType)
    origin = value.__name__ if is_module else getattr(value, "__module__", None)
    package = str(origin).partition(".")[0]
    if isinstance(value, np.ufunc) or (package == "numpy" and not isinstance(value, type)):
        return _Numpy(value) if is_module or callable(value) or hasattr(value, "trans1d") else value
    if isinstance(value, functools.partial):
        keywords = {name: stand_in(each) for name, each in value.keywords.items()}
        return functools.partial(stand_in(value.func), *map(stand_in, value.args), **keywords)
    if package in _LIBRARIES:
        return value
    if is_module:
        return _Module(value)
    if keeps_state(value.__func__ if type(value) is types.MethodType else value):
        return value
    if type(value) is types.FunctionType:
        return functools.wraps(value)(lambda *args, **named: _copy(value)(*args, **named))
    if type(value) is types.MethodType:
        return functools.partial(stand_in(value.__func__), stand_in(value.__self__))
    if wraps_plain(value):
        return stand_in(value.__wrapped__)
    return _Instance(value) if _has_only_methods(type(value)) else value


def _has_only_methods(kind: type) -> bool:
    """Whether a class of the user's has methods, and no operators that a stand-in would lose."""
    bases = kind.__mro__[:-1]
    if any(base.__module__.partition(".")[0] in _LIBRARIES - {"abc", "typing"} for base in bases):
        return False
    methods = [
        (name, value)
        for base in bases
        for name, value in vars(base).items()
        if type(value) is types.FunctionType and name not in HOUSEKEEPING
    ]
    return bool(methods) and not any(
        (name.startswith("__") and name != "__call__") or keeps_state(method)
        for name, method in methods
    )


def wraps_plain(value: object) -> bool:
    """Whether this is a function of Numba's or of `trace`'s, which does as its `__wrapped__`."""
    maker = type(value).__module__.partition(".")[0]
    return maker in ("numba", "sqrtslr") and hasattr(value, "__wrapped__")


class _Module:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._real, name))


class _Instance(_Module):
    """An object whose methods see stand-ins too."""

    def __init__(self, real: Any) -> None:
        object.__setattr__(self, "_real", real)

    def __getattribute__(self, name: str) -> Any:
        real = object.__getattribute__(self, "_real")
        return real if name == "_real" else stand_in(getattr(real, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._real, name, value)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return stand_in(self._real.__call__)(*args, **keywords)


class _Numpy(_Module):
    """NumPy, one of its functions, or `np.r_`."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        joins = getattr(self._real, "__name__", "") in _JOINS
        given = (_real(each) if joins else _recording(each) for each in args)
        return adopted(self._real(*given, **{k: _real(each) for k, each in keywords.items()}))

    def __getitem__(self, key: Any) -> Any:
        return adopted(self._real[key])


def _real(value: Any) -> Any:
    return value._real if issubclass(type(value), _Module) else value


def _recording(value: Any) -> Any:
    if type(value) in (list, tuple, np.ndarray) and holds_symbols(value):
        return adopted(value) if type(value) is np.ndarray else as_array(value)
    return _real(value)


def _extreme(builtin: Any, beats: Any) -> Any:
    def choose(*args: Any, **keywords: Any) -> Any:
        items = list(args[0] if len(args) == 1 else args)
        if keywords or not any(type(item) is Symbol for item in items):
            return builtin(items, **keywords)
        return functools.reduce(lambda best, item: where(beats(item, best), item, best), items)

    return choose


def _isinstance(value: Any, kinds: Any) -> bool:
    if type(value) is Symbol:
        value = np.True_ if value.is_truth else np.float64(1)
    return isinstance(value, kinds)


_BUILTINS = {"max": _extreme(max, lambda a, b: a > b), "min": _extreme(min, lambda a, b: a < b)}
_BUILTINS["isinstance"] = _isinstance


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any]) -> None:
        super().__init__(__builtins__=vars(builtins), __name__=real.get("__name__"))
        self["__package__"], self.real = real.get("__package__"), real

    def __missing__(self, name: str) -> Any:
        self[name] = stand_in(self.real[name]) if name in self.real else _BUILTINS[name]
        return self[name]


def _copy(function: Any) -> Any:
    cells = tuple(map(_cell, function.__closure__ or ()))
    scope = _Globals(function.__globals__)
    copy = types.FunctionType(function.__code__, scope, None, None, cells)
    copy.__defaults__ = tuple(map(stand_in, function.__defaults__ or ()))
    copy.__kwdefaults__ = {k: stand_in(v) for k, v in (function.__kwdefaults__ or {}).items()}
    return copy


def _cell(cell: types.CellType) -> types.CellType:
    try:
        seen = stand_in(cell.cell_contents)
    except ValueError:  # It is empty.
        return cell
    return cell if seen is cell.cell_contents else types.CellType(seen)

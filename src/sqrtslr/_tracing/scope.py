"""Running a function so that more of what it does is recorded, and less must be branched on.

`np.array([a, b])` gives a plain array of objects, which NumPy's functions know little about, and
`max(a, b)` asks which is larger. So a copy of the function runs, and sees stand-ins for NumPy,
`min` and `max`. Nothing of the user's is changed, so other threads see nothing.
"""

import builtins
import functools
import sys
import types
from typing import Any

import numpy as np

from .symbols import Symbol, adopted, as_array, holds_symbols, where

# NumPy's functions whose first argument is a sequence of arrays, and not an array.
_JOINS = ("stack", "concatenate", "hstack", "vstack", "dstack", "column_stack", "block", "select")


def stand_in(value: Any) -> Any:
    """Return what a traced function sees in place of a global."""
    is_module = isinstance(value, types.ModuleType)
    origin = value.__name__ if is_module else getattr(value, "__module__", None)
    package = str(origin).partition(".")[0]
    if isinstance(value, np.ufunc) or (package == "numpy" and not isinstance(value, type)):
        return _Numpy(value) if is_module or callable(value) or hasattr(value, "trans1d") else value
    if package in sys.stdlib_module_names or package == "scipy":
        return value
    if is_module:
        return _Module(value)
    if type(value) is types.FunctionType:
        return functools.wraps(value)(lambda *args, **named: _copy(value)(*args, **named))
    return stand_in(value.__wrapped__) if wraps_plain(value) else value


def wraps_plain(value: object) -> bool:
    """Whether this is a function of Numba's or of `trace`'s, which does as its `__wrapped__`."""
    maker = type(value).__module__.partition(".")[0]
    return maker in ("numba", "sqrtslr") and hasattr(value, "__wrapped__")


class _Module:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._real, name))


class _Numpy(_Module):
    """NumPy, one of its functions, or `np.r_`."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        joins = getattr(self._real, "__name__", "") in _JOINS
        given = (_real(each) if joins else _recording(each) for each in args)
        return adopted(self._real(*given, **{k: _real(each) for k, each in keywords.items()}))

    def __getitem__(self, key: Any) -> Any:
        return adopted(self._real[key])


def _real(value: Any) -> Any:
    return value._real if isinstance(value, _Module) else value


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


_BUILTINS = {"max": _extreme(max, np.greater), "min": _extreme(min, np.less)}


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
    copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _cell(cell: types.CellType) -> types.CellType:
    try:
        seen = stand_in(cell.cell_contents)
    except ValueError:  # It is empty.
        return cell
    return cell if seen is cell.cell_contents else types.CellType(seen)

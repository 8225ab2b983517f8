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

from .._base.checks import SYMBOLS
from .arrays import Numbers, call, tracked
from .attempts import RETRY
from .libraries import is_installed, keeps_state
from .names import package_of
from .scalars import CONVERSIONS, Conversion, math_stand_in
from .symbols import Symbol, adopted, as_array, cast, holds_symbols, where

# NumPy's functions whose first argument is a sequence of arrays, and not an array.
_JOINS = {"stack", "concatenate", "hstack", "vstack", "dstack", "column_stack", "block"}
_JOINS |= {"select", "multi_dot"}
# What SciPy does as NumPy does, given only this many arguments.
_LINEAR_ALGEBRA = {"solve": 2, "inv": 1, "det": 1}
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "sqrtslr"}
HOUSEKEEPING = {"__init__", "__post_init__", "__repr__", "__str__", "__eq__", "__hash__"}
HOUSEKEEPING |= {"__setattr__", "__delattr__", "__getstate__", "__setstate__", "__replace__"}
HOUSEKEEPING |= {"__annotate__", "__annotate_func__"}


def stand_in(value: Any) -> Any:
    """Return what a traced function sees in place of a global."""
    if (retry := RETRY.get()) and (other := _on_retry(value, retry.copies)) is not value:
        return other
    if isinstance(value, Symbol | np.ndarray | float) or issubclass(type(value), _Module):
        return value
    is_module, package = isinstance(value, types.ModuleType), package_of(value)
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
    if wraps_plain(value):  # A fit's build hands such a function on, and does not call it.
        return value if SYMBOLS.get() else stand_in(value.__wrapped__)
    return _Instance(value) if _methods(type(value)) else value


def _on_retry(value: Any, copies: dict[int, tuple[Any, Any]]) -> Any:
    """Stand in for what the first attempt leaves as it is."""
    kind = type(value)
    if id(value) in copies:
        return copies[id(value)][1]
    if kind in (np.ndarray, Numbers):
        # An array from outside is known by its turn, since it may be a new one at each call.
        origin = getattr(value, "origin", (len(copies), value.shape))
        return copies.setdefault(id(value), (value, tracked(value, origin)))[1]
    if kind is dict or kind is list:
        copy: Any = {} if kind is dict else _List()
        copies[id(value)] = value, copy  # first, since it may hold itself
        if kind is dict:
            copy.update(zip(value, map(stand_in, value.values()), strict=True))
        else:
            copy.extend(map(stand_in, value))
        return copy
    if kind is tuple or (issubclass(kind, tuple) and hasattr(kind, "_make")):
        return getattr(kind, "_make", _Tuple)(map(stand_in, value))
    if kind is type and value in CONVERSIONS:
        return Conversion(value)
    if issubclass(kind, _Module | Symbol | np.ndarray):
        return value
    is_module = kind is types.ModuleType
    if package_of(value) == "math":
        return _Module(value) if is_module else math_stand_in(value)
    if package_of(value) == "scipy" and (is_module or kind is types.FunctionType):
        return _Numpy(value)
    if kind is types.SimpleNamespace or _is_users_class(kind):
        return _Instance(value)
    return _Class(value) if isinstance(value, type) and _is_users_class(value) else value


def _is_users_class(kind: type) -> bool:
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    return kind is not object and not is_installed(file) and _methods(kind) is not None


def _methods(kind: type) -> int | None:
    """Count a class's methods; None for a library's, or if a stand-in would lose its operators."""
    bases = kind.__mro__[:-1]
    if any(package_of(base) in _LIBRARIES - {"abc", "typing"} for base in bases):
        return None
    methods = [
        (name, value)
        for base in bases
        for name, value in vars(base).items()
        if type(value) is types.FunctionType and name not in HOUSEKEEPING
    ]
    for name, method in methods:
        if (name.startswith("__") and name != "__call__") or keeps_state(method):
            return None
    return len(methods)


def wraps_plain(value: object) -> bool:
    """Whether this is a function of Numba's or of `trace`'s, which does as its `__wrapped__`."""
    return package_of(type(value)) in ("numba", "sqrtslr") and hasattr(value, "__wrapped__")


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
        if name in ("_real", "__class__"):
            return real if name == "_real" else type(real)
        if RETRY.get() and type(member := getattr(type(real), name, None)) is property:
            return stand_in(member.fget)(self)
        return stand_in(getattr(real, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._real, name, value)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return stand_in(self._real.__call__)(*args, **keywords)


class _Class(_Module):
    """A class whose static methods and new instances see stand-ins too."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return stand_in(self._real(*args, **keywords))

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self._real)


class _Table:
    """A sequence that takes a traced index."""

    def __getitem__(self, key: Any) -> Any:
        if holds_symbols(key):
            return as_array(self)[cast(key, float) if type(key) is Symbol else key]
        return super().__getitem__(key)  # type: ignore[misc]


class _List(_Table, list[Any]):
    pass


class _Tuple(_Table, tuple[Any, ...]):
    pass


class _Numpy(_Module):
    """NumPy or SciPy, one of their functions, or `np.r_`."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        function, name = self._real, getattr(self._real, "__name__", "")
        given = [_real(each) if name in _JOINS else _recording(each) for each in args]
        is_plain_call = len(args) == _LINEAR_ALGEBRA.get(name) and not keywords
        if is_plain_call and holds_symbols(args) and package_of(function) == "scipy":
            function = getattr(np.linalg, name)
        return call(function, *given, **{k: _real(each) for k, each in keywords.items()})

    def __getitem__(self, key: Any) -> Any:
        return call(self._real.__getitem__, key)


def _real(value: Any) -> Any:
    return value._real if issubclass(type(value), _Module) else value


def _recording(value: Any) -> Any:
    if type(value) in (list, tuple, _List, _Tuple, np.ndarray) and holds_symbols(value):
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


def _super(*args: Any) -> Any:
    caller = sys._getframe(1)
    names = caller.f_locals
    kind, instance = args or (names["__class__"], names[caller.f_code.co_varnames[0]])
    return _Instance(super(_real(kind), _real(instance)))


_BUILTINS = {"max": _extreme(max, lambda a, b: a > b), "min": _extreme(min, lambda a, b: a < b)}
_BUILTINS["isinstance"] = _isinstance
_BUILTINS_ON_RETRY = vars(builtins) | {"float": Conversion(float), "int": Conversion(int)}
_BUILTINS_ON_RETRY["super"] = _super
_BUILTINS_ON_RETRY["__import__"] = lambda *args, **named: stand_in(__import__(*args, **named))


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any]) -> None:
        seen = _BUILTINS_ON_RETRY if RETRY.get() else vars(builtins)
        super().__init__(__builtins__=seen, __name__=real.get("__name__"))
        self["__package__"], self.real = real.get("__package__"), real

    def __missing__(self, name: str) -> Any:
        self[name] = stand_in(self.real[name]) if name in self.real else _BUILTINS[name]
        return self[name]


def _copy(function: Any) -> Any:
    closure = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    cells = tuple(cell if name == "__class__" else _cell(cell) for name, cell in closure)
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

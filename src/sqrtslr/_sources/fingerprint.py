"""All that a function takes from outside, to tell whether it would do the same again."""

import collections
import functools
import sys
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._tracing.names import may_reach_further, outer_values, package_of, words
from .._tracing.scope import HOUSEKEEPING, wraps_plain

_BUILTINS = {abs, all, any, bool, divmod, enumerate, float, int, isinstance, len, list, map, max}
_BUILTINS |= {min, pow, range, reversed, round, sum, tuple, zip, ValueError, AssertionError}
# And those that are met. Holding them keeps their ids from being used again.
_PURE = {id(value): value for value in (*_BUILTINS, np.r_, np.c_, InputError)}
_PARTIAL = functools, functools.partial
_EXACT = {bool, int, str, type(None)}
_POLYNOMIALS = ("numpy.poly1d", "numpy.polynomial.")
_BARE = vars(collections.namedtuple("_BARE", "field"))  # what any named tuple's class holds
_FIELDS = type(_BARE["field"]), types.MemberDescriptorType
_REBINDS = {"STORE_GLOBAL", "STORE_ATTR", "nonlocal"}
_FILLS = {"STORE_SUBSCR", "STORE_SLICE", "+=", "|=", "append", "extend", "insert", "update"}
_FILLS |= {"setdefault"}


class _Unknown(Exception):
    pass


def fingerprint(value: object) -> Hashable | None:
    """Return what is equal only for equal values and functions; None in any doubt."""
    return _read_whole(_Reader(), value)


def fingerprint_of_build(build: object) -> Hashable | None:
    """The same for a function that makes models, of which nothing can be changed.

    It is None too if the function has the means to keep a value beyond its call.
    """
    return _read_whole(_BuildReader(), build)


def _read_whole(reader: "_Reader", value: object) -> Hashable | None:
    try:
        return reader.read(value), *reader.members()
    except (_Unknown, RecursionError):
        return None


class _Reader:
    """Reads values, and then those members of their classes and modules that any code named."""

    def __init__(self) -> None:
        self.functions: dict[Any, int] = {}
        self.owners: dict[Any, set[str]] = {}  # classes and modules, with the names looked for
        self.words: set[str] = set()

    def read(self, value: Any) -> Any:
        kind = type(value)
        if kind in _EXACT:
            return kind, value
        if kind is tuple or kind is list:
            return kind, *map(self.read, value)
        if id(value) in _PURE:
            return id(value)
        if kind is float:
            return kind, repr(value)
        if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            return kind, value.dtype, value.shape, value.tobytes()
        if kind is dict:
            return kind, *map(self.read, value.items())
        if _is_pure(value):
            _PURE[id(value)] = value
            return id(value)
        if kind is types.FunctionType:
            return self._function(value)
        if kind is types.ModuleType and _is_mathematical(value.__name__):
            self.owners.setdefault(value, set())
            return value
        return kind, self.read(self._parts(value))

    def _function(self, function: Any) -> Any:
        if function in self.functions:
            return "function", self.functions[function]
        self.functions[function], code = len(self.functions), function.__code__
        if may_reach_further(code):
            raise _Unknown
        self.words |= words(code)
        own = function.__defaults__, function.__kwdefaults__, vars(function) or None
        return code, *map(self.read, (*own, *outer_values(function)))

    def _parts(self, value: Any) -> Any:
        """Find all that an object's behaviour depends on, apart from its class."""
        kind = type(value)
        if wraps_plain(value):
            return value.__wrapped__
        if kind is functools.partial:
            return value.func, value.args, value.keywords
        if kind is types.MethodType:
            return value.__func__, value.__self__
        if kind is np.vectorize:
            return value.pyfunc, value.otypes, value.signature, list(value.excluded)
        if f"{kind.__module__}.{kind.__name__}".startswith(_POLYNOMIALS):
            return vars(value)
        is_named_tuple = isinstance(value, tuple) and hasattr(kind, "_fields")
        if not (is_named_tuple or is_record(value)):
            raise _Unknown
        for base in kind.__mro__:
            if base not in (tuple, object):
                self.owners.setdefault(base, set())
        return (tuple(value) if is_named_tuple else ()), attributes(value)

    def members(self) -> list[Any]:
        found: list[Any] = []
        while unread := [owner for owner, sought in self.owners.items() if self.words - sought]:
            for owner in unread:
                names = (self.words | _operators(owner)) - self.owners[owner]
                self.owners[owner] |= names
                for name in sorted(names & vars(owner).keys()):
                    found.append((name, self.read(_member(owner, name))))
        # Equal records may yet be told apart.
        if "is" in self.words and any(isinstance(owner, type) for owner in self.owners):
            raise _Unknown
        return found


class _BuildReader(_Reader):
    has_container = False

    def members(self) -> list[Any]:
        found = super().members()
        if self.words & _REBINDS or (self.has_container and self.words & _FILLS):
            raise _Unknown
        return found

    def read(self, value: Any) -> Any:
        self.has_container |= type(value) in (list, dict)
        if package_of(value) == "sqrtslr" or any(value is each for each in _PARTIAL):
            return id(value)
        return super().read(value)


def _operators(owner: Any) -> set[str]:
    """Name the methods of a class that are called without being named."""
    if not isinstance(owner, type):
        return set()
    special: set[str] = {k for k, v in vars(owner).items() if k.startswith("__") and callable(v)}
    return special.difference(HOUSEKEEPING, _BARE)


def _member(owner: Any, name: str) -> Any:
    member = vars(owner)[name]
    if isinstance(member, _FIELDS) or (name in _BARE and "_fields" in vars(owner)):
        return None
    if type(member) is property:
        return member.fget
    if type(member) is functools.cached_property:
        return member.func
    return member.__func__ if type(member) is staticmethod else member


def is_record(value: object) -> bool:
    """Whether this is a dataclass that holds nothing but its attributes."""
    kind = type(value)
    return hasattr(kind, "__dataclass_fields__") and kind.__new__ is object.__new__


def attributes(value: object) -> dict[str, Any]:
    """Gather an object's own attributes, whether they are in slots or not."""
    state: Any = object.__getstate__(value)
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state or {}


def _is_mathematical(module: str) -> bool:
    parts = module.split(".")
    return (parts[0] in ("numpy", "math") and "random" not in parts) or (
        module == "sqrtslr.quaternion"
    )


def _is_pure(value: Any) -> bool:
    """Whether it is a library's own function. What a user makes with one, as by `wraps`, is not."""
    if not callable(value):
        return False
    name, module = str(getattr(value, "__name__", "")), str(getattr(value, "__module__", ""))
    if type(value) is np.ufunc:
        homes = ["numpy", "scipy.special"]
    elif _is_mathematical(module) and not any(word in name for word in ("load", "from", "memmap")):
        homes = [module]
    else:
        return False
    return any(getattr(sys.modules.get(home), name, None) is value for home in homes)

"""The names that a function's code takes from outside, and what they stand for."""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_MISSING = object()


def outer_values(function: Any) -> list[object]:
    """List what a function's globals and closures stand for, as far as its code names them."""
    return [_look_up(function, path) for path in _outer_names(function.__code__)]


def package_of(value: Any) -> str:
    """Name the top package of a module, or of where anything else was defined."""
    is_module = isinstance(value, types.ModuleType)
    return str(value.__name__ if is_module else getattr(value, "__module__", "")).partition(".")[0]


def _look_up(function: Any, path: tuple[str, ...]) -> object:
    """Follow a dotted name as far as it goes through modules."""
    name, *attributes = path
    if name in function.__code__.co_freevars:
        try:
            value = function.__closure__[function.__code__.co_freevars.index(name)].cell_contents
        except ValueError:
            return _MISSING
    else:
        value = function.__globals__.get(name, function.__builtins__.get(name, _MISSING))
    for attribute in attributes:
        if type(value) is types.ModuleType:
            value = vars(value).get(attribute, _MISSING)
    return value


@functools.lru_cache(maxsize=256)
def _outer_names(code: types.CodeType, local: tuple[str, ...] = ()) -> list[tuple[str, ...]]:
    """List the dotted names that some code, and the code within it, takes from outside."""
    paths: list[list[str]] = []
    dotted, local = False, local + code.co_cellvars
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" or (
            step.opname == "LOAD_DEREF" and step.argval not in local
        ):
            paths.append([step.argval])
            dotted = True
        elif dotted and step.opname in _ATTRIBUTES and not step.is_jump_target:
            paths[-1].append(step.argval)
        else:
            dotted = False
    within = (path for inner in _within(code) for path in _outer_names(inner, local))
    return sorted({*map(tuple, paths), *within})


@functools.lru_cache(maxsize=256)
def words(code: types.CodeType) -> frozenset[str]:
    """Gather the globals and attributes that some code names, and its instructions' own names.

    "is" is among them if it asks whether two objects are one, and "nonlocal" if it rebinds that.
    An operator that may grow a container in place is there as it is written.
    """
    found, last = set(code.co_names), ""
    for step in dis.get_instructions(code):
        found.add(step.opname)
        if step.opname == "IS_OP" and last != "LOAD_CONST":
            found.add("is")
        if step.opname == "STORE_DEREF" and step.argval in code.co_freevars:
            found.add("nonlocal")
        if step.opname == "BINARY_OP" and step.argrepr in ("+=", "|="):
            found.add(step.argrepr)
        last = step.opname
    return frozenset(found.union(*map(words, _within(code))))


@functools.lru_cache(maxsize=256)
def may_reach_further(code: types.CodeType) -> bool:
    """Whether code may get at more than it names: by an import, a frame or a special attribute."""
    return any(word.startswith(("IMPORT_", "__", "f_")) for word in words(code))


def _within(code: types.CodeType) -> Iterator[types.CodeType]:
    return (each for each in code.co_consts if isinstance(each, types.CodeType))

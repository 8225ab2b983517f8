"""Telling a library's machinery, which tracing must leave alone, from formulas."""

import dataclasses
import functools
import logging
import numbers
import sys
import types
from pathlib import PurePath
from typing import Any

import numpy as np

from .names import outer_values, package_of, words

_WRITES = {"STORE_GLOBAL", "STORE_ATTR", "DELETE_GLOBAL", "DELETE_ATTR", "nonlocal"}
_CODE = type | types.FunctionType | types.BuiltinFunctionType | types.ModuleType
_DATA = numbers.Number | str | np.ndarray | logging.Logger | None


def keeps_state(function: Any) -> bool:
    """Whether this is a function of an installed library that touches more than constants."""
    if type(function) is not types.FunctionType or not is_installed(function.__code__.co_filename):
        return False
    if any(map(_is_ours, list(function.__globals__.values()))):  # so it was written for tracing
        return False
    writes = bool(_WRITES & words(function.__code__))
    return writes or not all(map(_is_constant, outer_values(function)))


@functools.cache
def is_installed(file: str) -> bool:
    """Whether a file came with a package."""
    return not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)


def _is_ours(value: object) -> bool:
    return value is sys.modules["sqrtslr"] or type(value).__module__.startswith("sqrtslr.")


def _is_constant(value: Any, depth: int = 4) -> bool:
    if isinstance(value, _CODE | _DATA) or package_of(type(value)) in ("numpy", "numba"):
        return True
    if dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    elif isinstance(value, tuple | list | dict):
        parts = list(value.values() if isinstance(value, dict) else value)
    else:
        return False
    # An empty container is there to be filled.
    return bool(parts and depth) and all(_is_constant(part, depth - 1) for part in parts)

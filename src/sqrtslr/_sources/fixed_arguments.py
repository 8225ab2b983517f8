"""The arguments that `functools.partial` fixes for a traced function."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array, Shape
from .._tracing.symbols import Symbol, adopted, holds_symbols
from .fingerprint import attributes, is_record

Fill = Callable[[int], Any]


class FixedArguments:
    """The arguments that `functools.partial` fixes, with their floats taken out as `values`."""

    def __init__(self, function: Any, as_data: bool) -> None:
        self.as_data, self._found = as_data, list[Any]()
        given = getattr(function, "args", ()), getattr(function, "keywords", {})
        self.form, self.fill = self._split(given)
        self.values = np.array(self._found, object if holds_symbols(self._found) else FLOAT64)

    def number(self, index: int) -> Any:
        """Fill in the values as they were given. A dataclass is then the very one given."""
        return self.values[index]

    def _split(self, value: Any) -> tuple[Any, Callable[[Fill], Any]]:
        """Return what a trace depends on, and how to put numbers or symbols back in."""
        first, kind = len(self._found), type(value)
        if self.as_data and isinstance(value, float | np.floating | Symbol):
            self._found.append(value)
            return "float", lambda item: item(first)
        if self.as_data and _holds_floats(value):
            self._found += value.ravel().tolist()
            places = range(first, len(self._found))
            return ("floats", value.shape), lambda item: array_of([*map(item, places)], value.shape)
        if kind is dict:
            form, fill = self._split(tuple(value.values()))
            return (tuple(value), form), lambda item: dict(zip(value, fill(item), strict=True))
        if kind in (tuple, list) or (isinstance(value, tuple) and hasattr(kind, "_make")):
            parts, make = [self._split(each) for each in value], getattr(kind, "_make", kind)
            return make([form for form, _ in parts]), lambda item: make([f(item) for _, f in parts])
        if self.as_data and is_record(value) and value.__dataclass_params__.frozen:
            form, fill = self._split(attributes(value))
            return (
                _with_attributes(kind, {}),
                form,
            ), lambda item: value if item == self.number else _with_attributes(kind, fill(item))
        return ("fixed", value), lambda item: value


def fixed_parameters(function: Any) -> dict[str, Array]:
    """Give the `values` of each argument that has any, by its keyword or its place."""
    given = {f"argument {k}": each for k, each in enumerate(getattr(function, "args", ()))}
    found = {
        name: FixedArguments(functools.partial(function.func, each), as_data=True).values
        for name, each in (given | getattr(function, "keywords", {})).items()
    }
    return {name: values for name, values in found.items() if len(values)}


def _holds_floats(value: Any) -> bool:
    """In a build that is being traced, symbols stand for some."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return any(type(entry) is Symbol for entry in value.flat)
    return type(value) is np.ndarray and value.dtype.kind == "f"


def _with_attributes(kind: type, given: dict[str, Any]) -> Any:
    """Make a frozen dataclass without `__post_init__`, whose work is among the attributes."""
    record: Any = object.__new__(kind)
    for name, value in given.items():
        object.__setattr__(record, name, value)
    return record


def array_of(items: list[Any], shape: Shape) -> Any:
    return adopted(np.array(items).reshape(shape))

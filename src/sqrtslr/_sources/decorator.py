"""The mark that asks for a function to be traced."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .._base.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


def trace(function: Function) -> Function:
    """Let a NumPy function of one state run at compiled speed, with exact derivatives.

    When a `Conditional` first uses the function, it is run on symbols, which records its
    arithmetic as a program for the core. Globals and closures are read then. Inputs, and floats
    that `functools.partial` fixes, stay data.

    Parameters
    ----------
    function : callable
        ``function(x, **inputs)``, with `x` of shape (n,). It may use arithmetic, the elementary
        functions of NumPy and `math`, indexing, products of arrays, small linear systems, loops of
        fixed length and branches.

    Returns
    -------
    callable
        It does as `function` does when it is called on numbers.

    Notes
    -----
    What cannot be traced, such as a loop whose length depends on `x`, raises
    `ModelError` before the first step.
    """
    if isinstance(function, functools.partial):
        traced = functools.partial(trace(function.func), *function.args, **function.keywords)
        return cast(Function, traced)
    if not callable(function):
        raise InputError(f"trace needs a function, got {type(function).__name__}")
    return function if isinstance(function, Traced) else cast(Function, Traced(function))


class Traced:
    """A function, and the traces that have been made of it."""

    __wrapped__: Any

    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function, updated=())
        self.traces: dict[Any, Any] = {}

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*args, **keywords)

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else functools.partial(self, instance)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Store the function as it would be stored alone, by name or by value."""
        function, name = self.__wrapped__, getattr(self, "__qualname__", "")
        name = name.removesuffix(".__wrapped__")
        found: Any = sys.modules.get(self.__module__)
        for part in name.split("."):
            found = getattr(found, part, None)
        if isinstance(found, Traced) and found.__wrapped__ is function:
            # The decorator has taken its name. Old protocols cannot follow a dotted one.
            if protocol < 4 and found is self:
                return name
            function.__qualname__ = f"{name}.__wrapped__"
        return trace, (function,)

    def __repr__(self) -> str:
        return f"trace({getattr(self, '__name__', self.__wrapped__)})"


def is_traced(function: object) -> bool:
    """Whether this came from `trace`, perhaps with arguments fixed by `functools.partial`."""
    return isinstance(
        function.func if isinstance(function, functools.partial) else function, Traced
    )

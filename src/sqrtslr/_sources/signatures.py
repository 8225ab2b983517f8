"""The inputs that a function takes, from its signature."""

import functools
import inspect
import types
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .decorator import Traced


class Parameters(NamedTuple):
    """Those after the state, and after any noise; and the state's own."""

    names: tuple[str, ...] = ()
    required: frozenset[str] = frozenset()
    unnamed: frozenset[str] = frozenset()  # taken by position alone
    state: str = ""


_KNOWN: dict[Hashable, Parameters] = {}  # since `inspect` is most of the cost of making a model
_KEPT = 256


def parameters_of(function: Any, name: str, additive: bool) -> Parameters:
    """Find them, or refuse a function that cannot take the state."""
    inner, args, keywords = function, (), {}
    if type(function) is functools.partial:
        inner, args, keywords = function.func, function.args, function.keywords
    plain = inner.__wrapped__ if type(inner) is Traced else inner
    # Attributes can change a signature.
    if type(plain) is not types.FunctionType or vars(plain) or hasattr(function, "__signature__"):
        return _inspected(function, name, additive)
    defaults = len(plain.__defaults__ or ()), *(plain.__kwdefaults__ or ())
    key = plain.__code__, defaults, len(args), tuple(keywords), additive
    if (known := _KNOWN.get(key)) is None:
        if len(_KNOWN) >= _KEPT:
            _KNOWN.clear()
        known = _KNOWN[key] = _inspected(function, name, additive)
    return known


def _inspected(function: Any, name: str, additive: bool) -> Parameters:
    inner, fixed = function, {}
    if isinstance(function, functools.partial):
        inner, fixed = function.func, function.keywords
    if isinstance(inner, np.ufunc):
        return Parameters()
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError) as error:
        if isinstance(error.__cause__, TypeError):  # from binding a partial's arguments
            shown = f"{name}{inspect.signature(inner)}"
            raise InputError(f"functools.partial does not fit {shown}: {error.__cause__}") from None
        return Parameters()
    if not parameters or parameters[0].kind is inspect.Parameter.KEYWORD_ONLY:
        raise InputError(f"the function {name} must take the state as its first parameter")
    first = 1 if additive or parameters[0].kind is inspect.Parameter.VAR_POSITIONAL else 2
    if len(parameters) < first or parameters[first - 1].kind >= inspect.Parameter.KEYWORD_ONLY:
        raise InputError(f"additive=False calls {name}(x, w), so it must take the noise second")
    inputs = [
        p
        for p in parameters[first:]
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in fixed
    ]
    return Parameters(
        tuple(p.name for p in inputs),
        frozenset(p.name for p in inputs if p.default is p.empty),
        frozenset(p.name for p in inputs if p.kind is p.POSITIONAL_ONLY),
        parameters[0].name,
    )

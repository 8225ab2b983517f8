"""Stand-ins for `math`, `float` and `int`, which take symbols as well as numbers."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import require
from .symbols import Symbol, adopted, apply, as_array, cast, holds_symbols

CONVERSIONS = (float, int, np.float64, np.float32, np.int64, np.int32)


class Conversion:
    """A type of number. It serves as a dtype too, and in `isinstance`."""

    def __init__(self, kind: type) -> None:
        self.kind, self.dtype = kind, np.dtype(kind)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if not holds_symbols(args):
            return self.kind(*args, **keywords)
        (value,) = args
        if self.kind in (float, int):
            value = _number(value)
            # Python's own sequences can be indexed by a truth value, a path at a time.
            if type(value) is not Symbol or (value.is_truth and self.kind is int):
                return self.kind(value)
        return cast(adopted(as_array(value)), self.dtype)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.kind, name)

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self.kind)

    def __eq__(self, other: object) -> bool:
        return other == self.kind

    def __hash__(self) -> int:
        return hash(self.kind)

    def __or__(self, other: Any) -> Any:
        return self.kind | getattr(other, "kind", other)

    __ror__ = __or__


def math_stand_in(function: Any) -> Callable[..., Any]:
    """Return what a traced function sees in place of one of `math`."""
    name = function.__name__

    def either(*args: Any, **keywords: Any) -> Any:
        if name == "fsum":
            args = (list(*args),)
        if name not in _ON_SYMBOLS or not holds_symbols([*args, *keywords.values()]):
            return function(*args, **keywords)
        if name not in ("fsum", "dist"):
            args = tuple(map(_number, args))
        if name in _OUTSIDE_DOMAIN:
            require(np.logical_not(_OUTSIDE_DOMAIN[name](*args)))
        return _ON_SYMBOLS[name](*args, **keywords)

    return either


def _number(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


def _log(a: Any, base: Any = None) -> Any:
    return apply("log", a) if base is None else apply("log", a) / apply("log", base)


def _hypot(*sides: Any) -> Any:
    return functools.reduce(np.hypot, sides) if len(sides) > 1 else abs(sides[0])


def _remainder(a: Any, b: Any) -> Any:
    """The first step is exact, and keeps the parity of the quotient, which settles a tie."""
    rest = apply("fmod", a, 2 * b)
    return rest - b * apply("rint", rest / b)


def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    slack, gap = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol), abs(a - b)
    return (a == b) | ((gap <= slack) & (gap < math.inf))


_AS_IN_NUMPY = """sin cos tan sinh cosh tanh exp exp2 expm1 log2 log10 log1p sqrt cbrt erf erfc
fabs copysign fmod degrees radians isnan isinf isfinite"""
_INVERSES = "sin cos tan tan2 sinh cosh tanh"
_ON_SYMBOLS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(apply, name) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": functools.partial(apply, f"arc{name}") for name in _INVERSES.split()},
    "pow": functools.partial(apply, "power"),
    "log": _log,
    "hypot": _hypot,
    "dist": lambda p, q: _hypot(*(a - b for a, b in zip(p, q, strict=True))),
    "fsum": lambda terms: sum(terms, 0.0),
    "remainder": _remainder,
    "isclose": _isclose,
}
# Where `math` raises, and NumPy would give NaN or infinity.
_OUTSIDE_DOMAIN: dict[str, Callable[..., Any]] = {
    "sqrt": lambda a: a < 0,
    "log": lambda a, base=None: a <= 0 if base is None else (a <= 0) | (base <= 0) | (base == 1),
    **dict.fromkeys(("log2", "log10"), lambda a: a <= 0),
    "log1p": lambda a: a <= -1,
    **dict.fromkeys(("asin", "acos"), lambda a: abs(a) > 1),
    "acosh": lambda a: a < 1,
    "atanh": lambda a: abs(a) >= 1,
    "pow": lambda a, b: ((a < 0) & (b % 1 > 0)) | ((a == 0) & (b < 0)),
    **dict.fromkeys(("fmod", "remainder"), lambda a, b: b == 0),
}

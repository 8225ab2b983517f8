"""NumPy's functions whose own code treats an array of objects otherwise than one of numbers.

Each is given NumPy's function, and then its arguments, under the names that NumPy gives them.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from . import linalg
from .graph import Untraceable, require

_LARGEST = float(np.finfo(float).max)


def _select(_: Any, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, choice, result)
    return result


def _norm(_: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    along = {"axis": axis, "keepdims": keepdims}
    of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        return np.sqrt(np.sum(x * x, **along))
    if not of_vectors or ord <= 0:
        raise Untraceable(f"it takes a norm with ord={ord}; write that as a sum or a maximum")
    if ord == np.inf:
        return np.max(abs(x), **along)
    return np.sum(abs(x) ** ord, **along) ** (1 / ord)


def _nan_to_num(
    _: Any, x: Any, copy: Any = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    if _are_truths(x):
        return x.copy() if copy else x
    result = np.where(np.isnan(x), nan, x)
    result = np.where(x == np.inf, _LARGEST if posinf is None else posinf, result)
    result = np.where(x == -np.inf, -_LARGEST if neginf is None else neginf, result)
    if copy:
        return result
    x[...] = result
    return x


def _diff(function: Any, a: Any, n: int = 1, axis: int = -1, *ends: Any, **named: Any) -> Any:
    """Truth values differ or do not, which is the parity of their difference as numbers."""
    result = function._implementation(a, n, axis, *ends, **named)
    return result % 2 != 0 if all(map(_are_truths, (a, *ends, *named.values()))) else result


def _filled_like(function: Any, a: Any, dtype: Any = None, *args: Any, **keywords: Any) -> Any:
    """What is made like a mask is one."""
    result = function._implementation(a, dtype, *args, **keywords)
    if dtype is None and a.size and _are_truths(a):
        result.fill(function.__name__ == "ones_like")
    return result


def _quantile(function: Any, *args: Any, **keywords: Any) -> Any:
    """It is NaN if any of its numbers is."""
    given = inspect.signature(function).bind(*args, **keywords).arguments
    along = {name: given[name] for name in ("axis", "keepdims") if name in given}
    gaps = np.any(np.isnan(given["a"]), **along)
    result = np.where(gaps, np.nan, function._implementation(*args, **keywords))
    if (out := given.get("out")) is None:
        return result
    out[...] = result
    return out


def _interp(
    _: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Each segment takes over from those before it, where x has reached its start."""
    x, xp, fp = (np.asanyarray(each) * 1.0 for each in (x, xp, fp))
    if np.ndim(xp) != 1 or np.shape(xp) != np.shape(fp) or not len(xp):
        raise ValueError("np.interp needs xp and fp to be vectors of one length")
    if period is not None:
        x, xp, left, right = x % abs(period), xp % abs(period), None, None
        order = np.argsort(xp)[[-1, *range(len(xp)), 0]]
        xp, fp = xp[order] + abs(period) * np.r_[-1, np.zeros(len(xp)), 1], fp[order]
    xp, fp = list(xp), list(fp)
    result = fp[0] if left is None else left
    for j in range(len(xp) - 1):
        require(xp[j] <= xp[j + 1], "it interpolates on a grid that does not increase")
        along, slope = x + -xp[j], np.divide(fp[j + 1] - fp[j], xp[j + 1] - xp[j])
        result = np.where(along >= 0, along * slope + fp[j], result)
    result = np.where(x >= xp[-1], fp[-1], result)
    if right is not None:
        result = np.where(x > xp[-1], right, result)
    return np.where(x != x, x, result) if len(xp) > 1 else result


def lexsort(function: Any, *args: Any, **keywords: Any) -> Any:
    """NumPy's is written in C, so this lends it a frame whose name `ordering` knows."""
    return function._implementation(*args, **keywords)


def _are_truths(values: Any) -> bool:
    entries = np.asarray(values, object).flat
    return all(getattr(each, "is_truth", isinstance(each, bool | np.bool_)) for each in entries)


REWRITES: dict[str, Callable[..., Any]] = {
    "select": _select,
    "norm": _norm,
    "nan_to_num": _nan_to_num,
    "diff": _diff,
    "interp": _interp,
    "lexsort": lexsort,
    **{name: getattr(linalg, name) for name in ("solve", "inv", "det", "cholesky")},
    **dict.fromkeys(("zeros_like", "ones_like"), _filled_like),
    **dict.fromkeys(("median", "quantile", "percentile"), _quantile),
}

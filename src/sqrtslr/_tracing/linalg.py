"""Linear algebra on small matrices of symbols.

Rows change places by `np.where`, so one program pivots as LAPACK would for any values, and adds
no paths. A plain zero costs nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import Term, Untraceable, require

MAX_SIZE = 12


def solve(_: Any, a: Any, b: Any) -> Any:
    """Do as `np.linalg.solve`."""
    if np.ndim(b) == 1:
        return _each_matrix(_solve, a, np.asarray(b, object)[:, None])[..., 0]
    return _each_matrix(_solve, a, b)


def inv(_: Any, a: Any) -> Any:
    """Do as `np.linalg.inv`."""
    return _each_matrix(lambda matrix: _solve(matrix, np.eye(len(matrix))), a)


def det(_: Any, a: Any) -> Any:
    """Do as `np.linalg.det`."""
    return _each_matrix(_determinant, a)


def cholesky(_: Any, a: Any, *, upper: bool = False) -> Any:
    """Do as `np.linalg.cholesky`."""
    return _each_matrix(lambda matrix: _cholesky(matrix.T).T if upper else _cholesky(matrix), a)


def _each_matrix(function: Callable[..., Any], *stacks: Any) -> Any:
    """The first stack is of square matrices, and any other has as many rows."""
    arrays = [np.asarray(stack, object) for stack in stacks]
    if any(array.ndim < 2 or array.shape[-2] != arrays[0].shape[-1] for array in arrays):
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise np.linalg.LinAlgError(f"a square matrix is needed, with sizes to match, got {shapes}")
    if arrays[0].shape[-1] > MAX_SIZE:
        raise Untraceable(
            f"it factors a traced matrix of more than {MAX_SIZE} rows; compile it with numba.njit"
        )
    lead = np.broadcast_shapes(*(array.shape[:-2] for array in arrays))
    arrays = [np.broadcast_to(_floats(array), lead + array.shape[-2:]) for array in arrays]
    results = [function(*(array[at].copy() for array in arrays)) for at in np.ndindex(lead)]
    return np.array(results, object).reshape(lead + np.shape(results[0]))


_floats = np.frompyfunc(lambda entry: entry * np.float64(1), 1, 1)


def _solve(a: Any, b: Any) -> Any:
    n, rows = len(a), np.hstack([a, _floats(b)])
    for j in range(n):
        _pivot(rows[j:, j:], rows[j:, j])
        require(rows[j, j] != 0, "a matrix is singular")
        _eliminate(rows[j:, j:], rows[j, j])
    x = rows[:, n:]
    for j in reversed(range(n)):
        x[j] = [entry if _is_zero(entry) else entry / rows[j, j] for entry in x[j]]
        for i in range(j):
            _subtract(x[i], rows[i, j], x[j])
    return x


def _determinant(a: Any) -> Any:
    """Columns are exchanged too, or a zero one would hide the derivative of a singular matrix."""
    product = 1.0
    for j in range(len(a)):
        rest = a[j:, j:]
        product *= _pivot(rest.T, [sum(map(abs, column)) for column in rest.T])
        product *= _pivot(rest, rest[:, 0]) * rest[0, 0]
        _eliminate(rest, _where(rest[0, 0] == 0, 1.0, rest[0, 0]))
    return product


def _cholesky(a: Any) -> Any:
    for j in range(len(a)):
        require(np.logical_not(a[j, j] <= 0), "a matrix is not positive definite")
        a[j, j], a[j, j + 1 :] = np.sqrt(a[j, j]), 0.0
        for i in range(j + 1, len(a)):
            if not _is_zero(a[i, j]):
                a[i, j] /= a[j, j]
            _subtract(a[i, j + 1 : i + 1], a[i, j], a[j + 1 : i + 1, j])
    return a


def _pivot(rows: Any, sizes: Any) -> Any:
    """Bring the row of the largest size to the top. Return -1 after an odd number of exchanges."""
    sign, (largest, *others) = 1.0, map(abs, sizes)
    for i, size in enumerate(others, 1):
        if _is_zero(size):
            continue
        swap = size > largest
        largest, sign = _where(swap, size, largest), _where(swap, -sign, sign)
        for k, (top, own) in enumerate(zip(rows[0], rows[i], strict=True)):
            if not (_is_zero(top) and _is_zero(own)):
                rows[0, k], rows[i, k] = _where(swap, own, top), _where(swap, top, own)
    return sign


def _eliminate(rows: Any, pivot: Any) -> None:
    """Take multiples of the first row from the others, as would clear their first column."""
    for row in rows[1:]:
        if not _is_zero(row[0]):
            _subtract(row[1:], row[0] / pivot, rows[0, 1:])


def _subtract(row: Any, factor: Any, other: Any) -> None:
    for k, entry in enumerate(other):
        if not (_is_zero(factor) or _is_zero(entry)):
            row[k] -= factor * entry


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    if isinstance(condition, Term):
        return condition.where(chosen, other)  # type: ignore[attr-defined]
    return chosen if condition else other


def _is_zero(entry: Any) -> bool:
    return not isinstance(entry, Term) and entry == 0

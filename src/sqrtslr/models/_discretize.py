"""From a linear stochastic differential equation to its steps."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError, NumericalError
from .._core.bindings.discretize import System


def discretize(
    A: ArrayLike, B: ArrayLike, dt: ArrayLike, *, dtype: DTypeLike | None = None
) -> tuple[Array, Array]:
    """Turn dx = A x dt + B dw into x(t + dt) = F x(t) + L e, with e standard normal.

    F is exp(A dt), and L L' is the integral of exp(A s) B B' exp(A s)' over the step. That
    covariance is never formed, so it may be singular, and its entries of very different sizes.

    Parameters
    ----------
    A : array_like, shape (n, n)
    B : array_like, shape (n, k)
        The effect of k independent standard Wiener processes. Shape (n,) is one column.
    dt : float or array_like
        Time steps, in any shape. They may be zero.
    dtype : {"float32", "float64"}, optional
        The precision to compute in: by default float32 if A and B both are, else float64.

    Returns
    -------
    matrix : ndarray, shape dt.shape + (n, n)
        The transition matrix F.
    chol : ndarray, shape dt.shape + (n, n)
        L, lower triangular with no negative entry on its diagonal.

    Raises
    ------
    NumericalError
        If a result is too large for the precision.

    See Also
    --------
    sqrtslr.models.linear_sde : The same as a transition.
    """
    A, B = checked_equation(A, B)
    single = check.is_single(dtype, A, B)
    steps = check.finite_array(dt, "dt").astype(FLOAT64, copy=False)
    if (steps < 0).any():
        raise InputError(f"dt must not be negative, got {steps.min():g}")
    matrix, chol = (np.empty(steps.shape + A.shape, FLOAT32 if single else FLOAT64) for _ in "FL")
    overflowed = prepare(A, B, single).fill(steps.ravel(), matrix, chol)
    if overflowed >= 0:
        raise NumericalError(
            f"exp(A dt) or its noise overflows {matrix.dtype} for dt = {steps.flat[overflowed]:g}"
        )
    return matrix, chol


def checked_equation(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    """Return A (n, n) and B (n, k), with k at least 1."""
    A, B = check.finite_array(A, "A"), check.finite_array(B, "B")
    if A.size == 1 and A.ndim < 2:
        A = A.reshape(1, 1)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise InputError(f"A must be a square matrix, got shape {A.shape}")
    n = check.count(len(A), "the size of A", 1, check.MAX_COMPONENTS)
    columns = B if B.ndim > 1 else B.reshape(-1, 1)
    if columns.ndim > 2 or len(columns) != n:
        raise InputError(f"B must have shape ({n}, k), a row for each of A's, got {B.shape}")
    check.count(columns.shape[1], "the width of B", 0, check.MAX_COMPONENTS)
    return A, columns if columns.size else np.zeros((n, 1), B.dtype)


def prepare(A: Array, B: Array, single: bool) -> System:
    """Do the work that all steps share."""
    if single:
        check.require_float32_range(B, "B", factor=True)
    with np.errstate(under="ignore"):
        # Powers of two scale exactly. The first keeps the norm itself from overflowing.
        peak = math.frexp(np.abs(A).max())[1]
        unit = np.ldexp(A.astype(FLOAT64), -peak)
        norm, rest = math.frexp(np.abs(unit).sum(axis=0).max())
        dtype = FLOAT32 if single else FLOAT64
        # A product that overflows here shows in the result, where it is reported.
        with np.errstate(over="ignore", invalid="ignore"):
            return System(np.ldexp(unit, -rest).astype(dtype), peak + rest, norm, B.astype(dtype))

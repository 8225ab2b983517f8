"""Distances measured by factors of any rank, with no covariance formed."""

import numpy as np

from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.covariance import deviations


def squared_distances(chol: Array, error: Array, sizes: Array) -> tuple[Array, Array]:
    """Return |L⁻¹ e|² and the rank, over the components of e that are not NaN.

    `sizes` are the components' magnitudes, which say how large an error rounding can explain.
    """
    n, epsilon = error.shape[-1], float(np.finfo(chol.dtype).eps)
    known = ~np.isnan(error)
    # Rows of length one make the test of rank independent of units.
    factor = np.where(known[..., None], chol, 0).astype(FLOAT64, copy=False)
    std = deviations(factor)
    unit = np.where(std > 0, std, 1)
    factor /= unit[..., None]
    error, slack = np.where(known, error, 0) / unit, np.sqrt(epsilon) * sizes / unit
    thin = (4 * n if chol.dtype == FLOAT32 else 1024) * epsilon  # float32 has few digits to spare

    values, rank = np.zeros(error.shape[:-1]), np.zeros(error.shape[:-1], int)
    regular = (np.diagonal(factor, 0, -2, -1) > thin).all(axis=-1)
    rest = ~regular & known.any(axis=-1)
    with np.errstate(over="ignore"):
        values[regular], rank[regular] = _by_substitution(factor[regular], error[regular]), n
        values[rest], rank[rest] = _by_svd(factor[rest], error[rest], slack[rest], thin)
    return values, rank


def _by_substitution(chol: Array, error: Array) -> Array:
    """Solve all the triangular systems together, a component at a time."""
    for i in range(error.shape[-1]):
        error[:, i] -= np.einsum("kj,kj->k", chol[:, i, :i], error[:, :i])
        error[:, i] /= chol[:, i, i]
    squares: Array = np.square(error).sum(axis=-1)
    return squares


def _by_svd(factor: Array, error: Array, slack: Array, thin: float) -> tuple[Array, Array]:
    """Measure within each factor's range, and give infinity for an error outside it."""
    certain = ~factor.any(axis=-1)
    wrong = certain & (np.abs(error) > slack)
    # A certain component keeps its own units, so it must not mix with the others.
    error, slack = np.where(certain, 0, error), np.where(certain, 0, slack)
    axes, spreads, _ = np.linalg.svd(factor)
    spanned = spreads > thin
    along = np.einsum("kij,ki->kj", axes, error)
    outside = np.einsum("kij,kj->ki", axes, np.where(spanned, 0, along))
    slack = (slack + thin * np.abs(error)).max(axis=-1, keepdims=True)
    wrong |= np.abs(outside) > slack
    squares = np.square(along / np.where(spanned, spreads, np.inf)).sum(axis=-1)
    return np.where(wrong.any(axis=-1), np.inf, squares), spanned.sum(axis=-1)

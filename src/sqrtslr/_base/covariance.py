"""Constant covariances in any of their four forms, and their factors."""

from typing import Any

import numpy as np

from .._core.base.codes import Status
from .._core.bindings.gaussians import take_roots, triangles
from .checks import FLOAT32, FLOAT64, MAX_COMPONENTS, Array, count, finite_array, frozen
from .errors import InputError

COMPLAINTS = {
    Status.NEGATIVE: "must not have a negative variance or standard deviation",
    Status.NOT_SYMMETRIC: "must be symmetric",
    Status.NOT_SEMIDEFINITE: "must be positive semidefinite",
    Status.NOT_LOWER: (
        "must be lower triangular; pass lower=True to scipy.linalg.cholesky, "
        "or give any other square root as factor="
    ),
}


def size_of_fault(status: Status, noise: Any) -> str:
    """Say by how much a noise misses what it must be, to follow a complaint."""
    array = np.asarray(noise, FLOAT64)
    square = array.ndim == 2 and array.shape[0] == array.shape[1]
    if status == Status.NEGATIVE:
        return f"; it has {(np.diagonal(array) if square else array).min():.3g}"
    if not (square and np.isfinite(array).all()):
        return ""
    if status == Status.NOT_SYMMETRIC:
        return f"; it differs from its transpose by {np.abs(array - array.T).max():.3g}"
    if status == Status.NOT_SEMIDEFINITE:
        least, most = np.linalg.eigvalsh(array)[[0, -1]]
        return f"; its eigenvalues run from {least:.3g} to {most:.3g}"
    return ""


def chosen_form(**forms: object) -> tuple[str, Any]:
    """Pick the one of cov, std, chol and factor that was given."""
    given = [name for name, value in forms.items() if value is not None]
    if len(given) != 1:
        came = " and ".join(given) or "none"
        raise InputError(f"give exactly one of cov=, std=, chol= and factor=, got {came}")
    return given[0], forms[given[0]]


def constant_factor(form: str, value: object) -> tuple[bool, Array]:
    """Return (True, standard deviations) or (False, lower factors), in float64."""
    given = finite_array(value, form)
    array = given.astype(FLOAT64)
    if array.ndim and count(array.shape[-1], f"the length of {form}", 0) == 0 and form != "factor":
        raise InputError(f"{form} is empty, with shape {array.shape}")
    if form == "factor" and array.ndim == 1:
        array = array[:, None]
    if form == "chol" and array.ndim == 1 and len(array) > 1:
        raise InputError(f"chol must be a square matrix, got shape {array.shape}; use std=")
    if form == "std" or array.ndim < 2:
        if form in ("std", "cov") and (array < 0).any():
            raise InputError(f"{form} must not be negative, got {array.min():g}")
        return True, frozen(np.asarray(np.sqrt(array) if form == "cov" else np.abs(array)))

    size = count(array.shape[-2], f"the size of {form}", 1, MAX_COMPONENTS)
    if array.ndim > 3 or (form != "factor" and array.shape[-1] != size):
        raise InputError(f"{form} must be a square matrix, got shape {array.shape}")
    if form == "chol" and np.triu(np.asarray(array), 1).any():
        raise InputError(f"chol {COMPLAINTS[Status.NOT_LOWER]}")
    if array.dtype == object:
        is_ready = form == "chol" and (np.diagonal(array) > 0).all()
        return False, array if is_ready else _lower_of_symbols(form, array)
    stack = array if array.ndim == 3 else array[None]
    if form == "cov":
        status, index = take_roots(stack, given.dtype == FLOAT32)
        if status:
            which = f"[{index}]" if array.ndim == 3 else ""
            how = size_of_fault(status, given.reshape(stack.shape)[index])
            raise InputError(f"cov{which} {COMPLAINTS[status]}{how}")
    if form != "chol" or not (np.diagonal(stack, 0, 1, 2) > 0).all():
        stack = triangles(stack)
    return False, frozen(stack if array.ndim == 3 else stack[0])


def _lower_of_symbols(form: str, array: Array) -> Array:
    """Cholesky's or Gram and Schmidt's method, for a matrix that is well clear of singular."""
    lower, rest = np.zeros((len(array),) * 2, object), np.array(array)
    for j, row in enumerate(rest):
        # A condition on each entry would hold only where the same entries are zero.
        if form == "cov":
            square, whole, column = row[j], array[j, j], rest[j:, j]
            size = abs(array[j]).sum() + abs(array[:, j]).sum()
            is_sound = (abs(array[j] - array[:, j]) <= 1e-12 * abs(array[j])).all()
        else:
            square, whole, column, is_sound = row @ row, array[j] @ array[j], rest[j:] @ row, True
            size = whole
        if size == 0:
            continue
        if not (is_sound and square > 1e-4 * whole > 0):
            raise InputError(f"{form} is nearly singular, or not symmetric")
        lower[j:, j] = column = column / square**0.5
        rest[j + 1 :] -= np.outer(column[1:], row / square**0.5)
    return lower


def covariance(chol: Array) -> Array:
    """Return L L' for factors with any leading axes."""
    product: Array = chol @ np.swapaxes(chol, -1, -2)
    return product


def deviations(chol: Array) -> Array:
    """Return the norms of the factors' rows, with no square that could overflow."""
    norms: Array = np.hypot.reduce(chol, axis=-1)
    return norms

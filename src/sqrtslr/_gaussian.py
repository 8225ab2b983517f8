"""Gaussian distributions, held as a mean and a lower factor."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._base.checks import MAX_COMPONENTS, Array, count, finite_array, frozen, require_float32_range
from ._base.covariance import chosen_form, constant_factor, covariance, deviations
from ._base.errors import InputError
from ._base.stored import Immutable


class Gaussian(Immutable):
    """A Gaussian distribution of any rank, or one for each track of a batch.

    Give exactly one of `cov`, `std`, `chol` and `factor`. Zero is allowed.

    Parameters
    ----------
    mean : array_like, shape (n,) or (B, n)
    cov : array_like, shape (), (n,), (n, n) or (B, n, n)
        One variance for all components, their variances, or a positive semidefinite matrix.
    std : array_like, shape (), (n,) or (B, n)
        Standard deviations of independent components.
    chol : array_like, shape (n, n) or (B, n, n)
        A lower triangular L, with covariance L L'.
    factor : array_like, shape (n, k) or (B, n, k)
        Any G, with covariance G G'.

    Attributes
    ----------
    mean : ndarray, shape (n,) or (B, n)
    chol : ndarray, shape (n, n) or (B, n, n)
        Lower triangular, with a diagonal that is not negative.
    """

    mean: Array
    chol: Array
    # The mean came as (k, 1) with no matrix to say its size, so it may be k tracks' scalar states.
    _maybe_batch: bool

    def __init__(
        self,
        mean: ArrayLike,
        *,
        cov: ArrayLike | None = None,
        std: ArrayLike | None = None,
        chol: ArrayLike | None = None,
        factor: ArrayLike | None = None,
    ) -> None:
        form, value = chosen_form(cov=cov, std=std, chol=chol, factor=factor)
        centre = np.atleast_1d(finite_array(mean, "mean"))
        diagonal, spread = constant_factor(form, value)
        if centre.ndim > 2:
            raise InputError(f"mean must have shape (n,) or (B, n), got {centre.shape}")
        if diagonal and spread.shape == (*centre.shape, 1) and centre.ndim == 1:
            spread = spread[:, 0]
        column = centre.ndim == 2 and centre.shape[1] == 1 and len(centre) > 0
        if column and (spread.ndim == 0 or spread.shape[-1] == len(centre)):
            centre = centre[:, 0]
        n = count(centre.shape[-1], "the length of mean", 1, MAX_COMPONENTS)
        leading = spread.shape[: -1 if diagonal else -2]
        tracks = {*centre.shape[:-1], *leading}
        if spread.shape[-1:] not in ((), (n,)) or len(leading) > 1 or len(tracks) > 1:
            raise InputError(
                f"{form} must describe {n} components, as mean of shape {centre.shape} does, "
                f"got shape {np.shape(value)}"
            )
        lower = spread[..., None] * np.eye(n) if diagonal else spread
        self._restore(
            {
                "mean": np.broadcast_to(centre, (*tracks, n)),
                "chol": np.broadcast_to(lower, (*tracks, n, n)),
                "maybe_batch": column and diagonal and spread.ndim < 2 and n > 1,
            }
        )

    @classmethod
    def _of(cls, mean: Array, chol: Array) -> Self:
        """Wrap arrays that the package made, with no checks."""
        self = cls.__new__(cls)
        vars(self).update(mean=frozen(mean), chol=frozen(chol), _maybe_batch=False)
        return self

    def _as_batch(self) -> Self:
        return self._of(self.mean[:, None], np.diagonal(self.chol)[:, None, None])

    def _require_float32(self, name: str) -> None:
        if "_fits_float32" not in vars(self):
            require_float32_range(self.mean, f"{name}'s mean")
            require_float32_range(self.chol, f"{name}'s spread", factor=True)
            vars(self)["_fits_float32"] = True

    @property
    def cov(self) -> Array:
        """The covariance, shape (n, n) or (B, n, n)."""
        return covariance(self.chol)

    @property
    def std(self) -> Array:
        """The standard deviations, shape (n,) or (B, n)."""
        return deviations(self.chol)

    def _fields(self) -> dict[str, Any]:
        return {"mean": self.mean, "chol": self.chol, "maybe_batch": self._maybe_batch}

    def _restore(self, fields: dict[str, Any]) -> None:
        vars(self).update(
            mean=frozen(fields["mean"]),
            chol=frozen(fields["chol"]),
            _maybe_batch=fields["maybe_batch"],
        )

    def __repr__(self) -> str:
        return f"Gaussian(mean={self.mean!r}, chol={self.chol!r})"

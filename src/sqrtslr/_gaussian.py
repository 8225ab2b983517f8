"""Gaussian distributions, held as a mean and a lower factor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._base.checks import MAX_COMPONENTS, Array, count, finite_array, frozen, require_float32_range
from ._base.covariance import chosen_form, constant_factor, covariance, deviations
from ._base.errors import InputError
from ._base.space import THREE_FOR_FOUR, Space, rotation_indices
from ._base.stored import Immutable
from ._core.bindings.gaussians import plain_copies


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
    rotations : sequence of int, optional
        The first component of each quaternion (x, y, z, w) in the mean, which is normalised. Its
        spread is that of a rotation vector e in q Exp(e), so there n is one less for each.

    Attributes
    ----------
    mean : ndarray, shape (n,) or (B, n)
    chol : ndarray, shape (n, n) or (B, n, n)
        Lower triangular, with a diagonal that is not negative.
    rotations : tuple of int
    """

    mean: Array
    chol: Array
    rotations: tuple[int, ...]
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
        rotations: Sequence[int] = (),
    ) -> None:
        # A closed loop does this at every step.
        is_plain = cov is None and std is None and factor is None and type(rotations) is tuple
        if is_plain and not rotations and (copies := plain_copies(mean, chol)):
            vars(self).update(mean=copies[0], chol=copies[1], rotations=(), _maybe_batch=False)
            return
        form, value = chosen_form(cov=cov, std=std, chol=chol, factor=factor)
        centre = np.atleast_1d(finite_array(mean, "mean"))
        diagonal, spread = constant_factor(form, value)
        if centre.ndim > 2:
            raise InputError(f"mean must have shape (n,) or (B, n), got {centre.shape}")
        rotations = rotation_indices(rotations)
        if diagonal and spread.shape == (len(centre) - len(rotations), 1) and centre.ndim == 1:
            spread = spread[:, 0]
        column = centre.ndim == 2 and centre.shape[1] == 1 and len(centre) > 0
        if column and (spread.ndim == 0 or spread.shape[-1] == len(centre) or rotations):
            centre = centre[:, 0]
        size = count(centre.shape[-1], "the length of mean", 1, MAX_COMPONENTS)
        space = Space(size, (), rotations)
        space.require_room("the mean has")
        centre, n = space.normalised(centre, "mean"), space.dim
        leading = spread.shape[: -1 if diagonal else -2]
        tracks = {*centre.shape[:-1], *leading}
        if spread.shape[-1:] not in ((), (n,)) or len(leading) > 1 or len(tracks) > 1:
            raise InputError(
                f"{form} must describe {n} components, as mean of shape {centre.shape} does, "
                f"got shape {np.shape(value)}" + f"; {THREE_FOR_FOUR}" * bool(rotations)
            )
        lower = spread[..., None] * np.eye(n) if diagonal else spread
        if tracks:
            centre = np.broadcast_to(centre, (*tracks, size))
            lower = np.broadcast_to(lower, (*tracks, n, n))
        self._restore(
            {
                "mean": centre,
                "chol": lower,
                "maybe_batch": column and diagonal and spread.ndim < 2 and n > 1 and not rotations,
                "rotations": rotations,
            }
        )

    @classmethod
    def _of(cls, mean: Array, chol: Array, rotations: tuple[int, ...] = ()) -> Self:
        """Wrap arrays that the package made, with no checks."""
        self = cls.__new__(cls)
        vars(self).update(
            mean=frozen(mean), chol=frozen(chol), rotations=rotations, _maybe_batch=False
        )
        return self

    @property
    def _space(self) -> Space:
        return Space(self.mean.shape[-1], (), self.rotations)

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
        arrays = {"mean": self.mean, "chol": self.chol}
        return arrays | {"maybe_batch": self._maybe_batch, "rotations": self.rotations}

    def _restore(self, fields: dict[str, Any]) -> None:
        vars(self).update(
            mean=frozen(fields["mean"]),
            chol=frozen(fields["chol"]),
            rotations=fields.get("rotations", ()),  # since format 4
            _maybe_batch=fields["maybe_batch"],
        )

    def __repr__(self) -> str:
        rotations = f", rotations={self.rotations}" if self.rotations else ""
        return f"Gaussian(mean={self.mean!r}, chol={self.chol!r}{rotations})"

"""The conditionals that a regression gives."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import quaternion
from ._base.checks import FLOAT32, FLOAT64, Array, finite_array, frozen, indices, instance
from ._base.covariance import covariance
from ._base.errors import InputError
from ._base.space import THREE_FOR_FOUR, rotation_indices
from ._conditional import Conditional, Part, noise_block
from ._gaussian import Gaussian
from ._sources.decorator import trace
from ._sources.matrices import Fixed
from ._sources.traced import TracedFunction


class Affine(Conditional):
    """The conditional N(slope x + offset, chol chol'), as `regress` and `invert` return it.

    It unpacks as ``slope, offset, chol``, and serves wherever a `Conditional` does.

    Parameters
    ----------
    slope : array_like, shape (d, n)
    offset : array_like, shape (d,)
    cov, std, chol, factor : array_like
        Exactly one of them, as for `Gaussian`.
    angles : sequence of int, optional
        The components of the output that are angles.
    rotations : sequence of int, optional
        Those that begin a quaternion, for which `slope` and `chol` have three rows.
    about : Gaussian, optional
        The slope then applies to the step from its mean to x, with three columns for each of its
        rotations, and `offset` is the value at that mean.

    Attributes
    ----------
    slope : ndarray, shape (d, n)
    offset : ndarray, shape (d,)
    chol : ndarray, shape (d, d)
    rotations : tuple of int
    about : Gaussian or None
    """

    slope: Array
    offset: Array
    chol: Array
    rotations: tuple[int, ...]
    about: Gaussian | None

    def __init__(
        self,
        slope: ArrayLike,
        offset: ArrayLike,
        *,
        cov: ArrayLike | None = None,
        std: ArrayLike | None = None,
        chol: ArrayLike | None = None,
        factor: ArrayLike | None = None,
        angles: Sequence[int] = (),
        rotations: Sequence[int] = (),
        about: Gaussian | None = None,
    ) -> None:
        matrix = np.atleast_2d(finite_array(slope, "slope"))
        shift = np.atleast_1d(finite_array(offset, "offset"))
        angles = indices(angles, "angles")
        rotations = rotation_indices(rotations, angles)
        if matrix.ndim > 2 or matrix.size == 0 or shift.shape != (len(matrix) + len(rotations),):
            raise InputError(
                f"slope and offset must have shapes (d, n) and (d,), "
                f"got {matrix.shape} and {shift.shape}" + f"; {THREE_FOR_FOUR}" * bool(rotations)
            )
        lower = Gaussian(
            shift, cov=cov, std=std, chol=chol, factor=factor, rotations=rotations
        ).chol
        noises = (noise_block("chol", lower),)
        part = Part(Fixed(matrix), True, noises, angles, len(shift), None, shift.astype(FLOAT64))
        if chol is not None and finite_array(chol, "chol").dtype == FLOAT32:
            lower = frozen(lower.astype(FLOAT32))
        kept: dict[str, Any] = {"slope": matrix, "offset": shift, "chol": lower}
        if rotations or about is not None:
            mean = _curved_mean(matrix, shift, rotations, about)
            part = Part(mean, False, noises, angles, len(shift), rotations=rotations)
            kept |= {"rotations": rotations, "about": about}
        vars(self).update(vars(self._of([part], Affine, **kept, angles=angles)))
        vars(self).update(kept, rotations=rotations, about=about)

    @property
    def cov(self) -> Array:
        """The noise's covariance, shape (d, d)."""
        return covariance(self.chol)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.slope, self.offset, self.chol))


def _curved_mean(
    slope: Array, offset: Array, rotations: tuple[int, ...], about: Gaussian | None
) -> TracedFunction:
    about = Gaussian(np.zeros(slope.shape[1]), std=0) if about is None else about
    instance(about, "about", Gaussian)
    if about.chol.shape != (slope.shape[1],) * 2:
        raise InputError(
            f"about must be one Gaussian, whose chol has a row for each of the slope's "
            f"{slope.shape[1]} columns, got shape {about.chol.shape}"
        )
    numbers = {"slope": slope, "offset": offset, "centre": about.mean}
    return TracedFunction(
        functools.partial(_along, **numbers, before=about.rotations, after=rotations)
    )


@trace
def _along(
    x: Array, slope: Array, offset: Array, centre: Array, before: Any, after: Any
) -> list[Any]:
    """The offset, moved by the slope times the step from the centre."""
    step = list(x - centre)
    for i in reversed(before):
        back = quaternion.conjugate(centre[i : i + 4])
        step[i : i + 4] = quaternion.log(quaternion.multiply(back, x[i : i + 4]))
    change = list(slope @ np.array(step))
    for i in after:
        change.insert(i, 0.0)
    moved = list(offset + np.array(change))
    for i in after:
        turn = quaternion.exp(np.array(change[i + 1 : i + 4]))
        moved[i : i + 4] = quaternion.multiply(offset[i : i + 4], turn)
    return moved

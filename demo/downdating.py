"""The square-root SLR smoother with Cholesky downdates, which the paper compares with.

It is the sequential method of Yaghoobi et al. (2022), with the spherical-radial rule. Only the
residual factor of `regress` is downdated; everything else is a QR. To be fair to it, its affine
maps are centred, its angles are wrapped and its downdate is the stable, mixed form.

Arrays have a leading axis of tracks, and factors are lower triangular. `numpy.linalg` computes
in double precision whatever it is given, so the QR and the solves are written out here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Conditional(NamedTuple):
    """N(mean(x), G G'). Functions take states (..., n) and must keep their precision."""

    mean: Callable
    factor: Callable | np.ndarray  # G, of shape (d, k), or a function giving (..., d, k)
    angles: tuple[int, ...] = ()


class Problem(NamedTuple):
    """A model whose prior is one step before row 0."""

    mean: np.ndarray
    chol: np.ndarray
    transition: Conditional
    observation: Conditional


class Result(NamedTuple):
    """A track that failed is NaN, and has the pass and the row where it did; others have -1."""

    mean: np.ndarray  # (B, T, n)
    chol: np.ndarray  # (B, T, n, n)
    failed_pass: np.ndarray  # (B,), from 0
    failed_row: np.ndarray  # (B,), from 0

    @property
    def failed(self):
        return self.failed_row >= 0


def triangularise(*blocks):
    """The factor of A A', where A is the blocks side by side, by Householder reflections."""
    a = np.concatenate(blocks, axis=-1)
    size = a.shape[-2]
    for k in range(size):
        v = a[:, k, k:].copy()
        norm = np.copysign(np.sqrt(np.sum(v * v, axis=-1)), v[:, 0])
        v[:, 0] += norm
        scale = norm * v[:, 0]
        weights = _times(a[:, k:, k:], v) / np.where(scale == 0, 1, scale)[:, None]
        a[:, k:, k:] -= weights[:, :, None] * v[:, None, :]
    chol = np.tril(a[..., :size])
    return np.where(np.diagonal(chol, axis1=1, axis2=2)[:, None] < 0, -chol, chol)


def divide(b, chol):
    """b chol^-1, by substitution."""
    x = b.copy()
    for k in reversed(range(chol.shape[-1])):
        x[..., k] -= _times(x[..., k + 1 :], chol[:, k + 1 :, k])
        x[..., k] /= chol[:, k, k, None]
    return x


def downdate(chol, columns):
    """The factor of chol chol' - columns columns', or NaN where a pivot is not positive."""
    chol = chol.copy()
    for v in np.moveaxis(columns, -1, 0).copy():
        for k in range(chol.shape[-1]):
            pivot, entry = chol[:, k, k, None], v[:, k, None]
            square = (pivot - entry) * (pivot + entry)
            root = np.sqrt(np.where(square > 0, square, np.nan))
            cosine, sine = root / pivot, entry / pivot
            chol[:, k + 1 :, k] = (chol[:, k + 1 :, k] - sine * v[:, k + 1 :]) / cosine
            v[:, k + 1 :] = cosine * v[:, k + 1 :] - sine * chol[:, k + 1 :, k]
            chol[:, k, k] = root[:, 0]
    return chol


def regress(conditional, mean, chol):
    """The mean value, the slope and the residual's factor, about N(mean, chol chol')."""
    tracks, n = mean.shape
    nodes = n**0.5 * np.vstack([np.eye(n), -np.eye(n)]).astype(mean.dtype)
    root_weight = (2 * n) ** -0.5
    points = mean[:, None] + nodes @ chol.swapaxes(1, 2)
    centre = conditional.mean(mean)
    spread = _wrap(conditional.mean(points) - centre[:, None], conditional.angles)
    shift = spread.mean(axis=1)
    spread = root_weight * (spread - shift[:, None]).swapaxes(1, 2)
    slope = divide(spread @ (root_weight * nodes), chol)
    if callable(conditional.factor):
        noise = root_weight * conditional.factor(points).swapaxes(1, 2)
        noise = noise.reshape(*centre.shape, -1)
    else:
        noise = np.tile(np.asarray(conditional.factor, mean.dtype), (tracks, 1, 1))
    residual = downdate(triangularise(spread, noise), slope @ chol)
    if residual.dtype != mean.dtype:
        raise TypeError(f"the model's functions turned {mean.dtype} into {residual.dtype}")
    return centre + shift, slope, residual


def invert(conditional, state, about):
    """Lemma 1 for the regression about a Gaussian: the marginal, a gain and the factor left."""
    (mean, chol), (value, slope, residual) = state, regress(conditional, *about)
    d = value.shape[-1]
    joint = triangularise(
        np.concatenate([slope @ chol, chol], axis=1),
        np.concatenate([residual, np.zeros_like(slope).swapaxes(1, 2)], axis=1),
    )
    marginal = value + _times(slope, mean - about[0]), joint[:, :d, :d]
    return marginal, divide(joint[:, d:, :d], joint[:, :d, :d]), joint[:, d:, d:]


def smooth(problem, y, passes=1, dtype=np.float64, on_pass=None):
    """Run the iterated smoother on y, of shape (B, T, m). `on_pass()` is called after each pass."""
    y = np.asarray(y, dtype)
    prior = (
        np.tile(np.asarray(problem.mean, dtype), (len(y), 1)),
        np.tile(np.asarray(problem.chol, dtype), (len(y), 1, 1)),
    )
    failed_pass, failed_row = np.full((2, len(y)), -1)
    smoothed = None
    for number in range(passes):
        if (failed_row < 0).any():
            with np.errstate(all="ignore"):  # a failed track carries NaN through the rest
                smoothed, sound = _one_pass(problem, y, prior, smoothed)
            new = (failed_row < 0) & ~sound.all(axis=0)
            failed_pass[new], failed_row[new] = number, sound.argmin(axis=0)[new]
        if on_pass:
            on_pass()
    mean, chol = (np.stack(part, axis=1) for part in zip(*smoothed[1:], strict=True))
    mean[failed_row >= 0] = chol[failed_row >= 0] = np.nan
    return Result(mean, chol, failed_pass, failed_row)


def _one_pass(problem, y, state, about):
    """The smoothed states from the prior's time on, and whether the filter was finite, (T, B)."""
    links, sound = [], []
    for row in range(y.shape[1]):
        predicted, gain, rest = invert(problem.transition, state, about[row] if about else state)
        links.append((state[0], predicted[0], gain, rest))
        where = about[row + 1] if about else predicted
        (expected, _), gain, rest = invert(problem.observation, predicted, where)
        innovation = _wrap(y[:, row] - expected, problem.observation.angles)
        state = predicted[0] + _times(gain, innovation), rest
        sound.append(np.isfinite(state[0]).all(axis=1) & np.isfinite(rest).all(axis=(1, 2)))
    smoothed = [state]
    for filtered, predicted, gain, rest in reversed(links):
        mean, chol = smoothed[-1]
        change = _wrap(mean - predicted, problem.transition.angles)
        smoothed.append((filtered + _times(gain, change), triangularise(gain @ chol, rest)))
    return smoothed[::-1], np.array(sound)


def _times(matrix, vector):
    return (matrix @ vector[..., None])[..., 0]


def _wrap(difference, angles):
    for index in angles:
        difference[..., index] -= 2 * np.pi * np.rint(difference[..., index] / (2 * np.pi))
    return difference

"""From the predictors of sensors that count, which the core gives, to the counts themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.checks import FLOAT64, Array
from .._base.errors import InputError, NumericalError
from .._conditional import Conditional, NoiseBlock, Part
from .._core.bindings.gaussians import triangles
from .._sources.inputs import Inputs
from .._sources.matrices import Fixed

_NODES = np.linspace(-8, 8, 641)  # of a standard normal
_DEGREES = np.arange(2, 64)  # of the Hermite terms beyond the slope
_INTEGRATED = 12  # of those, for which the nodes reach far enough
_MOST = 1e15  # expected events


def of_predictors(sensor: Conditional) -> Conditional:
    """The same sensor, with each count's predictor in its place, and no noise on that."""
    if not sensor._has_counts:
        return sensor
    none = (NoiseBlock("std", Fixed(np.array(0.0))),)
    parts = [replace(p, counts=None, noises=none) if p.counts else p for p in sensor._parts]
    return Conditional._of(parts, Conditional)


def _counters(
    sensor: Conditional, sizes: list[int], inputs: Inputs, flat: bool
) -> Iterator[tuple[slice, Array | None]]:
    """Yield each one's place, stored or `flat`, and a binomial's trials by track and row."""
    start = 0
    for part, rows in zip(sensor._parts, sizes, strict=True):
        if part.counts:
            trials = _trials(part, rows, inputs) if part.counts == "binomial" else None
            yield slice(start, start + rows), trials
        start += rows + (not flat) * len(part.rotations)


def _trials(part: Part, size: int, inputs: Inputs) -> Array:
    source = part.noises[0].source
    if isinstance(source, Fixed):
        if source.array.size not in (1, size):
            raise InputError(f"trials must have shape () or ({size},), got {source.array.shape}")
        return source.array
    fits, wanted = ((), (1,), (size,)).__contains__, f"shape () or ({size},)"
    array, per_track, per_row = inputs.real(source.name, "the observation's trials", fits, wanted)
    if not ((array >= 0) & (array == np.floor(array)) & (array < np.inf)).all():
        raise InputError(f"input {source.name!r}, the trials, must hold whole numbers from 0 up")
    return array.reshape(
        len(array) if per_track else 1, array.shape[per_track] if per_row else 1, -1
    )


def draw_counts(
    y: Array,
    rows: Array,
    sensor: Conditional,
    sizes: list[int],
    inputs: Inputs,
    random: np.random.Generator,
) -> None:
    """Replace the predictors in some `rows` of y, of shape (B, T, m)."""
    from scipy.special import expit

    for place, trials in _counters(sensor, sizes, inputs, flat=False):
        own = y[..., place]
        predictors = own[rows].astype(FLOAT64)
        if trials is not None:
            trials = np.broadcast_to(trials, own.shape)[rows].astype(np.int64)
            own[rows] = random.binomial(trials, expit(predictors))
        elif predictors.max(initial=0) > np.log(_MOST):
            raise NumericalError(f"a log_rate of {predictors.max():.3g} is too large to draw from")
        else:
            own[rows] = random.poisson(np.exp(predictors))


def take_moments(
    mean: Array, chol: Array, sensor: Conditional, sizes: list[int], inputs: Inputs
) -> None:
    """Replace the predictors' Gaussians, (B, T, m), by the moments of the counts."""
    extra, terms = np.zeros(chol.shape[:-1]), np.zeros((*chol.shape[:-1], len(_DEGREES)))
    lengths = np.hypot.reduce(chol.astype(FLOAT64), axis=-1)
    units = chol / np.where(lengths > 0, lengths, 1)[..., None]
    places = (_counters(sensor, sizes, inputs, flat) for flat in (False, True))
    for (stored, trials), (flat, _) in zip(*places, strict=True):
        centre, std = mean[..., stored].astype(FLOAT64), lengths[..., flat]
        with np.errstate(over="ignore", invalid="ignore"):
            found = _poisson(centre, std) if trials is None else _binomial(centre, std, trials)
            mean[..., stored], extra[..., flat] = found[0], np.sqrt(found[2])
            chol[..., flat, :] *= found[1][..., None]
            terms[..., flat, :] = found[3]
    if not (np.isfinite(mean).all() and np.isfinite(extra.astype(mean.dtype)).all()):
        raise NumericalError("the moments of the counts overflow; their log_rate is too uncertain")
    size = chol.shape[-1]
    factors = np.concatenate([chol, _beyond_slopes(extra, terms, units)], axis=-1)
    chol[:] = triangles(factors.reshape(-1, size, 2 * size)).reshape(chol.shape)


def _beyond_slopes(deviations: Array, terms: Array, units: Array) -> Array:
    """A factor of what the slopes leave.

    By Mehler's formula, two counts whose predictors have the correlation r share the sum over k of
    r^k times their Hermite terms of degree k.
    """
    size = deviations.shape[-1]
    if np.count_nonzero(terms.any(axis=(0, 1, 3))) < 2:
        return np.asarray(deviations[..., None] * np.eye(size))
    terms = terms / np.where(deviations > 0, deviations, 1)[..., None]
    correlation = units @ units.swapaxes(-1, -2)
    shared, power = np.zeros_like(correlation), correlation
    for term in np.moveaxis(terms, -1, 0):
        power = power * correlation
        shared += term[..., None] * term[..., None, :] * power
    shared[..., range(size), range(size)] = 1
    values, axes = np.linalg.eigh(shared)
    return np.asarray(deviations[..., None] * axes * np.sqrt(np.maximum(values, 0))[..., None, :])


def _poisson(centre: Array, std: Array) -> tuple[Array, ...]:
    """Give the mean, the slope, the variance that the slope leaves, and the later Hermite terms."""
    mean = np.exp(centre + std**2 / 2)
    terms = (mean * std)[..., None] * np.cumprod(std[..., None] / np.sqrt(_DEGREES), axis=-1)
    return mean, mean, mean + mean**2 * (np.expm1(std**2) - std**2), terms


def _binomial(centre: Array, std: Array, trials: Array) -> tuple[Array, ...]:
    from scipy.special import eval_hermitenorm, expit, factorial

    weights, degrees = np.exp(-(_NODES**2) / 2), _DEGREES[:_INTEGRATED]
    hermite = eval_hermitenorm(degrees, _NODES[:, None]) / np.sqrt(factorial(degrees))
    mean, square = np.zeros((2, *centre.shape))
    terms, typical = np.zeros((*centre.shape, len(_DEGREES))), expit(centre)
    for node, weight, polynomials in zip(_NODES, weights / weights.sum(), hermite, strict=True):
        probability = expit(centre + std * node)
        mean += weight * probability
        square += weight * probability**2
        terms[..., :_INTEGRATED] += (weight * (probability - typical))[..., None] * polynomials
    slope = mean - square  # the mean of p (1 - p), which is also a trial's own variance
    curvature = np.maximum(square - mean**2 - (slope * std) ** 2, 0)
    left = trials * slope + trials**2 * curvature
    return trials * mean, trials * slope, left, trials[..., None] * terms

"""A smoother's joint posterior, for tracks of unequal length."""

from collections.abc import Iterator

import numpy as np

from .._base import checks as check
from .._base.checks import Array
from .._base.errors import InputError
from .._base.space import Space
from .._core.bindings.paths import cross_covariances, spread_paths
from .rows import Rows


def deviations_of_paths(
    rows: Rows, factors: Array, paths: int, state: Space, random: np.random.Generator
) -> Array:
    """Draw deviations from the smoothed means, shape (paths, N, dim).

    `factors` has a record for each step, track after track, and perhaps one before each track.
    """
    n = state.dim
    starts = rows.starts if rows.step_starts is None else rows.step_starts
    steps = rows.ranks() if rows.picks is None else rows.picks
    check.require_addressable("the sample", paths, len(factors), n)
    check.require_memory("the sample", 2 * paths * len(factors) * n * factors.itemsize)
    draws = np.empty((paths, starts[-1], n), factors.dtype)
    for records, places in _by_length(starts, len(factors)):
        own = random.standard_normal((paths, *records.shape, n), factors.dtype)
        spread_paths(own, factors[records], state.rotations)
        draws[:, places] = own[:, :, -places.shape[1] :]
    return draws.take(steps, axis=1)


def cross_covariances_of(rows: Rows, factors: Array, state: Space) -> Array:
    """Find each row's covariance with the one before it in its track, shape (N, dim, dim)."""
    if rows.picks is not None:
        raise InputError("cross_cov cannot be used with at, whose results leave out some steps")
    found = np.empty((len(rows.order), state.dim, state.dim), factors.dtype)
    for records, places in _by_length(rows.starts, len(factors)):
        own = cross_covariances(factors[records], state.dim, state.rotations)
        found[rows.order[places]] = own[:, -places.shape[1] :]
    return found


def _by_length(starts: Array, records: int) -> Iterator[tuple[Array, Array]]:
    """Yield the records and the steps of the tracks that have each length."""
    extra, lengths = int(records > starts[-1]), np.diff(starts)
    by_length = np.argsort(lengths, kind="stable")
    for tracks in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1):
        if lengths[tracks].any():
            steps = starts[tracks, None] + np.arange(lengths[tracks[0]] + extra)
            yield steps + extra * tracks[:, None], steps[:, : steps.shape[1] - extra]

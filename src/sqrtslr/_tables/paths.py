"""Drawing posterior paths for tracks of unequal length."""

import numpy as np

from .._base import checks as check
from .._base.checks import Array
from .._base.space import Space
from .._core.doors import spread_paths
from .rows import Rows


def deviations_of_paths(
    rows: Rows, factors: Array, paths: int, state: Space, random: np.random.Generator
) -> Array:
    """Draw deviations from the smoothed means, shape (paths, N, dof).

    `factors` has a record for each step, track after track, and perhaps one before each track.
    """
    n = state.dof
    starts = rows.starts if rows.step_starts is None else rows.step_starts
    steps = rows.ranks() if rows.picks is None else rows.picks
    check.require_addressable("the sample", paths, len(factors), n)
    check.require_memory("the sample", 2 * paths * len(factors) * n * factors.itemsize)
    draws = np.empty((paths, starts[-1], n), factors.dtype)
    extra, lengths = int(len(factors) > starts[-1]), np.diff(starts)
    by_length = np.argsort(lengths, kind="stable")
    for tracks in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1):
        if not lengths[tracks].any():
            continue
        slots = np.arange(lengths[tracks[0]] + extra)
        own = random.standard_normal((paths, len(tracks), len(slots), n), factors.dtype)
        spread_paths(
            own, factors[(starts[tracks] + extra * tracks)[:, None] + slots], state.rotations
        )
        draws[:, starts[tracks, None] + slots[: len(slots) - extra]] = own[:, :, extra:]
    return draws.take(steps, axis=1)

"""The steps that a run takes: a table's sorted rows, and among them the times of `at`."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .tracks import starts_of


class Timeline(NamedTuple):
    """S steps, track after track."""

    starts: Array  # (B + 1,): where each track begins
    source: Array  # (S,): the frame's row that gives a step its inputs
    time: Array | None  # (S,)
    added: Array | None = None  # (S,): true for a step that is no row of the frame


def with_times(
    line: Timeline, times: Array, wanted: Array, slack: Array
) -> tuple[Timeline, Array, Array, Array]:
    """Add a step for each wanted time that no row has, from each track's first `times` on.

    A row within a time's `slack` has that time. Returns the new timeline, the step and the time of
    each row of a result, and where its tracks begin.
    """
    lengths = np.diff(line.starts)
    if not len(times):
        return line._replace(time=times), np.empty(0, np.intp), times, line.starts
    grid, firsts, place_in_grid = np.unique(wanted, return_index=True, return_inverse=True)
    earliest, latest = grid - slack[firsts], grid + slack[firsts]
    earlier = np.searchsorted(latest, times)  # how many of the grid are before each row
    skipped = earlier[line.starts[:-1]]
    counts = len(grid) - skipped
    offsets = starts_of(counts)[:-1] - skipped
    # Every pair of a track and a time, and how many of all the rows come up to it.
    track = np.repeat(np.arange(len(lengths)), counts)
    point = np.arange(len(track)) - offsets[track]
    keys = np.repeat(np.arange(len(lengths)), lengths) * (len(grid) + 1) + earlier
    passed = np.searchsorted(keys, track * (len(grid) + 1) + point, "right")
    is_new = times[passed - 1] < earliest[point]
    steps = passed - 1 + np.cumsum(is_new)

    before, ends = passed[is_new], line.starts[1:][track[is_new]]
    # A row's inputs drive the move that ends at it, so they drive each part of that move.
    inputs_from = line.source[np.minimum(before, ends - 1)]
    longer = Timeline(
        starts_of(lengths + np.bincount(track[is_new], minlength=len(lengths))),
        np.insert(line.source, before, inputs_from),
        np.insert(times, before, grid[point[is_new]]),
        np.insert(np.zeros(len(times), bool), before, True),
    )
    owner, which = np.nonzero(place_in_grid >= skipped[:, None])
    starts = starts_of(np.bincount(owner, minlength=len(lengths)))
    return longer, steps[offsets[owner] + place_in_grid[which]], wanted[which], starts

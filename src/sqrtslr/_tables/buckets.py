"""Gathering tracks of similar length into batches."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.checks import Array, frozen
from .timeline import Timeline

_FILLED = 0.75  # the least of a bucket's length that any of its tracks has
_STEPS = 2**16  # in a bucket, unless that would leave lanes or threads idle
_LANES = 16  # of the widest vector


class Bucket:
    """Some tracks, longest first, whose last step is repeated to give them one length."""

    def __init__(self, line: Timeline, tracks: Array) -> None:
        self.line, self.tracks = line, tracks
        self.lengths = line.starts[tracks + 1] - line.starts[tracks]
        self.length = int(self.lengths.max(initial=0))
        self.is_padded = bool((self.lengths < self.length).any())
        self._kept: dict[Any, Array] = {}

    @property
    def steps(self) -> Array:
        """The place of each entry on the timeline, shape (tracks, length)."""
        own = np.minimum(np.arange(self.length), self.lengths[:, None] - 1)
        steps: Array = self.line.starts[self.tracks, None] + own
        return steps

    @property
    def padding(self) -> Array:
        """Which entries are no steps, shape (tracks, length)."""
        padding: Array = np.arange(self.length) >= self.lengths[:, None]
        return padding

    @functools.cached_property
    def source(self) -> Array:
        """The frame's row behind each entry, shape (tracks, length)."""
        return self.line.source.take(self.steps)

    def of_rows(self, values: Array) -> Array:
        """Gather values that are in the frame's order."""
        return values.take(self.source, axis=0)

    def measurements(self, measured: Array) -> Array:
        """Gather the table's measurements, once, with NaN at entries that are none of its rows."""
        if "y" not in self._kept:
            y = self.of_rows(measured)
            y[self.padding] = np.nan
            if self.line.added is not None:
                y[self.line.added[self.steps]] = np.nan
            self._kept["y"] = frozen(y)
        return self._kept["y"]

    def durations(self, dt: Array) -> Array:
        """Gather the timeline's `dt`, once. No time passes in the padding."""
        if "dt" not in self._kept:
            self._kept["dt"] = frozen(np.where(self.padding, 0, dt[self.steps]))
        return self._kept["dt"]

    def column(self, name: Any, values: Array) -> Array:
        """Gather one of the table's columns, once."""
        return self.kept(("column", name), lambda: self.of_rows(values))

    def kept(self, key: Any, gather: Callable[[], Array]) -> Array:
        """Gather anything, once."""
        if key not in self._kept:
            self._kept[key] = frozen(gather())
        return self._kept[key]


def buckets(line: Timeline, tracks: Array, threads: int, padded: bool) -> Iterator[Bucket]:
    """Share out some tracks. Unless `padded`, those of a bucket have the same length."""
    lengths = line.starts[tracks + 1] - line.starts[tracks]
    order = np.argsort(-lengths, kind="stable")
    tracks, falling = tracks[order], -lengths[order]
    group, first = _LANES * threads, 0
    while first < len(tracks):
        longest = -int(falling[first])
        end = int(np.searchsorted(falling, -int(np.ceil(_FILLED * longest)), "right"))
        if not padded or end - first <= 2:  # So few would not share a vector.
            end = int(np.searchsorted(falling, -longest, "right"))
        end = min(end, first + group * max(1, _STEPS // max(1, longest * group)))
        yield Bucket(line, tracks[first:end])
        first = end

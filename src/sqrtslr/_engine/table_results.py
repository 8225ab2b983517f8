"""Putting the buckets' results into the order of a table's rows."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.space import Space
from .._tables.buckets import Bucket
from .._tables.table import Table

# All other arrays but the smoother's factors have an entry for each row.
_PER_TRACK: tuple[str, ...] = (
    "log_likelihood",
    "initial_mean",
    "initial_chol",
    "iterations",
    "converged",
)
_PER_TRACK += ("gradient",)


class TableResults:
    """A result's arrays while they fill. Each has a last entry that takes what is unwanted."""

    def __init__(self, table: Table, predict_first: bool) -> None:
        self.table, self.rows, self.extra = table, table._result_rows, int(predict_first)
        self.tracks, self.count = len(self.rows.starts) - 1, len(self.rows.order)
        self.slots = int(table._line.starts[-1]) + self.extra * self.tracks
        self.arrays: dict[str, Array] = {}
        self.failed = np.zeros(self.tracks, bool)
        self.row_of_step = self.rows.order
        if self.rows.picks is not None:
            self.row_of_step = np.full(table._line.starts[-1], self.count)
            self.row_of_step[self.rows.picks] = np.arange(self.count)

    def take(self, bucket: Bucket, arrays: dict[str, Array]) -> None:
        """Copy a bucket's results to their places."""
        rows = None
        for name, array in arrays.items():
            if name in _PER_TRACK:
                places, size = bucket.tracks, self.tracks
            elif name == "_factors":
                places, size = self._slots_of(bucket), self.slots
            else:
                if rows is None:
                    rows = np.where(bucket.padding, self.count, self.row_of_step[bucket.steps])
                places, size = rows, self.count
            if name not in self.arrays:
                self.arrays[name] = np.empty((size + 1, *array.shape[places.ndim :]), array.dtype)
            self.arrays[name][places] = array

    def _slots_of(self, bucket: Bucket) -> Array:
        own = np.arange(bucket.length + self.extra)
        firsts = bucket.line.starts[bucket.tracks] + self.extra * bucket.tracks
        is_real = own < bucket.lengths[:, None] + self.extra
        return np.where(is_real, firsts[:, None] + own, self.slots)

    def fields(self, state: Space) -> dict[str, Any]:
        """Turn the arrays into a result's attributes, with plain numbers for one track."""
        fields: dict[str, Any] = {name: array[:-1] for name, array in self.arrays.items()}
        if self.rows.picks is not None:
            # A time that `at` repeats was written to only one of its rows.
            written = self.row_of_step[self.rows.picks]
            repeats = np.flatnonzero(written != np.arange(self.count))
            for name in fields.keys() - {*_PER_TRACK, "_factors"}:
                fields[name][repeats] = fields[name][written[repeats]]
        fields["failed"] = self.failed
        if not self.rows.keys:
            for name in fields.keys() & {*_PER_TRACK, "failed"}:
                fields[name] = fields[name][0] if fields[name].ndim > 1 else fields[name].item()
        index = self.table._columns.index if self.rows.picks is None else None
        fields |= {"angles": state.angles, "rotations": state.rotations}
        return fields | {"_index": index, "_table": self.rows}

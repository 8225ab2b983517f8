"""Fitting a merged table's sensors to those of a model's stack."""

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .._conditional import Conditional
from .._core.bindings.batch import Batch
from .._tables.buckets import Bucket
from .._tables.merging import Merged
from .._tables.table import Table
from .setup import Setup


class Packing:
    """The sensors are in the stack's order. Some may have no table."""

    def __init__(self, merged: Merged, observation: Conditional) -> None:
        for name in merged.widths:
            observation._named(name)
        self.merged, self.names = merged, list(observation._by_name)
        self.y_names: list[str] = []
        self.sizes = {name: self._size(name, each) for name, each in observation._by_name.items()}
        for name, size in self.sizes.items():
            own = merged.tables[name]._rows.y_names if name in merged.widths else None
            self.y_names += own or [f"{name}[{k}]" for k in range(size)]
        self.width = max(self.sizes.values())
        # A table of inputs may stand for any sensor, since it has only gaps.
        places = [
            self.names.index(name if name in merged.widths else next(iter(merged.widths)))
            for name in merged.tables
        ]
        self.sensors = np.array(places, np.intc)[merged.sensors]

    def _size(self, name: str, sensor: Conditional) -> int:
        given, sizes = self.merged.widths.get(name), [part.likely_size for part in sensor._parts]
        if given and sensor._size not in (None, given):
            raise InputError(
                f"sensor {name!r} has {sensor._size} components, but its table measures {given}"
            )
        if not given and not all(sizes):
            raise InputError(f"sensor {name!r} has no table, and its size is unknown; give it one")
        return given or sum(size or 0 for size in sizes)

    def take_spans(self, setup: Setup) -> None:
        """Once the model is bound, unless there are no rows to bind it with."""
        starts = np.cumsum([0, *self.sizes.values()]).tolist()
        guessed = {
            k: (first, size) * 2
            for first, (k, size) in zip(starts, self.sizes.items(), strict=False)
        }
        setup.spans = setup.spans or guessed
        for name, (_, size, _, _) in setup.spans.items():
            if size != self.sizes[name]:
                raise InputError(
                    f"sensor {name!r} has {size} components, but its table measures "
                    f"{self.sizes[name]}"
                )
        self.spans = np.array(list(setup.spans.values()), np.intc)

    def hand_over(self, batch: Batch, bucket: Bucket, packs_results: bool) -> None:
        """Tell the core whose each row is."""
        batch.set_packing(bucket.of_rows(self.sensors), self.spans, self.width * packs_results)

    def of_result_rows(self, table: Table) -> Array:
        """Each one's sensor."""
        picks = table._result_rows.picks
        return self.sensors if picks is None else self.sensors[table._line.source[picks]]

    def dense(self) -> Array:
        """The measurements, with a column for each of the stack's components."""
        merged = self.merged
        gaps = {
            name: np.full((len(self.sensors), size), np.nan) for name, size in self.sizes.items()
        }
        return np.hstack(
            [merged.of_sensor(k) if k in merged.widths else gaps[k] for k in self.sizes]
        )

"""Which track and time each row of a table, or of its result, belongs to."""

import dataclasses
import datetime
import functools
from typing import Any, Self

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .columns import Column
from .writing import write_frame


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """N rows of B tracks. Pickles hold these fields by name."""

    order: Array  # (N,): the rows, sorted by track and then time
    starts: Array  # (B + 1,): where each track begins in `order`
    keys: dict[Any, Array]  # (B,) for each column that names the tracks
    time: Array | None  # (N,): datetime64 in UTC, timedelta64 or numbers
    time_name: Any
    zones: dict[Any, str | None]  # of the time and the keys
    y_names: list[Any]
    kind: str  # of frame
    # With `at`, a run has other steps than these rows.
    picks: Array | None = None  # (N,): each row's step
    step_starts: Array | None = None  # (B + 1,): where each track's steps begin
    # What a frame gets back.
    types: dict[Any, Any] = dataclasses.field(default_factory=dict)  # of the time and the keys
    time_objects: Array | None = None  # (N,): the times, if they came as Decimals or other objects
    # Of a merged table.
    sensors: Array | None = None  # (N,): each row's, among the names
    sensor_names: tuple[str, ...] = ()

    @functools.cached_property
    def tracks(self) -> list[Any] | None:
        """The tracks' names, or None if the table is one track."""
        names = [_names(key, self.zones[name]) for name, key in self.keys.items()]
        return list(zip(*names, strict=True)) if len(names) > 1 else next(iter(names), None)

    @property
    def time_zone(self) -> str | None:
        """The zone that dates came in."""
        return None if self.time is None else self.zones[self.time_name]

    def ranks(self) -> Array:
        """Return each row's place in `order`."""
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    def steps(self) -> Array:
        """Return each row's place in its own track."""
        steps: Array = self.ranks() - self.spread(self.starts[:-1])
        return steps

    def spread(self, values: Array) -> Array:
        """Give each row its track's value."""
        owners = np.empty_like(self.order)
        owners[self.order] = np.repeat(np.arange(len(values)), np.diff(self.starts))
        return values.take(owners, axis=0)

    def to_frame(self, names: list[str], numbers: Array, index: Any) -> Any:
        """Put the track and time before these columns, unless the `index` has them."""
        labels = {
            name: Column(self.spread(key), self.zones[name]) for name, key in self.keys.items()
        }
        if self.time_objects is not None and self.kind != "dict":
            labels[self.time_name] = Column(self.time_objects.copy())
        elif self.time is not None:
            labels[self.time_name] = Column(self.time.copy(), self.time_zone)
        if self.sensors is not None:
            if "sensor" in labels:
                raise InputError("there would be two columns 'sensor'; rename the table's own")
            labels["sensor"] = Column(np.array(self.sensor_names, object)[self.sensors])
        for name in names:
            if name in labels or names.count(name) > 1:
                raise InputError(f"there would be two columns {name!r}; pass other names")
        columns = {k: label for k, label in labels.items() if index is None or k not in index.names}
        columns |= {name: Column(numbers[:, k].copy()) for k, name in enumerate(names)}
        return write_frame(columns, self.kind, index, self.types)

    def stored(self) -> dict[str, Any]:
        """Turn into plain data."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def restored(cls, fields: dict[str, Any] | None) -> Self | None:
        """Undo `stored`, if anything was."""
        return None if fields is None else cls(**fields)


def _names(key: Array, zone: str | None) -> list[Any]:
    """List one column's part of the tracks' names. Dates with a zone must equal the frame's."""
    if key.dtype.kind not in "Mm":
        return list(key.tolist())
    if zone is None or (key.astype("M8[us]") != key).any():  # Python has no nanoseconds.
        return list(key)
    return [date.replace(tzinfo=datetime.UTC) for date in key.astype("M8[us]").tolist()]

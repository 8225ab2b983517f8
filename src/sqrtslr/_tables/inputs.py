"""A model's inputs from a table's times and columns, and from `inputs` beside it."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import misreadings
from .._base.checks import Array
from .._base.errors import InputError
from .._base.frames import require_same_order, row_labels
from .._sources.inputs import Constant, Fits, Input, Inputs, PerTrack, Shared, input_array
from .buckets import Bucket
from .entries import real_entries
from .rows import Rows
from .table import Table
from .times import as_numpy, rounded

Gather = Callable[[Bucket], Input]


def gatherers(table: Table, given: Any, takes: frozenset[str]) -> dict[str, Gather]:
    """Find the one source of each input that the model takes, and that anything offers."""
    beside, rows = Inputs(given, None, len(table._measured)), table._rows
    beside.refuse_unknown(takes)
    found: dict[str, Gather] = {}
    for name in sorted(takes):
        is_step = name == "dt" and rows.time is not None
        is_column = name in table._columns and not (is_step and name in table._time_names)
        offers = {
            f"the steps of the time column {rows.time_name!r}": is_step,
            "a column of the table": is_column,
            "inputs": name in beside.names,
        }
        if sum(offers.values()) > 1:
            sources = " and by ".join(source for source, does in offers.items() if does)
            raise InputError(f"input {name!r} is given by {sources}; drop or rename one")
        if is_step:
            assert rows.time is not None
            misreadings.ticks_since_1970(rows.time, table._dt, f"column {rows.time_name!r}")
            found[name] = lambda bucket: Input(bucket.durations(table._dt), True, True)
        elif is_column:
            found[name] = _from_column(table, name)
        elif name in beside.names:
            found[name] = _from_beside(table, name, beside.value(name))
    return found


def _from_column(table: Table, name: str) -> Gather:
    times = table._line.time
    if times is not None and name in table._time_names:  # which the steps of `at` have too
        if table._merged:
            table._merged.require_only_time(name)
        return lambda bucket: Input(rounded(times[bucket.steps]), True, True)
    if merged := table._merged:
        return lambda bucket: Input(merged.gathered(name, bucket), True, True)
    return lambda bucket: Input(bucket.column(name, table._input(name)), True, True)


def _from_beside(table: Table, name: str, value: Any) -> Gather:
    if isinstance(value, Shared):
        raise InputError(
            f"input {name!r} is Shared, but a table's tracks have no rows in common; pass a value "
            f"for each row of the frame, or wrap one for all rows in sqrtslr.Constant"
        )
    bare = value.values if isinstance(value, Constant | PerTrack) else value
    array, count = input_array(bare, name), len(table._measured)
    if isinstance(value, PerTrack):
        own = _per_track(table, name, array)
        require_order_of_tracks(table._rows, name, bare)
        return lambda bucket: Input(own[bucket.tracks], True, False)
    if isinstance(value, Constant) or not array.ndim:
        return lambda bucket: Input(array)
    if len(array) != count:
        raise InputError(
            f"input {name!r} must be a scalar or have {count} rows, as the table does; got shape "
            f"{array.shape}. Wrap one value for each track in sqrtslr.PerTrack, and one for all "
            f"rows in sqrtslr.Constant"
        )
    message = f"input {name!r} has the table's index in another order; reindex it like the frame"
    require_same_order(row_labels(value), table._columns.index, message)
    return lambda bucket: Input(bucket.of_rows(array), True, True)


def _per_track(table: Table, name: str, array: Array) -> Array:
    names = table._rows.tracks
    if names is None:
        raise InputError(f"input {name!r} is PerTrack, which needs a table with by")
    if array.shape[:2] not in ((len(names),), (len(names), 1)):
        raise InputError(
            f"input {name!r} is PerTrack, which needs shape ({len(names)},) or "
            f"({len(names)}, 1, ...); got shape {array.shape}"
        )
    return array[:, 0] if array.ndim > 1 else array


def require_order_of_tracks(rows: Rows, name: str, values: Any) -> None:
    """Refuse a value for each track whose labels are the tracks' names in another order."""
    labels, names = row_labels(values), rows.tracks
    if labels is None or names is None:
        return
    if _is_misplaced([*map(_comparable, labels)], [*map(_comparable, names)]):
        raise InputError(
            f"input {name!r} has the tracks' names in another order; reindex it by table.tracks"
        )


def _comparable(name: Any) -> Any:
    """Give dates and durations one form, whatever their library, unit and zone."""
    if isinstance(name, tuple):
        return tuple(map(_comparable, name))
    if isinstance(name, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        time = as_numpy(name)
        return time.astype(f"{time.dtype.kind}8[ns]")
    return name


def _is_misplaced(labels: list[Any], names: list[Any]) -> bool:
    """Whether some track's name labels another's value."""
    known = set(names)
    if set(labels) != known and all(isinstance(label, int) for label in labels):
        return False  # They may number rows, and match some names by chance.
    return any(label in known and label != name for label, name in zip(labels, names, strict=True))


class BucketInputs(Inputs):
    """The inputs of one bucket, whose axes are known and need no guessing."""

    def __init__(self, table: Table, found: dict[str, Gather], bucket: Bucket) -> None:
        super().__init__(found, len(bucket.tracks), bucket.length)
        self.table, self.bucket = table, bucket

    def get(self, name: str, user: str, fits: Fits | None = None, wanted: str = "") -> Input:
        """Read an input, or say how the table could give it."""
        if name not in self.names:
            hint = self.table._columns.suggestion(name)
            if name == "dt":
                hint = "; name its column of times, as in Table(..., time='t')"
            raise InputError(f"{user} needs the input {name!r}, which the table lacks{hint}")
        return super().get(name, user, fits, wanted)

    def is_spare(self, name: str) -> bool:
        """The steps of the time column count too."""
        if name == "dt" and self.table._rows.time is not None:
            return True
        return name in self.table._columns and name not in self.table._rows.y_names

    def _readings(self, name: str) -> list[Input]:
        return [self.given[name](self.bucket)]

    def _as_floats(self, name: str, array: Array) -> Array:
        try:
            return super()._as_floats(name, array)
        except InputError as error:
            fault = error
        if name in self.table._columns and not np.issubdtype(array.dtype, np.timedelta64):
            real_entries(self.table._columns, name)  # which names the row
        raise fault

"""Per-step inputs: which axes they have, and whether the model asked for them."""

import difflib
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import FLOAT64, Array, Shape, in_seconds, plain_array, real_array
from .._base.containers import is_boolean, missing_flag, values_of
from .._base.errors import InputError
from .._base.frames import (
    axis_names,
    columns_of,
    input_names,
    is_table,
    require_same_order,
    row_labels,
)

# What compiled functions receive for each kind of number.
WIDEST: dict[str, np.dtype[Any]] = {
    "f": FLOAT64,
    "i": np.dtype(np.int64),
    "u": np.dtype(np.int64),
    "b": np.dtype(np.bool_),
}


@dataclass(frozen=True, eq=False)
class Shared:
    """Marks an input of a batch as the same for every track, where its shape cannot say.

    Parameters
    ----------
    values : array_like, shape (T, ...)
    """

    values: ArrayLike


@dataclass(frozen=True, eq=False)
class PerTrack:
    """Marks an input of a batch as each track's own, where its shape cannot say.

    Parameters
    ----------
    values : array_like, shape (B, T, ...), or (B,) or (B, 1, ...) to hold for every step
    """

    values: ArrayLike


@dataclass(frozen=True, eq=False)
class Constant:
    """Marks an array as one value of an input, which holds for every step and track.

    Parameters
    ----------
    values : array_like
    """

    values: ArrayLike


_MARKS = (Constant, PerTrack, Shared)


class Input(NamedTuple):
    """An array, and which of the track and row axes it begins with."""

    array: Array
    per_track: bool = False
    per_row: bool = False

    @property
    def shape(self) -> Shape:
        """The shape of one step's value."""
        return self.array.shape[self.per_track + self.per_row :]

    def at(self, track: Any, row: Any) -> Any:
        """Look up one value, or one for each of two index arrays' entries."""
        return self.array[(track,) * self.per_track + (row,) * self.per_row]

    def with_array(self, array: Array) -> "Input":
        """Stand for the same input, in a copy of another type."""
        return Input(array, self.per_track, self.per_row)

    def packed(self, dtype: np.dtype[Any] = FLOAT64) -> "Input":
        """Convert so that compiled code can read each value through one pointer."""
        if self.array.dtype == dtype and self.array.flags.carray:
            return self
        array = np.require(self.array, dtype, "A")
        if self.shape and array.size:
            first = array[(0,) * (self.per_track + self.per_row)]
            array = array if first.flags.c_contiguous else np.ascontiguousarray(array)
        return self._replace(array=array)


Fits = Callable[[Shape], bool]


def input_array(value: Any, name: str) -> Array:
    """Convert an input's values, with NaN for missing numbers. A Boolean cannot be missing."""
    array = plain_array(value, f"input {name!r}")
    if array is value or not array.ndim or array.dtype.kind != "f" or not np.isnan(array).any():
        return array
    for column in [column for _, column in columns_of(value)] if is_table(value) else [value]:
        if place := missing_flag(values_of(column), is_boolean(column)):
            where = f"row {place[0]}" if len(place) == 1 else f"entry {place}"
            error = InputError(f"input {name!r} must be true or false, but {where} is missing")
            error.row = place[0] if len(place) == 1 else None
            raise error
    return array


class Inputs:
    """The `inputs` of a run over `steps` rows and, in a batch, `tracks` tracks."""

    def __init__(self, given: Any, tracks: int | None, steps: int) -> None:
        self.given = {} if given is None else given
        self.names, self.is_table = ([], False) if given is None else input_names(given)
        self._read: dict[str, list[Input]] = {}
        self._floats: dict[tuple[str, bool, bool], Input] = {}
        self.tracks, self.steps = tracks, steps

    def form(self, takes: frozenset[str]) -> Hashable | None:
        """Describe these inputs apart from their values and lengths; None if those may matter."""
        form = []
        for name in self.names:
            if name in takes:
                for array, per_track, per_row in self._ways(name):
                    if array.dtype.hasobject:
                        return None
                    step = array.shape[per_track + per_row :]
                    form.append((name, array.dtype, per_track, per_row, step))
        return tuple(form)

    def as_plain_arrays(self) -> dict[str, Array] | None:
        """Give one track's inputs as they were read, if they are a dict of floats and arrays."""
        if type(self.given) is not dict or not all(
            isinstance(value, float) or type(value) is np.ndarray for value in self.given.values()
        ):
            return None
        return {name: self._ways(name)[0].array for name in self.names}

    def value(self, name: str) -> Any:
        """Look up an input as it was given."""
        try:
            return self.given[name]
        except KeyError:  # as Arrow says of a name that repeats
            raise InputError(f"inputs has more than one column {name!r}; drop or rename") from None

    def is_spare(self, name: str) -> bool:
        """Whether this is a column that the model need not take, and that is not measured."""
        return self.is_table and name in self.names

    def _ways(self, name: str) -> list[Input]:
        return self._read.get(name) or self._read.setdefault(name, self._readings(name))

    def get(self, name: str, user: str, fits: Fits | None = None, wanted: str = "") -> Input:
        """Read an input for `user`. One step's shape must pass `fits`, as `wanted` describes."""
        if name not in self.names:
            has = f"got {', '.join(map(repr, self.names))}" if self.names else "none was given"
            hint = ". If w is its noise, pass additive=False" * (name == "w")
            raise InputError(f"{user} needs the input {name!r}; {has}{hint}")
        readings = self._ways(name)
        if len(readings) == 1 and (fits is None or fits(readings[0].shape)):
            return readings[0]
        fitting = [reading for reading in readings if fits is None or fits(reading.shape)]
        if not fitting:
            raise InputError(
                f"input {name!r} must give {user} {wanted} at each step, "
                f"got shape {readings[0].shape} at each step"
            )
        if len(fitting) > 1 and fitting[0].array.size > 1:
            raise InputError(
                f"input {name!r} of shape {fitting[0].array.shape} could be shared by the tracks "
                f"or be each one's own; wrap it in sqrtslr.Shared or sqrtslr.PerTrack"
            )
        return fitting[0]

    def real(self, name: str, user: str, fits: Fits | None, wanted: str) -> Input:
        """Read an input as floats, and durations as seconds."""
        given = self.get(name, user, fits, wanted)
        if given.array.dtype is FLOAT64 and given.array.flags.aligned:
            return given
        key = name, given.per_track, given.per_row
        if key not in self._floats:
            self._floats[key] = given.with_array(self._as_floats(name, given.array))
        return self._floats[key]

    def floats(self, name: str) -> Input:
        """Read an input as floats, in whichever way has the most leading axes."""
        given = self._ways(name)[0]
        return given._replace(array=self._as_floats(name, given.array))

    def _as_floats(self, name: str, array: Array) -> Array:
        seconds = in_seconds(array)
        return real_array(array, f"input {name!r}") if seconds is None else seconds

    def _readings(self, name: str) -> list[Input]:
        value = self.value(name)
        marked = type(value) if isinstance(value, _MARKS) else None
        array = input_array(value.values if marked else value, name)
        shape, tracks, steps = array.shape, self.tracks, self.steps
        if marked is Constant:
            return [Input(array)]
        readings = []
        if marked is not Shared and shape[:2] == (tracks, steps):
            readings.append(Input(array, True, True))
        elif marked is PerTrack and shape[:2] in ((tracks,), (tracks, 1)):
            readings.append(Input(array[:, 0] if array.ndim > 1 else array, True, False))
        if marked is not PerTrack and shape[:1] in ((), (steps,)):
            readings.append(Input(array, False, array.ndim > 0))
        if not readings and marked is PerTrack:
            wanted = f"({tracks},), ({tracks}, 1, ...) or ({tracks}, {steps}, ...)"
            needs = "a batch" if tracks is None else f"shape {wanted}"
            raise InputError(f"input {name!r} is PerTrack, which needs {needs}; got shape {shape}")
        if not readings:
            each = f", or ({tracks}, {steps}, ...) for each track" if tracks is not None else ""
            raise InputError(
                f"input {name!r} must be a scalar or have {steps} rows, as y does{each}; got shape "
                f"{shape}. If it is one value for all rows, wrap it in sqrtslr.Constant"
            )
        return readings

    def require_aligned(
        self, used: frozenset[str], labels: Any, axes: tuple[Any, ...], tracks: Any = None
    ) -> None:
        """Refuse inputs that have y's labels, or the names of its axes, in another order."""
        for name in used.intersection(self.names):
            value = self.value(name)
            if isinstance(value, Constant):
                continue
            value = value.values if isinstance(value, _MARKS) else value
            own = axis_names(value)
            if len(axes) == 3 and own[:2] == (axes[1], axes[0]):
                raise InputError(f"input {name!r} has the dimensions {own}; transpose it like y")
            message = f"input {name!r} has the index of y in another order; reindex it like y"
            has_tracks = len(axes) == 3 and own[:1] == axes[:1]
            require_same_order(row_labels(value, has_tracks), labels, message)
            if has_tracks:
                require_same_order(row_labels(value), tracks, message)

    def refuse_unknown(self, known: frozenset[str]) -> None:
        """Refuse a name that no function takes. A table may have columns to spare."""
        for name in self.names:
            if name in known:
                continue
            absent = [other for other in known if other not in self.names]
            close = difflib.get_close_matches(str(name), absent, 1, 0.75)
            if close or not self.is_table:
                hint = "; a function's first parameter is the state, and only the rest are inputs"
                if close:
                    hint = f"; did you mean {close[0]!r}?"
                takes = ", ".join(map(repr, sorted(known))) or "no inputs"
                raise InputError(f"input {name!r} is not used: the model takes {takes}{hint}")

"""One step's inputs, in arrays that the online filter overwrites at later steps."""

from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array, in_seconds
from .._base.errors import InputError
from .inputs import WIDEST, Constant, Input, Inputs, PerTrack, input_array


class StepValue:
    """One input, as one row, and every copy of it that some function reads instead."""

    def __init__(self, name: str, value: Any) -> None:
        self.name, self.is_absent = name, value is None
        self.array = np.array(self._read(value)[None], order="C")
        self.copies: list[Array] = []
        self._is_integer = self.array.dtype == np.int64 and self.array.ndim == 1

    def _read(self, value: Any) -> Array:
        if value is None:
            return np.array(None)
        array = input_array(value.values if type(value) is Constant else value, self.name)
        if array.dtype.kind == "u" and array.max(initial=0) > np.uint64(2**63 - 1):
            return array
        return array.astype(WIDEST.get(array.dtype.kind, array.dtype), copy=False)

    def replace(self, value: Any) -> bool:
        """Take another step's value, unless it is of another type or shape."""
        given = numbers = value
        if not (self._is_integer and type(value) is int and abs(value) < 2**63):
            given = numbers = self._read(value)
            form = given.dtype, given.shape, value is None
            if form != (self.array.dtype, self.array.shape[1:], self.is_absent):
                return False
            if self.copies and given.dtype.kind in "mO" and (numbers := in_seconds(given)) is None:
                return False
        self.array[0, ...] = given
        for copy in self.copies:
            copy[0, ...] = numbers
        return True


class StepInput(Input):
    """An input that tells its `StepValue` of each copy, which would otherwise go stale."""

    value: StepValue

    def with_array(self, array: Array) -> "StepInput":
        """Stand for the same input, in a copy of another type."""
        other = StepInput(array, False, True)
        other.value = self.value
        if array is not self.array:
            self.value.copies.append(array)
        return other

    def packed(self, dtype: np.dtype[Any] = FLOAT64) -> "StepInput":
        return self.with_array(super().packed(dtype).array)


class StepInputs(Inputs):
    """The inputs of one call. One that is None is as if it were not given."""

    def __init__(self, given: Any) -> None:
        super().__init__(given, None, 1)
        self.values = {name: StepValue(name, self.value(name)) for name in self.names}
        self.names = [name for name in self.names if not self.values[name].is_absent]

    def _readings(self, name: str) -> list[Input]:
        reading = StepInput(self.values[name].array, False, True)
        reading.value = self.values[name]
        return [reading]


class TrackInputs(StepInputs):
    """The same for some of a bank's tracks, which have their own values of a `PerTrack`."""

    def __init__(self, given: dict[str, Any], tracks: int) -> None:
        own = {name: each for name, each in given.items() if type(each) is PerTrack}
        super().__init__({name: each for name, each in given.items() if name not in own})
        self.tracks, self.names = tracks, [*self.names, *own]
        for name, each in own.items():
            array = input_array(each.values, name)
            if array.shape[:1] != (tracks,):
                raise InputError(
                    f"input {name!r} must have a value for each of the {tracks} tracks, got shape "
                    f"{array.shape}"
                )
            self._read[name] = [Input(array[:, None], True, True)]

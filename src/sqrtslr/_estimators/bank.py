"""Many tracks of one model, which come and go."""

from collections.abc import Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.stored import Stored
from .._core.base.codes import Side
from .._core.bindings.bank import Bank
from .._core.bindings.roster import Roster
from .._core.reports import Diagnosis, Failure, Rejections
from .._engine.binding import BoundConditional
from .._engine.failures import explain
from .._engine.gates import warn_of_lock_out
from .._engine.measurements import measured_numbers
from .._engine.precision import warn_of_diagnosis
from .._engine.resources import Backend
from .._gaussian import Gaussian
from .._rules import Rule
from .._sources.inputs import PerTrack
from .._sources.step_inputs import StepInputs, TrackInputs
from .._switching import AnyModel, Switching
from .._update import Update
from .stepping import Sensors, Stepping

_ALL = slice(None)
_LANE_SIZE = 24  # the largest state for which lanes pay


class FilterBank(Stored, Stepping, Bank):
    """Online filters for K tracks of one model, which step together.

    It starts empty. Each track is as a `Filter` of its own would be. A call that fails leaves all
    of them as they were. An input is one value for all tracks, or a `PerTrack` with one for each
    track of the call. The bank can be copied and pickled, but not shared between threads without a
    lock.

    Parameters
    ----------
    model : Model or Switching
        Its prior gives only the form of the state.
    rule, dtype, backend, update_iterations, gate
        As for `Filter`.
    """

    def __init__(
        self,
        model: AnyModel,
        *,
        rule: Rule | None = None,
        dtype: DTypeLike | None = None,
        backend: Backend = "auto",
        update_iterations: int = 1,
        gate: float | None = None,
    ) -> None:
        self._priors = self._take_options(model, rule, dtype, backend, update_iterations, gate)
        space = self._space
        self._roster = Roster(space, len(self._priors))
        if isinstance(model, Switching):
            with np.errstate(divide="ignore"):
                self._roster.blank[:, :2] = np.column_stack([model.start, np.log(model.start)])
        self._row_shape = (self._first.observation._size,)
        self._called: Any = _ALL  # the places of the tracks of the call in hand
        is_plain = any(
            m.transition._calls_python or m.observation._calls_python for m in model._modes
        )
        self._use_lanes(not is_plain and backend != "lapack" and space.size <= _LANE_SIZE)

    def _use_lanes(self, many: bool) -> None:
        self._open_for(self._space, 0, many, False)
        self._has_lanes = many
        for k, prior in enumerate(self._priors):  # at which functions are first tried
            self._set_state(k, prior.mean, prior.chol)

    @property
    def ids(self) -> Array:
        """The tracks' ids in the order of their adding, shape (K,)."""
        return self._roster.ids.copy()

    def __len__(self) -> int:
        return len(self._roster.ids)

    @property
    def state(self) -> Gaussian:
        """The tracks' estimates, with a mean of shape (K, n). With modes, the mixtures' moments."""
        count, space = len(self._roster.ids), self._space
        means = np.empty((count, space.size), self._dtype)
        chols = np.empty((count, space.dim, space.dim), self._dtype)
        if self._switches or space.angles or space.rotations:  # The core wraps and normalises.
            self._mixtures(self._roster.records, means, chols)
        else:
            means[:] = self._roster.records[:, 0, self._roster.parts["mean"]]
            chols[:] = self._roster.records[:, 0, self._roster.parts["chol"]].reshape(chols.shape)
        return Gaussian._of(means, chols, space.rotations)

    @property
    def modes(self) -> Array | None:
        """Each track's probability of each mode, shape (K, modes); None if there are none."""
        return self._roster.records[..., 0].copy() if self._switches else None

    def add(self, state: Gaussian) -> Array:
        """Start a track for each mean of a Gaussian.

        Parameters
        ----------
        state : Gaussian
            With a mean of shape (n,) or (k, n).

        Returns
        -------
        ndarray of int, shape (k,)
            Their ids, which are never used again. k is 1 for a mean of shape (n,).
        """
        check.instance(state, "state", Gaussian)
        if state._maybe_batch and self._space.size == 1:
            state = state._as_batch()
        if self._single:
            state._require_float32("the state")
        is_alike = state.rotations == self._space.rotations
        ids = self._roster.add(state.mean, state.chol) if is_alike else None
        if ids is None:
            self._check_state(state, (*state.mean.shape[:-1][:1], self._space.size))
        return ids  # type: ignore[return-value]

    def remove(self, ids: ArrayLike | Set[int]) -> None:
        """End some tracks.

        Parameters
        ----------
        ids : int, set of int, or array_like of int of shape (k,)
        """
        is_set = type(ids) is not np.ndarray and isinstance(ids, Set)  # the first test is quicker
        self._roster.remove(self._places(list(ids) if is_set else ids))  # type: ignore[arg-type]

    def predict(self, /, **inputs: Any) -> None:
        """Move every track one step through the transition.

        Parameters
        ----------
        **inputs
            This step's value of each input that the transition names.
        """
        if len(self._roster.ids):
            self._called = _ALL
            self._roster.records = self._move(self._roster.records, inputs)

    def preview(self, ys: ArrayLike, /, sensor: Sensors = None, **inputs: Any) -> Update:  # type: ignore[override]
        """Score every track against every measurement, and leave the bank as it is.

        Parameters
        ----------
        ys : array_like, shape (M, m)
        sensor : Conditional or str, optional
            As for `Filter.update`.
        **inputs
            The value of each input that the sensor names.

        Returns
        -------
        Update
            Whose `nis` has shape (K, M), and its `innovation` (K, M, m).
        """
        rows, sensor = self._measurements(ys, sensor, None)
        if not (len(self._roster.ids) and len(rows)):
            return self._nothing((len(self._roster.ids), len(rows)), rows, sensor)
        self._called = _ALL
        return self._compare(self._roster.records, rows, sensor, inputs)

    def update(  # type: ignore[override]
        self, ids: ArrayLike, ys: ArrayLike, /, sensor: Sensors = None, **inputs: Any
    ) -> Update:
        """Give each of some tracks its measurement.

        Parameters
        ----------
        ids : int or array_like of int, shape (k,)
            With none twice.
        ys : array_like, shape (k, m)
            NaN marks a missing component.
        sensor, **inputs
            As for `preview`.

        Returns
        -------
        Update
            Whose `nis` has shape (k,).
        """
        places = self._places(ids)
        rows, sensor = self._measurements(ys, sensor, len(places))
        if not len(places):
            return self._nothing((0,), rows, sensor)
        self._called = places
        return self._condition(self._roster.records, places, rows, sensor, inputs)

    def _places(self, ids: Any) -> Array:
        if (places := self._roster.places(ids)) is not None:
            return places
        given = np.asarray(ids)
        if given.ndim > 1 or (given.dtype.kind not in "iu" and given.size) or np.ma.is_masked(ids):
            raise InputError(
                f"ids must be whole numbers, as add returns them, in order, got {ids!r:.80}"
            )
        if (places := self._roster.places(given.reshape(-1).astype(np.int64))) is not None:
            return places
        listed = given.reshape(-1).tolist()
        if unknown := {*listed} - {*self._roster.ids.tolist()}:
            raise InputError(f"the bank has no track with the id {min(unknown)}")
        raise InputError(f"ids has {max(listed, key=listed.count)} more than once")

    def _measurements(self, ys: Any, sensor: Any, count: int | None) -> tuple[Array, Any]:
        """Also check the sensor, which must not be found wrong only once there are tracks."""
        rows = ys if type(ys) is np.ndarray and ys.dtype is FLOAT64 else measured_numbers(ys, None)
        if sensor is None and rows.shape[1:] == self._row_shape and count in (None, len(rows)):
            return np.ascontiguousarray(rows, FLOAT64), None  # as at most frames
        own = (self._first.observation,) if sensor is None else self._sensors(sensor)
        size = own[0]._size
        if not rows.size and rows.ndim < 2:
            rows = rows.reshape(0, size or 1)
        elif rows.ndim < 2:
            is_column = size == 1 or (size is None and count != 1)
            rows = rows.reshape(-1, 1) if is_column else rows.reshape(1, -1)
        if (
            rows.ndim > 2
            or count not in (None, len(rows))
            or (len(rows) and size not in (None, rows.shape[1]))
        ):
            wanted = f"({'M' if count is None else count}, {size or 'm'})"
            raise InputError(f"ys must have shape {wanted}, got {np.shape(ys)}")
        if size is None and len(rows):
            check.count(rows.shape[1], "the size of a measurement", 1, check.MAX_COMPONENTS)
        if sensor is not None and self._has_lanes and any(each._calls_python for each in own):
            self._use_lanes(False)
        return np.ascontiguousarray(rows, FLOAT64), own if isinstance(sensor, list) else sensor

    def _nothing(self, shape: tuple[int, ...], rows: Array, sensor: Any) -> Update:
        own = self._first.observation if sensor is None else self._sensors(sensor)[0]
        return Update._of_none(shape, max(0, rows.shape[1] - own._rotation_count), self._dtype)

    def _shares(self, inputs: dict[str, Any]) -> bool:
        """Whether all tracks have the same inputs, so that a bound step can be kept."""
        return PerTrack not in map(type, inputs.values())

    def _step_inputs(self, inputs: dict[str, Any]) -> StepInputs:
        count = len(self._roster.ids[self._called])
        return StepInputs(inputs) if self._shares(inputs) else TrackInputs(inputs, count)

    def _bind(self, observation: Sensors, side: Side, size: int, inputs: dict[str, Any]) -> Any:
        try:
            return super()._bind(observation, side, size, inputs)
        except ValueError as error:
            count = len(self._roster.ids[self._called])
            if any(getattr(each, "shape", ())[:1] == (count,) for each in inputs.values()):
                error.add_note("an input with a value for each track must be a sqrtslr.PerTrack")
            raise

    def _id_of(self, track: int) -> int:
        return int(self._roster.ids[self._called][track])

    def _fail(
        self, failure: Failure, bounds: list[BoundConditional], inputs: StepInputs, side: Side
    ) -> None:
        track = self._id_of(failure.track)
        raise explain(failure, bounds[failure.mode], inputs, self._single, track, None)

    def _warn(self, diagnosis: Diagnosis, side: Side) -> None:
        warn_of_diagnosis(diagnosis, self._single, f" in track {self._id_of(diagnosis.track)}")

    def _warn_locked_out(self, streak: Rejections) -> None:
        warn_of_lock_out(
            streak, f" {streak.length} updates ago in track {self._id_of(streak.track)}"
        )

    def _fields(self) -> dict[str, Any]:
        records = {
            name: self._roster.records[..., part].copy()
            for name, part in self._roster.parts.items()
        }
        own = {"ids": self._roster.ids, "added": self._roster.added, "records": records}
        return {"model": self._model, "options": self._options, **own}

    def _restore(self, fields: dict[str, Any]) -> None:
        FilterBank.__init__(self, fields["model"], **fields["options"])
        self._roster.ids, self._roster.added = np.array(fields["ids"], np.int64), fields["added"]
        parts = [fields["records"][name] for name in self._roster.parts]
        self._roster.records = np.ascontiguousarray(np.concatenate(parts, axis=-1), FLOAT64)

    def __repr__(self) -> str:
        return f"<FilterBank of {len(self._roster.ids)} tracks with {self._space.size} components>"

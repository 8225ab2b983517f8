"""Many tracks of one model, which come and go."""

from collections.abc import Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError
from .._base.stored import Stored
from .._core.base.codes import Side
from .._core.bindings.bank import Bank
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

# As records.pxd has them. Pickles hold a record's parts under these names.
_HEAD = (
    *("probability", "log_probability", "exact", "predictions", "rejections", "starving"),
    *("steps", "review", "since", "simulating", "worst"),
)
_ERRORS = 5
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
        space, self._dtype = self._space, FLOAT32 if self._single else FLOAT64
        sizes = dict.fromkeys(_HEAD, 1) | {"mean": space.size, "chol": space.dim**2}
        sizes |= {"lost_to_rounding": space.dim, "symmetry": len(space.rotations)}
        sizes["simulated_errors"] = space.dim * _ERRORS
        ends = np.cumsum(list(sizes.values())).tolist()
        self._parts = {
            k: slice(end - size, end) for end, (k, size) in zip(ends, sizes.items(), strict=True)
        }
        self._blank = np.zeros((1, len(self._priors), ends[-1]))
        self._blank[..., _HEAD.index("review")] = 3
        if isinstance(model, Switching):
            with np.errstate(divide="ignore"):
                self._blank[0, :, :2] = np.column_stack([model.start, np.log(model.start)])
        self._records, self._ids, self._added = self._blank[:0], np.empty(0, np.int64), 0
        self._called = self._ids  # the tracks of the call in hand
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
        return self._ids.copy()

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def state(self) -> Gaussian:
        """The tracks' estimates, with a mean of shape (K, n). With modes, the mixtures' moments."""
        count, space = len(self._ids), self._space
        means = np.empty((count, space.size), self._dtype)
        chols = np.empty((count, space.dim, space.dim), self._dtype)
        if self._switches:
            self._mixtures(self._records, means, chols)
        else:
            means[:] = self._records[:, 0, self._parts["mean"]]
            chols[:] = self._records[:, 0, self._parts["chol"]].reshape(chols.shape)
        return Gaussian._of(means, chols, space.rotations)

    @property
    def modes(self) -> Array | None:
        """Each track's probability of each mode, shape (K, modes); None if there are none."""
        return self._records[..., 0].copy() if self._switches else None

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
        self._check_state(state, (*state.mean.shape[:-1][:1], self._space.size))
        if self._single:
            state._require_float32("the state")
        count = len(state.mean) if state.mean.ndim > 1 else 1
        new, parts = self._blank.repeat(count, 0), self._parts
        new[..., parts["mean"]] = state.mean.reshape(count, 1, self._space.size)
        new[..., parts["chol"]] = state.chol.reshape(count, 1, self._space.dim**2)
        ids = np.arange(self._added, self._added + count)
        self._records, self._ids = (
            np.concatenate([self._records, new]),
            np.concatenate([self._ids, ids]),
        )
        self._added += count
        return ids

    def remove(self, ids: ArrayLike | Set[int]) -> None:
        """End some tracks.

        Parameters
        ----------
        ids : int, set of int, or array_like of int of shape (k,)
        """
        gone = np.zeros(len(self._ids), bool)
        gone[self._places(list(ids) if isinstance(ids, Set) else ids)] = True
        kept = (~gone).nonzero()[0]
        self._records, self._ids = self._records.take(kept, 0), self._ids[kept]

    def predict(self, /, **inputs: Any) -> None:
        """Move every track one step through the transition.

        Parameters
        ----------
        **inputs
            This step's value of each input that the transition names.
        """
        if len(self._ids):
            self._called = self._ids
            self._records = self._move(self._records, inputs, _is_shared(inputs))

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
        if not (len(self._ids) and len(rows)):
            return self._nothing((len(self._ids), len(rows)), rows, sensor)
        self._called = self._ids
        return self._compare(self._records, rows, sensor, inputs, _is_shared(inputs))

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
        self._called = self._ids[places]
        result, changed = self._condition(
            self._records, places, rows, sensor, inputs, _is_shared(inputs)
        )
        self._records[places] = changed
        return result

    def _places(self, ids: Any) -> Array:
        given = np.asarray(ids)
        if given.ndim > 1 or (given.dtype.kind not in "iu" and given.size):
            raise InputError(f"ids must be whole numbers, as add returns them, got {ids!r:.80}")
        given = given.reshape(-1)
        places, listed = self._ids.searchsorted(given), given.tolist()
        known = self._ids.take(places, mode="clip").tolist() if len(self._ids) else []
        if known != listed:
            raise InputError(f"the bank has no track with the id {min({*listed} - {*known})}")
        if len({*listed}) < len(listed):
            raise InputError(f"ids has {max(listed, key=listed.count)} more than once")
        return places

    def _measurements(self, ys: Any, sensor: Any, count: int | None) -> tuple[Array, Any]:
        """Also check the sensor, which must not be found wrong only once there are tracks."""
        own = (self._first.observation,) if sensor is None else self._sensors(sensor)
        if self._has_lanes and any(each._calls_python for each in own):
            self._use_lanes(False)
        rows = ys if type(ys) is np.ndarray and ys.dtype is FLOAT64 else measured_numbers(ys, None)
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
        check.count(
            rows.shape[1], "the size of a measurement", min(1, len(rows)), check.MAX_COMPONENTS
        )
        return np.ascontiguousarray(rows, FLOAT64), own if isinstance(sensor, list) else sensor

    def _nothing(self, shape: tuple[int, ...], rows: Array, sensor: Any) -> Update:
        own = self._first.observation if sensor is None else self._sensors(sensor)[0]
        turns = sum(len(part.rotations) for part in own._parts)
        return Update._of_none(shape, max(0, rows.shape[1] - turns), self._dtype)

    def _step_inputs(self, inputs: dict[str, Any]) -> StepInputs:
        return StepInputs(inputs) if _is_shared(inputs) else TrackInputs(inputs, len(self._called))

    def _fail(
        self, failure: Failure, bounds: list[BoundConditional], inputs: StepInputs, side: Side
    ) -> None:
        track = int(self._called[failure.track])
        raise explain(failure, bounds[failure.mode], inputs, self._single, track, None)

    def _warn(self, diagnosis: Diagnosis, side: Side) -> None:
        warn_of_diagnosis(diagnosis, self._single, f" in track {self._called[diagnosis.track]}")

    def _warn_locked_out(self, streak: Rejections) -> None:
        warn_of_lock_out(
            streak, f" {streak.length} updates ago in track {self._called[streak.track]}"
        )

    def _fields(self) -> dict[str, Any]:
        records = {name: self._records[..., part].copy() for name, part in self._parts.items()}
        own = {"ids": self._ids, "added": self._added, "records": records}
        return {"model": self._model, "options": self._options, **own}

    def _restore(self, fields: dict[str, Any]) -> None:
        FilterBank.__init__(self, fields["model"], **fields["options"])
        self._ids, self._added = fields["ids"], fields["added"]
        self._records = np.concatenate([fields["records"][name] for name in self._parts], axis=-1)

    def __repr__(self) -> str:
        return f"<FilterBank of {len(self._ids)} tracks with {self._space.size} components>"


def _is_shared(inputs: dict[str, Any]) -> bool:
    return PerTrack not in map(type, inputs.values())

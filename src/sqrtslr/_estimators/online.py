"""The filter for measurements as they arrive."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base import misreadings
from .._base.checks import Array
from .._base.errors import InputError, NumericalError
from .._base.space import Space
from .._base.stored import Stored
from .._conditional import Conditional
from .._core.base.codes import Side
from .._core.reports import Diagnosis, Failure, Rejections
from .._engine.binding import BoundConditional
from .._engine.failures import explain, place_of
from .._engine.gates import warn_of_lock_out
from .._engine.measurements import measured_numbers
from .._engine.precision import warn_of_diagnosis
from .._engine.resources import Backend
from .._gaussian import Gaussian
from .._rules import Rule
from .._sources.step_inputs import StepInputs
from .._switching import (
    AnyModel,
    probabilities,
)
from .._update import Update
from .earlier_filters import named_fields
from .growth import augmented, dropped
from .pushes import Pushes
from .stepping import Sensors, Stepping


class Filter(Stored, Stepping):
    """A filter that takes one step at a time, in bounded memory.

    It starts at the model's prior. Call `predict` and `update` in any order and number; a call
    that fails leaves the filter as it was. It can be copied and pickled, but not shared between
    threads without a lock.

    Parameters
    ----------
    model : Model or Switching
        With a prior for one track.
    rule, backend, update_iterations, gate
        As for `filter`.
    dtype : {"float32", "float64"}, optional
        By default that of the prior's mean.
    lag : int, default 0
        How many of the latest states `Filter.smooth` returns.
    history : float or duration, default 0
        How much older than `Filter.time` a measurement for `Filter.push` may be.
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
        lag: int = 0,
        history: Any = 0,
    ) -> None:
        priors = self._take_options(model, rule, dtype, backend, update_iterations, gate)
        self._pushes = Pushes(history)
        self._options |= {"lag": check.count(lag, "lag", 0), "history": self._pushes.history}
        self._resize(self._space)
        self._total, self._predictions = 0.0, 0
        self._start_from(priors)
        self._held = min(self._held, not self._first.predict_first)

    def _resize(self, space: Space) -> None:
        lag, n = self._options["lag"], space.size
        slot = len(self._model._modes) * n * (2 * n + 3) * (4 if self._single else 8)
        check.require_memory(f"a filter with lag={lag}", lag * slot)
        self._open_for(space, lag, False, True)

    @property
    def state(self) -> Gaussian:
        """The current estimate. Setting it also forgets the states kept for `Filter.smooth`.

        With modes it has the mixture's moments, and setting it starts every mode from there.
        """
        return Gaussian._of(*self._get_state(), self._space.rotations)

    @state.setter
    def state(self, state: Gaussian) -> None:
        check.instance(state, "state", Gaussian)
        self._check_state(state, (self._space.size,))
        self._start_from([state] * len(self._model._modes))

    def _start_from(self, states: list[Gaussian]) -> None:
        if self._single:
            for state in states:
                state._require_float32("the state")
        for k, state in enumerate(states):
            self._set_state(k, state.mean, state.chol)
        self._held = min(1, self._options["lag"])

    @property
    def modes(self) -> Array | None:
        """The probability of each mode, shape (K,), which can be set; None if there are none."""
        return np.array(self._get_probabilities()) if self._switches else None

    @modes.setter
    def modes(self, modes: ArrayLike) -> None:
        if not self._switches:
            raise InputError("modes can be set only for a Switching model")
        self._set_probabilities(probabilities(modes, "modes", (len(self._model._modes),)))

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of all measurements so far that were not rejected."""
        return self._total

    @property
    def time(self) -> Any:
        """The latest time that `push` has had; None before the first."""
        return self._pushes.latest

    def push(
        self, time: Any, y: ArrayLike | None, /, sensor: Sensors = None, **inputs: Any
    ) -> Update:
        """Predict to a measurement's time, and update with it.

        The first call sets the clock. A measurement up to `history` older than `Filter.time` is put
        in its place, and those after it are taken again. Any other call that changes the filter
        ends that history. What `predict` has covered since the last push is not predicted again.

        Parameters
        ----------
        time : number, date or duration
            The time since the push before it is the input ``dt``, in seconds unless it is a number.
        y : array_like of shape (m,), or None
        sensor : Conditional or str, optional
            As for `update`.
        **inputs
            Those of the transition and the sensor. One that is left out keeps its last value. With
            no `y`, they hold from this time on, and do not drive the move to it.

        Returns
        -------
        Update
            Against the prediction at its own time.
        """
        return self._pushes.push(self, time, y, sensor, inputs)

    def augment(self, conditional: Conditional, /, **inputs: Any) -> Array:
        """Append a conditional's output to the state, with its correlations.

        The transition must then suit the larger state, as one with `on` does. Like setting `state`,
        this forgets the states kept for `Filter.smooth`.

        Parameters
        ----------
        conditional : Conditional
            From the state's n components to d new ones.
        **inputs
            The value of each input that it names.

        Returns
        -------
        ndarray of int, shape (d,)
            The indices of the new components.
        """
        n, options = self._space.size, self._options
        saved = self._save()
        self._become(*augmented(self._space, saved, conditional, inputs, options), saved)
        return np.arange(n, self._space.size)

    def drop(self, components: int | Sequence[int] | Array) -> None:
        """Marginalise some components out. The later ones move up, and `smooth` starts afresh.

        Parameters
        ----------
        components : int or sequence of int
            With all four of any quaternion.
        """
        saved = self._save()
        if found := dropped(self._space, saved, components):
            self._become(*found, saved)

    def _become(self, space: Space, fields: dict[str, Any], saved: dict[str, Any]) -> None:
        try:
            self._resize(space)
        except MemoryError:  # The old track has made room for it.
            self._resize(self._space)
            self._load(saved)
            raise
        self._load(fields)
        self._held = min(1, self._options["lag"])

    def smooth(self) -> Gaussian:
        """Estimate the latest `lag` states from all the measurements so far.

        Returns
        -------
        Gaussian
            With a mean of shape (lag, n), the oldest first; shorter until there are that many.
        """
        if not self._options["lag"]:
            raise InputError("smooth needs a filter that keeps states: Filter(model, lag=L)")
        marginals, space = self._smooth()[::-1], self._space
        dtype = self._dtype
        means = np.array([mean for mean, _ in marginals], dtype).reshape(-1, space.size)
        chols = np.array([chol for _, chol in marginals], dtype).reshape(-1, space.dim, space.dim)
        return Gaussian._of(means, chols, space.rotations)

    def _nothing(self, observation: Sensors, empty: bool) -> Update:
        """Answer a y that is None or `empty`. The sensor need not be bound, nor its size known."""
        sensor = self._first.observation if observation is None else self._sensors(observation)[0]
        if empty and sensor._size:
            raise InputError(f"y must have shape ({sensor._size},), got an empty one; or pass None")
        turns = sensor._rotation_count
        size = 0 if empty else sensor._size - turns if sensor._size else 3 * turns or 1
        return Update._of_gap(size, self._dtype)

    def _measurement(self, y: object) -> Array:
        array = measured_numbers(y, None)
        if self._space.rotations and hasattr(y, "keys"):
            misreadings.quaternion_order(list(y.keys()), "y")
        if array.size not in (1, *array.shape):
            raise InputError(f"y must be one measurement, of shape (m,), got {array.shape}")
        return array.reshape(check.count(array.size, "the size of y", 0, check.MAX_COMPONENTS))

    def _fail(
        self, failure: Failure, bounds: list[BoundConditional], inputs: StepInputs, side: Side
    ) -> None:
        raise explain(failure, bounds[failure.mode], inputs, self._single, None, self._row(side))

    def _overflow(self) -> None:
        raise NumericalError(f"the smoothed state overflows {self._options['dtype']}")

    def _row(self, side: Side) -> int:
        moving = side == Side.TRANSITION
        return max(0, self._predictions + moving - self._first.predict_first)

    def _warn(self, diagnosis: Diagnosis, side: Side) -> None:
        warn_of_diagnosis(diagnosis, self._single, place_of(None, self._row(side)))

    def _warn_locked_out(self, streak: Rejections) -> None:
        row = streak.row - self._first.predict_first if streak.row > 0 else 0
        warn_of_lock_out(streak, place_of(None, row))

    def _fields(self) -> dict[str, Any]:
        own = {"space": self._space._asdict(), "pushes": self._pushes.stored(self)}
        return {"model": self._model, "options": self._options, **own, **self._save()}

    def _restore(self, fields: dict[str, Any]) -> None:
        Filter.__init__(self, fields["model"], **fields["options"])
        if "space" in fields and Space(**fields["space"]) != self._space:  # since format 7
            self._resize(Space(**fields["space"]))
        self._load(fields if "by_mode" in fields else named_fields(fields, self._space))
        if "pushes" in fields:
            self._pushes.restore(self, fields["pushes"])

    def __repr__(self) -> str:
        return f"<Filter of {self._space.size} components after {self._predictions} predictions>"

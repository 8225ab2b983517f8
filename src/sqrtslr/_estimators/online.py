"""The filter for measurements as they arrive."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base import misreadings
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError, NumericalError
from .._base.space import Space
from .._base.stored import Stored
from .._conditional import Conditional, checked_gate
from .._core.base.codes import Side
from .._core.bindings.maps import CoreRule
from .._core.bindings.steps import Stepper
from .._core.reports import Diagnosis, Failure, Rejections
from .._engine.angles import check_degrees, wide_noises
from .._engine.binding import BoundConditional, bind, bind_rule, core_rule
from .._engine.failures import explain, place_of
from .._engine.gates import gate_limits, lock_out, require_no_counts, warn_of_lock_out
from .._engine.measurements import measured_numbers
from .._engine.modes import require_alike, require_alike_sensors, role_of
from .._engine.precision import warn_of_diagnosis
from .._engine.resources import Backend, uses_lapack
from .._engine.setup import checked_updates
from .._gaussian import Gaussian
from .._model import Model, require_gaussian_motion, require_same_rotations
from .._rules import Rule, Taylor, chosen_rule
from .._sources.source import Site
from .._sources.step_inputs import StepInputs
from .._switching import (
    AnyModel,
    Switching,
    probabilities,
    require_model,
    require_suited_sensor,
)
from .._update import Update
from .earlier_filters import named_fields

_Sensors: TypeAlias = Conditional | tuple[Conditional, ...] | None


class Filter(Stored, Stepper):
    """A filter that takes one step at a time, in constant memory.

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
    ) -> None:
        require_model(model)
        self._model, self._first = model, model._modes[0]
        priors = [mode._prior_for(None) for mode in model._modes]
        self._n, self._switches = len(priors[0].mean), isinstance(model, Switching)
        self._rule = chosen_rule(rule)
        self._single = check.is_single(dtype, priors[0].mean)
        self._options: dict[str, Any] = {
            "rule": self._rule,
            "dtype": "float32" if self._single else "float64",
            "backend": backend,
            "update_iterations": checked_updates(update_iterations),
            "gate": checked_gate(gate),
            "lag": check.count(lag, "lag", 0),
        }
        slot = len(priors) * self._n * (2 * self._n + 3) * (4 if self._single else 8)
        check.require_memory(f"a filter with lag={lag}", self._options["lag"] * slot)
        require_gaussian_motion(self._first.transition)
        spaces = [_state_space(mode) for mode in model._modes]
        require_alike(spaces, "state")
        self._space = spaces[0]
        if model._spans_state:
            core_rule(self._rule, self._space.dim, True)  # to refuse it now
        self._open(
            self._space,
            (model.switch, model.start) if isinstance(model, Switching) else None,
            self._single,
            uses_lapack(backend, self._n),
            self._options["lag"],
            self._options["update_iterations"],
            Update,
        )
        self._total, self._predictions, self._warned = 0.0, 0, False
        self._warned_of_gate = False
        self._start_from(priors)
        self._held = min(self._held, not self._first.predict_first)

    @property
    def model(self) -> AnyModel:
        """The model."""
        return self._model

    @property
    def state(self) -> Gaussian:
        """The current estimate. Setting it also forgets the states kept for `Filter.smooth`.

        With modes it has the mixture's moments, and setting it starts every mode from there.
        """
        return Gaussian._of(*self._get_state(), self._space.rotations)

    @state.setter
    def state(self, state: Gaussian) -> None:
        check.instance(state, "state", Gaussian)
        if state.mean.shape != (self._n,) or not check.all_finite(state.mean):
            raise InputError(
                f"state must have a finite mean of shape ({self._n},), got {state.mean.shape}"
            )
        if state.rotations != self._space.rotations:
            raise InputError(
                f"state must have the model's rotations={list(self._space.rotations)}, "
                f"got {list(state.rotations)}"
            )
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
        dtype = FLOAT32 if self._single else FLOAT64
        means = np.array([mean for mean, _ in marginals], dtype).reshape(-1, space.size)
        chols = np.array([chol for _, chol in marginals], dtype).reshape(-1, space.dim, space.dim)
        return Gaussian._of(means, chols, space.rotations)

    def _bind(
        self, observation: _Sensors, side: Side, size: int, inputs: dict[str, Any]
    ) -> tuple[list[BoundConditional], list[CoreRule], StepInputs, Array | None, int, Any]:
        """Bind each mode's transition or sensor, and return what a `BoundStep` needs."""
        modes, moving = self._model._modes, side == Side.TRANSITION
        own = [mode.transition if moving else mode.observation for mode in modes]
        used = own if observation is None else list(self._sensors(observation))
        for conditional in used:
            if not moving and conditional._size not in (None, size):
                raise InputError(f"y must have shape ({conditional._size},), got ({size},)")
        given = StepInputs(inputs)
        given.refuse_unknown(self._model._takes.union(*(each._takes for each in used)))
        derives, bounds = not moving or isinstance(self._rule, Taylor), []
        for k, conditional in enumerate(used):
            label = role_of(k if self._switches and used is own else None, moving)
            place = given, self._get_state(k), self._first.prior._space, self._single
            bounds.append(bind(conditional, Site(label, *place, 0, derives, moving=moving), size))
        rules = [bind_rule(self._rule, bound, self._model._spans_state) for bound in bounds]
        if moving:
            require_same_rotations(self._first.prior, bounds[0].output.rotations)
            return bounds, rules, given, None, 0, None
        require_alike_sensors(bounds)
        gate, judge = self._options["gate"], None
        require_no_counts(gate, used[0])
        if wide_noises(used[0]):
            judge = functools.partial(check_degrees, used, bounds[0].output.angles, inputs=given)
        return bounds, rules, given, gate_limits(gate, size), lock_out(gate, used[0]), judge

    def _sensors(self, observation: Any) -> tuple[Conditional, ...]:
        """Check a sensor that replaces the model's, or with modes one for each."""
        count = len(self._model._modes)
        if not (self._switches and isinstance(observation, list | tuple)):
            observation = (observation,) * count
        if len(observation) != count:
            raise InputError(f"observation must be one sensor, or {count}, got {len(observation)}")
        for sensor in observation:
            check.instance(sensor, "observation", Conditional)
            if self._switches:
                require_suited_sensor(sensor, "this sensor")
        return tuple(observation)

    def _nothing(self, observation: _Sensors, empty: bool) -> Update:
        """Answer a y that is None or `empty`. The sensor need not be bound, nor its size known."""
        sensor = self._first.observation if observation is None else self._sensors(observation)[0]
        if empty and sensor._size:
            raise InputError(f"y must have shape ({sensor._size},), got an empty one; or pass None")
        turns = sum(len(part.rotations) for part in sensor._parts)
        size = 0 if empty else sensor._size - turns if sensor._size else 3 * turns or 1
        return Update._of_gap(size, FLOAT32 if self._single else FLOAT64)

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
        return {"model": self._model, "options": self._options, **self._save()}

    def _restore(self, fields: dict[str, Any]) -> None:
        Filter.__init__(self, fields["model"], **fields["options"])
        self._load(fields if "by_mode" in fields else named_fields(fields, self._space))

    def __repr__(self) -> str:
        return f"<Filter of {self._n} components after {self._predictions} predictions>"


def _state_space(model: Model) -> Space:
    """Find the state's angles, before there are inputs to bind the transition with."""
    n, angles, start = len(model.prior.mean), [], 0
    for part in model.transition._parts:
        if part.on is not None:
            angles += [int(part.on[angle]) for angle in part.angles if angle < len(part.on)]
            continue
        size, noise = part.size, part.noises[0].size
        if noise and part.additive and part.rotations:
            size = size or noise + len(part.rotations)
        if size is None and len(model.transition._parts) > 1:
            raise InputError("the parts of a stacked transition must have noises of known size")
        angles += [start + angle for angle in part.angles]
        start += size or n
    space = Space(n, tuple(angles), model.prior.rotations)
    space.require_room("the transition gives")
    return space

"""The filter for measurements as they arrive."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import quaternion
from .._base import checks as check
from .._base import misreadings
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError
from .._base.space import Space
from .._base.stored import Stored
from .._conditional import Conditional, checked_gate
from .._core.base.codes import Side
from .._core.doors import CoreRule, Failure, Loss, Modes, Rejections, Stepper
from .._engine.angles import check_degrees, wide_noises
from .._engine.binding import BoundConditional, bind, bind_rule, core_rule
from .._engine.doubts import warn_of_loss
from .._engine.failures import explain, place_of
from .._engine.gates import gate_limits, lock_out, warn_of_lock_out
from .._engine.measurements import measured_numbers
from .._engine.modes import require_alike, role_of
from .._engine.resources import Backend, uses_lapack
from .._engine.setup import checked_updates
from .._gaussian import Gaussian
from .._model import Model, require_same_rotations
from .._rules import Rule, Taylor, chosen_rule
from .._sources.source import Site
from .._sources.step_inputs import StepInputs
from .._switching import (
    AnyModel,
    Switching,
    probabilities,
    refuse_with_modes,
    require_model,
    require_suited_sensor,
)
from .._update import Update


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

    _number: int | None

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
        # With modes, each has a filter of its own, which knows the whole model and its `_number`.
        self._model, self._own, self._number = model, model._modes[0], None
        prior = self._own._prior_for(None)
        self._n, self._modes = len(prior.mean), None
        self._rule = chosen_rule(rule)
        self._single = check.is_single(dtype, prior.mean)
        self._options: dict[str, Any] = {
            "rule": self._rule,
            "dtype": "float32" if self._single else "float64",
            "backend": backend,
            "update_iterations": checked_updates(update_iterations),
            "gate": checked_gate(gate),
            "lag": check.count(lag, "lag", 0),
        }
        slot = self._n * (2 * self._n + 3) * (4 if self._single else 8)
        check.require_memory(f"a filter with lag={lag}", self._options["lag"] * slot)
        self._space = _state_space(self._own)
        if model._is_additive:
            core_rule(self._rule, self._space.dof, True)  # to refuse it now
        self._open(
            self._space,
            self._single,
            uses_lapack(backend, self._n),
            self._options["lag"],
            self._options["update_iterations"],
            Update,
        )
        self._total, self._predictions, self._warned = 0.0, 0, False
        self._warned_of_gate = False
        self.state = prior
        self._held = min(self._held, not self._own.predict_first)
        if isinstance(model, Switching):
            self._open_modes(model)

    def _open_modes(self, model: Switching) -> None:
        for name in ("gate", "lag"):
            if self._options[name]:
                refuse_with_modes(name)
        filters = tuple(Filter(mode, **self._options) for mode in model.models)
        for k, own in enumerate(filters):
            own._model, own._number = model, k
        require_alike([own._space for own in filters], "state")
        self._modes = Modes(filters, model.switch, model.start)

    @property
    def model(self) -> AnyModel:
        """The model."""
        return self._model

    @property
    def state(self) -> Gaussian:
        """The current estimate. Setting it also forgets the states kept for `Filter.smooth`.

        With modes it has the mixture's moments, and setting it starts every mode from there.
        """
        moments = self._modes.get_state() if self._modes else self._get_state()
        return Gaussian._of(*moments, self._space.rotations)

    @state.setter
    def state(self, state: Gaussian) -> None:
        check.instance(state, "state", Gaussian)
        if state.mean.shape != (self._n,) or not np.isfinite(state.mean).all():
            raise InputError(
                f"state must have a finite mean of shape ({self._n},), got {state.mean.shape}"
            )
        if state.rotations != self._space.rotations:
            raise InputError(
                f"state must have the model's rotations={list(self._space.rotations)}, "
                f"got {list(state.rotations)}"
            )
        if self._single:
            state._require_float32("the state")
        self._set_state(state.mean, state.chol)
        self._held = min(1, self._options["lag"])
        for own in self._modes.filters if self._modes else ():
            own.state = state

    @property
    def modes(self) -> Array | None:
        """The probability of each mode, shape (K,), which can be set; None if there are none."""
        return np.array([p for p, _ in self._modes.get_chances()]) if self._modes else None

    @modes.setter
    def modes(self, modes: ArrayLike) -> None:
        if self._modes is None:
            raise InputError("modes can be set only for a Switching model")
        chances = probabilities(modes, "modes", (len(self._modes.filters),))
        self._modes.set_chances([(p, math.log(p) if p else -math.inf) for p in chances])

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of all measurements so far that were not rejected."""
        return self._lead._total

    @property
    def _lead(self) -> "Filter":
        """The filter that keeps the totals."""
        return self._modes.filters[0] if self._modes else self

    def smooth(self) -> Gaussian:
        """Estimate the latest `lag` states from all the measurements so far.

        Returns
        -------
        Gaussian
            With a mean of shape (lag, n), the oldest first; shorter until there are that many.
        """
        if self._modes:
            refuse_with_modes("lag, which Filter.smooth needs")
        if not self._options["lag"]:
            raise InputError("smooth needs a filter that keeps states: Filter(model, lag=L)")
        marginals, space = self._smooth()[::-1], self._space
        dtype = FLOAT32 if self._single else FLOAT64
        means = np.array([mean for mean, _ in marginals], dtype).reshape(-1, space.size)
        chols = np.array([chol for _, chol in marginals], dtype).reshape(-1, space.dof, space.dof)
        return Gaussian._of(means, chols, space.rotations)

    def _bind(
        self, observation: Conditional | None, side: Side, size: int, inputs: dict[str, Any]
    ) -> tuple[BoundConditional, CoreRule, StepInputs, Array | None, int, Any]:
        """Bind the transition or a sensor, and return what its channel needs."""
        model, moving = self._own, side == Side.TRANSITION
        conditional = model.transition if moving else model.observation
        if observation is not None:
            check.instance(observation, "observation", Conditional)
            conditional = observation
            if self._number is not None:
                require_suited_sensor(observation, "this sensor")
        if not moving and conditional._size not in (None, size):
            raise InputError(f"y must have shape ({conditional._size},), got ({size},)")
        given = StepInputs(inputs)
        given.refuse_unknown(self._model._takes | conditional._takes)
        label = role_of(self._number if observation is None else None, moving)
        derives = not moving or isinstance(self._rule, Taylor)
        bound = bind(
            conditional,
            Site(label, given, self._get_state(), model.prior._space, self._single, 0, derives),
            size,
        )
        if moving:
            require_same_rotations(model.prior, bound.output.rotations)
        rule = bind_rule(self._rule, bound, self._model._is_additive)
        gate = None if moving else self._options["gate"]
        judge = None
        if not moving and wide_noises(conditional):
            sensors = [observation] if observation else [m.observation for m in self._model._modes]
            judge = functools.partial(check_degrees, sensors, bound.output.angles, inputs=given)
        return bound, rule, given, gate_limits(gate, size), lock_out(gate, conditional), judge

    def _one_for_each_mode(self, sensors: Sequence[Conditional]) -> Sequence[Conditional]:
        if len(sensors) != (count := len(self._model._modes)):
            raise InputError(f"observation must be one sensor, or {count}, got {len(sensors)}")
        return sensors

    def _require_alike(self, bounds: list[BoundConditional]) -> None:
        require_alike([bound.output for bound in bounds], "measurement")

    def _nothing(self, observation: Conditional | None, empty: bool) -> Update:
        """Answer a y that is None or `empty`. The sensor need not be bound, nor its size known."""
        sensor = self._own.observation if observation is None else observation
        check.instance(sensor, "observation", Conditional)
        if empty and sensor._size:
            raise InputError(f"y must have shape ({sensor._size},), got an empty one; or pass None")
        turns = sum(len(piece.rotations) for piece in sensor._pieces)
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
        self, failure: Failure, bound: BoundConditional, inputs: StepInputs, side: Side
    ) -> None:
        raise explain(failure, bound, inputs, self._single, None, self._row(side))

    def _row(self, side: Side) -> int:
        moving = side == Side.TRANSITION
        return max(0, self._predictions + moving - self._own.predict_first)

    def _warn(self, loss: Loss, side: Side) -> None:
        warn_of_loss(loss, self._single, place_of(None, self._row(side)))

    def _warn_locked_out(self, streak: Rejections) -> None:
        row = streak.row - self._own.predict_first if streak.row > 0 else 0
        warn_of_lock_out(streak, place_of(None, row))

    def _fields(self) -> dict[str, Any]:
        fields = {"model": self._model, "options": self._options}
        if self._modes is None:
            return fields | self._progress()
        modes = [own._progress() for own in self._modes.filters]
        return fields | {"modes": modes, "chances": self._modes.get_chances()}

    def _progress(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "log_likelihood": self._total,
            "predictions": self._predictions,
            "history": self._get_history(),
            "rounding": self._get_rounding(),
            "rejections": self._get_rejections(),
            "symmetry": self._get_symmetry() if self._space.rotations else None,
        }

    def _restore(self, fields: dict[str, Any]) -> None:
        Filter.__init__(self, fields["model"], **fields["options"])
        if self._modes is None:
            self._resume(fields)
            return
        self._modes.set_chances(fields["chances"])
        for own, progress in zip(self._modes.filters, fields["modes"], strict=True):
            own._resume(progress)

    def _resume(self, fields: dict[str, Any]) -> None:
        self.state = fields["state"]
        self._total, self._predictions = fields["log_likelihood"], fields["predictions"]
        history = fields["history"]
        if "symmetry" not in fields:  # before format 5
            history = [_with_relative_chart(slot, self._space) for slot in history]
        self._set_history(history)
        self._set_rounding(
            *fields.get("rounding", (np.zeros(self._space.dof), False))
        )  # since format 2
        self._set_rejections(*fields.get("rejections", (0, 0, 0)))  # since format 5
        if fields.get("symmetry") is not None:  # since format 5
            self._set_symmetry(fields["symmetry"])

    def __repr__(self) -> str:
        return f"<Filter of {self._n} components after {self._lead._predictions} predictions>"


def _with_relative_chart(slot: tuple[Array, ...], space: Space) -> tuple[Array, ...]:
    """Replace the prediction's quaternions, in a slot of history, by their turns to the mean's."""
    if not space.rotations:
        return slot
    mean, moved = slot[0], slot[5].copy()
    for i in space.rotations:
        own = slice(i, i + 4)
        moved[own] = quaternion.multiply(quaternion.conjugate(moved[own]), mean[own])
    return *slot[:5], moved, *slot[6:]


def _state_space(model: Model) -> Space:
    """Find the state's angles, before there are inputs to bind the transition with."""
    n, angles, start = len(model.prior.mean), [], 0
    for piece in model.transition._pieces:
        size, noise = piece.size, piece.noises[0].size
        if noise and piece.additive and piece.rotations:
            size = size or noise + len(piece.rotations)
        if size is None and len(model.transition._pieces) > 1:
            raise InputError("the parts of a stacked transition must have noises of known size")
        angles += [start + angle for angle in piece.angles]
        start += size or n
    space = Space(n, tuple(angles), model.prior.rotations)
    space.require_room("the transition gives")
    return space

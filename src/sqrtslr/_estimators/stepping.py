"""What the online filter and the bank share: their options, and binding a step."""

import functools
from typing import Any, TypeAlias

from numpy.typing import DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError
from .._base.space import Space
from .._conditional import Conditional, checked_gate
from .._core.base.codes import Side
from .._core.bindings.maps import CoreRule
from .._core.bindings.steps import Stepper
from .._engine.angles import check_degrees, wide_noises
from .._engine.binding import BoundConditional, bind, bind_rule, core_rule
from .._engine.gates import gate_limits, lock_out, require_no_counts
from .._engine.modes import require_alike, require_alike_sensors, role_of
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
    require_model,
    require_suited_sensor,
)
from .._update import Update

Sensors: TypeAlias = Conditional | str | tuple[Conditional, ...] | None


class Stepping(Stepper):
    """The state's `_space` is the model's, until a filter's has grown."""

    def _take_options(
        self,
        model: AnyModel,
        rule: Rule | None,
        dtype: DTypeLike | None,
        backend: Backend,
        update_iterations: int,
        gate: float | None,
    ) -> list[Gaussian]:
        """Returns each mode's prior."""
        require_model(model)
        self._model, self._first = model, model._modes[0]
        priors = [mode._prior_for(None) for mode in model._modes]
        self._switches, self._rule = isinstance(model, Switching), chosen_rule(rule)
        self._single = check.is_single(dtype, priors[0].mean)
        self._dtype = FLOAT32 if self._single else FLOAT64
        self._options: dict[str, Any] = {
            "rule": self._rule,
            "dtype": "float32" if self._single else "float64",
            "backend": backend,
            "update_iterations": checked_updates(update_iterations),
            "gate": checked_gate(gate),
        }
        require_gaussian_motion(self._first.transition)
        spaces = [_state_space(mode) for mode in model._modes]
        require_alike(spaces, "state")
        self._space = spaces[0]
        if model._spans_state:
            core_rule(self._rule, self._space.dim, True)  # to refuse it now
        self._warned = self._warned_of_gate = False
        return priors

    def _open_for(self, space: Space, lag: int, many: bool, shortcuts: bool) -> None:
        """Start on a new track, and forget every step that was bound."""
        model, options = self._model, self._options
        chain = (model.switch, model.start) if isinstance(model, Switching) else None
        kind = self._single, uses_lapack(options["backend"], space.size)
        self._open(space, chain, *kind, lag, options["update_iterations"], Update, many, shortcuts)
        self._space = space

    @property
    def model(self) -> AnyModel:
        """The model."""
        return self._model

    def _step_inputs(self, inputs: dict[str, Any]) -> StepInputs:
        return StepInputs(inputs)

    def _bind(
        self, observation: Sensors, side: Side, size: int, inputs: dict[str, Any]
    ) -> tuple[list[BoundConditional], list[CoreRule], StepInputs, Array | None, int, Any]:
        """Bind each mode's transition or sensor, and return what a `BoundStep` needs."""
        modes, moving = self._model._modes, side == Side.TRANSITION
        own = [mode.transition if moving else mode.observation for mode in modes]
        used = own if observation is None else list(self._sensors(observation))
        for conditional in used:
            if not moving and conditional._size not in (None, size):
                raise InputError(f"y must have shape ({conditional._size},), got ({size},)")
        given = self._step_inputs(inputs)
        given.refuse_unknown(self._model._takes.union(*(each._takes for each in used)))
        derives, bounds = not moving or isinstance(self._rule, Taylor), []
        for k, conditional in enumerate(used):
            label = role_of(k if self._switches and used is own else None, moving)
            place = given, self._get_state(k), self._space._replace(angles=()), self._single
            bounds.append(bind(conditional, Site(label, *place, 0, derives, moving=moving), size))
        rules = [bind_rule(self._rule, bound, self._model._spans_state) for bound in bounds]
        if moving:
            self._require_same_space(bounds[0].output)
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
        if isinstance(observation, str):
            return tuple(mode.observation._named(observation) for mode in self._model._modes)
        if not (self._switches and isinstance(observation, list | tuple)):
            observation = (observation,) * count
        if len(observation) != count:
            raise InputError(f"there must be one sensor, or {count}, got {len(observation)}")
        for sensor in observation:
            check.instance(sensor, "the sensor or observation", Conditional)
            if self._switches:
                require_suited_sensor(sensor, "this sensor")
        return tuple(observation)

    def _require_same_space(self, moved: Space) -> None:
        if self._space == _state_space(self._first):
            require_same_rotations(self._first.prior, moved.rotations)
        if moved.rotations != self._space.rotations or {*moved.angles} - {*self._space.angles}:
            raise InputError(
                f"the transition has angles={list(moved.angles)} and rotations="
                f"{list(moved.rotations)}, but the state now has {list(self._space.angles)} and "
                f"{list(self._space.rotations)}"
            )

    def _check_state(self, state: Gaussian, shape: tuple[int, ...]) -> None:
        if state.mean.shape != shape or not check.all_finite(state.mean):
            raise InputError(
                f"state must have a finite mean of shape {shape}, got {state.mean.shape}"
            )
        if state.rotations != self._space.rotations:
            raise InputError(
                f"state must have the model's rotations={list(self._space.rotations)}, "
                f"got {list(state.rotations)}"
            )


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

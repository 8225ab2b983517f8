"""A model bound under checked options."""

import operator
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from .._base import checks as check
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.space import Space
from .._conditional import checked_gate
from .._core.doors import UPDATE_LIMIT, Batch, CoreMap, CoreRule
from .._model import require_same_rotations
from .._rules import Rule, Taylor, chosen_rule
from .._sources.inputs import Inputs
from .._sources.source import Site
from .._switching import AnyModel, Switching, refuse_with_modes
from .binding import BoundConditional, bind, bind_rule
from .gates import gate_limits, lock_out
from .modes import require_alike, role_of
from .resources import uses_lapack


class Options(NamedTuple):
    """What every estimator accepts beside inputs, as the user gave it."""

    rule: Rule | None = None
    dtype: Any = None
    backend: str = "auto"
    workers: int | None = None
    update_iterations: int = 1
    gate: float | None = None
    on_error: str = "raise"
    progress: bool = False


def checked_updates(update_iterations: object) -> int:
    """Check `update_iterations`. The limit keeps one step short enough to interrupt."""
    return check.count(update_iterations, "update_iterations", 1, UPDATE_LIMIT)


class Part(NamedTuple):
    """One mode, or the whole of a model that has none. Each tuple is by Side."""

    bounds: tuple[BoundConditional, BoundConditional]
    rules: tuple[CoreRule, ...]
    maps: tuple[CoreMap | None, ...]  # those that take no inputs serve every run as they are

    def new_batch(self, inputs: Inputs, mean: Array, chol: Array, predict_first: bool) -> Batch:
        """Hand it to the core, with a prior."""
        transition = self.maps[0] or self.bounds[0].with_inputs(inputs)
        observation = self.maps[1] or self.bounds[1].with_inputs(inputs)
        return Batch(transition, observation, self.rules, mean, chol, predict_first)


class Setup:
    """For rows of `size` components, and as many tracks as the inputs are for."""

    def __init__(
        self,
        model: AnyModel,
        size: int | None,
        single: bool,
        options: Options,
        inputs: Inputs,
    ) -> None:
        self.checks: list[Callable[[], bool]] = []  # as a bound conditional has
        self.tracks = tracks = inputs.tracks
        self.single, self.dtype = single, FLOAT32 if single else FLOAT64
        self.priors = [mode._prior_for(tracks) for mode in model._modes]
        self.state, first = self.priors[0]._space, model._modes[0]
        n = self.state.size
        self.predict_first, sensor = first.predict_first, first.observation
        self.weighted = sensor._is_heavy or sensor._is_gated
        self.chain = (model.switch, model.start) if isinstance(model, Switching) else None
        self.modes = len(model._modes) if self.chain else 0
        if self.chain and options.gate is not None:
            refuse_with_modes("gate", "give outliers a mode with a wider noise")
        rule = chosen_rule(options.rule)
        self.update_iterations = checked_updates(options.update_iterations)
        self.workers = None if options.workers is None else check.count(options.workers, "workers")
        self.lapack = uses_lapack(options.backend, n, tracks or 1, self.workers)
        gate = checked_gate(options.gate)
        self.gate = gate_limits(gate, size or 1)
        self.lock_out = lock_out(gate, sensor) if gate or sensor._is_gated else 0
        self.progress = check.flag(options.progress, "progress")
        self.keep_going = check.choice(options.on_error, "on_error", ("raise", "nan")) == "nan"
        for prior in self.priors if single else ():
            prior._require_float32("the prior")
        if inputs.names:
            inputs.refuse_unknown(model._takes)
        if tracks == 0 or inputs.steps == 0:
            # There is no row to try a function at.
            turns = tuple(k for piece in first.observation._pieces for k in piece.rotations)
            self.measured = Space(size or first.observation._size or 1 + 3 * len(turns), (), turns)
            return
        self.parts = [self._bind(model, k, size, rule, inputs) for k in range(len(self.priors))]
        for side, what in enumerate(("state", "measurement") if self.chain else ()):
            require_alike([part.bounds[side].output for part in self.parts], what)
        self.state, self.measured = (bound.output for bound in self.parts[0].bounds)

    def _bind(self, model: AnyModel, k: int, size: int | None, rule: Rule, inputs: Inputs) -> Part:
        mode, prior = model._modes[k], self.priors[k]
        first, derives = int(not self.predict_first), isinstance(rule, Taylor)
        place = inputs, (prior.mean, prior.chol), self.state, self.single
        moving, seeing = (role_of(k if self.chain else None, side) for side in (True, False))
        transition = bind(mode.transition, Site(moving, *place, first, derives), self.state.size)
        observation = bind(mode.observation, Site(seeing, *place), size)
        require_same_rotations(prior, transition.output.rotations)
        self.checks += transition.checks + observation.checks
        additive = model._is_additive
        return Part(
            (transition, observation),
            (bind_rule(rule, transition, additive), bind_rule(rule, observation, additive)),
            (
                None if mode.transition._takes else transition.with_inputs(inputs),
                None if mode.observation._takes else observation.with_inputs(inputs),
            ),
        )


def set_up(
    model: AnyModel, size: int | None, single: bool, options: Options, inputs: Inputs
) -> Setup:
    """Make a set-up, or reuse the model's last. It serves any rows, and any values of inputs."""
    empty = not inputs.steps or inputs.tracks == 0
    form = inputs.form(model._takes) if inputs.names and not empty else ()
    key = inputs.tracks, empty, size, single, inputs.names, inputs.is_table, form
    last_key, last_options, setup = model._recent
    # By identity, since 1.0 equals 1 but is no count.
    if key == last_key and all(map(operator.is_, options, last_options)):
        for holds in setup.checks:
            if not holds():
                break
        else:
            return setup  # type: ignore[no-any-return]
    setup = Setup(model, size, single, options, inputs)
    if form is not None and all(isinstance(option, Hashable) for option in options):
        vars(model)["_recent"] = key, options, setup
    return setup

"""A model bound under checked options."""

import operator
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from .._base import checks as check
from .._base.checks import FLOAT32, FLOAT64
from .._conditional import Conditional, checked_gate
from .._core.bindings.maps import UPDATE_LIMIT, CoreMap, CoreRule
from .._model import require_same_rotations
from .._rules import Rule, Taylor, chosen_rule
from .._sources.inputs import Inputs
from .._sources.source import Site
from .._switching import AnyModel, Switching
from .binding import BoundConditional, bind, bind_rule
from .gates import gate_limits, lock_out, require_no_counts
from .modes import require_alike, require_alike_sensors, role_of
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
    sweeps: bool = False  # for a gradient


def checked_updates(update_iterations: object) -> int:
    """Check `update_iterations`. The limit keeps one step short enough to interrupt."""
    return check.count(update_iterations, "update_iterations", 1, UPDATE_LIMIT)


class BoundMode(NamedTuple):
    """One mode, or the whole of a model that has none. Each tuple is by Side."""

    bounds: tuple[BoundConditional, BoundConditional]
    rules: tuple[CoreRule, ...]
    maps: tuple[CoreMap | None, ...]  # those that take no inputs serve every run as they are

    def with_inputs(self, inputs: Inputs) -> tuple[CoreMap, CoreMap]:
        """Point both maps at one run's inputs."""
        transition = self.maps[0] or self.bounds[0].with_inputs(inputs)
        return transition, self.maps[1] or self.bounds[1].with_inputs(inputs)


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
        self.spans: dict[str, tuple[int, int, int, int]] = {}  # of named sensors, as the core's
        self.checks: list[Callable[[], bool]] = []  # as a bound conditional has
        self.tracks = tracks = inputs.tracks
        self.single, self.dtype = single, FLOAT32 if single else FLOAT64
        self.priors = [mode._prior_for(tracks) for mode in model._modes]
        self.state, first = self.priors[0]._space, model._modes[0]
        n = self.state.size
        self.predict_first, sensor = first.predict_first, first.observation
        self.weighted = sensor._is_gated or any(m.observation._is_heavy for m in model._modes)
        self.chain = (model.switch, model.start) if isinstance(model, Switching) else None
        self.modes = len(model._modes) if self.chain else 0
        rule = chosen_rule(options.rule)
        self.update_iterations = checked_updates(options.update_iterations)
        self.workers = None if options.workers is None else check.count(options.workers, "workers")
        self.lapack = uses_lapack(options.backend, n, tracks or 1, self.workers)
        gate = checked_gate(options.gate)
        require_no_counts(gate, sensor)
        self.gate = gate_limits(gate, size or 1)
        self.lock_out = lock_out(gate, sensor) if gate or sensor._is_gated else 0
        self.sweeps = type(rule) if options.sweeps else None
        self.progress = check.flag(options.progress, "progress")
        self.keep_going = check.choice(options.on_error, "on_error", ("raise", "nan")) == "nan"
        if single:
            for prior in self.priors:
                prior._require_float32("the prior")
        if inputs.names:
            inputs.refuse_unknown(model._takes)
        if tracks == 0 or inputs.steps == 0:
            # There is no row to try a function at.
            self.measured = sensor._unbound_space._replace(size=size or sensor._unbound_space.size)
            return
        self.bound_modes = [
            self._bind(model, k, size, rule, inputs) for k in range(len(self.priors))
        ]
        if self.chain:
            require_alike([mode.bounds[0].output for mode in self.bound_modes], "state")
            require_alike_sensors([mode.bounds[1] for mode in self.bound_modes])
        self.state, self.measured = (bound.output for bound in self.bound_modes[0].bounds)
        self.spans = _spans(sensor, self.bound_modes[0].bounds[1].sizes)

    def _bind(
        self, model: AnyModel, k: int, size: int | None, rule: Rule, inputs: Inputs
    ) -> BoundMode:
        mode, prior = model._modes[k], self.priors[k]
        first, derives = int(not self.predict_first), isinstance(rule, Taylor)
        place = inputs, (prior.mean, prior.chol), self.state, self.single
        moving, seeing = (role_of(k if self.chain else None, side) for side in (True, False))
        site = Site(moving, *place, first, derives, moving=True, sweeps=self.sweeps)
        transition = bind(mode.transition, site, self.state.size)
        observation = bind(mode.observation, Site(seeing, *place, sweeps=self.sweeps), size)
        require_same_rotations(prior, transition.output.rotations)
        self.checks += transition.checks + observation.checks
        additive = model._spans_state
        return BoundMode(
            (transition, observation),
            (bind_rule(rule, transition, additive), bind_rule(rule, observation, additive)),
            (
                None if mode.transition._takes else transition.with_inputs(inputs),
                None if mode.observation._takes else observation.with_inputs(inputs),
            ),
        )


def _spans(observation: Conditional, sizes: list[int]) -> dict[str, tuple[int, int, int, int]]:
    """Find each named sensor's first component and size: as y holds them, and flat."""
    found, stored, flat, left = {}, 0, 0, iter(sizes)
    for name, sensor in observation._by_name.items():
        rows = sum(next(left) for _ in sensor._parts)
        size = rows + sensor._rotation_count
        found[name], stored, flat = (stored, size, flat, rows), stored + size, flat + rows
    return found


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

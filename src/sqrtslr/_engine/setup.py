"""A model bound under checked options."""

import functools
import operator
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.checks import FLOAT32, FLOAT64, Array
from .._base.errors import InputError
from .._base.space import Space
from .._core.doors import UPDATE_LIMIT
from .._model import Model, require_same_rotations
from .._rules import Rule, Taylor, chosen_rule
from .._sources.inputs import Inputs
from .._sources.source import Site
from .binding import bind, bind_rule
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


def gate_limits(gate: object, size: int) -> Array | None:
    """Return the largest NIS that passes, for each number of observed components."""
    if gate is None:
        return None
    probability = check.number(gate, "gate")
    if not 0 < probability < 1:
        raise InputError(f"gate must be a probability between 0 and 1, such as 0.999, got {gate}")
    return _quantiles(probability, check.count(size, "the size of y", 1, check.MAX_COMPONENTS))


@functools.lru_cache(maxsize=64)
def _quantiles(probability: float, size: int) -> Array:
    from scipy.special import chdtri

    return np.concatenate([[0], chdtri(np.arange(1, size + 1), 1 - probability)])


class Setup:
    """For rows of `size` components, and as many tracks as the inputs are for."""

    def __init__(
        self,
        model: Model,
        size: int | None,
        single: bool,
        options: Options,
        inputs: Inputs,
    ) -> None:
        self.checks: list[Callable[[], bool]] = []  # as a bound conditional has
        self.tracks = tracks = inputs.tracks
        self.single, self.dtype = single, FLOAT32 if single else FLOAT64
        self.prior = prior = model._prior_for(tracks)
        self.state = prior._space
        n = self.state.size
        self.predict_first, self.heavy = model.predict_first, model.observation._is_heavy
        rule = chosen_rule(options.rule)
        self.update_iterations = checked_updates(options.update_iterations)
        self.workers = None if options.workers is None else check.count(options.workers, "workers")
        self.lapack = uses_lapack(options.backend, n, tracks or 1, self.workers)
        self.gate = gate_limits(options.gate, size or 1)
        self.progress = check.flag(options.progress, "progress")
        self.keep_going = check.choice(options.on_error, "on_error", ("raise", "nan")) == "nan"
        if single:
            prior._require_float32("the prior")
        if inputs.names:
            inputs.refuse_unknown(model._takes)
        if tracks == 0 or inputs.steps == 0:
            # There is no row to try a function at.
            turns = [k for piece in model.observation._pieces for k in piece.rotations]
            self.measured = Space(
                size or model.observation._size or 1 + 3 * len(turns), (), (*turns,)
            )
            return
        first, derives = int(not model.predict_first), isinstance(rule, Taylor)
        place = inputs, (prior.mean, prior.chol), self.state, single
        self.bounds = transition, observation = (
            bind(model.transition, Site("the transition", *place, first, derives), n),
            bind(model.observation, Site("the observation", *place), size),
        )
        require_same_rotations(prior, transition.output.rotations)
        self.checks = transition.checks + observation.checks
        self.state, self.measured = transition.output, observation.output
        self.rules = tuple(bind_rule(rule, bound, model._is_additive) for bound in self.bounds)
        # A map that takes no inputs serves every run as it is.
        self.maps = [
            None if conditional._takes else bound.with_inputs(inputs)
            for conditional, bound in zip(
                (model.transition, model.observation), self.bounds, strict=True
            )
        ]


def set_up(model: Model, size: int | None, single: bool, options: Options, inputs: Inputs) -> Setup:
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

"""One run over a series: from checked arguments to filled arrays."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks as check
from ._binding import bind, bind_rule
from ._checks import FLOAT32, FLOAT64, Array
from ._core.batch import Batch
from ._core.block import Status
from ._core.workspace import Task
from ._errors import FailedTrackWarning, InputError, warn
from ._extras import require
from ._faults import explain, warn_unresolved
from ._inputs import Inputs
from ._model import Model
from ._rules import Rule, chosen_rule
from ._schedule import Job, execute, plan, uses_lapack
from ._sources import Calls, Site


@dataclass(slots=True)
class Options:
    """What every estimator accepts, as the user gave it."""

    inputs: Any = None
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
    return check.count(update_iterations, "update_iterations", 1, 1000)


def gate_limits(gate: object, size: int) -> Array | None:
    """Return the largest NIS that passes, for each number of observed components."""
    if gate is None:
        return None
    probability = check.number(gate, "gate")
    if not 0 < probability < 1:
        raise InputError(f"gate must be a probability between 0 and 1, such as 0.999, got {gate}")
    return _quantiles(probability, size)


@functools.lru_cache(maxsize=64)
def _quantiles(probability: float, size: int) -> Array:
    from scipy.special import chdtri

    return np.concatenate([[0], chdtri(np.arange(1, size + 1), 1 - probability)])


def measurements(y: object, model: Model) -> tuple[Array, bool]:
    """Return y as (B, T, m), and whether it came as a batch."""
    if type(y) is list and any(row is None for row in y):
        # A row of None is a gap of the other rows' size.
        seen = next(
            (row for row in y if row is not None), [np.nan] * (model.observation._size or 1)
        )
        gap = np.full(check.plain_array(seen, "y").shape, np.nan)
        y = [gap if row is None else row for row in y]
    array = check.real_array(y, "y")
    shape, size = array.shape, model.observation._size
    if array.ndim == 1:
        array = array.reshape(len(array), 1 if len(array) else size or 1)
    if array.ndim not in (2, 3) or array.shape[-1] == 0:
        raise InputError(f"y must have shape (T, m), (T,) or (B, T, m), got {shape}")
    if size not in (None, array.shape[-1]):
        hint = "; it may be transposed" if array.shape[-2] == size and len(shape) > 1 else ""
        raise InputError(
            f"y must have shape (T, {size}) or (B, T, {size}), since the observation has "
            f"{size} component{'s' * (size != 1)}, got {shape}{hint}"
        )
    return (array, True) if array.ndim == 3 else (array[None], False)


class Run:
    """A model bound to a batch of `tracks`, or one track if None, of `steps` rows."""

    def __init__(
        self,
        model: Model,
        tracks: int | None,
        steps: int,
        size: int | None,
        single: bool,
        options: Options,
    ) -> None:
        self.model, self.single = model, single
        self.batched, self.steps = tracks is not None, steps
        self.tracks = 1 if tracks is None else tracks
        self.dtype = FLOAT32 if single else FLOAT64
        self.prior = prior = model._prior_for(tracks)
        self.n = n = prior.mean.shape[-1]
        self.lapack = uses_lapack(options.backend)
        rule = chosen_rule(options.rule)
        self.update_iterations = checked_updates(options.update_iterations)
        self.workers = None if options.workers is None else check.count(options.workers, "workers")
        self.gate = gate_limits(options.gate, size or 1)
        self.progress = check.flag(options.progress, "progress")
        self.keep_going = check.choice(options.on_error, "on_error", ("raise", "nan")) == "nan"
        self.failed = np.zeros(self.tracks, bool)
        if single:
            prior._require_float32("the prior")
        inputs = Inputs(options.inputs, tracks, steps)
        if inputs.names:
            inputs.refuse_unknown(model.transition._takes | model.observation._takes)
        self.empty = not (self.tracks and steps)
        self.angles: tuple[int, ...] = ()
        if self.empty:
            # There is no row to try a function at.
            self.m = size or model.observation._size or 1
            return
        first = int(not model.predict_first)
        self.bounds = (
            bind(model.transition, Site("the transition", inputs, prior, n, single, first), self.n),
            bind(model.observation, Site("the observation", inputs, prior, n, single), size),
        )
        self.m, self.angles = self.bounds[1].size, self.bounds[0].angles
        self.rule, self.entries = bind_rule(rule, n, *self.bounds)

    def new(self, *shape: int, dtype: Any = None) -> Array:
        """Allocate a result, with a track axis in a batch."""
        return np.empty((self.tracks, *shape) if self.batched else shape, dtype or self.dtype)

    def prepare(self, task: Task, y: Array, prior_mean: Array | None = None) -> Batch:
        """Hand the problem to the core."""
        transition, observation = self.bounds
        mean = self.prior.mean if prior_mean is None else prior_mean
        batch = Batch(
            task,
            transition.core,
            observation.core,
            self.rule,
            mean,
            self.prior.chol,
            y,
            self.model.predict_first,
        )
        batch.set_updates(self.update_iterations, self.gate)
        return batch

    def complete(
        self, batch: Batch, arrays: dict[str, Array], passes: int = 1, later: bool = False
    ) -> None:
        """Fill the arrays. `later` says that some pass regresses about an earlier one."""
        transition, observation = self.bounds
        later = later and not (transition.affine and observation.affine)
        calls = max(transition.calls, observation.calls)
        size = max(self.n, self.m)
        job = Job(self.tracks, self.steps, size, self.entries, passes, later, calls)
        layout = plan(job, self.single, self.lapack, self.workers)
        batch.set_results(arrays)
        batch.set_layout(
            self.single, self.lapack, layout.lanes, layout.span, calls > Calls.COMPILED
        )
        if self.progress:
            self._execute_with_bar(batch, layout.threads)
        else:
            batch.set_manners(self.keep_going, None)
            execute(batch, layout.threads, None)
        if batch.interruption is not None:
            raise batch.interruption
        if batch.failure is not None:
            self._report_failure(batch, arrays)
        if batch.unresolved:
            warn_unresolved(self.single)

    def _execute_with_bar(self, batch: Batch, threads: int) -> None:
        tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
        with tqdm(total=self.tracks * self.steps, unit="row", unit_scale=True) as bar:

            def show(tracks: float) -> None:
                bar.update(round(tracks * self.steps) - bar.n)

            batch.set_manners(self.keep_going, show)
            execute(batch, threads, show)
            show(batch.done)

    def _report_failure(self, batch: Batch, arrays: dict[str, Array]) -> None:
        failure = batch.failure
        assert failure is not None
        track = failure.track if self.batched else None
        error = explain(failure, self.bounds[failure.side], self.single, track, failure.row)
        if not self.keep_going or failure.status == Status.INTERRUPTED:
            raise error
        self.failed[batch.failed] = True
        for array in arrays.values():
            array[self.failed if self.batched else ...] = np.nan if array.dtype.kind == "f" else 0
        see = "; see .failed" if "mean" in arrays else ""
        cause = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
        warn(
            f"{len(batch.failed)} of {self.tracks} tracks failed and are NaN{see}. "
            f"The first: {cause}",
            FailedTrackWarning,
        )


def start(model: Model, y: object, options: Options) -> tuple[Run, Array]:
    """Check an estimator's arguments. Returns the run, and y as (B, T, m)."""
    check.instance(model, "model", Model)
    array, batched = measurements(y, model)
    tracks, steps, size = array.shape
    single = check.is_single(options.dtype, model.prior.mean, array)
    if options.inputs is not None and (index := check.pandas_index(y)) is not None:
        Inputs(options.inputs, None, steps).require_aligned(index)
    return Run(model, tracks if batched else None, steps, size, single, options), array

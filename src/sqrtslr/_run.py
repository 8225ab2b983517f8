"""One run over a series: from checked arguments to filled arrays."""

import numpy as np

from . import _checks as check
from ._checks import Array, Shape
from ._core.batch import Batch
from ._core.block import Status
from ._core.workspace import Task
from ._errors import FailedTrackWarning, InputError, warn
from ._extras import require
from ._faults import explain, warn_unresolved
from ._inputs import Inputs
from ._model import Model
from ._schedule import execute, plan
from ._setup import Options, Setup, set_up
from ._sources import Calls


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
    """A set-up at work on `steps` rows."""

    __slots__ = ("batched", "empty", "failed", "leading", "setup", "steps", "tracks")

    def __init__(self, setup: Setup, steps: int) -> None:
        tracks = setup.tracks
        self.setup, self.steps, self.batched = setup, steps, tracks is not None
        self.tracks = 1 if tracks is None else tracks
        self.leading: Shape = () if tracks is None else (tracks,)  # of every result
        self.empty = not (self.tracks and steps)
        self.failed = np.zeros(self.tracks, bool)

    def prepare(self, task: Task, y: Array, prior_mean: Array | None = None) -> Batch:
        """Hand the problem to the core."""
        setup = self.setup
        transition, observation = setup.bounds
        mean = setup.prior.mean if prior_mean is None else prior_mean
        batch = Batch(
            task,
            transition.core,
            observation.core,
            setup.rule,
            mean,
            setup.prior.chol,
            y,
            setup.predict_first,
        )
        batch.set_updates(setup.update_iterations, setup.gate)
        return batch

    def complete(
        self, batch: Batch, arrays: dict[str, Array], passes: int = 1, later: bool = False
    ) -> None:
        """Fill the arrays. `later` says that some pass regresses about an earlier one."""
        setup = self.setup
        lanes, span, threads = plan(setup.job, self.steps, passes, later)
        interpreted = setup.job.calls is not Calls.COMPILED
        batch.set_results(arrays)
        batch.set_layout(setup.single, setup.lapack, lanes, span, interpreted)
        if setup.progress:
            self._execute_with_bar(batch, threads)
        else:
            batch.set_manners(setup.keep_going, None)
            execute(batch, threads, None)
        if batch.interruption is not None:
            raise batch.interruption
        if batch.failure is not None:
            self._report_failure(batch, arrays)
        if batch.unresolved:
            warn_unresolved(setup.single)

    def _execute_with_bar(self, batch: Batch, threads: int) -> None:
        tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
        with tqdm(total=self.tracks * self.steps, unit="row", unit_scale=True) as bar:

            def show(tracks: float) -> None:
                bar.update(round(tracks * self.steps) - bar.n)

            batch.set_manners(self.setup.keep_going, show)
            execute(batch, threads, show)
            show(batch.done)

    def _report_failure(self, batch: Batch, arrays: dict[str, Array]) -> None:
        failure = batch.failure
        assert failure is not None
        track = failure.track if self.batched else None
        bound = self.setup.bounds[failure.side]
        error = explain(failure, bound, self.setup.single, track, failure.row)
        if not self.setup.keep_going or failure.status == Status.INTERRUPTED:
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
    setup = set_up(model, tracks if batched else None, steps, size, single, options)
    return Run(setup, steps), array

"""One run over a series: from checked arguments to filled arrays."""

import numpy as np

from . import _checks as check
from ._checks import Array, Shape
from ._core.batch import Batch
from ._core.block import Status
from ._core.workspace import Task
from ._doubts import lock_out, warn_of_lock_out, warn_of_loss
from ._errors import FailedTrackWarning, warn
from ._extras import require
from ._faults import explain
from ._inputs import Inputs
from ._measurements import labels_of, measurements
from ._model import Model
from ._schedule import execute, plan
from ._setup import Options, Setup, set_up
from ._sources import Calls
from ._tables import axis_names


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
        if (loss := batch.loss) is not None:
            warn_of_loss(loss, setup.single, loss.track if self.batched else None, loss.row)
        if setup.gate is not None:
            length, track, row = batch.streak
            if length >= lock_out(setup.gate):
                warn_of_lock_out(length, track if self.batched else None, row)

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


def require_aligned(model: Model, y: object, inputs: object) -> None:
    """Refuse inputs whose labels pair them with y's rows otherwise than their positions do."""
    takes = model.transition._takes | model.observation._takes
    Inputs(inputs, None, 0).require_aligned(takes, labels_of(y), axis_names(y))


def start(model: Model, y: object, options: Options) -> tuple[Run, Array]:
    """Check an estimator's arguments. Returns the run, and y as (B, T, m)."""
    check.instance(model, "model", Model)
    array, batched = measurements(y, model)
    tracks, steps, size = array.shape
    single = check.is_single(options.dtype, model.prior.mean, array)
    if options.inputs is not None and type(y) is not np.ndarray:
        require_aligned(model, y, options.inputs)
    setup = set_up(model, tracks if batched else None, steps, size, single, options)
    return Run(setup, steps), array

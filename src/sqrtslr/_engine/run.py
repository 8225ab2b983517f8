"""One run over a series: from checked arguments to filled arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.checks import Array, Shape
from .._base.extras import require
from .._base.frames import axis_names, pandas_index
from .._core.base.codes import Output, Status, Task
from .._core.bindings.batch import Batch, new_results
from .._core.reports import Failure
from .._sources.inputs import Inputs
from .._switching import AnyModel, require_model
from .angles import check_degrees
from .failures import Place, explain_at, place_of, warn_of_failures
from .gates import warn_of_lock_out
from .measurements import labels_of, measurements
from .modes import mixed_prior
from .precision import warn_of_diagnosis
from .resources import execute, most_threads
from .setup import Options, Setup, set_up
from .sweep import Sweep


class Iteration(NamedTuple):
    """What the iterated smoother adds to a run."""

    passes: int
    tol: float
    damping: bool
    points: Callable[..., tuple[Array, Array]] | None = None  # to regress about first
    matches: bool = (
        False  # for the likelihood alone: heavy tails end with a pass that matches moments
    )


class Run:
    """A set-up at work on the rows that the inputs are for."""

    __slots__ = ("batched", "empty", "failed", "inputs", "leading", "setup", "steps", "tracks")

    def __init__(self, setup: Setup, inputs: Inputs) -> None:
        tracks = setup.tracks
        self.setup, self.inputs, self.steps = setup, inputs, inputs.steps
        self.batched, self.tracks = tracks is not None, 1 if tracks is None else tracks
        self.leading: Shape = () if tracks is None else (tracks,)  # of every result
        self.empty = not (self.tracks and self.steps)
        self.failed: list[int] = []

    def new_batch(self, start: Array | None = None, drawn_modes: Array | None = None) -> Batch:
        """Hand the model to the core. A simulation gives its own `start` and modes."""
        setup, modes = self.setup, []
        for mode, prior in zip(setup.bound_modes, setup.priors, strict=True):
            mean = prior.mean if start is None else start
            modes.append((*mode.with_inputs(self.inputs), mode.rules, mean, prior.chol))
        batch = Batch(modes, setup.predict_first)
        if setup.chain:
            batch.set_chain(*setup.chain, drawn_modes)
        return batch

    def prepare(self, output: Output, y: Array, iteration: Iteration | None = None) -> Batch:
        """Hand the model and the measurements to the core."""
        task = Task.SMOOTH if iteration or output > Output.FILTERED else Task.FILTER
        batch = self.new_batch()
        batch.set_measurements(task, y, self.setup.update_iterations, self.setup.gate)
        if iteration:
            batch.set_passes(iteration.passes, iteration.tol, iteration.damping, iteration.matches)
        if self.setup.sweeps:
            Sweep(self.setup).for_core(self.inputs).join(batch)
        return batch

    def new_results(self, output: Output, iteration: Iteration | None = None) -> dict[str, Array]:
        """Make the arrays to fill. With no rows to run, they are complete."""
        setup = self.setup
        arrays = new_results(output, setup, self.steps)
        if iteration:
            arrays["iterations"] = np.zeros(self.leading, np.intc)
            arrays["converged"] = np.full(self.leading, iteration.tol > 0)
        if setup.sweeps:
            arrays["gradient"] = np.zeros((*self.leading, Sweep(setup).width))
        if self.empty and output >= Output.SMOOTHED:
            prior = mixed_prior(setup.priors, setup.chain[1]) if setup.chain else setup.priors[0]
            arrays["initial_mean"][:], arrays["initial_chol"][:] = prior.mean, prior.chol
            for first in prior.rotations:
                turn = arrays["initial_mean"][..., first : first + 4]
                turn *= np.where(turn[..., 3:] < 0, -1, 1)
            if not setup.chain:
                arrays["_factors"][:] = 0
        return arrays

    def fields(self, arrays: dict[str, Array], y: object) -> dict[str, Any]:
        """Turn the arrays into a result's attributes, with plain numbers for one track."""
        fields: dict[str, Any] = arrays
        if self.batched:
            fields["failed"] = np.zeros(self.tracks, bool)
            fields["failed"][self.failed] = True
        else:
            fields["failed"] = bool(self.failed)
            for name in ("log_likelihood", "iterations", "converged"):
                if name in fields:
                    fields[name] = fields[name].item()
        if self.setup.sweeps:
            fields["sweep"] = Sweep(self.setup)
        if self.setup.spans:
            fields["_sensors"] = self.setup.spans
        fields["angles"], fields["rotations"] = self.setup.state.angles, self.setup.state.rotations
        fields["_index"] = None if type(y) is np.ndarray else pandas_index(y)
        return fields

    def complete(self, batch: Batch, arrays: dict[str, Array]) -> None:
        """Fill the arrays, and report."""
        if self.setup.progress:
            with progress_bar(self.tracks * self.steps) as bar:
                batch.on_progress = lambda tracks: bar.update(round(tracks * self.steps) - bar.n)
                self.fill(batch, arrays)
                batch.on_progress(batch.done)
        else:
            self.fill(batch, arrays)
        self.report(batch)

    def fill(self, batch: Batch, arrays: dict[str, Array]) -> None:
        """Fill the arrays. The batch keeps what went wrong."""
        setup = self.setup
        batch.set_results(arrays)
        batch.keep_going = setup.keep_going
        threads = most_threads(setup.workers) if self.tracks > 1 else 1
        threads = batch.lay_out(setup.single, setup.lapack, threads, setup.workers is None)
        execute(batch, threads)
        if batch.owners is not None and batch.interruption is None:
            arrays["_factors"] = _shared(arrays["_factors"], batch)

    def report(self, batch: Batch) -> None:
        """Raise or warn of what went wrong."""
        setup = self.setup
        if batch.interruption is not None:
            raise batch.interruption
        if (failure := batch.failure) is not None:
            error = self.tolerated(failure, self._place(failure.track, failure.row))
            self.failed = batch.failed
            blank(batch.arrays, self.failed if self.batched else ...)
            warn_of_failures(len(self.failed), self.tracks, error, "mean" in batch.arrays)
        for diagnosis in batch.diagnoses.values():
            place = self._place(diagnosis.track, diagnosis.row)
            warn_of_diagnosis(diagnosis, setup.single, place.words)
        if (streak := batch.streak) and streak.length >= setup.lock_out:
            warn_of_lock_out(streak, self._place(streak.track, streak.row).words)

    def tolerated(self, failure: Failure, place: Place) -> BaseException:
        """Raise a failure's exception, or return it if the other tracks are to finish."""
        bound = self.setup.bound_modes[failure.mode].bounds[failure.side]
        error = explain_at(failure, bound, self.inputs, self.setup.single, place)
        if not self.setup.keep_going or failure.status == Status.INTERRUPTED:
            raise error
        return error

    def _place(self, track: int, row: int) -> Place:
        own = track if self.batched else None
        return Place(place_of(own, row), own, row)


def progress_bar(rows: int) -> Any:
    """Open a bar that counts rows."""
    tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
    return tqdm(total=rows, unit="row", unit_scale=True)


def blank(arrays: dict[str, Array], tracks: Any) -> None:
    """Wipe the results of tracks that failed."""
    for array in arrays.values():
        array[tracks] = np.nan if array.dtype.kind == "f" else 0


def _shared(factors: Array, batch: Batch) -> Array:
    """Give the tracks that borrowed another's gains its factors: one view, if all are alike."""
    borrowed = batch.owners >= 0
    if not borrowed.any():
        return factors
    first = factors[0]
    if batch.failure is None and all(
        np.array_equal(factors[track], first) for track in np.flatnonzero(~borrowed)
    ):
        return np.broadcast_to(first.copy(), factors.shape)
    for track in np.flatnonzero(borrowed):
        factors[track] = factors[batch.owners[track]]
    return factors


def start(model: AnyModel, y: object, inputs: object, options: Options) -> tuple[Run, Array]:
    """Check an estimator's arguments. Returns the run, and y as (B, T, m)."""
    require_model(model)
    first = model._modes[0]
    array, batched = measurements(y, first)
    tracks, steps, size = array.shape
    single = check.is_single(options.dtype, first.prior.mean, array)
    given = Inputs(inputs, tracks if batched else None, steps)
    if inputs is not None and type(y) is not np.ndarray:
        given.require_aligned(model._takes, labels_of(y), axis_names(y), labels_of(y, 0))
    run = Run(set_up(model, size, single, options, given), given)
    if angles := run.setup.measured.angles:
        check_degrees([mode.observation for mode in model._modes], angles, array, given)
    return run, array

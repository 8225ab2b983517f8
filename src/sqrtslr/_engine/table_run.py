"""One run over a table: its tracks go through the core a bucket at a time."""

import contextlib
import copy
from typing import Any

import numpy as np

from .._base import checks as check
from .._base import misreadings
from .._base.checks import Array
from .._base.errors import InputError, InputWarning, one_of_each_warning, warn
from .._base.space import Space
from .._core.base.codes import Output, Status
from .._core.bindings.batch import Batch
from .._core.reports import Rejections
from .._gaussian import Gaussian
from .._model import Model
from .._sources.flow import Flow
from .._sources.formula import FromInput
from .._sources.python import PythonFunction
from .._switching import AnyModel, Switching, refuse_with_modes, require_model
from .._tables.buckets import Bucket, buckets
from .._tables.inputs import BucketInputs, gatherers
from .._tables.table import Table
from .angles import check_degrees, wide_noises
from .failures import Place, warn_of_failures
from .gates import warn_of_lock_out
from .packing import Packing
from .precision import warn_of_diagnosis
from .resources import most_threads, uses_lapack
from .run import Iteration, Run, blank, progress_bar
from .setup import Options, Setup
from .sweep import Sweep
from .table_results import TableResults


class TableRun:
    """It reports as one run does, in the table's own terms, and its padding never shows."""

    def __init__(
        self,
        model: AnyModel,
        table: Table,
        inputs: object,
        options: Options,
        iteration: Iteration | None = None,
    ) -> None:
        require_model(model)
        self.packing = table._merged and Packing(table._merged, model._modes[0].observation)
        self.y_names = self.packing.y_names if self.packing else table._rows.y_names
        for mode in model._modes:
            _require_suited(mode, table, self.y_names)
        if isinstance(model, Switching) and np.any(table._line.added):
            refuse_with_modes(
                "at with times that no row has, since each would be a step of the chain",
                "for a forecast, add rows of NaN",
            )
        self.model, self.table, self.options, self.iteration = model, table, options, iteration
        self.tracks = len(table._line.starts) - 1
        tracks = self.tracks if table._rows.keys else None
        self.priors = [mode._prior_for(tracks) for mode in model._modes]
        self.gatherers = gatherers(table, inputs, model._takes)
        if model._modes[0].observation._has_rotations:
            misreadings.quaternion_order(self.y_names, "the table")
        sources = [s for m in model._modes for s in m.transition._sources + m.observation._sources]
        plain = [t for source in sources for t in source.terms if type(t) is PythonFunction]
        self.calls_python = bool(plain)
        self.pads = all(s.callee.vectorized for s in plain)  # Else there are no lanes to share.
        self.results = TableResults(table, model._modes[0].predict_first)
        # What is to be reported, by track: only the first of each kind will be.
        self.errors: dict[int, BaseException] = {}
        self.diagnoses: dict[int, dict[int, Any]] = {}
        self.streaks: list[Rejections] = []
        self.bar: Any = None
        self.done = 0

    def fields(self, output: Output) -> dict[str, Any]:
        """Run, and return a result's fields."""
        line = self.table._line
        with one_of_each_warning(), contextlib.ExitStack() as stack:
            self.setup = setup = self._set_up()
            self.threads = most_threads(setup.workers)
            if setup.progress and len(line.source):
                self.bar = stack.enter_context(progress_bar(len(line.source)))
            plan = self.table._buckets(self.threads, self.pads) or [self.table._longest]
            for bucket in plan:
                again = self._attempt(bucket, output)
                for part in buckets(line, again, self.threads, padded=False):
                    self._attempt(part, output)
            stack.close()
            self._warn(output)
        sensors = [mode.observation for mode in self.model._modes]
        if (angles := setup.measured.angles) and wide_noises(sensors[0]):
            y = self.packing.dense() if self.packing else self.table._measured
            inputs = BucketInputs(self.table, self.gatherers, plan[0])
            check_degrees(sensors, angles, y, inputs, self.y_names)
        fields = self.results.fields(setup.state) | (
            {"_sensors": setup.spans} if setup.spans else {}
        )
        if self.packing and output >= Output.FILTERED:
            packed = {
                name: fields.pop(name) for name in ("innovations", "weights") if name in fields
            }
            fields["_packed"] = packed | {"sensors": self.packing.of_result_rows(self.table)}
        return fields | {"sweep": Sweep(setup)} if setup.sweeps else fields

    def _set_up(self) -> Setup:
        """Bind the model once for all buckets, trying its functions on the longest track."""
        model, table = self.model, self.table
        single = check.is_single(self.options.dtype, self.priors[0].mean, table._measured)
        modes = []
        for mode, prior in zip(model._modes, self.priors, strict=True):
            if single:
                prior._require_float32("the prior")
            parts = of_tracks(prior, table._longest.tracks), mode.transition, mode.observation
            modes.append(Model(*parts, predict_first=mode.predict_first))
        inputs = BucketInputs(table, self.gatherers, table._longest)
        setup = Setup(model._with_modes(modes), len(self.y_names), single, self.options, inputs)
        if self.packing:
            self.packing.take_spans(setup)
        return setup

    def _attempt(self, bucket: Bucket, output: Output) -> Array:
        """Run a bucket and keep its results. Returns the tracks to run again without padding."""
        setup = copy.copy(self.setup)
        setup.tracks = len(bucket.tracks)
        setup.priors = [of_tracks(prior, bucket.tracks) for prior in self.priors]
        setup.lapack = uses_lapack(
            self.options.backend, setup.state.size, setup.tracks, setup.workers
        )
        if bucket.is_padded and self.calls_python:
            setup.keep_going = False  # Each failure would start hundreds of lanes again.
        if self.packing and output >= Output.FILTERED:
            setup.measured = Space(self.packing.width)  # which sizes the innovations
        run = Run(setup, BucketInputs(self.table, self.gatherers, bucket))
        arrays = run.new_results(output, self.iteration)
        again = np.arange(0)
        if not run.empty:
            batch = self._fill(run, bucket, arrays, output)
            if bucket.is_padded:
                again = _spoilt(run, bucket, batch)
                if len(again) == run.tracks:
                    return bucket.tracks
            elif (failure := batch.failure) is not None:
                track = bucket.tracks[failure.track]
                place = Place(*self.table._place(track, failure.row), self.y_names)
                self.errors[track] = run.tolerated(failure, place)
                self.results.failed[bucket.tracks[batch.failed]] = True
                blank(arrays, batch.failed)
            for kind, diagnosis in batch.diagnoses.items():
                self.diagnoses.setdefault(kind, {})[bucket.tracks[diagnosis.track]] = diagnosis
            if batch.streak and batch.streak.length >= setup.lock_out:
                self.streaks.append(batch.streak._replace(track=bucket.tracks[batch.streak.track]))
        self.results.take(bucket, arrays)
        self.done += int(bucket.lengths.sum() - bucket.lengths[again].sum())
        self._show(0)
        return bucket.tracks.take(again)

    def _fill(self, run: Run, bucket: Bucket, arrays: dict[str, Array], output: Output) -> Batch:
        batch = run.prepare(output, bucket.measurements(self.table._measured), self.iteration)
        if self.packing:
            self.packing.hand_over(batch, bucket, output >= Output.FILTERED)
        if self.iteration and self.iteration.points:
            batch.set_init(*self.iteration.points(run, bucket))
        if self.bar is not None:
            mean_length = bucket.lengths.mean()
            batch.on_progress = lambda tracks: self._show(round(tracks * mean_length))
        # NumPy must not warn of what a function meets in the padding. As an error, that sends
        # the bucket round again without it.
        heard = [kind for kind, action in np.geterr().items() if action != "ignore"]
        strict: dict[str, Any] = dict.fromkeys(heard if bucket.is_padded else (), "raise")
        with np.errstate(**strict):
            run.fill(batch, arrays)
        if batch.interruption is not None:
            raise batch.interruption
        return batch

    def _show(self, more: int) -> None:
        if self.bar is not None:
            self.bar.update(max(0, self.done + more - self.bar.n))

    def _warn(self, output: Output) -> None:
        setup, place = self.setup, self.table._place
        if self.errors:
            count, first = np.count_nonzero(self.results.failed), self.errors[min(self.errors)]
            warn_of_failures(int(count), self.tracks, first, output >= Output.FILTERED)
        for by_track in self.diagnoses.values():
            track = min(by_track)
            diagnosis = by_track[track]
            warn_of_diagnosis(diagnosis, setup.single, place(track, diagnosis.row)[0])
        if self.streaks:
            streak = min(self.streaks, key=lambda streak: (-streak.length, streak.track))
            warn_of_lock_out(streak, place(streak.track, streak.row)[0])


def of_tracks(gaussian: Gaussian, tracks: Array) -> Gaussian:
    """Pick some tracks' distributions, unless all have the same."""
    if gaussian.mean.ndim == 1:
        return Gaussian._of(gaussian.mean, gaussian.chol, gaussian.rotations)
    return Gaussian._of(gaussian.mean[tracks], gaussian.chol[tracks], gaussian.rotations)


def _require_suited(model: Model, table: Table, names: list[Any]) -> None:
    size, added = model.observation._size, table._line.added
    if not names:
        raise InputError("the table measures nothing; merge it with the tables of some sensors")
    if size not in (None, len(names)):
        raise InputError(
            f"the observation has {size} component{'s' * (size != 1)}, but the table measures "
            f"{len(names)}: {names}"
        )
    if times := (table._time_names - {"dt"}) & _named_steps(model):
        time = min(times)
        raise InputError(
            f"the transition has dt={time!r}, but that column holds times, not steps; "
            f"pass dt='dt', which the table computes from them"
        )
    if added is not None and "dt" not in model.transition._takes and added.any():
        raise InputError(
            "at has times that no row has, so the transition must take the input 'dt'; "
            "as it is, each such time would count as a whole step"
        )
    for clock in model.transition._clocks - table._time_names:
        tables = table._merged.tables.values() if table._merged else ()
        if np.any(added) or any(clock not in each._columns for each in tables):
            raise InputError(
                f"the equation's time is {clock!r}, which has no value at the times of at or in "
                f"another sensor's rows; make it the table's time"
            )
    if table._merged and len(table._merged.tables) > 1 and "dt" not in model.transition._takes:
        warn(
            "the transition does not take the input 'dt', so each row of each merged table counts "
            "as a whole step, whatever its time; give it dt='dt'",
            InputWarning,
        )


def _named_steps(model: Model) -> set[Any]:
    """Find the inputs that a ready motion takes as its step."""
    means = [part.mean for part in model.transition._parts]
    steps = (getattr(mean, "arguments", {}).get("dt") for mean in means)
    names = {step.name for step in steps if isinstance(step, FromInput)}
    return names | {mean.settings.dt for mean in means if isinstance(mean, Flow)}


def _spoilt(run: Run, bucket: Bucket, batch: Batch) -> Array:
    """Find the tracks of a padded bucket whose outcome may be due to the padding."""
    failure, everyone = batch.failure, np.arange(run.tracks)
    if failure is not None:
        if not isinstance(failure.exception, Exception | None):  # such as Ctrl-C
            raise failure.exception
        if failure.status == Status.INTERRUPTED or not run.setup.keep_going:
            return everyone
    # Only the first diagnosis is told, so one in the padding may hide another.
    if any(
        diagnosis.row >= bucket.lengths[diagnosis.track] for diagnosis in batch.diagnoses.values()
    ):
        return everyone
    return np.array(batch.failed, np.intp)

"""A batch of tracks, handed out a block at a time to the threads that ask."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)

from ..base.arena cimport release
from ..base.codes cimport INTERRUPTED, OBSERVE, SERIAL, SIMULATE, STARVED, Output, Status, Task
from ..base.kernels cimport Kernels
from ..base.native cimport kernel_table
from ..base.problem cimport Model, Span
from ..recursion cimport compiled
from ..series.polling cimport Poller
from ..series.schedule cimport Layout, Resources, origin_of, plan
from ..series.series cimport Results
from ..series.workspace cimport Workspace
from ..step.streaks cimport longest_streak
from .arrays cimport address_of, chain_of, describe, import_numpy
from .callbacks cimport take_exception
from .maps cimport CoreMap, CoreRule
from .reports cimport diagnosis_of, failure_of, rejections_of
from .results cimport Sizes, make_results, results_in, sizes_of

import numpy as np

import_numpy()

NO_ROOM = "there is not enough memory for the estimator's work space"

cdef struct Worker:
    void* batch
    Workspace* workspace
    bint in_charge  # the calling thread, which hears signals and shows progress
    double reported


def new_results(Output output, setup, Py_ssize_t steps):
    cdef Sizes sizes = sizes_of(setup, steps)
    cdef Results unused
    return make_results(output, &sizes, &unused)


cdef class Batch:
    """The problem, its result arrays, and what the threads share."""

    def __cinit__(self):
        self.failed, self.diagnoses, self.streak = [], {}, None
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)
        if self.kept != NULL:
            release(&(<Workspace*>self.kept).arena)
        PyMem_Free(self.kept)
        PyMem_Free(self.models)

    def __init__(self, list modes, bint predict_first):
        """Each mode is (transition, observation, their rules, the prior's mean, its factor).

        The prior has a track axis or is shared. All other arrays have one, and a row axis.
        """
        cdef Model* model = self.new_models(len(modes))
        self.referents = [modes]
        for transition, observation, rules, mean, chol in modes:
            model.transition = &(<CoreMap?>transition).map
            model.observation = &(<CoreMap?>observation).map
            for side in range(2):
                model.rules[side] = &(<CoreRule?>rules[side]).rule
            model.prior_mean = describe(mean, mean.ndim == 2, False)
            model.prior_chol = describe(chol, chol.ndim == 3, False)
            model += 1
        self.series.predict_first = predict_first
        self.series.update_iterations = self.series.passes = 1

    cdef Model* new_models(self, Py_ssize_t count) except NULL:
        self.series.model = self.models = <Model*>PyMem_Malloc(count * sizeof(Model))
        if self.models == NULL:
            raise MemoryError
        return self.models

    def set_measurements(self, Task task, y, int update_iterations, gate):
        self.referents += [y, gate]
        self.tracks, self.series.steps = y.shape[:2]
        self.series.task, self.series.y = task, describe(y, True, True)
        self.series.update_iterations = update_iterations
        self.series.gate = <const double*>address_of(gate)

    def set_packing(self, sensors, spans, int width):
        """Both are arrays of int."""
        self.referents += [sensors, spans]
        self.series.packing.sensors = describe(sensors, True, True)
        self.series.packing.spans, self.series.packing.width = <const Span*>address_of(spans), width

    def set_draws(self, for_states, for_measurements):
        self.referents += [for_states, for_measurements]
        self.tracks, self.series.steps = for_states.shape[:2]
        self.series.task = SIMULATE
        self.series.state_draws = describe(for_states, True, True)
        self.series.measurement_draws = describe(for_measurements, True, True)

    def set_chain(self, switch, start, drawn=None):
        self.referents += [switch, start, drawn]
        self.series.chain = chain_of(switch, start)
        if drawn is not None:
            self.series.drawn_modes = describe(drawn, True, True)

    def set_states(self, mean, chol):
        """Those to observe."""
        self.tracks, self.series.steps = mean.shape[:2]
        self.series.task = OBSERVE
        self.set_init(mean, chol)

    def set_passes(self, int passes, double tol, bint damping, bint matches):
        self.series.passes, self.series.tol, self.series.damping = passes, tol, damping
        self.series.matches = matches

    def set_init(self, mean, chol):
        self.referents += [mean, chol]
        self.series.has_init = True
        self.series.init_mean = describe(mean, True, True)
        self.series.init_chol = describe(chol, True, True)

    def set_results(self, dict arrays):
        self.arrays, self.results = arrays, results_in(arrays)

    cpdef int lay_out(self, bint single, bint lapack, int threads, bint thrifty) except -1:
        """Once all else is set. Returns how many of the threads to use."""
        cdef const Kernels* wide = kernel_table(lapack, single, True, 0)
        cdef Layout* layout = &self.layout
        layout.single, layout.wide_kernels = single, wide
        layout.schedule = plan(&self.series, self.tracks,
                               Resources(wide.width, lapack, threads, thrifty))
        layout.kernels = kernel_table(lapack, single, layout.schedule.lanes > 1,
                                      self.models.transition.n)
        if layout.schedule.shares and self.results.factors != NULL:
            self.owners = np.full(self.tracks, -1, np.intp)
            self.results.owners = <Py_ssize_t*>address_of(self.owners)
        return layout.schedule.threads

    def stop(self):
        self.stopped = True

    def work(self, bint in_charge):
        """Run blocks until none is left."""
        cdef Workspace w
        try:
            if not compiled.open_workspace(&w, &self.series, &self.results, &self.layout):
                work_in(self, &w, in_charge)
            elif in_charge:  # Else the calling thread does the work, or says why it cannot.
                raise MemoryError(NO_ROOM)
        finally:
            release(&w.arena)

    cdef void work_again(self, bint single, bint lapack) except *:
        """The same on one thread, in memory that is kept for other rows and inputs."""
        cdef Workspace* w = <Workspace*>self.kept
        if w != NULL:
            compiled.renew_workspace(w)
            self.next_track, self.done = 0, 0
        else:
            self.lay_out(single, lapack, 1, True)
            self.kept = w = <Workspace*>PyMem_Malloc(sizeof(Workspace))
            if w == NULL or compiled.open_workspace(w, &self.series, &self.results, &self.layout):
                raise MemoryError(NO_ROOM)
        work_in(self, w, True)


cdef void work_in(Batch batch, Workspace* w, bint in_charge) noexcept:
    cdef Worker worker = Worker(<void*>batch, w, in_charge, 0)
    w.poller = Poller(poll_batch, &worker, 0, 0, 0, False)
    if origin_of(&batch.series) >= SERIAL:
        run_blocks(batch, &worker, w.claimed)
        take_exception()
    else:
        with nogil:
            run_blocks(batch, &worker, w.claimed)


cdef void run_blocks(Batch batch, Worker* worker, Py_ssize_t* tracks) noexcept nogil:
    cdef Workspace* w = worker.workspace
    cdef int count, left, lane
    cdef Status status
    while not batch.stopped:
        count = left = claim(batch, tracks)
        if count == 0:
            return
        worker.reported = 0
        while left and not batch.stopped:
            compiled.assign_tracks(w, tracks, left)
            status = compiled.run(w)
            for lane in range(w.active):
                if (w.finished[lane] or not status) and (
                    w.block.diagnostics[lane].cause or longest_streak(w.sensor, lane).length > 1
                ):
                    with gil:
                        note_diagnostics(batch, w, lane)
            if not status:
                break
            # Start again without the track at fault, so that it costs the others nothing.
            with gil:
                note_fault(batch, w)
            left = 0
            for lane in range(w.active):
                if not w.finished[lane] and tracks[lane] != w.track.fault.track:
                    tracks[left] = tracks[lane]
                    left += 1
        advance(batch, worker, count)


cdef int claim(Batch batch, Py_ssize_t* tracks) noexcept nogil:
    PyThread_acquire_lock(batch.lock, WAIT_LOCK)
    cdef int count = <int>min(batch.layout.schedule.lanes, batch.tracks - batch.next_track), lane
    for lane in range(count):
        tracks[lane] = batch.next_track + lane
    batch.next_track += count
    PyThread_release_lock(batch.lock)
    return count


cdef void advance(Batch batch, Worker* worker, double done) noexcept nogil:
    PyThread_acquire_lock(batch.lock, WAIT_LOCK)
    batch.done += max(0, done - worker.reported)
    PyThread_release_lock(batch.lock)
    worker.reported = max(done, worker.reported)


cdef void note_fault(Batch batch, const Workspace* w) noexcept:
    cdef int lane
    failure = failure_of(&w.track.fault)
    if w.track.fault.status == INTERRUPTED:
        if failure.exception is not None:
            batch.failure = failure
        batch.stopped = True
        return
    for lane in range(w.active):
        if w.block.track[lane] == w.track.fault.track and w.finished[lane]:
            return  # It had converged, and was only keeping its lane busy.
    batch.failed.append(failure.track)
    if batch.failure is None or (
        batch.failure.status != INTERRUPTED and failure.track < batch.failure.track
    ):
        batch.failure = failure
    if not batch.keep_going:
        batch.stopped = True


cdef void note_diagnostics(Batch batch, const Workspace* w, int lane) noexcept:
    cdef Py_ssize_t track = w.block.track[lane]
    diagnosis = diagnosis_of(&w.block.diagnostics[lane])
    kind = max(w.block.diagnostics[lane].cause, STARVED - 1)  # The causes before are rounding.
    if diagnosis and (kind not in batch.diagnoses or track < batch.diagnoses[kind].track):
        batch.diagnoses[kind] = diagnosis
    streak = rejections_of(longest_streak(w.sensor, lane), track)
    known = (batch.streak.length, -batch.streak.track) if batch.streak else (1, 0)
    if (streak.length, -track) > known:
        batch.streak = streak


cdef void attend(Batch batch) noexcept:
    try:
        PyErr_CheckSignals()
        if batch.on_progress is not None:
            batch.on_progress(batch.done)
    except BaseException as error:
        batch.interruption = error
        batch.stopped = True


cdef bint poll_batch(void* context, double done) noexcept nogil:
    cdef Worker* worker = <Worker*>context
    advance(<Batch>worker.batch, worker, done * worker.workspace.active)
    if worker.in_charge:
        with gil:
            attend(<Batch>worker.batch)
    return (<Batch>worker.batch).stopped

# A batch of tracks, handed out a block at a time to the threads that ask.

NO_ROOM = "there is not enough memory for the estimator's work space"

cdef struct Worker:
    void* batch
    Workspace* workspace
    bint in_charge  # the calling thread, which hears signals and shows progress
    double reported


@cython.final
cdef class Batch:
    """The problem, its result arrays, and what the threads share."""

    cdef Series series
    cdef Results results
    cdef Layout layout
    cdef list owners, others  # the second has a batch for each mode after the first
    cdef Series* other_series
    cdef PyThread_type_lock lock
    cdef Py_ssize_t tracks, next_track
    cdef volatile bint stopped
    cdef readonly dict arrays
    cdef readonly object leaders   # None, or by track: whose `_factors` are its own too, or -1
    cdef public bint keep_going    # after a track has failed
    cdef public object on_progress
    cdef readonly double done      # in tracks
    cdef readonly dict losses      # each kind's first
    cdef readonly object streak    # the gates' longest, or None
    cdef readonly list failed      # tracks
    cdef readonly object failure   # the first of those tracks', or the one that ends the run
    cdef readonly object interruption

    def __cinit__(self):
        self.failed, self.losses, self.streak = [], {}, None
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)
        PyMem_Free(self.other_series)

    def __init__(self, CoreMap transition, CoreMap observation, tuple rules, prior_mean,
                 prior_chol, bint predict_first):
        """The prior has a track axis or is shared. All other arrays have one, and a row axis."""
        self.owners = [transition, observation, rules, prior_mean, prior_chol]
        self.series.transition = &transition.map
        self.series.observation = &observation.map
        for side in range(2):
            self.series.rules[side] = &(<CoreRule?>rules[side]).rule
        self.series.prior_mean = describe(prior_mean, prior_mean.ndim == 2, False)
        self.series.prior_chol = describe(prior_chol, prior_chol.ndim == 3, False)
        self.series.predict_first = predict_first
        self.series.update_iterations = self.series.passes = 1

    def set_measurements(self, Task task, y, int update_iterations, gate):
        self.owners += [y, gate]
        self.tracks, self.series.steps = y.shape[:2]
        self.series.task, self.series.y = task, describe(y, True, True)
        self.series.update_iterations = update_iterations
        self.series.gate = <const double*>address_of(gate)

    def set_draws(self, for_states, for_measurements):
        self.owners += [for_states, for_measurements]
        self.tracks, self.series.steps = for_states.shape[:2]
        self.series.task = SIMULATE
        self.series.state_draws = describe(for_states, True, True)
        self.series.measurement_draws = describe(for_measurements, True, True)

    def set_modes(self, list others, switch, start, drawn=None):
        """The others give their models, and take all else from this batch."""
        self.owners += [switch, start, drawn]
        self.others, self.series.chain = others, chain_of(switch, start)
        if drawn is not None:
            self.series.drawn_modes = describe(drawn, True, True)

    def set_states(self, mean, chol):
        """Those to observe."""
        self.tracks, self.series.steps = mean.shape[:2]
        self.series.task = OBSERVE
        self.set_init(mean, chol)

    cdef void complete_modes(self) except *:
        cdef const Series* model
        cdef Series* own
        self.other_series = <Series*>PyMem_Malloc(len(self.others) * sizeof(Series))
        if self.other_series == NULL:
            raise MemoryError
        self.series.others = own = self.other_series
        for other in self.others:
            model, own[0] = &(<Batch?>other).series, self.series
            own.transition, own.observation = model.transition, model.observation
            own.rules[0], own.rules[1] = model.rules[0], model.rules[1]
            own.prior_mean, own.prior_chol = model.prior_mean, model.prior_chol
            own += 1

    def set_passes(self, int passes, double tol, bint damping):
        self.series.passes, self.series.tol, self.series.damping = passes, tol, damping

    def set_init(self, mean, chol):
        self.owners += [mean, chol]
        self.series.has_init = True
        self.series.init_mean = describe(mean, True, True)
        self.series.init_chol = describe(chol, True, True)

    def set_results(self, dict arrays):
        self.arrays, self.results = arrays, results_in(arrays)

    cpdef int lay_out(self, bint single, bint lapack, int threads, bint thrifty) except -1:
        """Once all else is set. Returns how many of the threads to use."""
        cdef const Kernels* wide = kernel_table(lapack, single, True)
        cdef Layout* layout = &self.layout
        if self.others:
            self.complete_modes()
        layout.single, layout.wide_kernels = single, wide
        layout.schedule = plan(&self.series, self.tracks,
                               Resources(wide.width, lapack, threads, thrifty))
        layout.kernels = kernel_table(lapack, single, layout.schedule.lanes > 1,
                                      self.series.transition.n)
        if layout.schedule.shares and self.results.factors != NULL:
            self.leaders = np.full(self.tracks, -1, np.intp)
            self.results.leaders = <Py_ssize_t*>address_of(self.leaders)
        return layout.schedule.threads

    def stop(self):
        self.stopped = True

    def work(self, bint in_charge):
        """Run blocks until none is left."""
        cdef Workspace w
        try:
            if not (open_workspace(&w, &self.series, &self.results, &self.layout)
                    or (self.series.chain.count and open_modes(&w, &self.layout))):
                self.work_in(&w, in_charge)
            elif in_charge:  # Else the calling thread does the work, or says why it cannot.
                raise MemoryError(NO_ROOM)
        finally:
            close_workspace(&w)

    cdef void work_in(self, Workspace* w, bint in_charge) noexcept:
        cdef Worker worker = Worker(<void*>self, w, in_charge, 0)
        w.poller = Poller(poll_batch, &worker, 0, 0, 0, False)
        if origin_of(&self.series) >= SERIAL:
            self.run_blocks(&worker, w.claimed)
            take_exception()
        else:
            with nogil:
                self.run_blocks(&worker, w.claimed)

    cdef void run_blocks(self, Worker* worker, Py_ssize_t* tracks) noexcept nogil:
        cdef Workspace* w = worker.workspace
        cdef int count, left, lane
        cdef Status status
        while not self.stopped:
            count = left = self.claim(tracks)
            if count == 0:
                return
            worker.reported = 0
            while left and not self.stopped:
                assign_tracks(w, tracks, left)
                status = run(w)
                for lane in range(w.active):
                    if (w.finished[lane] or not status) and (
                        w.block.doubts[lane].cause or longest_streak(&w.sensor, lane).length > 1
                    ):
                        with gil:
                            self.note_doubts(w, lane)
                if not status:
                    break
                # Start again without the track at fault, so that it costs the others nothing.
                with gil:
                    self.note_fault(w)
                left = 0
                for lane in range(w.active):
                    if not w.finished[lane] and tracks[lane] != w.fault.track:
                        tracks[left] = tracks[lane]
                        left += 1
            self.advance(worker, count)

    cdef int claim(self, Py_ssize_t* tracks) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef int count = <int>min(self.layout.schedule.lanes, self.tracks - self.next_track), lane
        for lane in range(count):
            tracks[lane] = self.next_track + lane
        self.next_track += count
        PyThread_release_lock(self.lock)
        return count

    cdef void advance(self, Worker* worker, double done) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.done += max(0, done - worker.reported)
        PyThread_release_lock(self.lock)
        worker.reported = max(done, worker.reported)

    cdef void note_fault(self, const Workspace* w) noexcept:
        cdef int lane
        failure = failure_of(&w.fault)
        if w.fault.status == INTERRUPTED:
            if failure.exception is not None:
                self.failure = failure
            self.stopped = True
            return
        for lane in range(w.active):
            if w.block.track[lane] == w.fault.track and w.finished[lane]:
                return  # It had converged, and was only keeping its lane busy.
        self.failed.append(failure.track)
        if self.failure is None or (
            self.failure.status != INTERRUPTED and failure.track < self.failure.track
        ):
            self.failure = failure
        if not self.keep_going:
            self.stopped = True

    cdef void note_doubts(self, const Workspace* w, int lane) noexcept:
        cdef Py_ssize_t track = w.block.track[lane]
        loss = loss_of(&w.block.doubts[lane])
        kind = max(w.block.doubts[lane].cause, STARVED - 1)  # The causes before are rounding.
        if loss and (kind not in self.losses or track < self.losses[kind].track):
            self.losses[kind] = loss
        streak = rejections_of(longest_streak(&w.sensor, lane), track)
        known = (self.streak.length, -self.streak.track) if self.streak else (1, 0)
        if (streak.length, -track) > known:
            self.streak = streak

    cdef void attend(self) noexcept:
        try:
            PyErr_CheckSignals()
            if self.on_progress is not None:
                self.on_progress(self.done)
        except BaseException as error:
            self.interruption = error
            self.stopped = True


cdef bint poll_batch(void* context, double done) noexcept nogil:
    cdef Worker* worker = <Worker*>context
    (<Batch>worker.batch).advance(worker, done * worker.workspace.active)
    if worker.in_charge:
        with gil:
            (<Batch>worker.batch).attend()
    return (<Batch>worker.batch).stopped

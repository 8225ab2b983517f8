# A block's whole task. Every precision, backend and batch size goes through here.

from ..base.block cimport load
from ..base.codes cimport (
    DECLINED, DIFFERENTIATE, FILTER, INTERRUPTED, OBSERVE, OK, SIMULATE, Status,
)
from ..base.kernels cimport Belief, assign
from ..base.native cimport Listener, listen
from ..regress.geometry cimport stored_mean, take_stored
from ..step.history cimport Smoother, at, restore, save
from ..step.measurement cimport measure
from ..step.rotations cimport learn_symmetry
from ..track.state cimport Track
from ..track.track cimport start_smoothing, step_back
from .convergence cimport compare, end_pass, relax, reset_monitor
from .forward cimport first_pass
from .gains cimport TRIES, Gains
from .later_passes cimport later_pass
from .observing cimport observe
from .polling cimport poll_within_step
from .precomputed cimport copy_factors, smooth_borrowing, step_back_reusing
from .series cimport Series, has_later_passes, slots
from .simulation cimport simulate
from .workspace cimport Workspace, go_to_row, tick
from .write_results cimport write_factors, write_marginal, write_saved_marginals


cdef inline Status run(Workspace* w) noexcept nogil:
    """Do the series' task for the tracks that have been assigned."""
    cdef Listener before = listen(Listener(poll_within_step, &w.poller))
    cdef Status status = run_task(w) if w.gains.by_row == NULL else run_sharing(w)
    listen(before)
    # Kernels that gave up leave numbers that may have passed for another fault.
    if w.poller.interrupted:
        w.track.fault.status = status = INTERRUPTED
    return status


cdef inline Status run_task(Workspace* w) noexcept nogil:
    if w.series.task == SIMULATE:
        return simulate(w)
    if w.series.task == DIFFERENTIATE:
        return w.series.gradient.run(w)
    if w.series.task == OBSERVE:
        return observe(w)
    if w.series.matches:
        return iterate_and_match(w)
    return first_pass(w) if w.series.task == FILTER else iterate(w)


cdef inline Status iterate_and_match(Workspace* w) noexcept nogil:
    cdef bint later = has_later_passes(w.series)
    cdef Status status = iterate(w) if later else OK
    cdef int lane
    for lane in range(w.active):
        w.finished[lane] = False
    w.estimate.matches = True
    status = status or (later_pass(w) if later else first_pass(w))
    w.estimate.matches = False
    return status


cdef inline Status run_sharing(Workspace* w) noexcept nogil:
    """Borrow the gains of the last block that could lend them, or else try to record some."""
    cdef Gains* g = &w.gains
    cdef Status status
    if g.owner >= 0:
        g.borrowed, g.recording = True, False
        status = run_task(w)
        g.borrowed, w.sensor.whole.gain = False, &w.sensor.own_gain
        if status == OK:
            copy_factors(w)
            g.failures = 0
        if status != DECLINED:
            return status
        g.failures += 1
    g.recording, g.owner = g.failures < TRIES, -1
    status = run_task(w)
    if g.recording and not status:
        g.owner, g.factors = w.block.track[0], w.track.modes.history.factors.data
    return status


cdef inline Status iterate(Workspace* w) noexcept nogil:
    """Filter and smooth. Each lane's results are those of the pass at which it converges."""
    cdef int left = w.active
    cdef bint later = w.series.has_init
    cdef Status status
    reset_monitor(&w.monitor)
    if later and load_init(w):
        return w.track.fault.status
    while left:
        status = (later_pass(w) if later else first_pass(w)) or backward_pass(w, later)
        if status:
            return status
        w.passes_done += 1
        left -= finish_lanes(w, later)
        later = True
    return OK


cdef inline Status backward_pass(Workspace* w, bint later) noexcept nogil:
    """Smooth, and set where the next pass regresses."""
    cdef const Series* series = w.series
    cdef Track* t = &w.track
    cdef bint first = not w.passes_done, last = w.passes_done + 1 == series.passes
    cdef bint reuses = first and (w.gains.constant or w.gains.recording)
    cdef Py_ssize_t slot
    cdef Status status
    start_smoothing(t)
    if w.gains.borrowed:
        return smooth_borrowing(w)
    for slot in range(slots(series) - 1, -1, -1):
        if first:
            go_to_row(w.block, max(0, slot - series.predict_first))
        status = step_back_reusing(w, slot) if reuses else step_back(t, slot, first)
        status = status or tick(w, series.steps)
        if status:
            return status
        if series.tol > 0 or series.damping:
            follow_convergence(w, slot, later)
        if last:
            write_marginal(w, t.smoothed, w.first_rows, slot)
        else:
            save(w.block, at(w.smoothed, slot), t.smoothed)
    return OK


cdef inline void follow_convergence(Workspace* w, Py_ssize_t slot, bint later) noexcept nogil:
    """Compare a later pass's marginal with the point that it regressed about, and damp it."""
    cdef Smoother* s = &w.track.modes.smoother
    cdef Belief* about = &w.about[0]
    if later:
        restore(w.block, at(w.points, slot), about)
        w.block.kernels.unpack(at(w.track.modes.history.factors, slot), &s.filtered.chol, True)
        compare(&w.monitor, s, about, slot)
    if w.series.damping:
        if later:
            relax(&w.monitor, s, about, slot, w.passes_done + w.series.has_init == 1)
        save(w.block, at(w.points, slot), about if later else &s.marginal)


cdef inline int finish_lanes(Workspace* w, bint later) noexcept nogil:
    """Write the results of the lanes that have converged or run out of passes, and count them."""
    cdef int count = 0, lane
    cdef bint converged
    for lane in range(w.block.lanes):
        converged = later and end_pass(&w.monitor.courses[lane], w.series.tol)
        w.due[lane] = -1
        if not w.finished[lane] and (converged or w.passes_done == w.series.passes):
            w.due[lane], w.first_rows[lane] = w.first_rows[lane], -1
            if w.results.iterations != NULL:
                w.results.iterations[w.block.track[lane]] = w.passes_done
                w.results.converged[w.block.track[lane]] = converged
            w.finished[lane] = True
            count += 1
    if count and w.passes_done < w.series.passes:
        write_saved_marginals(w)
    if count and not w.gains.borrowed:
        write_factors(w)
    return count


cdef inline Status load_init(Workspace* w) noexcept nogil:
    cdef const Belief* about = &w.about[0]
    cdef Py_ssize_t slot
    for slot in range(slots(w.series)):
        go_to_row(w.block, slot)
        load(w.block, stored_mean(about), &w.series.init_mean)
        load(w.block, &about.chol, &w.series.init_chol)
        take_stored(w.block.kernels, &w.estimate.space, about)
        save(w.block, at(w.points, slot), about)
        if w.estimate.space.rotations.count and slot >= w.series.predict_first:
            if foresee_symmetry(w, slot - w.series.predict_first, about):
                return w.track.fault.status
    return OK


cdef inline Status foresee_symmetry(Workspace* w, Py_ssize_t row,
                                    const Belief* about) noexcept nogil:
    """A later pass knows every row's sensors, as a first pass would have shown them."""
    go_to_row(w.block, row)
    cdef Status status = measure(w.sensor, &w.series.y)
    if w.sensor.measured and not status:
        status = learn_symmetry(w.estimate, w.sensor, about)
        assign(&w.estimate.symmetry, &w.estimate.next_symmetry)
    return status

# A block's whole task. Every precision, backend and batch size goes through here.

from libc.string cimport memcmp

from ..base.block cimport load
from ..base.codes cimport FILTER, INTERRUPTED, OBSERVE, OK, SIMULATE, Status
from ..base.interrupts cimport Listener, listen
from ..base.kernels cimport Belief, assign, epsilon
from ..regress.geometry cimport stored_mean, take_stored
from ..step.audits cimport SCREEN
from ..step.backward cimport Smoother, smooth_means, smooth_slot, start_smoothing
from ..step.measurement cimport measure
from ..step.tape cimport Records, at, restore, save
from ..step.update cimport learn_symmetry
from .convergence cimport compare, end_pass, relax, reset_monitor
from .follow cimport follow_lead
from .forward cimport first_pass
from .later_passes cimport later_pass
from .lead cimport TRIES, Lead, keep_least
from .observing cimport observe
from .polling cimport poll_within_step
from .series cimport Series, slots
from .simulation cimport simulate
from .steady cimport has_settled
from .switching cimport run_modes
from .workspace cimport Workspace, go_to_row, tick
from .write_results cimport write_factors, write_marginal, write_saved_marginals


cdef inline Status run(Workspace* w) noexcept nogil:
    """Do the series' task for the tracks that have been assigned."""
    cdef Listener before = listen(Listener(poll_within_step, &w.poller))
    cdef Status status = run_or_follow(w) if w.lead.gains != NULL else run_alone(w)
    listen(before)
    # Kernels that gave up leave numbers that may have passed for another fault.
    if w.poller.interrupted:
        w.fault.status = status = INTERRUPTED
    return status


cdef inline Status run_alone(Workspace* w) noexcept nogil:
    if w.series.chain.count:
        return run_modes(w)
    if w.series.task == SIMULATE:
        return simulate(w)
    if w.series.task == OBSERVE:
        return observe(w)
    return first_pass(w) if w.series.task == FILTER else iterate(w)


cdef inline Status run_or_follow(Workspace* w) noexcept nogil:
    """Take the factors of the last block that could lead, or else try to lead."""
    cdef Lead* lead = &w.lead
    if lead.track >= 0 and follow_lead(w):
        lead.failures = 0
        return OK
    lead.failures += lead.track >= 0
    lead.recording, lead.track = lead.failures < TRIES, -1
    cdef Status status = run_alone(w)
    if lead.recording and not status:
        lead.track, lead.factors = w.block.track[0], w.tape.factors.data
    return status


cdef inline Status iterate(Workspace* w) noexcept nogil:
    """Filter and smooth. Each lane's results are those of the pass at which it converges."""
    cdef int left = w.active
    cdef bint later = w.series.has_init
    cdef Status status
    reset_monitor(&w.monitor)
    if later and load_init(w):
        return w.fault.status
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
    cdef bint audited = not w.passes_done, last = w.passes_done + 1 == series.passes
    cdef bint steady = False
    cdef Belief* marginal = &w.smoother.marginal
    cdef Belief* about = &w.about[0]
    cdef Py_ssize_t slot
    cdef int lane
    for lane in range(w.block.lanes):
        w.due[lane] = last and not w.finished[lane]
    start_smoothing(&w.smoother)
    for slot in range(slots(series) - 1, -1, -1):
        if audited:
            go_to_row(&w.block, max(0, slot - series.predict_first))
        if audited and (w.may_settle or w.lead.recording):
            steady = smooth_affine(w, slot, steady)
        else:
            smooth_slot(&w.smoother, &w.estimate, &w.tape, slot, audited)
        if later and (series.tol > 0 or series.damping):
            restore(&w.block, at(w.points, slot), about)
            w.block.kernels.unpack(at(w.tape.factors, slot), &w.smoother.filtered.chol, True)
            compare(&w.monitor, &w.smoother, about, slot)
        if series.damping:
            if later:
                relax(&w.monitor, &w.smoother, about, slot, w.passes_done + series.has_init == 1)
            save(&w.block, at(w.points, slot), about if later else marginal)
        if last:
            write_marginal(w, marginal, slot)
        else:
            save(&w.block, at(w.smoothed, slot), marginal)
        if tick(w, series.steps):
            return INTERRUPTED
    return OK


cdef inline bint smooth_affine(Workspace* w, Py_ssize_t slot, bint steady) noexcept nogil:
    """`smooth_slot`, with no factors if they are `steady`. Says whether they are now."""
    cdef Smoother* s = &w.smoother
    cdef Records factors = w.tape.factors
    cdef bint last = slot == slots(w.series) - 1, resolved
    cdef bint same = w.may_settle and not last and not memcmp(at(factors, slot),
                                                              at(factors, slot + 1), factors.size)
    if steady and same:
        assign(&w.estimate.shift, &s.whitened.mean)
        smooth_means(s, &w.estimate, &w.tape, slot, True)
        if not w.block.kernels.unresolved(&s.marginal.chol, &s.marginal.mean, &s.marginal.chol,
                                          2 * SCREEN * epsilon(w.block.single), NULL):
            return True
        assign(&s.whitened.mean, &w.estimate.shift)
    resolved = smooth_slot(s, &w.estimate, &w.tape, slot, True)
    if w.lead.recording:
        w.lead.recording = resolved
        keep_least(&w.lead, &s.marginal.chol, last)
    if not (same and resolved):
        w.watch.calm = -1
        return False
    return has_settled(&w.watch, &s.whitened.chol, slot)


cdef inline int finish_lanes(Workspace* w, bint later) noexcept nogil:
    """Write the results of the lanes that have converged or run out of passes, and count them."""
    cdef int count = 0, lane
    cdef bint converged
    for lane in range(w.block.lanes):
        converged = later and end_pass(&w.monitor.courses[lane], w.series.tol)
        w.due[lane] = not w.finished[lane] and (converged or w.passes_done == w.series.passes)
        if w.due[lane]:
            if w.results.iterations != NULL:
                w.results.iterations[w.block.track[lane]] = w.passes_done
                w.results.converged[w.block.track[lane]] = converged
            w.finished[lane] = True
            count += 1
    if count and w.passes_done < w.series.passes:
        write_saved_marginals(w)
    if count:
        write_factors(w)
    for lane in range(w.block.lanes):
        if w.due[lane]:
            w.first_rows[lane] = -1
    return count


cdef inline Status load_init(Workspace* w) noexcept nogil:
    cdef const Belief* about = &w.about[0]
    cdef Py_ssize_t slot
    for slot in range(slots(w.series)):
        go_to_row(&w.block, slot)
        load(&w.block, stored_mean(about), &w.series.init_mean)
        load(&w.block, &about.chol, &w.series.init_chol)
        take_stored(w.block.kernels, &w.estimate.space, about)
        save(&w.block, at(w.points, slot), about)
        if w.estimate.space.rotations.count and slot >= w.series.predict_first:
            if foresee_symmetry(w, slot - w.series.predict_first, about):
                return w.fault.status
    return OK


cdef inline Status foresee_symmetry(Workspace* w, Py_ssize_t row,
                                    const Belief* about) noexcept nogil:
    """A later pass knows every row's sensors, as a first pass would have shown them."""
    go_to_row(&w.block, row)
    cdef Status status = measure(&w.sensor, &w.series.y)
    if w.sensor.measured and not status:
        status = learn_symmetry(&w.estimate, &w.sensor, about)
        assign(&w.estimate.symmetry, &w.estimate.next_symmetry)
    return status

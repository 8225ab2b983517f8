# A block's whole task. Every precision, backend and batch size goes through here.

from ..base.block cimport load
from ..base.codes cimport FILTER, INTERRUPTED, OK, SIMULATE, Status
from ..base.interrupts cimport Listener, listen
from ..base.kernels cimport Belief
from ..step.backward cimport at, restore, save, smooth_slot, start_smoothing
from .convergence cimport compare, end_pass, relax, reset_monitor
from .forward cimport first_pass
from .later_passes cimport later_pass
from .polling cimport poll_within_step
from .series cimport Series, slots
from .simulation cimport simulate
from .workspace cimport Workspace, go_to_row, tick
from .write_results cimport write_factors, write_marginal, write_saved_marginals


cdef inline Status run(Workspace* w) noexcept nogil:
    """Do the series' task for the tracks that have been assigned."""
    cdef Listener before = listen(Listener(poll_within_step, &w.poller))
    cdef Status status = (
        simulate(w) if w.series.task == SIMULATE
        else first_pass(w) if w.series.task == FILTER
        else iterate(w)
    )
    listen(before)
    # Kernels that gave up leave numbers that may have passed for another fault.
    if w.poller.interrupted:
        w.fault.status = status = INTERRUPTED
    return status


cdef inline Status iterate(Workspace* w) noexcept nogil:
    """Filter and smooth. Each lane's results are those of the pass at which it converges."""
    cdef int left = w.active
    cdef bint later = w.series.has_init
    cdef Status status
    reset_monitor(&w.monitor)
    if later:
        load_init(w)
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
        smooth_slot(&w.smoother, &w.estimate, &w.tape, slot, audited)
        if later and (series.tol > 0 or series.damping):
            restore(&w.block, at(w.points, slot), about)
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
    return count


cdef inline void load_init(Workspace* w) noexcept nogil:
    cdef const Belief* about = &w.about[0]
    cdef Py_ssize_t slot
    for slot in range(slots(w.series)):
        go_to_row(&w.block, slot)
        load(&w.block, &about.mean, &w.series.init_mean)
        load(&w.block, &about.chol, &w.series.init_chol)
        save(&w.block, at(w.points, slot), about)

"""The time loops. Every precision, backend and batch size goes through these."""

from .angles cimport wrap
from .backward cimport at, record, restore, save, smooth_slot, start_smoothing
from .block cimport OBSERVATION, OK, Belief, load
from .convergence cimport compare, end_pass, relax, reset_monitor
from .kernels cimport LEFT_LOWER, M, lanes_of
from .linearise cimport (
    adopt,
    find_slope,
    is_affine,
    linearise,
    linearise_about,
    recentre,
    too_thin,
)
from .problem cimport Array
from .regression cimport Regressor, regress
from .report cimport report_likelihood, report_scores, report_smoothed, store_row
from .sources cimport all_missing
from .steps cimport (
    Estimate,
    Likelihood,
    check_range,
    clear_link,
    commit,
    measure,
    predict,
    unobserved,
    weigh,
    weigh_iterated,
)
from .workspace cimport FILTER, SIMULATE, Ahead, Series, go_to_row, poll_now, slots


cdef Status run(Workspace* w) noexcept nogil:
    """Do the series' task for the seated tracks."""
    if w.series.task == SIMULATE:
        return simulate(w)
    if w.series.task == FILTER:
        return forward(w, 0)
    return iterate(w)


cdef Status forward(Workspace* w, int pass_) noexcept nogil:
    """Filter from the prior. Later passes regress about the pass before, not the state."""
    cdef const Series* series = w.series
    cdef Estimate* e = &w.estimate
    cdef Regressor* observation = &w.sensor.regressor
    cdef bint later = pass_ > 0 or series.has_init, updated
    cdef bint may_be_last = series.tol > 0 or pass_ + 1 >= series.passes
    cdef Py_ssize_t row, slot
    cdef Status status
    start(w)
    for row in range(series.steps):
        slot = row + series.predict_first
        go_to_row(&w.block, row)
        if later and w.span and row % w.span == 0:
            status = regress_ahead(w, &w.ahead[0], row) or regress_ahead(w, &w.ahead[1], row)
            if status:
                return status

        if slot > 0:
            if later:
                status = relinearise(w, &w.transition, row, slot - 1)
            else:
                status = linearise(&w.transition, &e.state)
            status = status or predict(e, &w.transition)
            if status:
                return status

        status = measure(observation, &w.sensor.y, &series.y)
        updated = not status and not unobserved(observation)
        if updated and later:
            status = relinearise(w, observation, row, slot) or weigh(e, &w.sensor)
        elif updated:
            status = weigh_iterated(e, &w.sensor)
        status = status or tick(w, pass_, row)
        if status:
            return status
        if updated:
            commit(e, &w.sensor)

        keep(w, row, slot)
        if may_be_last:
            report_scores(w, row, updated)
    report_likelihood(w)
    return OK


cdef Status backward(Workspace* w, int pass_) noexcept nogil:
    """Smooth, and set where the next pass regresses."""
    cdef const Series* series = w.series
    cdef bint later = pass_ > 0 or series.has_init
    cdef Belief* marginal = &w.smoother.marginal
    cdef Py_ssize_t slot
    start_smoothing(&w.smoother)
    for slot in range(slots(series) - 1, -1, -1):
        smooth_slot(&w.smoother, &w.estimate, &w.tape, slot)
        if later and (series.tol > 0 or series.damping):
            restore(&w.block, at(w.points, slot), &w.about)
            compare(&w.monitor, &w.smoother, &w.about, slot)
        if series.damping:
            if later:
                relax(&w.monitor, &w.smoother, &w.about, slot, pass_ + series.has_init == 1)
            save(&w.block, at(w.points, slot), &w.about if later else marginal)
        save(&w.block, at(w.smoothed, slot), marginal)
        if tick(w, pass_, series.steps):
            return w.fault.status
    return OK


cdef Status iterate(Workspace* w) noexcept nogil:
    """Repeat both passes. Each lane's results are those of the pass at which it converges."""
    cdef const Series* series = w.series
    cdef int left = w.active, pass_, lane
    cdef bint converged
    cdef Status status
    reset_monitor(&w.monitor)
    if series.has_init:
        load_init(w)
    for pass_ in range(series.passes):
        status = forward(w, pass_) or backward(w, pass_)
        if status:
            return status
        for lane in range(w.block.lanes):
            converged = (pass_ > 0 or series.has_init) and end_pass(
                &w.monitor.courses[lane], series.tol
            )
            if not w.finished[lane] and (converged or pass_ + 1 == series.passes):
                report_smoothed(w, lane)
                if w.results.iterations != NULL:
                    w.results.iterations[w.block.track[lane]] = pass_ + 1
                    w.results.converged[w.block.track[lane]] = converged
                w.finished[lane] = True
                left -= 1
        if not left:
            break
    return OK


cdef void start(Workspace* w) noexcept nogil:
    cdef Estimate* e = &w.estimate
    cdef int lane
    go_to_row(&w.block, 0)
    load(&w.block, &e.state.mean, &w.series.prior_mean)
    load(&w.block, &e.state.chol, &w.series.prior_chol)
    wrap(&e.state.mean, e.angles)
    for lane in range(w.block.lanes):
        e.likelihood[lane] = Likelihood(0, 1)
    if e.linked:
        clear_link(e)
        record(&w.tape, 0, e)


cdef inline void keep(Workspace* w, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
    """Put the filtered state on the tape, or else into the results."""
    cdef const Regressor* observation = &w.sensor.regressor
    cdef int lane
    if w.estimate.linked:
        record(&w.tape, slot, &w.estimate)
        for lane in range(w.block.lanes):
            if not observation.caller.gaps or not all_missing(&observation.caller, lane):
                w.monitor.courses[lane].last_seen = slot
    else:
        store_row(w, w.results.mean, &w.estimate.state.mean, row)
        store_row(w, w.results.chol, &w.estimate.state.chol, row)


cdef inline Status tick(Workspace* w, int pass_, Py_ssize_t row) noexcept nogil:
    w.countdown -= 1
    if w.countdown > 0:
        return OK
    return poll_now(w, (pass_ + <double>row / max(1, w.series.steps)) / max(1, w.series.passes))


cdef void load_init(Workspace* w) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(slots(w.series)):
        go_to_row(&w.block, slot)
        load(&w.block, &w.about.mean, &w.series.init_mean)
        load(&w.block, &w.about.chol, &w.series.init_chol)
        save(&w.block, at(w.points, slot), &w.about)


cdef Status relinearise(Workspace* w, Regressor* r, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
    """Regress about the slot's point from the pass before, or take that from `ahead`."""
    cdef const Belief* state = &w.estimate.state
    cdef Ahead* ahead = &w.ahead[<int>r.caller.side]
    if is_affine(r):
        return linearise(r, state)
    if not ahead.used:
        restore(&w.block, at(w.points, slot), &w.about)
        return linearise_about(r, &w.about, state)
    cdef int first = <int>(row % w.span) * w.block.lanes
    cdef Belief about = step_of(ahead, first, w.block.lanes)
    if too_thin(r, &about, state):
        return linearise_about(r, &about, state)
    adopt(r, &ahead.regressor, first)
    recentre(r, &about.mean, state)
    return OK


cdef Status regress_ahead(Workspace* w, Ahead* ahead, Py_ssize_t first_row) noexcept nogil:
    """The regressions of a later pass do not depend on it, so do `span` rows side by side."""
    cdef const Series* series = w.series
    cdef bint observing = ahead.regressor.caller.side == OBSERVATION
    cdef Py_ssize_t row, earliest = not (observing or series.predict_first)
    cdef int lanes = w.block.lanes, k, lane
    cdef Belief about
    if not ahead.used or earliest >= series.steps:
        return OK
    for k in range(w.span):
        row = min(max(first_row + k, earliest), series.steps - 1)
        for lane in range(lanes):
            ahead.block.track[k * lanes + lane] = w.block.track[lane]
            ahead.block.row[k * lanes + lane] = row
        about = step_of(ahead, k * lanes, lanes)
        restore(&w.block, at(w.points, row + series.predict_first - (not observing)), &about)
    if observing and measure(&ahead.regressor, &ahead.y, &series.y):
        return w.fault.status
    return find_slope(&ahead.regressor, &ahead.about)


cdef inline Belief step_of(const Ahead* ahead, int first, int lanes) noexcept nogil:
    return Belief(lanes_of(&ahead.about.mean, first, lanes),
                  lanes_of(&ahead.about.chol, first, lanes))


cdef Status simulate(Workspace* w) noexcept nogil:
    """Turn standard normal draws, in `init_mean` and `y`, into states and measurements."""
    cdef const Series* series = w.series
    cdef Estimate* e = &w.estimate
    cdef Py_ssize_t row
    cdef Status status = OK
    start(w)
    for row in range(series.steps):
        go_to_row(&w.block, row)
        if row + series.predict_first > 0:
            status = draw(w, &w.transition, &series.init_mean, &e.shift, &e.state.mean)
        status = status or draw(w, &w.sensor.regressor, &series.y, &w.sensor.whitened, &w.sensor.y)
        status = status or tick(w, 0, row)
        if status:
            return status
        store_row(w, w.results.mean, &e.state.mean, row)
        store_row(w, w.results.innovation, &w.sensor.y, row)
    return OK


cdef Status draw(Workspace* w, Regressor* r, const Array* normals, M normal, M out) noexcept nogil:
    cdef Status status = regress(r, &w.estimate.state)
    if status:
        return status
    load(&w.block, normal, normals)
    w.block.kernels.multiply(out, &r.value, &r.noise, normal, LEFT_LOWER)
    wrap(out, r.map.angles)
    return check_range(&w.block, out)

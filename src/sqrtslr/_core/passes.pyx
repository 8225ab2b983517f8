"""The time loops. Every precision, backend and batch size goes through these."""

from cpython.pyport cimport PY_SSIZE_T_MAX

from .ahead cimport forecasting, regress_ahead, relinearise, relinearise_forecast
from .backends cimport Listener, listen
from .backward cimport at, record, restore, save, smooth_slot, start_smoothing
from .block cimport OK, Belief, load
from .convergence cimport Course, compare, end_pass, note_sensor, relax, reset_monitor
from .estimate cimport ADDING, AFRESH, Estimate, Score
from .linearise cimport linearise
from .regressor cimport Regressor
from .report cimport report_likelihood, report_scores, report_smoothed, store_row
from .simulation cimport simulate
from .sources cimport all_missing
from .steps cimport (
    commit,
    commit_prediction,
    measure,
    predict,
    unobserved,
    weigh,
    weigh_iterated,
)
from .workspace cimport (
    FILTER,
    FREE_PASSES,
    SIMULATE,
    Series,
    Streak,
    go_to_row,
    poll_now,
    poll_within_step,
    slots,
    start,
    tick,
)


cdef Status run(Workspace* w) noexcept nogil:
    """Do the series' task for the seated tracks."""
    cdef Listener before = listen(Listener(poll_within_step, w))
    cdef Status status = (
        simulate(w) if w.series.task == SIMULATE
        else forward(w, 0) if w.series.task == FILTER
        else iterate(w)
    )
    listen(before)
    # Kernels that gave up leave numbers that may have passed for another fault.
    return poll_now(w, 0) if w.interrupted else status


cdef Status forward(Workspace* w, int pass_) noexcept nogil:
    """Filter from the prior. Later passes regress about the pass before, not the state."""
    cdef const Series* series = w.series
    cdef Estimate* e = &w.estimate
    cdef Regressor* observation = &w.sensor.regressor
    cdef bint later = pass_ > 0 or series.has_init, updated
    cdef bint reported = series.tol > 0 or series.gate or pass_ + 1 >= series.passes
    cdef Py_ssize_t row, slot
    cdef Status status
    start(w)
    w.sensor.gating = AFRESH
    if pass_ > 1:
        e.drift.review = PY_SSIZE_T_MAX  # this pass rounds as the one before did
    for row in range(series.steps):
        slot = row + series.predict_first
        go_to_row(&w.block, row)
        if later and w.span and row % w.span == 0:
            status = regress_ahead(w, row)
            if status:
                return status

        if slot > 0:
            if pass_ > 0 and series.tol > 0 and forecasting(w, slot - 1):
                status = relinearise_forecast(w, slot - 1)
            elif later:
                status = relinearise(w, &w.transition, row, slot - 1)
            else:
                status = linearise(&w.transition, &e.state)
            status = status or predict(e, &w.transition)
            if status:
                return status
            commit_prediction(e, &w.transition)

        status = measure(observation, &w.sensor.y, &series.y)
        updated = not status and not unobserved(observation)
        if updated and later:
            recall_gate(w, pass_, row)
            status = relinearise(w, observation, row, slot) or weigh(e, &w.sensor)
        elif updated:
            status = weigh_iterated(e, &w.sensor)
        status = status or tick(w, pass_, row)
        if status:
            return status
        if updated:
            commit(e, &w.sensor)
            if pass_ == 0 and series.tol > 0:
                note_sensor(&w.monitor, &w.sensor)

        if series.gate != NULL:
            note_gate(w, row, updated)
        keep(w, row, slot)
        if reported:
            report_scores(w, row, updated)
    report_likelihood(w)
    return OK


cdef Status backward(Workspace* w, int pass_) noexcept nogil:
    """Smooth, and set where the next pass regresses."""
    cdef const Series* series = w.series
    cdef bint later = pass_ > 0 or series.has_init
    cdef bint audited = pass_ == 0
    cdef Belief* marginal = &w.smoother.marginal
    cdef Py_ssize_t slot
    start_smoothing(&w.smoother)
    for slot in range(slots(series) - 1, -1, -1):
        if audited:
            go_to_row(&w.block, max(0, slot - series.predict_first))
        smooth_slot(&w.smoother, &w.estimate, &w.tape, slot, audited)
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
            w.due[lane] = not w.finished[lane] and (converged or pass_ + 1 == series.passes)
            if w.due[lane]:
                if w.results.iterations != NULL:
                    w.results.iterations[w.block.track[lane]] = pass_ + 1
                    w.results.converged[w.block.track[lane]] = converged
                w.finished[lane] = True
                left -= 1
        report_smoothed(w)
        if not left:
            break
    return OK


cdef inline void recall_gate(Workspace* w, int pass_, Py_ssize_t row) noexcept nogil:
    cdef int lane
    if w.rejected != NULL and pass_ >= FREE_PASSES:
        w.sensor.gating = ADDING
        for lane in range(w.block.lanes):
            w.sensor.scores[lane].rejected = w.rejected[row * w.block.lanes + lane]


cdef void note_gate(Workspace* w, Py_ssize_t row, bint updated) noexcept nogil:
    """Keep the verdicts, and count rejections in a row. A gap does not end them."""
    cdef const Score* score
    cdef Streak* streak
    cdef int lane
    for lane in range(w.block.lanes):
        score, streak = &w.sensor.scores[lane], &w.streaks[lane]
        if w.rejected != NULL:
            w.rejected[row * w.block.lanes + lane] = updated and score.rejected
        if updated and (score.observed or score.rejected) and not w.finished[lane]:
            if not streak.length:
                streak.first_row = row
            streak.length = streak.length + 1 if score.rejected else 0
            if streak.length > streak.longest:
                streak.longest, streak.longest_from = streak.length, streak.first_row


cdef inline void keep(Workspace* w, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
    """Put the filtered state on the tape, or else into the results."""
    cdef const Regressor* observation = &w.sensor.regressor
    cdef Course* course
    cdef int lane
    if w.estimate.linked:
        record(&w.tape, slot, &w.estimate)
        for lane in range(w.block.lanes):
            if not observation.caller.gaps or not all_missing(&observation.caller, lane):
                course = &w.monitor.courses[lane]
                course.last_seen = max(course.last_seen, slot)
    else:
        store_row(w, w.results.mean, &w.estimate.state.mean, row)
        store_row(w, w.results.chol, &w.estimate.state.chol, row)


cdef void load_init(Workspace* w) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(slots(w.series)):
        go_to_row(&w.block, slot)
        load(&w.block, &w.about.mean, &w.series.init_mean)
        load(&w.block, &w.about.chol, &w.series.init_chol)
        save(&w.block, at(w.points, slot), &w.about)

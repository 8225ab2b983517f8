# The forward pass over one row, and the first pass over all.

from libc.string cimport memcpy

from ..base.codes cimport OK, Status
from ..base.kernels cimport M
from ..regress.geometry cimport stored_mean
from ..regress.regressor cimport Anchor
from ..step.audits cimport screen
from ..step.estimate cimport Estimate
from ..step.known cimport is_ordinary, step_means
from ..step.measurement cimport measure
from ..step.predict cimport commit_prediction, predict, settle_state
from ..step.streaks cimport count_rejections
from ..step.tails cimport end_starving
from ..step.tape cimport record
from ..step.update cimport commit_update, update
from .convergence cimport note_measurement, note_sensor
from .lead cimport keep_gain
from .series cimport Series
from .steady cimport has_settled
from .workspace cimport Workspace, go_to_row, start_at_prior, tick, verdicts_size
from .write_results cimport store_row, write_likelihood, write_scores


cdef inline Status filter_row(Workspace* w, Py_ssize_t row, const Anchor* before,
                              const Anchor* here) noexcept nogil:
    """Predict, regressing about `before`; then update, regressing about `here`."""
    cdef Estimate* e = &w.estimate
    cdef Status status
    go_to_row(&w.block, row)
    if row > 0 or w.series.predict_first:
        status = predict(e, &w.transition, before)
        if status:
            return status
        commit_prediction(e, &w.transition)
    status = update(e, &w.sensor, &w.series.y, here)
    if status:
        return status
    commit_update(e, &w.sensor)
    keep_row(w, row)
    return tick(w, row)


cdef inline Status first_pass(Workspace* w) noexcept nogil:
    """The filter: each map is regressed about the state that it is applied to."""
    cdef Py_ssize_t row
    cdef Status status
    cdef bint steady = False
    start_pass(w, NULL)
    for row in range(w.series.steps):
        steady = steady and steady_row(w, row)
        status = tick(w, row) if steady else filter_row(w, row, NULL, NULL)
        if status:
            return status
        if w.lead.recording:
            keep_gain(&w.lead, &w.estimate, &w.sensor, row)
        if w.may_settle and not steady:
            steady = is_steady(w, row)
    finish_pass(w)
    return OK


cdef inline void start_pass(Workspace* w, M chart) noexcept nogil:
    """A later pass gives the chart of its first slot, if there are rotations."""
    cdef Estimate* e = &w.estimate
    e.chart, e.curved = chart, e.linked and e.space.rotations.count and chart == NULL
    start_at_prior(w)
    if chart != NULL:
        settle_state(e)
    w.watch.calm = -1
    if e.linked:
        record(&w.tape, 0, e)


cdef inline void finish_pass(Workspace* w) noexcept nogil:
    write_likelihood(w)
    end_starving(&w.estimate, &w.sensor)


cdef inline bint is_steady(Workspace* w, Py_ssize_t row) noexcept nogil:
    """Whether the factors of this row, just filtered, may serve the next."""
    if w.sensor.regressor.caller.gaps or not is_ordinary(&w.estimate, &w.sensor):
        w.watch.calm = -1
        return False
    return has_settled(&w.watch, &w.estimate.state.chol, w.series.steps - row)


cdef inline bint steady_row(Workspace* w, Py_ssize_t row) noexcept nogil:
    """Filter a row with the last one's factors. False if it has gaps, or needs more care."""
    go_to_row(&w.block, row)
    if w.estimate.drift.tracing or measure(&w.sensor, &w.series.y):
        return False
    if w.sensor.regressor.caller.gaps or not step_means(&w.estimate, &w.transition, &w.sensor,
                                                        screen(&w.transition)):
        return False
    keep_row(w, row)
    return True


cdef inline void keep_row(Workspace* w, Py_ssize_t row) noexcept nogil:
    """Put the filtered state on the tape, or else into the results."""
    cdef const Series* series = w.series
    if w.estimate.linked:
        record(&w.tape, row + series.predict_first, &w.estimate)
        note_measurement(&w.monitor, &w.sensor, row + series.predict_first)
        if not w.passes_done and series.tol > 0 and w.sensor.measured:
            note_sensor(&w.monitor, &w.sensor)
    else:
        store_row(w, w.results.mean, stored_mean(&w.estimate.state), row)
        store_row(w, w.results.chol, &w.estimate.state.chol, row)
    if w.sensor.gates.used:
        keep_verdicts(w, row)
    if series.tol > 0 or w.passes_done + 1 == series.passes:
        write_scores(w, row)


cdef inline void keep_verdicts(Workspace* w, Py_ssize_t row) noexcept nogil:
    cdef int lanes = w.block.lanes, lane
    cdef char* verdicts
    if w.sensor.measured:
        for lane in range(lanes):
            if not w.finished[lane]:
                count_rejections(&w.sensor, row, lane)
    if w.verdicts != NULL:
        verdicts = w.verdicts + row * verdicts_size(w)
        for lane in range(lanes):
            verdicts[lane] = w.sensor.measured and w.sensor.scores[lane].rejected
        if w.sensor.gates.of_parts:
            memcpy(verdicts + lanes, w.sensor.gates.refused, verdicts_size(w) - lanes)

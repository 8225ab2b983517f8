# The first forward pass, and what every forward pass does at a row.

from libc.string cimport memcpy

from ..base.codes cimport DECLINED, INTERRUPTED, OBSERVATION, OK, TRANSITION, Status
from ..base.kernels cimport M, rarely
from ..regress.regressor cimport Nominal
from ..state.estimate cimport Estimate
from ..step.history cimport exchange_means
from ..step.rotations cimport reset_state
from ..step.streaks cimport count_rejections
from ..track.state cimport Track, record
from ..track.track cimport check_starving, commit_track, predict_track, state_of, update_track
from .convergence cimport note_measurement, note_sensor
from .gains cimport Gains, has_left_gain, keep_gain, note_factor
from .precomputed cimport expect_factor, reuse_gain, start_gains
from .series cimport Series, has_later_passes
from .setup cimport start_at_prior
from .workspace cimport Workspace, go_to_row, tick, verdicts_size
from .write_results cimport store_row, write_likelihood, write_scores, write_state


cdef inline Status first_pass(Workspace* w) noexcept nogil:
    """The filter: each map is regressed about the state that it is applied to."""
    cdef Py_ssize_t row
    cdef Status status
    start_pass(w, NULL)
    if w.gains.borrowed:
        return filter_means(w)
    for row in range(w.series.steps):
        go_to_row(w.block, row)
        if w.gains.constant or w.gains.by_row != NULL:
            status = filter_affine_row(w, row)
        else:
            status = filter_row(w, row, NULL, NULL)
        status = status or keep_row(w, row)
        if status:
            return status
    finish_pass(w)
    return OK


cdef inline Status filter_means(Workspace* w) noexcept nogil:
    """With borrowed gains a row is so little work that it is worth a loop with no other cases."""
    cdef Py_ssize_t row
    for row in range(w.series.steps):
        go_to_row(w.block, row)
        if not reuse_gain(w, row):
            return DECLINED
        if w.estimate.smooths:
            keep_slot(w, row + w.series.predict_first)
        else:
            store_row(w, w.results.mean, &w.estimate.state.mean, row)
        write_scores(w, row)
        expect_factor(w, row)
        if tick(w, row):
            return INTERRUPTED
    write_likelihood(w)
    return OK


cdef inline Status filter_row(Workspace* w, Py_ssize_t row, const Nominal* before,
                              const Nominal* here) noexcept nogil:
    """Predict, regressing about `before`; then update, regressing about `here`."""
    cdef Track* t = &w.track
    cdef Status status
    if row > 0 or w.series.predict_first:
        status = predict_track(t, before)
        if status:
            return status
        commit_track(t, TRANSITION)
    status = update_track(t, &w.series.y, here)
    if not status:
        commit_track(t, OBSERVATION)
    return status


cdef inline Status filter_affine_row(Workspace* w, Py_ssize_t row) noexcept nogil:
    """The same by a steady gain, if there is one."""
    cdef Gains* g = &w.gains
    cdef Status status
    if not (g.steady and reuse_gain(w, row)):
        status = filter_row(w, row, NULL, NULL)
        if status:
            return status
        if g.constant:
            note_factor(g, &w.estimate.state.chol, has_left_gain(w.estimate, w.sensor)
                        and not w.sensor.regressor.caller.gaps, w.series.steps - row)
    if g.recording:
        keep_gain(g, w.estimate, w.sensor, row)
    return OK


cdef inline void start_pass(Workspace* w, M chart) noexcept nogil:
    """A later pass gives the chart of its first slot, if there are rotations."""
    cdef Estimate* e = w.estimate
    e.chart, e.keeps_resets = chart, e.smooths and e.space.rotations.count and chart == NULL
    start_at_prior(w)
    if chart != NULL:
        reset_state(e)
    start_gains(w)
    if e.smooths:
        keep_slot(w, 0)


cdef inline void finish_pass(Workspace* w) noexcept nogil:
    write_likelihood(w)
    check_starving(&w.track, True)


cdef inline Status keep_row(Workspace* w, Py_ssize_t row) noexcept nogil:
    """Put the filtered state in the history, or else into the results."""
    cdef const Series* series = w.series
    if w.estimate.smooths:
        keep_slot(w, row + series.predict_first)
    elif w.results.mean != NULL or w.results.chol != NULL:
        write_state(w, state_of(&w.track), w.first_rows, row)
    if has_later_passes(series):
        note_measurement(&w.monitor, w.sensor, row + series.predict_first)
        if not w.passes_done and series.tol > 0 and w.sensor.measured:
            note_sensor(&w.monitor, w.sensor.reporter)
    if rarely(w.sensor.gates.used):
        keep_verdicts(w, row)
    if series.tol > 0 or w.passes_done + 1 == series.passes:
        write_scores(w, row)
    return tick(w, row)


cdef inline void keep_slot(const Workspace* w, Py_ssize_t slot) noexcept nogil:
    if w.gains.borrowed:
        exchange_means(w.block.kernels.pack, &w.track.modes.history, slot, &w.estimate.state,
                       &w.estimate.reverse)
    else:
        record(&w.track, slot)


cdef inline void keep_verdicts(Workspace* w, Py_ssize_t row) noexcept nogil:
    cdef int lanes = w.block.lanes, lane
    cdef char* verdicts
    if w.sensor.measured:
        for lane in range(lanes):
            if not w.finished[lane]:
                count_rejections(w.sensor, row, lane)
    if w.verdicts != NULL:
        verdicts = w.verdicts + row * verdicts_size(w)
        for lane in range(lanes):
            verdicts[lane] = w.sensor.measured and w.sensor.scores[lane].rejected
        if w.sensor.gates.of_parts:
            memcpy(verdicts + lanes, w.sensor.gates.refused, verdicts_size(w) - lanes)

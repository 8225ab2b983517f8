# Rows that take their factors from precomputed gains, and compute only their means.

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcmp, memcpy

from ..base.codes cimport DECLINED, INTERRUPTED, OK, Status
from ..base.kernels cimport M, assign, epsilon, itemsize, prefetch
from ..precision.resolution cimport SCREEN, screen
from ..precision.round_off cimport round_off_ratio
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from ..step.backward cimport smooth_means, smooth_slot
from ..step.history cimport History, Smoother, at
from ..step.means_only cimport step_means
from ..step.measurement cimport measure
from .gains cimport Gains, has_same_gaps, keep_least, note_factor
from .series cimport Results, slots
from .workspace cimport Workspace, tick
from .write_results cimport write_marginal


cdef inline void start_gains(Workspace* w) noexcept nogil:
    """At the prior."""
    w.gains.steady, w.gains.calm, w.gains.ratio = False, -1, screen(w.transition)
    if w.gains.borrowed:
        # There is no factor to review the round-off by, so each mean must be clear of its test.
        w.estimate.round_off.review = PY_SSIZE_T_MAX
        w.gains.ratio = round_off_ratio(w.transition, 2 * w.series.steps)


cdef inline bint reuse_gain(Workspace* w, Py_ssize_t row) noexcept nogil:
    """Filter a row. False if its gaps are not those of the gain, or it needs more care."""
    cdef Estimate* e = w.estimate
    cdef Sensor* sensor = w.sensor
    cdef Gains* g = &w.gains
    if e.unresolved or e.round_off.simulating or measure(sensor, &w.series.y):
        return False
    if g.borrowed:
        if not has_same_gaps(g, sensor, row):
            return False
        sensor.whole.gain, sensor.chol = &g.by_row[row], &g.by_row[row].chol
    elif sensor.regressor.caller.gaps:
        return False
    return step_means(e, w.transition if row or w.series.predict_first else NULL, sensor, g.ratio)


cdef inline void expect_factor(const Workspace* w, Py_ssize_t row) noexcept nogil:
    """Fetch the memory that a small factor will be copied to, while there is other work to do."""
    cdef size_t n = w.estimate.space.dim, size = n * n * itemsize(w.block.single), done = 0
    cdef int lane
    if w.results.chol == NULL or size > 512:
        return
    while done < size:
        for lane in range(w.active):
            prefetch(w.results.chol + row * size + done, w.first_rows[lane] * size)
        done += 64


cdef inline Status smooth_borrowing(Workspace* w) noexcept nogil:
    """The backward pass of the means alone."""
    cdef Smoother* s = &w.track.modes.smoother
    cdef History history = w.track.modes.history
    cdef Py_ssize_t slot
    history.factors.data = w.gains.factors
    for slot in range(slots(w.series) - 1, -1, -1):
        smooth_means(s, w.estimate, &history, slot, False)
        if not resolves(w, &w.gains.least, &s.marginal.mean):
            return DECLINED
        write_marginal(w, &s.marginal, w.first_rows, slot)
        if tick(w, w.series.steps):
            return INTERRUPTED
    return OK


cdef inline Status step_back_reusing(Workspace* w, Py_ssize_t slot) noexcept nogil:
    """`step_back`, with no factors if they are steady."""
    cdef Gains* g = &w.gains
    cdef Smoother* s = &w.track.modes.smoother
    cdef History history = w.track.modes.history
    cdef bint last = slot == slots(w.series) - 1, resolved
    cdef bint same = g.constant and not last and not memcmp(
        at(history.factors, slot), at(history.factors, slot + 1), history.factors.size
    )
    if g.steady and same:
        assign(&w.estimate.shift, &s.whitened.mean)
        smooth_means(s, w.estimate, &history, slot, True)
        if resolves(w, &s.marginal.chol, &s.marginal.mean):
            return OK
        assign(&s.whitened.mean, &w.estimate.shift)
    resolved = smooth_slot(s, w.estimate, &history, slot, True)
    if g.recording:
        g.recording = resolved
        keep_least(g, &s.marginal.chol, last)
    note_factor(g, &s.whitened.chol, same and resolved, slot)
    return OK


cdef inline bint resolves(const Workspace* w, M chol, M mean) noexcept nogil:
    return not w.block.kernels.unresolved(chol, mean, chol, 2 * SCREEN * epsilon(w.block.single),
                                          NULL)


cdef inline void copy_factors(const Workspace* w) noexcept nogil:
    """After borrowing. A history is larger than the rest together, so the caller is told where."""
    cdef const Results* results = w.results
    cdef size_t n = w.estimate.space.dim, size = n * n * itemsize(w.block.single)
    cdef size_t whole = size * w.series.steps
    cdef Py_ssize_t track, owner = w.gains.owner
    cdef int lane
    for lane in range(w.active):
        track = w.block.track[lane]
        if results.chol != NULL:
            memcpy(results.chol + track * whole, results.chol + owner * whole, whole)
        if results.factors != NULL:
            memcpy(results.initial_chol + track * size, results.initial_chol + owner * size, size)
            results.owners[track] = owner

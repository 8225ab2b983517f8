# A block that takes its factors from the one that led, and computes only its means.

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcpy

from ..base.codes cimport SMOOTH
from ..base.kernels cimport M, epsilon, itemsize, prefetch
from ..step.audits cimport SCREEN
from ..step.backward cimport smooth_means, start_smoothing
from ..step.drift cimport drift_ratio
from ..step.estimate cimport Estimate
from ..step.known cimport step_means
from ..step.measurement cimport measure
from ..step.tape cimport Tape, exchange_means
from .lead cimport has_same_gaps
from .series cimport Results, Series, slots
from .workspace cimport Workspace, go_to_row, start_at_prior, tick
from .write_results cimport item_at, store_row, write_likelihood, write_scores


cdef inline bint follow_lead(Workspace* w) noexcept nogil:
    """Do the block's whole task. False if its gaps differ, or a step needs more care."""
    cdef bint done = follow_forward(w)
    w.sensor.whole.gain = &w.sensor.own_gain
    if not done or (w.series.task == SMOOTH and not follow_backward(w)):
        return False
    write_likelihood(w)
    copy_factors(w)
    return True


cdef inline bint follow_forward(Workspace* w) noexcept nogil:
    cdef const Series* series = w.series
    cdef Estimate* e = &w.estimate
    cdef Py_ssize_t row
    start_at_prior(w)
    if e.suspect:
        return False
    # There is no factor here to review the drift by, so each mean must be clear of its test.
    e.drift.review = PY_SSIZE_T_MAX
    cdef double ratio = drift_ratio(&w.transition, 2 * series.steps)
    keep_means(w, 0)
    for row in range(series.steps):
        go_to_row(&w.block, row)
        if measure(&w.sensor, &series.y) or not has_same_gaps(&w.lead, &w.sensor, row):
            return False
        w.sensor.whole.gain, w.sensor.chol = &w.lead.gains[row], &w.lead.gains[row].chol
        if not step_means(e, &w.transition if row or series.predict_first else NULL, &w.sensor,
                          ratio):
            return False
        keep_means(w, row + series.predict_first)
        if not e.linked:
            store_row(w, w.results.mean, &e.state.mean, row)
        write_scores(w, row)
        expect_factor(w, row)
        if tick(w, row):
            return False
    return True


cdef inline void keep_means(const Workspace* w, Py_ssize_t slot) noexcept nogil:
    if w.estimate.linked:
        exchange_means(w.block.kernels.pack, &w.tape, slot, &w.estimate.state, &w.estimate.link)


cdef inline void expect_factor(const Workspace* w, Py_ssize_t row) noexcept nogil:
    """Fetch the memory that a small factor will be copied to, while there is other work to do."""
    cdef size_t n = w.estimate.space.dof, size = n * n * itemsize(w.block.single), done
    cdef int lane
    for lane in range(w.active if w.results.chol != NULL and size <= 512 else 0):
        for done in range(0, size, 64):
            prefetch(w.results.chol + (w.first_rows[lane] + row) * size, done)


cdef inline bint follow_backward(Workspace* w) noexcept nogil:
    cdef const Series* series = w.series
    cdef M mean = &w.smoother.marginal.mean
    cdef Tape tape = w.tape
    cdef double ratio = 2 * SCREEN * epsilon(w.block.single)
    cdef Py_ssize_t slot
    cdef char* initial
    cdef int lane
    tape.factors.data = w.lead.factors
    start_smoothing(&w.smoother)
    for slot in range(slots(series) - 1, -1, -1):
        smooth_means(&w.smoother, &w.estimate, &tape, slot, False)
        if w.block.kernels.unresolved(&w.lead.least, mean, &w.lead.least, ratio, NULL):
            return False
        if slot >= series.predict_first:
            store_row(w, w.results.mean, mean, slot - series.predict_first)
        if tick(w, series.steps):
            return False
    for lane in range(w.active):
        initial = item_at(w.results.initial_mean, w.block.track[lane], mean)
        w.block.kernels.store(initial, mean, lane)
    return True


cdef inline void copy_factors(const Workspace* w) noexcept nogil:
    """A smoother's tape is larger than the rest together, so the caller is told where it is."""
    cdef const Results* results = w.results
    cdef size_t n = w.estimate.space.dof, size = n * n * itemsize(w.block.single)
    cdef size_t whole = size * w.series.steps
    cdef Py_ssize_t track, leader = w.lead.track
    cdef int lane
    for lane in range(w.active):
        track = w.block.track[lane]
        if results.chol != NULL:
            memcpy(results.chol + track * whole, results.chol + leader * whole, whole)
        if results.factors != NULL:
            memcpy(results.initial_chol + track * size, results.initial_chol + leader * size, size)
            results.leaders[track] = leader
        if results.iterations != NULL:
            results.iterations[track], results.converged[track] = 1, False

"""Writing the lanes that are not yet finished into the results."""

from cython cimport floating
from libc.math cimport NAN
from libc.string cimport memchr

from .backward cimport at, factors_size, restore
from .estimate cimport Score
from .kernels cimport itemsize
from .steps cimport total
from .workspace cimport Results, slots


cdef inline char* item(char* array, Py_ssize_t index, M m) noexcept nogil:
    return array + index * m.rows * m.cols * itemsize(m.single)


cdef void store_row(const Workspace* w, char* array, M m, Py_ssize_t row) noexcept nogil:
    cdef int lane
    if array != NULL:
        for lane in range(w.active):
            w.block.kernels.store(
                item(array, w.block.track[lane] * w.series.steps + row, m), m, lane
            )


cdef void report_scores(const Workspace* w, Py_ssize_t row, bint updated) noexcept nogil:
    """Innovations and NIS, with NaN where nothing was measured."""
    if w.results.innovation == NULL:
        return
    if w.block.single:
        copy_scores(w, row, updated, <const float*>w.sensor.innovation.data)
    else:
        copy_scores(w, row, updated, <const double*>w.sensor.innovation.data)


cdef inline void copy_scores(const Workspace* w, Py_ssize_t row, bint updated,
                             const floating* innovation) noexcept nogil:
    cdef Results results = w.results[0]
    cdef const char* missing = w.sensor.regressor.caller.missing
    cdef const Score* scores = w.sensor.scores
    cdef Py_ssize_t m = w.sensor.innovation.rows, lanes = w.block.lanes, index, lane, i
    cdef floating* out
    cdef bint seen
    for lane in range(w.active):
        if w.finished[lane]:
            continue
        index = w.block.track[lane] * w.series.steps + row
        out = <floating*>results.innovation + index * m
        seen = False
        for i in range(m):
            seen |= not missing[i * lanes + lane]
            out[i] = NAN if missing[i * lanes + lane] else innovation[i * lanes + lane]
        (<floating*>results.nis)[index] = <floating>scores[lane].nis if seen else NAN
        results.rejected[index] = updated and scores[lane].rejected


cdef void report_likelihood(const Workspace* w) noexcept nogil:
    cdef int lane
    if w.results.log_likelihood != NULL:
        for lane in range(w.active):
            if not w.finished[lane]:
                w.results.log_likelihood[w.block.track[lane]] = total(w.estimate.likelihood[lane])


cdef void report_smoothed(Workspace* w) noexcept nogil:
    """The marginals of the lanes that are due, and their factors unless those are in place."""
    cdef const Results* results = w.results
    cdef Py_ssize_t count = slots(w.series), slot, row
    cdef int lane
    if memchr(w.due, True, w.active) == NULL:
        return
    for slot in range(count):
        restore(&w.block, at(w.smoothed, slot), &w.about)
        row = slot - w.series.predict_first
        if slot == 0:
            store_due(w, results.initial_mean, results.initial_chol, 1, 0)
        if row >= 0:
            store_due(w, results.mean, results.chol, w.series.steps, row)
    if w.block.lanes > 1 and results.factors != NULL:
        count *= factors_size(w.about.mean.rows)
        for lane in range(w.block.lanes):
            w.targets[lane] = NULL
            if w.due[lane]:
                w.targets[lane] = (
                    results.factors + w.block.track[lane] * count * itemsize(w.block.single)
                )
        w.block.kernels.scatter(w.targets, w.tape.factors.data, count, w.block.lanes)


cdef inline void store_due(const Workspace* w, char* mean, char* chol, Py_ssize_t rows,
                           Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t index
    cdef int lane
    for lane in range(w.active):
        index = w.block.track[lane] * rows + row
        if w.due[lane] and mean != NULL:
            w.block.kernels.store(item(mean, index, &w.about.mean), &w.about.mean, lane)
        if w.due[lane] and chol != NULL:
            w.block.kernels.store(item(chol, index, &w.about.chol), &w.about.chol, lane)

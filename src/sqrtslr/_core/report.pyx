"""Writing the lanes that are not yet finished into the results."""

from libc.math cimport NAN

from .backward cimport at, factors_size
from .kernels cimport Matrix, by_rows, get, itemsize, put
from .steps cimport total
from .workspace cimport Results, slots

ctypedef fused real:
    float
    double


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
    cdef Matrix innovation = w.sensor.innovation, out
    cdef const char* missing = w.sensor.regressor.caller.missing
    cdef int lanes = innovation.lanes, lane, i
    cdef Py_ssize_t index
    cdef bint seen
    for lane in range(w.active):
        if w.finished[lane]:
            continue
        index = w.block.track[lane] * w.series.steps + row
        out = by_rows(item(w.results.innovation, index, &innovation), innovation.rows, 1, 1,
                      innovation.single)
        seen = False
        for i in range(out.rows):
            seen |= not missing[i * lanes + lane]
            put(&out, i, 0, 0, NAN if missing[i * lanes + lane] else get(&innovation, i, 0, lane))
        out.data = w.results.nis + index * itemsize(out.single)
        put(&out, 0, 0, 0, w.sensor.scores[lane].nis if seen else NAN)
        w.results.rejected[index] = updated and w.sensor.scores[lane].rejected


cdef void report_likelihood(const Workspace* w) noexcept nogil:
    cdef int lane
    if w.results.log_likelihood != NULL:
        for lane in range(w.active):
            if not w.finished[lane]:
                w.results.log_likelihood[w.block.track[lane]] = total(w.estimate.likelihood[lane])


cdef void report_smoothed(Workspace* w, int lane) noexcept nogil:
    if w.block.single:
        copy_smoothed(w, lane, <float>0)
    else:
        copy_smoothed(w, lane, <double>0)


cdef void copy_smoothed(Workspace* w, int lane, real zero) noexcept nogil:
    cdef const Results* results = w.results
    cdef Py_ssize_t n = w.about.mean.rows, lanes = w.block.lanes, track = w.block.track[lane]
    cdef Py_ssize_t count = slots(w.series), width = factors_size(n), row, slot, e
    cdef const real* record
    cdef real* out
    if results.initial_mean != NULL:
        expand(<real*>results.initial_mean + track * n, <real*>results.initial_chol + track * n * n,
               <const real*>at(w.smoothed, 0) + lane, n, lanes)
    for row in range(w.series.steps):
        slot = track * w.series.steps + row
        expand(<real*>results.mean + slot * n,
               <real*>results.chol + slot * n * n if results.chol != NULL else NULL,
               <const real*>at(w.smoothed, row + w.series.predict_first) + lane, n, lanes)
    if lanes > 1 and results.factors != NULL:
        record = <const real*>w.tape.factors.data + lane
        out = <real*>results.factors + track * count * width
        for e in range(count * width):
            out[e] = record[e * lanes]


cdef inline void expand(real* mean, real* chol, const real* record, Py_ssize_t n,
                        Py_ssize_t lanes) noexcept nogil:
    """One lane of a saved belief, to C order."""
    cdef Py_ssize_t i, j
    for i in range(n):
        mean[i] = record[i * lanes]
    record += n * lanes
    if chol != NULL:
        for j in range(n):
            for i in range(j):
                chol[i * n + j] = 0
            for i in range(j, n):
                chol[i * n + j] = record[0]
                record += lanes

# Writing the lanes that are not yet finished into the results.

from cython cimport floating
from libc.math cimport NAN

from ..base.kernels cimport Belief, M, Matrix, by_rows, get, itemsize, prefetch, put, rarely
from ..base.problem cimport Span, span_at
from ..regress.evaluate cimport all_missing
from ..regress.geometry cimport stored_mean
from ..state.likelihood cimport total_of
from ..state.sensor cimport Score, Sensor
from ..step.history cimport Records, at, restore
from ..track.outcome cimport store_weights
from .series cimport Results, slots
from .workspace cimport Workspace


cdef inline char* item_at(char* array, Py_ssize_t index, M m) noexcept nogil:
    return array + index * m.rows * m.cols * itemsize(m.single)


cdef inline void store_row(const Workspace* w, char* array, M m, Py_ssize_t row) noexcept nogil:
    if array != NULL:
        w.block.kernels.store_lanes(array, m, w.first_rows, row)


cdef inline void write_scores(const Workspace* w, Py_ssize_t row) noexcept nogil:
    """Innovations and NIS, with NaN where nothing was measured."""
    if rarely(w.results.weights != NULL):
        write_weights(w, row)
    if w.results.innovations == NULL:
        return
    store_row(w, w.results.spreads, w.sensor.chol, row)
    if w.block.single:
        copy_scores(w, row, <const float*>w.sensor.innovation.data)
    else:
        copy_scores(w, row, <const double*>w.sensor.innovation.data)


cdef inline Span written_span(const Workspace* w, int lane, Py_ssize_t row) noexcept nogil:
    """The components that go into this row of the results."""
    if w.series.packing.width:
        return span_at(&w.series.packing, w.block.track[lane], row)
    return Span(0, 0, 0, w.sensor.innovation.rows)


cdef inline void write_weights(const Workspace* w, Py_ssize_t row) noexcept nogil:
    cdef int m = w.sensor.innovation.rows, i, lane
    cdef Matrix whole = by_rows(w.sensor.regressor.entries, m, 1, 1, w.block.single)
    cdef Matrix out = by_rows(NULL, w.series.packing.width or m, 1, 1, w.block.single)
    cdef Span span
    for lane in range(w.block.lanes):
        if w.first_rows[lane] >= 0:
            store_weights(whole.data, &w.track, lane)
            out.data = item_at(w.results.weights, w.first_rows[lane] + row, &out)
            span = written_span(w, lane, row)
            for i in range(out.rows):
                put(&out, i, 0, 0, get(&whole, span.start + i, 0, 0) if i < span.size else NAN)


cdef inline void copy_scores(const Workspace* w, Py_ssize_t row,
                             const floating* innovation) noexcept nogil:
    cdef Py_ssize_t m = w.series.packing.width or w.sensor.innovation.rows
    cdef Py_ssize_t lanes = w.block.lanes, lane, k, i
    cdef Span span
    cdef const Sensor* sensor = w.sensor
    cdef const char* missing = sensor.regressor.caller.missing
    cdef floating* nis = <floating*>w.results.nis
    cdef char* rejected = w.results.rejected
    cdef const ptrdiff_t* first_rows = w.first_rows
    cdef const Score* scores = sensor.scores
    cdef bint is_plain = not (sensor.regressor.caller.gaps or sensor.gates.used)
    cdef floating* out
    cdef ptrdiff_t index
    for lane in range(lanes):
        if first_rows[lane] < 0:
            continue
        index = first_rows[lane] + row
        out = <floating*>w.results.innovations + index * m
        prefetch(out, 256)
        prefetch(nis + index, 128)
        nis[index], rejected[index] = <floating>scores[lane].nis, False
        if is_plain:
            for i in range(m):
                out[i] = innovation[i * lanes + lane]
            continue
        span = written_span(w, <int>lane, row)
        for i in range(m):
            k = (span.start + i) * lanes + lane
            out[i] = NAN if i >= span.size or missing[k] else innovation[k]
        if not sensor.measured or (lanes > 1 and all_missing(&sensor.regressor.caller, <int>lane)):
            nis[index] = NAN
        if sensor.measured:
            rejected[index] = scores[lane].rejected or scores[lane].refusals != 0


cdef inline void write_likelihood(const Workspace* w) noexcept nogil:
    cdef double* out = w.results.log_likelihood
    cdef int lane
    if out != NULL:
        for lane in range(w.active):
            if not w.finished[lane]:
                out[w.block.track[lane]] = total_of(w.estimate.likelihood[lane])


cdef inline void write_state(const Workspace* w, const Belief* state, const ptrdiff_t* first_rows,
                             Py_ssize_t row) noexcept nogil:
    """For the lanes that have a first row. Borrowed factors are copied in the end."""
    cdef const Results* results = w.results
    if results.mean != NULL:
        w.block.kernels.store_lanes(results.mean, stored_mean(state), first_rows, row)
    if results.chol != NULL and not w.gains.borrowed:
        w.block.kernels.store_lanes(results.chol, &state.chol, first_rows, row)
    if results.modes != NULL:
        w.block.kernels.store_lanes(results.modes, &w.track.mixture.blender.weights, first_rows,
                                    row)


cdef inline void write_marginal(const Workspace* w, const Belief* marginal,
                                const ptrdiff_t* first_rows, Py_ssize_t slot) noexcept nogil:
    cdef M mean = stored_mean(marginal), chol = &marginal.chol
    cdef Py_ssize_t track
    cdef int lane
    if slot >= w.series.predict_first:
        write_state(w, marginal, first_rows, slot - w.series.predict_first)
    if slot or w.results.initial_mean == NULL:
        return
    for lane in range(w.active):
        if first_rows[lane] >= 0:
            track = w.block.track[lane]
            w.block.kernels.store(item_at(w.results.initial_mean, track, mean), mean, lane)
            w.block.kernels.store(item_at(w.results.initial_chol, track, chol), chol, lane)


cdef inline void write_saved_marginals(const Workspace* w) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(slots(w.series)):
        restore(w.block, at(w.smoothed, slot), &w.about[0])
        write_marginal(w, &w.about[0], w.due, slot)


cdef inline void write_factors(const Workspace* w) noexcept nogil:
    """Of the lanes that are due. One lane has written them in place."""
    cdef Records factors = w.track.modes.history.factors
    cdef Py_ssize_t count = slots(w.series) * factors.size
    count //= w.block.lanes * itemsize(w.block.single)
    cdef int lane
    if w.block.lanes == 1 or w.results.factors == NULL:
        return
    for lane in range(w.block.lanes):
        w.targets[lane] = NULL
        if w.due[lane] >= 0:
            w.targets[lane] = (
                w.results.factors + w.block.track[lane] * count * itemsize(w.block.single)
            )
    w.block.kernels.scatter(w.targets, factors.data, count, w.block.lanes)

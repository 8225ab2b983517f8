# Loading a row of measurements, and noting its gaps.

from cython cimport floating
from libc.math cimport fabs, isinf, isnan
from libc.string cimport memset

from ..base.block cimport fail, load_column
from ..base.codes cimport BAD_MEASUREMENT, BAD_ROTATION, OK, Status
from ..base.kernels cimport M, get, packed_size, put, rarely
from ..base.problem cimport Array, Span, entry, locate, span_at
from ..regress.geometry cimport has_length, stored_row
from ..regress.regressor cimport Regressor
from ..state.sensor cimport Sensor


cdef inline Status measure(Sensor* sensor, const Array* y) noexcept nogil:
    cdef Regressor* r = &sensor.regressor
    cdef Status status = load_measurement(r, &sensor.stored_y, y)
    sensor.measured = r.caller.gaps < r.output.dim * r.block.lanes
    return status


cdef inline Status load_measurement(Regressor* r, M y, const Array* array) noexcept nogil:
    """Load each lane's measurement into `y`, and tell the regressor what is missing."""
    cdef Status status = OK
    cdef bint is_whole = unpack(r, y, array) if rarely(r.packing != NULL) else load_column(
        r.block, y, array
    )
    if rarely(not is_whole or r.caller.gaps):
        status = note_gaps(r, <float*>y.data) if y.single else note_gaps(r, <double*>y.data)
    if rarely(r.output.rotations.count) and not status:
        status = require_rotations(r, y)
        r.block.kernels.standardise(y, y, &r.output.rotations)
    return status


cdef inline bint unpack(const Regressor* r, M y, const Array* array) noexcept nogil:
    """The other sensors' components are gaps, so it is not taken for whole."""
    cdef Py_ssize_t track, row
    cdef Span span
    cdef int i, lane
    memset(y.data, 0xFF, packed_size(y))  # which is NaN in both precisions
    for lane in range(y.lanes):
        track, row = r.block.track[lane], r.block.row[lane]
        span = span_at(r.packing, track, row)
        for i in range(span.stored_size):
            put(y, span.stored_start + i, 0, lane, entry(array, locate(array, track, row), i, 0))
    return False


cdef inline Status note_gaps(Regressor* r, const floating* y) noexcept nogil:
    cdef Py_ssize_t lanes = r.block.lanes, gaps = 0, i, lane
    cdef char* missing = r.caller.missing
    cdef floating size, most = 0
    for i in range(r.output.size * lanes):
        size = fabs(y[i])
        most = size if size > most else most
    if rarely(r.output.rotations.count):
        for i in range(r.output.dim):
            for lane in range(lanes):
                size = y[stored_row(&r.output, <int>i) * lanes + lane]
                missing[i * lanes + lane] = size != size
                gaps += size != size
    else:
        for i in range(r.output.dim * lanes):
            size = y[i]
            missing[i] = size != size
            gaps += size != size
    r.caller.gaps = <int>gaps
    if isinf(most):
        for lane in range(lanes):
            for i in range(r.output.size):
                if isinf(y[i * lanes + lane]):
                    return fail(r.block, BAD_MEASUREMENT, <int>lane, <int>i)
    return OK


cdef inline Status require_rotations(Regressor* r, M y) noexcept nogil:
    """Each quaternion must have a length, or be missing as a whole."""
    cdef int first, gaps, i, k, lane
    for lane in range(y.lanes):
        for k in range(r.output.rotations.count):
            first, gaps = r.output.rotations.index[k], 0
            for i in range(first, first + 4):
                gaps += isnan(get(y, i, 0, lane)) != 0
            if gaps < 4 and not has_length(y, first, lane):
                return fail(r.block, BAD_ROTATION, lane, first)
    return OK

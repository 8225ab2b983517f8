# What an update leaves for the user, a lane at a time, with NaN where nothing was measured.

from libc.math cimport NAN
from libc.string cimport memset

from ..base.kernels cimport M, Matrix, by_rows, get, itemsize, put
from ..base.problem cimport Map, has_heavy_tails
from ..regress.regressor cimport Regressor
from ..state.sensor cimport Sensor, innovation_chol, weight_of
from .state cimport Track


cdef inline void store_innovation(void* array, const Sensor* sensor, int lane) noexcept nogil:
    cdef Matrix out = by_rows(array, sensor.y.rows, 1, 1, sensor.y.single)
    cdef int i
    for i in range(out.rows):
        put(&out, i, 0, 0, get(&sensor.innovation, i, 0, lane))
    if sensor.regressor.caller.gaps:
        blank_gaps(&out, sensor, lane)


cdef inline bint has_weights(const Track* t) noexcept nogil:
    cdef int k
    for k in range(t.count):
        if has_heavy_tails(t.modes[k].sensor.regressor.map):
            return True
    return t.modes.sensor.gates.of_parts


cdef inline void store_weights(void* array, const Track* t, int lane) noexcept nogil:
    """Each component's. With modes, its mean under their probabilities after the update."""
    cdef const Sensor* sensor = t.modes.sensor
    cdef Matrix out = by_rows(array, sensor.y.rows, 1, 1, sensor.y.single)
    cdef const Map* map
    cdef double share = 1, weight
    cdef int mode, i, k
    memset(array, 0, out.rows * itemsize(out.single))
    for mode in range(t.count):
        map = t.modes[mode].sensor.regressor.map
        if t.switches:
            share = t.mixture.next_probabilities[lane * t.count + mode].value
        for k in range(map.mean_count):
            weight = share * weight_of(t.modes[mode].sensor, k, lane)
            for i in range(map.means[k].start, map.means[k].start + map.means[k].size):
                put(&out, i, 0, 0, get(&out, i, 0, 0) + weight)
    if sensor.regressor.caller.gaps:
        blank_gaps(&out, sensor, lane)


cdef inline void blank_gaps(M column, const Sensor* sensor, int lane) noexcept nogil:
    cdef int i
    for i in range(column.rows):
        if sensor.regressor.caller.missing[i * sensor.y.lanes + lane]:
            put(column, i, 0, 0, NAN)


cdef inline void store_chol(M zeros, const Sensor* reporter) noexcept nogil:
    """This and the next are for one lane, and leave the zeros of what is missing."""
    cdef int first = reporter.regressor.caller.first_row, i, j
    for i in range(reporter.y.rows):
        if not reporter.regressor.caller.missing[i]:
            for j in range(i + 1):
                put(zeros, first + i, first + j, 0, get(innovation_chol(reporter), i, j, 0))


cdef inline void store_folded(M zeros, const Sensor* sensor) noexcept nogil:
    """Rows [W'; d], where the innovation's factor is that of  diag(d) [I, W]."""
    cdef const Regressor* r = &sensor.regressor
    cdef int last = zeros.rows - 1, i, j
    for i in range(zeros.cols):
        if not r.caller.missing[i]:
            put(zeros, last, i, 0, get(&r.deviations, i, 0, 0))
            for j in range(last):
                put(zeros, j, i, 0, get(&sensor.fold.columns, i, j, 0))

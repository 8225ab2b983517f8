# Gains that are computed once and used again. An affine model's depend on the gaps, but not on
# the measurements.
#
# Along a track, those of a constant model become *steady*. Neither pass ever moves two covariances
# further apart. So a factor that has stayed within some distance for a stretch of rows moves by no
# more than that in each later stretch. The stretch is a fixed share of the rows that are left,
# which bounds all that freezing can miss, however slowly a spread shrinks.
#
# In a batch, one block records them for each row, and later blocks with the same gaps *borrow*.

from libc.math cimport fabs

from ..base.arena cimport Arena, take_dirty
from ..base.block cimport new_matrix
from ..base.kernels cimport Gain, M, Matrix, assign, diagonal_of, epsilon, get, put
from ..regress.evaluate cimport Caller
from ..regress.regressor cimport Regressor, is_affine
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor, new_gain

cdef enum:
    STRETCHES = 64  # in the rows that are left
    SHORTEST = 4    # rows
    TRIES = 2       # blocks in a row that may fail to borrow

cdef struct Gains:
    bint constant     # the model is
    bint steady
    double ratio      # of the quick test that each mean must pass
    Matrix before     # the factor when the stretch began
    Py_ssize_t calm   # rows since then, or -1

    Gain* by_row      # NULL if blocks do not share
    char* missing     # rows x components
    Matrix least      # each component's smallest smoothed pivot, on a diagonal
    bint recording    # the block in hand is fit to lend, so far
    bint borrowed     # by the block in hand
    Py_ssize_t owner  # the track whose results hold the factors, or -1
    char* factors     # its history's
    int failures


cdef inline void open_shared_gains(Gains* g, Arena* arena, const Estimate* e, int size,
                                   Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t row
    g.by_row = <Gain*>take_dirty(arena, rows, sizeof(Gain))
    g.missing = <char*>take_dirty(arena, rows, size)
    g.least = new_matrix(arena, e.block, e.space.dim, e.space.dim)
    g.owner = -1
    if not arena.failed:
        for row in range(rows):
            g.by_row[row] = new_gain(arena, e, size)


cdef inline void note_factor(Gains* g, M chol, bint repeated, Py_ssize_t rows_left) noexcept nogil:
    """Set `steady` after one more row, which has `repeated` the last one's step or not."""
    if not repeated:
        g.calm = -1
    elif g.calm < 0 or not is_near(chol, &g.before):
        assign(&g.before, chol)
        g.calm = 0
    else:
        g.calm += 1
    g.steady = g.calm >= max(SHORTEST, rows_left // STRETCHES)


cdef inline bint is_near(M chol, M other) noexcept nogil:
    """To a few roundings of each row's pivot. The last row is mostly the last to come to rest."""
    cdef double ratio = (8 if chol.single else 64) * epsilon(chol.single), allowed
    cdef int i, j, lane
    for i in range(chol.rows - 1, -1, -1):
        for lane in range(chol.lanes):
            allowed = ratio * get(chol, i, i, lane)
            for j in range(i, -1, -1):
                if not fabs(get(chol, i, j, lane) - get(other, i, j, lane)) <= allowed:
                    return False
    return True


cdef inline bint is_constant(const Regressor* r) noexcept nogil:
    """Whether the map is affine, with the same matrices at every row."""
    cdef int k
    for k in range(r.map.mean_count):
        if not r.map.means[k].source.constant:
            return False
    return is_affine(r) and r.own_noise.constant


cdef inline void keep_gain(Gains* g, const Estimate* e, const Sensor* sensor,
                           Py_ssize_t row) noexcept nogil:
    """After a row. With no measurement, only the state's pivots count."""
    cdef const Gain* gain = sensor.whole.gain
    cdef Gain* kept = &g.by_row[row]
    cdef const Caller* caller = &sensor.regressor.caller
    cdef Matrix pivots = diagonal_of(&e.state.chol)
    cdef int i
    for i in range(sensor.y.rows):
        g.missing[row * sensor.y.rows + i] = caller.missing[i * e.block.lanes]
    g.recording = has_left_gain(e, sensor) and has_same_gaps(g, sensor, row)
    if not sensor.measured:
        e.block.kernels.copy(&kept.state_pivots, &pivots)
        return
    assign(&kept.chol, &gain.chol)
    assign(&kept.state, &gain.state)
    assign(&kept.reverse, &gain.reverse)
    assign(&kept.state_pivots, &gain.state_pivots)
    assign(&kept.sensor_pivots, &gain.sensor_pivots)


cdef inline bint has_same_gaps(const Gains* g, const Sensor* sensor,
                               Py_ssize_t row) noexcept nogil:
    cdef const Caller* caller = &sensor.regressor.caller
    cdef const char* missing = g.missing + row * sensor.y.rows
    cdef int lanes = sensor.y.lanes, count = 0, i, lane
    for i in range(sensor.y.rows):
        count += missing[i]
    if caller.gaps != count * lanes:
        return False
    if count and sensor.measured:
        for i in range(sensor.y.rows):
            for lane in range(lanes):
                if caller.missing[i * lanes + lane] != missing[i]:
                    return False
    return True


cdef inline void keep_least(Gains* g, M chol, bint first) noexcept nogil:
    cdef double pivot
    cdef int i, lane
    for i in range(chol.rows):
        pivot = get(chol, i, i, 0)
        if first or pivot < get(&g.least, i, i, 0):
            for lane in range(chol.lanes):
                put(&g.least, i, i, lane, pivot)


cdef inline bint has_left_gain(const Estimate* e, const Sensor* sensor) noexcept nogil:
    """Whether the last step was ordinary, and a whole update took whatever was measured."""
    if e.unresolved or e.round_off.simulating:
        return False
    return not sensor.measured or sensor.chol == &sensor.whole.gain.chol

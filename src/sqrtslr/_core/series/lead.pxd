# What one block of tracks leaves for the next, when all have the same factors.
#
# An affine model's factors depend on the gaps, but not on the measurements.

from ..base.arena cimport Arena, take_dirty
from ..base.block cimport new_matrix
from ..base.kernels cimport Gain, M, Matrix, assign, diagonal_of, get, put
from ..regress.evaluate cimport Caller
from ..step.estimate cimport Estimate, Sensor, new_gain
from ..step.known cimport is_ordinary

cdef enum:
    TRIES = 2  # blocks in a row that may fail to follow

cdef struct Lead:
    Gain* gains          # by row; NULL if tracks do not share
    char* missing        # rows x components
    Matrix least         # each component's smallest smoothed pivot, on a diagonal
    bint recording       # the block in hand is fit to lead, so far
    Py_ssize_t track     # whose results hold the factors, or -1
    char* factors        # its tape's
    int failures


cdef inline void open_lead(Lead* lead, Arena* arena, const Estimate* e, int size,
                           Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t row
    lead.gains = <Gain*>take_dirty(arena, rows, sizeof(Gain))
    lead.missing = <char*>take_dirty(arena, rows, size)
    lead.least = new_matrix(arena, e.block, e.space.dof, e.space.dof)
    lead.track = -1
    for row in range(0 if arena.failed else rows):
        lead.gains[row] = new_gain(arena, e, size)


cdef inline void keep_gain(Lead* lead, const Estimate* e, const Sensor* sensor,
                           Py_ssize_t row) noexcept nogil:
    """After a row. With no measurement, only the state's pivots count."""
    cdef const Gain* gain = sensor.whole.gain
    cdef Gain* kept = &lead.gains[row]
    cdef const Caller* caller = &sensor.regressor.caller
    cdef Matrix pivots = diagonal_of(&e.state.chol)
    cdef int i
    for i in range(sensor.y.rows):
        lead.missing[row * sensor.y.rows + i] = caller.missing[i * e.block.lanes]
    lead.recording = is_ordinary(e, sensor) and has_same_gaps(lead, sensor, row)
    if not sensor.measured:
        e.block.kernels.copy(&kept.state_pivots, &pivots)
        return
    assign(&kept.chol, &gain.chol)
    assign(&kept.state, &gain.state)
    assign(&kept.link, &gain.link)
    assign(&kept.state_pivots, &gain.state_pivots)
    assign(&kept.sensor_pivots, &gain.sensor_pivots)


cdef inline bint has_same_gaps(const Lead* lead, const Sensor* sensor,
                               Py_ssize_t row) noexcept nogil:
    cdef const Caller* caller = &sensor.regressor.caller
    cdef const char* missing = lead.missing + row * sensor.y.rows
    cdef int lanes = sensor.y.lanes, i, lane
    for i in range(sensor.y.rows):
        for lane in range(lanes if caller.gaps else 1):
            if caller.missing[i * lanes + lane] != missing[i]:
                return False
    return True


cdef inline void keep_least(Lead* lead, M chol, bint first) noexcept nogil:
    cdef double pivot
    cdef int i, lane
    for i in range(chol.rows):
        pivot = get(chol, i, i, 0)
        for lane in range(chol.lanes if first or pivot < get(&lead.least, i, i, 0) else 0):
            put(&lead.least, i, i, lane, pivot)

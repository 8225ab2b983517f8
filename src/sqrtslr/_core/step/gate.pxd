# Turning away measurements that are too far from their prediction.

from ..base.kernels cimport M, put
from .estimate cimport AFRESH, SETTLED, Estimate, Score, Sensor

# Measurements in a row that the gate has rejected.
cdef struct Streak:
    Py_ssize_t length, first_row, last_row
    Py_ssize_t longest, longest_from


cdef inline void apply_gate(const Estimate* e, const Sensor* sensor) noexcept nogil:
    """Between scoring and applying: make the update of each lane that fails do nothing."""
    cdef int lane
    for lane in range(e.block.lanes):
        sensor.scores[lane].rejected = rejects(sensor, &sensor.scores[lane])
        if sensor.scores[lane].rejected:
            ignore(&sensor.whitened, &e.rest, lane)


cdef inline bint rejects(const Sensor* sensor, const Score* score) noexcept nogil:
    if sensor.gating != AFRESH and score.rejected:
        return True
    return sensor.gating != SETTLED and score.nis > sensor.gate[score.observed]


cdef inline void ignore(M whitened, M rest, int lane) noexcept nogil:
    cdef int i, j
    for i in range(whitened.rows):
        put(whitened, i, 0, lane, 0)
    for i in range(rest.rows):
        for j in range(i + 1):
            put(rest, i, j, lane, i == j)


cdef inline void extend_streak(Streak* streak, Py_ssize_t row, bint rejected) noexcept nogil:
    """A gap does not end a streak, and clutter that is offered at one row counts once."""
    if not rejected:
        streak.length = 0
    elif not streak.length or row != streak.last_row:
        if not streak.length:
            streak.first_row = row
        streak.length, streak.last_row = streak.length + 1, row
        if streak.length > streak.longest:
            streak.longest, streak.longest_from = streak.length, streak.first_row

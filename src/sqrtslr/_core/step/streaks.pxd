# Runs of rejections, which show that a gate has locked a sensor out.
#
# Each component has its own, since one sensor's good measurements say nothing for another's.

from libc.string cimport memset

from ..base.block cimport WHOLE_ROW, LockOut
from ..regress.evaluate cimport all_missing
from ..regress.geometry cimport stored_row
from ..regress.regressor cimport Regressor
from ..state.sensor cimport Sensor, Streak, is_refused


cdef inline void extend_streak(Streak* streak, Py_ssize_t row, bint rejected) noexcept nogil:
    """Clutter that is offered at one row counts once."""
    if not rejected:
        streak.length = 0
    elif not streak.length or row != streak.last_row:
        if not streak.length:
            streak.first_row = row
        streak.length, streak.last_row = streak.length + 1, row
        if streak.length > streak.longest:
            streak.longest, streak.longest_from = streak.length, streak.first_row


cdef inline Streak* streaks_of(const Sensor* sensor, int lane) noexcept nogil:
    return sensor.gates.streaks + lane * (sensor.y.rows + 1)


cdef inline void count_rejections(const Sensor* sensor, Py_ssize_t row, int lane) noexcept nogil:
    """After an update. A gap does not end a streak."""
    cdef const Regressor* r = &sensor.regressor
    cdef Streak* streaks = streaks_of(sensor, lane)
    cdef bint rejected = sensor.scores[lane].rejected
    cdef int i, k
    if r.caller.gaps and all_missing(&r.caller, lane):
        return
    extend_streak(&streaks[sensor.y.rows], row, rejected)
    for k in range(r.map.mean_count):
        for i in range(r.map.means[k].start, r.map.means[k].start + r.map.means[k].size):
            if not r.caller.missing[i * r.block.lanes + lane]:
                extend_streak(&streaks[i], row, rejected or is_refused(sensor, k, lane))


cdef inline void forget_rejections(const Sensor* sensor, int lane) noexcept nogil:
    if sensor.gates.used:
        memset(streaks_of(sensor, lane), 0, (sensor.y.rows + 1) * sizeof(Streak))


cdef inline LockOut longest_streak(const Sensor* sensor, int lane) noexcept nogil:
    if not sensor.gates.used:
        return LockOut(0, 0, WHOLE_ROW)
    cdef const Streak* streaks = streaks_of(sensor, lane)
    cdef int size = sensor.y.rows, i
    cdef LockOut worst = LockOut(streaks[size].longest, streaks[size].longest_from, WHOLE_ROW)
    for i in range(size):
        if streaks[i].longest > worst.length:
            worst = LockOut(streaks[i].longest, streaks[i].longest_from,
                            stored_row(&sensor.regressor.output, i))
    return worst

# Sensors with heavy tails that have long had next to no weight, as when the track is lost.

from ..base.block cimport Block
from ..base.codes cimport SOUND, STARVED
from ..base.problem cimport Map
from ..regress.regressor cimport Regressor
from ..state.sensor cimport Sensor, is_refused

cdef enum:
    # So many measurements in a row, each with its noise widened so much, are no outliers.
    STARVING_ROWS = 50
    STARVING_WIDTH = 10
    RELIEF = 3      # are taken off by one that is heard, since a lost track crosses the true one
    LAST_ROWS = 10  # are enough at the end of a series, which has then not recovered


cdef inline int starved_rows(const Sensor* sensor, int k, int lane) noexcept nogil:
    """Part k's count with this measurement. A gap leaves it as it is."""
    cdef const Regressor* r = &sensor.regressor
    cdef int at = k * r.block.lanes + lane, i
    for i in range(r.map.means[k].start, r.map.means[k].start + r.map.means[k].size):
        if not r.caller.missing[i * r.block.lanes + lane]:
            if sensor.tails.widening[at] < STARVING_WIDTH:
                return max(0, sensor.tails.starved[at] - RELIEF)
            return min(sensor.tails.starved[at] + 1, <int>STARVING_ROWS)
    return sensor.tails.starved[at]


cdef inline int starved_part(const Sensor* sensor, int lane, bint ended) noexcept nogil:
    """Its first component, or -1: with the measurement in hand, or once the series has `ended`."""
    cdef const Map* map = sensor.regressor.map
    cdef int k
    if sensor.regressor.non_gaussian:
        for k in range(map.mean_count):
            if ended and sensor.tails.starved[k * sensor.y.lanes + lane] >= LAST_ROWS:
                return map.means[k].start
            if not ended and starved_rows(sensor, k, lane) == STARVING_ROWS:
                return map.means[k].start
    return -1


cdef inline void commit_weights(const Sensor* sensor) noexcept nogil:
    """What the gate rejects is the gate's to count."""
    cdef int lanes = sensor.y.lanes, k, lane
    for k in range(sensor.regressor.map.mean_count):
        for lane in range(lanes):
            if not (sensor.scores[lane].rejected or is_refused(sensor, k, lane)):
                sensor.tails.starved[k * lanes + lane] = starved_rows(sensor, k, lane)


cdef inline void forget_starving(Block* block, const Sensor* sensor, int lane) noexcept nogil:
    """At the start of a pass, which may find the track again."""
    cdef int k
    for k in range(sensor.regressor.map.mean_count):
        sensor.tails.starved[k * block.lanes + lane] = 0
    if block.diagnostics[lane].cause == STARVED:
        block.diagnostics[lane].cause = SOUND

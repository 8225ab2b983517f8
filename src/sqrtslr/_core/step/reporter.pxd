# A row of a stack in which one sensor alone reports, and which is left to that one.
#
# It shares the stack's scores, verdicts and weights, so only its innovation has to be copied back.

from libc.string cimport memchr, memcpy, memset

from ..base.kernels cimport packed_size, part_of
from ..base.problem cimport Map
from ..regress.evaluate cimport Caller
from ..state.sensor cimport AFRESH, Sensor
from .gate cimport keeps_rejections


cdef inline void hand_to_reporter(Sensor* stack) noexcept nogil:
    """Once the row has been measured. If several sensors report, it stays with the stack."""
    cdef const Caller* caller = &stack.regressor.caller
    cdef const Map* map = stack.regressor.map
    cdef int lanes = stack.y.lanes, k = 0, i
    cdef int first = <int>(<char*>memchr(caller.missing, 0, stack.y.rows * lanes) - caller.missing)
    while (map.means[k].start + map.means[k].size) * lanes <= first:
        k += 1
    cdef Sensor* part = &stack.parts[k]
    cdef Caller* own = &part.regressor.caller
    cdef int cells = part.y.rows * lanes
    own.gaps = 0
    for i in range(cells):
        own.missing[i] = caller.missing[own.first_row * lanes + i]
        own.gaps += own.missing[i]
    if cells - own.gaps < stack.y.rows * lanes - caller.gaps:
        return
    memcpy(part.y.data, part_of(&stack.y, own.first_row, 0, 1, 1).data, packed_size(&part.y))
    stack.reporter = part
    if stack.gates.used:
        forget_verdicts(stack)


cdef inline void forget_verdicts(Sensor* stack) noexcept nogil:
    """A reporter with no gate would leave those of the last row."""
    cdef int lane
    stack.reporter.gates.gating = stack.gates.gating
    if stack.gates.of_parts and stack.gates.gating == AFRESH:
        memset(stack.gates.refused, False, stack.regressor.map.mean_count * stack.y.lanes)
    for lane in range(stack.y.lanes):
        stack.scores[lane].refusals, stack.scores[lane].refused = 0, False
        stack.scores[lane].rejected &= keeps_rejections(&stack.gates)


cdef inline void take_report(Sensor* stack) noexcept nogil:
    cdef const Sensor* part = stack.reporter
    memcpy(part_of(&stack.innovation, part.regressor.caller.first_row, 0, 1, 1).data,
           part.innovation.data, packed_size(&part.innovation))
    stack.chol = NULL

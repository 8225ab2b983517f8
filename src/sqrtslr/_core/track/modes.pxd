# One mode of a track, and how the modes' gates come to one verdict.

from ..base.codes cimport OK, TRANSITION, Side, Status
from ..base.problem cimport Array
from ..state.sensor cimport AFRESH, FIXED, PARTS_FIXED, Gating
from ..step.predict cimport commit_prediction
from ..step.update cimport commit_update, update
from .probabilities cimport Probability, is_possible
from .state cimport Mode


cdef inline void commit_mode(Mode* mode, Side side) noexcept nogil:
    if side == TRANSITION:
        commit_prediction(&mode.estimate, mode.transition)
    else:
        commit_update(&mode.estimate, mode.sensor)


cdef inline Status update_each(Mode* modes, int count, const Array* y) noexcept nogil:
    cdef Status status
    cdef int k
    for k in range(count):
        modes.block.fault.mode, modes[k].sensor.rivalled = k, True
        status = update(&modes[k].estimate, modes[k].sensor, y, NULL)
        if status or not modes[k].sensor.measured:
            return status
    return OK


cdef inline Status agree_on_gates(Mode* modes, int count, const Probability* probabilities,
                                  const Array* y) noexcept nogil:
    """Reject only what every possible mode does: first the parts, and then the rest of the row.

    The modes' probabilities could not be compared if they had been given different data.
    """
    cdef Status status = OK
    if modes.sensor.gates.of_parts and overrule_parts(modes, count, probabilities):
        status = update_again(modes, count, y, PARTS_FIXED)
    if not status and overrule_rows(modes, count, probabilities):
        status = update_again(modes, count, y, FIXED)
    return status


cdef inline Status update_again(Mode* modes, int count, const Array* y,
                                Gating gating) noexcept nogil:
    cdef int k
    for k in range(count):
        modes[k].sensor.gates.gating = gating
    cdef Status status = update_each(modes, count, y)
    for k in range(count):
        modes[k].sensor.gates.gating = AFRESH
    return status


cdef inline bint overrule_parts(Mode* modes, int count,
                                const Probability* probabilities) noexcept nogil:
    """This and the next say whether some mode's verdict has changed."""
    cdef int lanes = modes.block.lanes, cell, k
    cdef bint changed = False, refused
    for cell in range(modes.sensor.regressor.map.mean_count * lanes):
        refused = True
        for k in range(count):
            if is_possible(probabilities[cell % lanes * count + k]):
                refused &= modes[k].sensor.gates.refused[cell]
        for k in range(count):
            changed |= modes[k].sensor.gates.refused[cell] != refused
            modes[k].sensor.gates.refused[cell] = refused
    return changed


cdef inline bint overrule_rows(Mode* modes, int count,
                               const Probability* probabilities) noexcept nogil:
    cdef bint changed = False, rejected
    cdef int k, lane
    for lane in range(modes.block.lanes):
        rejected = True
        for k in range(count):
            if is_possible(probabilities[lane * count + k]):
                rejected &= modes[k].sensor.scores[lane].rejected
        for k in range(count):
            changed |= modes[k].sensor.scores[lane].rejected != rejected
            modes[k].sensor.scores[lane].rejected = rejected
    return changed

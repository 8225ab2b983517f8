# A track in each lane of a block, with one mode or several.
#
# The series, the online filter, the bank and the C interface all step here. A step changes
# nothing until it is committed, so one that fails leaves the track as it was.

from ..base.arena cimport Arena, take
from ..base.block cimport check_range, note_diagnostic, open_block
from ..base.codes cimport NO_MEMORY, OBSERVATION, OK, STARVED, Side, Status
from ..base.kernels cimport Belief, Kernels, rarely
from ..base.problem cimport Array, Chain, Space
from ..regress.regressor cimport Nominal
from ..state.estimate cimport open_estimate
from ..step.backward cimport open_smoother, smooth_slot, start_smoother
from ..step.history cimport new_history
from ..step.predict cimport predict
from ..step.starving cimport starved_part
from ..step.update cimport update
from .mixture cimport (
    combine, combine_states, commit_modes, open_mixture, predict_modes, update_modes,
)
from .modes cimport commit_mode
from .probabilities cimport new_probabilities
from .state cimport Mode, Track, filtered_at
from .unmixing cimport open_unmixer, start_unmixing, unmix


cdef inline Status open_track(Track* t, Arena* arena, const Kernels* kernels, int lanes,
                              bint single, const Space* space, const Chain* chain,
                              bint smooths) noexcept nogil:
    """The track must be zeroed. `chain` may be NULL."""
    cdef Mode* mode
    cdef int k
    t.switches = chain != NULL and chain.count > 0
    t.count = chain.count if t.switches else 1
    t.modes = <Mode*>take(arena, t.count, sizeof(Mode))
    if arena.failed:
        return NO_MEMORY
    t.block = &t.modes.block
    open_block(t.block, arena, kernels, lanes, single, &t.fault)
    for k in range(t.count):
        mode = &t.modes[k]
        if k:
            mode.block = t.block[0]
            mode.block.exact = <char*>take(arena, lanes, 1)
        open_estimate(&mode.estimate, arena, &mode.block, space, smooths)
    if t.switches:
        open_mixture(&t.mixture, arena, t.modes, chain)
    return NO_MEMORY if arena.failed else OK


cdef inline void open_history(Track* t, Arena* arena, Py_ssize_t slots,
                              bint own_factors) noexcept nogil:
    """Make room to smooth over so many slots."""
    cdef int k
    for k in range(t.count):
        t.modes[k].history = new_history(arena, &t.modes[k].estimate, slots, own_factors)
        open_smoother(&t.modes[k].smoother, arena, &t.modes[k].estimate)
    t.smoothed = &t.modes.smoother.marginal
    if t.switches:
        t.smoothed = &t.mixture.moments
        t.filtered = new_probabilities(arena, &t.mixture.chain, slots * t.block.lanes)
        open_unmixer(&t.unmixer, arena, &t.mixture)


cdef inline Status predict_track(Track* t, const Nominal* nominal) noexcept nogil:
    if t.switches:
        return predict_modes(&t.mixture)
    return predict(&t.modes.estimate, t.modes.transition, nominal)


cdef inline Status update_track(Track* t, const Array* y, const Nominal* nominal) noexcept nogil:
    cdef Status status
    if t.switches:
        status = update_modes(&t.mixture, y, t.pool)
    else:
        status = update(&t.modes.estimate, t.modes.sensor, y, nominal)
    if rarely(t.modes.sensor.regressor.non_gaussian) and t.modes.sensor.measured and not status:
        check_starving(t, False)
    return status


cdef inline void commit_track(Track* t, Side side) noexcept nogil:
    """Make the result of the prediction, or else of the update, the state."""
    if side == OBSERVATION and not t.modes.sensor.measured:
        return
    if t.switches:
        commit_modes(&t.mixture, side)
    else:
        commit_mode(t.modes, side)


cdef inline const Belief* state_of(Track* t) noexcept nogil:
    """With modes, the mixture's moments."""
    return combine_states(&t.mixture) if t.switches else &t.modes.estimate.state


cdef inline void start_smoothing(Track* t) noexcept nogil:
    cdef int k
    for k in range(t.count):
        start_smoother(&t.modes[k].smoother)
    if t.switches:
        start_unmixing(&t.unmixer, &t.mixture)
    t.is_newest = True


cdef inline Status step_back(Track* t, Py_ssize_t slot, bint audited) noexcept nogil:
    """Fill `smoothed`: for the newest slot, and from then on for the one before the last."""
    cdef int k
    if t.switches and not t.is_newest:
        unmix(&t.unmixer, &t.mixture, filtered_at(t, slot), slot)
    t.is_newest = False
    for k in range(t.count):
        smooth_slot(&t.modes[k].smoother, &t.modes[k].estimate, &t.modes[k].history, slot, audited)
    if not t.switches:
        return OK
    for k in range(t.count):
        t.mixture.blender.parts[k] = t.modes[k].smoother.marginal
    return check_range(t.block, &combine(&t.mixture, t.unmixer.smoothed).mean)


cdef inline void check_starving(const Track* t, bint ended) noexcept nogil:
    """A sensor has gone unheard only if it has in every mode."""
    cdef int component = -1, k, lane
    for lane in range(t.block.lanes):
        for k in range(t.count):
            component = starved_part(t.modes[k].sensor, lane, ended)
            if component < 0:
                break
        if component >= 0:
            note_diagnostic(t.block, STARVED, component, lane, False, False)

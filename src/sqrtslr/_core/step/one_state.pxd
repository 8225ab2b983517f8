# One state outside any time loop, and Corollary 1 and Lemma 1 on their own.

from libc.string cimport memset

from ..base.arena cimport Arena
from ..base.block cimport Block, Fault, open_block
from ..base.codes cimport SOUND, Status
from ..base.kernels cimport IS_FACTOR, LEFT_LOWER, Kernels, M, assign
from ..base.pivots cimport row_peak
from ..base.problem cimport Space
from ..regress.geometry cimport normalise, settle_mean, take_stored
from ..regress.linearise cimport linearise, linearise_about
from ..regress.regressor cimport Regressor
from .audits cimport audit_regression
from .estimate cimport Estimate, Sensor, open_estimate, restart_drift
from .safeguards cimport restart_checks
from .update cimport condition_by_parts

# It holds pointers to itself, so it must not move.
cdef struct OneState:
    Arena arena
    Fault fault
    Block block
    Estimate estimate


cdef inline void open_one_state(OneState* s, const Kernels* kernels, bint single,
                                const Space* space, bint linked) noexcept nogil:
    """Check `arena.failed` before use, and release the arena in the end."""
    memset(s, 0, sizeof(OneState))
    open_block(&s.block, &s.arena, kernels, 1, single, &s.fault)
    open_estimate(&s.estimate, &s.arena, &s.block, space, linked)


cdef inline void start_afresh(OneState* s, Regressor* r) noexcept nogil:
    if s.estimate.space.rotations.count:
        take_stored(s.block.kernels, &s.estimate.space, &s.estimate.state)
    restart_checks(&s.estimate)
    restart_drift(&s.estimate.drift)
    memset(r.caller.missing, False, r.output.dof)
    r.caller.gaps = 0


cdef inline void settle_regression(Regressor* r) noexcept nogil:
    """Move the chart of its output to its value."""
    cdef const Kernels* kernels = r.block.kernels
    if r.output.rotations.count:
        kernels.carry(&r.slope, NULL, &r.value, &r.output.rotations, NULL, 0)
        kernels.carry(&r.effect, NULL, &r.value, &r.output.rotations, NULL, 0)
        kernels.carry(&r.noise, NULL, &r.value, &r.output.rotations, NULL, IS_FACTOR)
        settle_mean(kernels, &r.output, &r.value, &r.embedding.chart)


cdef inline M stored_value(const Regressor* r) noexcept nogil:
    return &r.embedding.chart if r.output.rotations.count else &r.value


cdef inline Status regress_alone(OneState* s, Sensor* sensor) noexcept nogil:
    """The regressor's value, slope and noise about the state."""
    start_afresh(s, &sensor.regressor)
    cdef Status status = linearise_about(&sensor.regressor, &s.estimate.state, &s.estimate.state)
    if not status:
        audit_regression(&s.estimate, &sensor.regressor)
        settle_regression(&sensor.regressor)
    return status


cdef inline Status invert_alone(OneState* s, Sensor* sensor, M slope) noexcept nogil:
    """The marginal is the regressor's value and noise. The reversed conditional has the
    posterior's factor and  slope = L K S^-1,  which is standard and n x size."""
    cdef Regressor* r = &sensor.regressor
    cdef Estimate* e = &s.estimate
    start_afresh(s, r)
    cdef Status status = linearise(r, &e.state, NULL)
    if not status:
        normalise(&r.output, &r.value)
        settle_regression(r)
        assign(&sensor.y, &r.value)
        status = condition_by_parts(e, sensor)
    if is_zero(&e.state.chol):
        s.block.doubts.cause = SOUND  # Nothing is learnt, and no innovation is scored.
    if not status:
        s.block.kernels.divide(slope, &sensor.gain, &r.noise, r.scratch)
        assign(&sensor.gain, slope)
        s.block.kernels.multiply(slope, NULL, &e.state.chol, &sensor.gain, LEFT_LOWER)
    return status


cdef inline bint is_zero(M chol) noexcept nogil:
    cdef int i
    for i in range(chol.rows):
        if row_peak(chol, i, 0):
            return False
    return True

# Corollary 1 and Lemma 1 on their own, outside any time loop.

from libc.string cimport memset

from ..base.codes cimport SOUND, Status
from ..base.kernels cimport IS_FACTOR, LEFT_LOWER, Kernels, M, assign
from ..base.pivots cimport row_peak
from ..precision.checks cimport restart_checks
from ..precision.resolution cimport audit_regression
from ..regress.geometry cimport normalise, reset_mean, take_stored
from ..regress.linearise cimport linearise, linearise_about
from ..regress.regression cimport square_noise
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate, restart_round_off
from ..state.sensor cimport Sensor
from .update cimport condition_in_general


cdef inline void start_afresh(Estimate* e, Regressor* r) noexcept nogil:
    if e.space.rotations.count:
        take_stored(e.block.kernels, &e.space, &e.state)
    restart_checks(e)
    restart_round_off(&e.round_off)
    memset(r.caller.missing, False, r.output.dim)
    r.caller.gaps = 0


cdef inline void reset_regression(Regressor* r) noexcept nogil:
    """Move the chart of its output to its value."""
    cdef const Kernels* kernels = r.block.kernels
    if r.output.rotations.count:
        kernels.reset(&r.slope, NULL, &r.value, &r.output.rotations, NULL, 0)
        kernels.reset(&r.cross, NULL, &r.value, &r.output.rotations, NULL, 0)
        kernels.reset(&r.noise, NULL, &r.value, &r.output.rotations, NULL, IS_FACTOR)
        reset_mean(kernels, &r.output, &r.value, &r.embedding.chart)


cdef inline Status regress_alone(Estimate* e, Sensor* sensor) noexcept nogil:
    """The regressor's value, slope and noise about the state."""
    start_afresh(e, &sensor.regressor)
    cdef Status status = linearise_about(&sensor.regressor, &e.state, &e.state)
    if not status:
        square_noise(&sensor.regressor)
        audit_regression(e, &sensor.regressor)
        reset_regression(&sensor.regressor)
    return status


cdef inline Status invert_alone(Estimate* e, Sensor* sensor, M slope) noexcept nogil:
    """The marginal is the regressor's value and noise. The reversed conditional has the
    posterior's factor and  slope = L K S^-1,  which is standard and n x size."""
    cdef Regressor* r = &sensor.regressor
    start_afresh(e, r)
    cdef Status status = linearise(r, &e.state, NULL)
    if not status:
        square_noise(r)
        normalise(&r.output, &r.value)
        reset_regression(r)
        assign(&sensor.y, &r.value)
        status = condition_in_general(e, sensor)
    if is_zero(&e.state.chol):
        e.block.diagnostics.cause = SOUND  # Nothing is learnt, and no innovation is scored.
    if not status:
        e.block.kernels.divide(slope, &sensor.gain, &r.noise, r.scratch)
        assign(&sensor.gain, slope)
        e.block.kernels.multiply(slope, NULL, &e.state.chol, &sensor.gain, LEFT_LOWER)
    return status


cdef inline bint is_zero(M chol) noexcept nogil:
    cdef int i
    for i in range(chol.rows):
        if row_peak(chol, i, 0):
            return False
    return True

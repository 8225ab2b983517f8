# The report on a call.

from libc.math cimport NAN
from libc.string cimport memset

from ..base.block cimport Fault
from ..base.codes cimport (
    BAD_MEASUREMENT, BAD_ROTATION, CALLBACK_FAILED, CONTRADICTION, HALF_TURN, JACOBIAN, MEAN,
    OVERFLOWED, SOUND, TRANSITION,
)
from ..base.problem cimport COV
from ..state.likelihood cimport total_of
from ..state.sensor cimport Sensor
from ..step.streaks cimport longest_streak
from ..track.outcome cimport store_innovation, store_weights
from .context cimport SERIES, UPDATE, Context
from .model cimport OwnedMap

cimport sqrtslr.capi as c


cdef inline const c.sqrtslr_report* report(c.sqrtslr_workspace* workspace) noexcept nogil:
    cdef Context* d = <Context*>workspace
    if d == NULL:
        return NULL
    cdef c.sqrtslr_report* out = &d.report
    memset(out, 0, sizeof(c.sqrtslr_report))
    out.status = c.SQRTSLR_BUSY if d.busy else d.status
    out.row = out.component = -1
    if out.status:
        if d.fault != NULL:
            report_fault(d, out)
    elif d.call == SERIES:
        out.log_likelihood = d.log_likelihood
        out.unresolved = d.workspace.block.diagnostics.cause != SOUND
        out.half_turn = d.workspace.block.diagnostics.cause == HALF_TURN
        out.rejected_in_a_row = longest_streak(d.workspace.sensor, 0).length
        out.iterations, out.converged = d.iterations, d.converged
    else:
        out.unresolved = d.track.block.diagnostics.cause != SOUND
        out.half_turn = d.track.block.diagnostics.cause == HALF_TURN
        if d.call == UPDATE:
            report_update(d, out)
    return out


cdef inline void report_update(Context* d, c.sqrtslr_report* out) noexcept nogil:
    cdef const Sensor* sensor = &d.sensor
    store_innovation(d.innovation, sensor, 0)
    store_weights(d.weights, &d.track, 0)
    out.innovation, out.weights, out.nis = d.innovation, d.weights, NAN
    if sensor.measured:
        out.nis = sensor.scores.nis
        out.rejected = sensor.scores.rejected or sensor.scores.refusals != 0
        out.log_likelihood = 0 if sensor.scores.rejected else total_of(sensor.scores.likelihood)


cdef inline void report_fault(const Context* d, c.sqrtslr_report* out) noexcept nogil:
    cdef const Fault* fault = d.fault
    if d.call == SERIES:
        out.row = fault.row
    if fault.status == OVERFLOWED:
        return
    if fault.status in (BAD_MEASUREMENT, BAD_ROTATION, CONTRADICTION):
        out.conditional, out.component = c.SQRTSLR_OBSERVATION, fault.component
        return
    cdef const OwnedMap* at_fault = &d.transition if fault.side == TRANSITION else &d.observation
    cdef bint of_state = not at_fault.mean.linear
    out.conditional = c.SQRTSLR_TRANSITION if fault.side == TRANSITION else c.SQRTSLR_OBSERVATION
    if fault.role == MEAN:
        out.term = c.SQRTSLR_MEAN
    elif fault.role == JACOBIAN:
        out.term = c.SQRTSLR_JACOBIAN
    else:
        out.term, of_state = c.SQRTSLR_NOISE, at_fault.noise.source.uses_state
    if fault.status != CALLBACK_FAILED and (fault.role == MEAN or at_fault.noise.form != COV):
        out.component = fault.component
    if fault.point_size and of_state:
        out.point = fault.point

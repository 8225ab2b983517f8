# Statuses, their text, and the report on a call.

from libc.math cimport NAN
from libc.string cimport memset

from .base.block cimport Fault
from .base.codes cimport (
    BAD_MEASUREMENT, CALLBACK_FAILED, CONTRADICTION, JACOBIAN, MEAN, NEGATIVE, NO_MEMORY,
    NOT_FINITE, NOT_LOWER, NOT_SEMIDEFINITE, NOT_SYMMETRIC, OVERFLOWED, SOUND, TRANSITION, Status,
)
from .base.kernels cimport Matrix, by_rows, get, put
from .base.problem cimport COV
from .step.estimate cimport Sensor
from .step.likelihood cimport total_of


cdef int public_status(Status status) noexcept nogil:
    return (
        c.SQRTSLR_NO_MEMORY if status == NO_MEMORY
        else c.SQRTSLR_NOT_FINITE if status == NOT_FINITE
        else c.SQRTSLR_NEGATIVE if status == NEGATIVE
        else c.SQRTSLR_NOT_LOWER if status == NOT_LOWER
        else c.SQRTSLR_NOT_SYMMETRIC if status == NOT_SYMMETRIC
        else c.SQRTSLR_NOT_SEMIDEFINITE if status == NOT_SEMIDEFINITE
        else c.SQRTSLR_BAD_MEASUREMENT if status == BAD_MEASUREMENT
        else c.SQRTSLR_CONTRADICTION if status == CONTRADICTION
        else c.SQRTSLR_OVERFLOW if status == OVERFLOWED
        else c.SQRTSLR_CALLBACK_FAILED
    )


cdef const c.sqrtslr_report* report(c.sqrtslr_workspace* workspace) noexcept nogil:
    cdef Door* d = <Door*>workspace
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
        out.unresolved = d.workspace.block.doubts.cause != SOUND
        out.rejected_in_a_row = d.workspace.streaks.longest
        out.iterations, out.converged = d.iterations, d.converged
    else:
        out.unresolved = d.one.block.doubts.cause != SOUND
        if d.call == UPDATE:
            report_update(d, out)
    return out


cdef void report_update(Door* d, c.sqrtslr_report* out) noexcept nogil:
    cdef const Sensor* sensor = &d.sensor
    cdef Matrix innovation = by_rows(d.innovation, sensor.y.rows, 1, 1, d.layout.single)
    cdef int i
    for i in range(innovation.rows):
        put(&innovation, i, 0, 0,
            NAN if sensor.regressor.caller.missing[i] else get(&sensor.innovation, i, 0, 0))
    out.innovation, out.nis = d.innovation, NAN
    if sensor.measured:
        out.nis, out.rejected = sensor.scores.nis, sensor.scores.rejected
        out.log_likelihood = 0 if out.rejected else total_of(sensor.scores.likelihood)


cdef void report_fault(const Door* d, c.sqrtslr_report* out) noexcept nogil:
    cdef const Fault* fault = d.fault
    if d.call == SERIES:
        out.row = fault.row
    if fault.status == OVERFLOWED:
        return
    if fault.status in (BAD_MEASUREMENT, CONTRADICTION):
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
    if fault.at_point and of_state:
        out.point = fault.point


cdef const char* status_text(int status) noexcept nogil:
    if status == c.SQRTSLR_OK:
        return "success"
    if status == c.SQRTSLR_NO_MEMORY:
        return "there is not enough memory"
    if status == c.SQRTSLR_NO_LAPACK:
        return "SciPy's LAPACK could not be imported; backend='lapack' in Python shows why"
    if status == c.SQRTSLR_NULL_ARGUMENT:
        return "a pointer that is needed is NULL: an argument, an input, or one of a set of results"
    if status == c.SQRTSLR_BAD_STRUCT_SIZE:
        return "struct_size must be the sizeof of its struct, in this version or an earlier one"
    if status == c.SQRTSLR_BAD_SIZE:
        return ("sizes must be positive and within the limits, and a transition must map the "
                "observation's n components to n")
    if status == c.SQRTSLR_BAD_MEAN:
        return ("a mean must be a finite constant, an input of size x n numbers or a function, "
                "and an offset must be finite and go with a matrix")
    if status == c.SQRTSLR_BAD_JACOBIAN:
        return "a Jacobian must be a state function, and go with a mean that is one"
    if status == c.SQRTSLR_BAD_NOISE:
        return ("a noise must have a form, with noise_columns if that is a factor, and be a finite "
                "constant, an input of the form's size or a function")
    if status == c.SQRTSLR_BAD_ANGLES:
        return "angles must be distinct components of the conditional's output"
    if status == c.SQRTSLR_BAD_RULE:
        return ("the rule must be a known one: unscented with a positive alpha and no indefinite "
                "covariance, or a cubature with positive weights that is exact to degree 2")
    if status == c.SQRTSLR_BAD_OPTION:
        return "dtype, backend, update_iterations, gate, iterations or tol is out of range"
    if status == c.SQRTSLR_BAD_STATE:
        return ("mean and chol must be finite, and chol lower triangular by rows with no negative "
                "number on its diagonal")
    if status == c.SQRTSLR_NO_CONDITIONAL:
        return "the call needs a transition or an observation that open() was not given"
    if status == c.SQRTSLR_BUSY:
        return "the workspace is in the middle of another call"
    if status == c.SQRTSLR_CALLBACK_FAILED:
        return "a callback did not return 1"
    if status == c.SQRTSLR_NOT_FINITE:
        return "a callback or an input gave NaN or infinity, or a callback left a result unwritten"
    if status == c.SQRTSLR_NEGATIVE:
        return "a noise has a negative variance or standard deviation"
    if status == c.SQRTSLR_NOT_LOWER:
        return "a noise's chol is not lower triangular"
    if status == c.SQRTSLR_NOT_SYMMETRIC:
        return "a noise's covariance is not symmetric"
    if status == c.SQRTSLR_NOT_SEMIDEFINITE:
        return "a noise's covariance is not positive semidefinite"
    if status == c.SQRTSLR_BAD_MEASUREMENT:
        return "a measurement is infinite"
    if status == c.SQRTSLR_CONTRADICTION:
        return "a measurement with no noise contradicts what is known exactly"
    if status == c.SQRTSLR_OVERFLOW:
        return "the estimate overflowed; the model may diverge"
    return "unknown status"

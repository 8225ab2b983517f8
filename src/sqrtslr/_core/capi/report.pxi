# Statuses, and the report on a call.


cdef int public_status(Status status) noexcept nogil:
    return (
        c.SQRTSLR_NO_MEMORY if status == NO_MEMORY
        else c.SQRTSLR_NOT_FINITE if status in (NOT_FINITE, UNWRITTEN)
        else c.SQRTSLR_NEGATIVE if status == NEGATIVE
        else c.SQRTSLR_NOT_LOWER if status == NOT_LOWER
        else c.SQRTSLR_NOT_SYMMETRIC if status == NOT_SYMMETRIC
        else c.SQRTSLR_NOT_SEMIDEFINITE if status == NOT_SEMIDEFINITE
        else c.SQRTSLR_BAD_MEASUREMENT if status == BAD_MEASUREMENT
        else c.SQRTSLR_BAD_QUATERNION if status in (BAD_ROTATION, ZERO_ROTATION)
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
        out.half_turn = d.workspace.block.doubts.cause == HALF_TURN
        out.rejected_in_a_row = longest_streak(&d.workspace.sensor, 0).length
        out.iterations, out.converged = d.iterations, d.converged
    else:
        out.unresolved = d.one.block.doubts.cause != SOUND
        out.half_turn = d.one.block.doubts.cause == HALF_TURN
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
    store_weights(d.weights, sensor, 0)
    out.innovation, out.weights, out.nis = d.innovation, d.weights, NAN
    if sensor.measured:
        out.nis, out.rejected = sensor.scores.nis, sensor.scores.rejected
        out.log_likelihood = 0 if out.rejected else total_of(sensor.scores.likelihood)


cdef void report_fault(const Door* d, c.sqrtslr_report* out) noexcept nogil:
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

# Faults and doubts, as Python objects.

Failure = namedtuple("Failure", "status mode side role part component track row point exception")
Loss = namedtuple("Loss", "cause component track row coarse amplified")
Rejections = namedtuple("Rejections", "length component track row")


cdef object failure_of(const Fault* fault):
    exception = take_exception()
    point = [fault.point[i] for i in range(fault.point_size)]
    return Failure(
        fault.status, fault.mode, fault.side, fault.role, fault.part, fault.component, fault.track,
        fault.row, point or None,
        exception if fault.status in (CALLBACK_FAILED, INTERRUPTED) else None,
    )


cdef object loss_of(const Doubt* doubt):
    if not doubt.cause:
        return None
    return Loss(doubt.cause, doubt.component, doubt.track, doubt.row, doubt.coarse, doubt.amplified)


cdef object rejections_of(LockOut streak, Py_ssize_t track):
    component = None if streak.component == WHOLE_ROW else streak.component
    return Rejections(streak.length, component, track, streak.first_row)

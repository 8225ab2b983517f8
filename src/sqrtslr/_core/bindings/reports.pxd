# Faults and diagnostics, as Python's tuples.

from ..base.block cimport WHOLE_ROW, Diagnostic, Fault, LockOut
from ..base.codes cimport CALLBACK_FAILED, INTERRUPTED
from .callbacks cimport take_exception


cdef inline object failure_of(const Fault* fault):
    from ..reports import Failure

    exception = take_exception()
    point = [fault.point[i] for i in range(fault.point_size)]
    return Failure(
        fault.status, fault.mode, fault.side, fault.role, fault.restriction, fault.part,
        fault.component, fault.track, fault.row, point or None,
        exception if fault.status in (CALLBACK_FAILED, INTERRUPTED) else None,
    )


cdef inline object diagnosis_of(const Diagnostic* d):
    if not d.cause:
        return None
    from ..reports import Diagnosis

    return Diagnosis(d.cause, d.component, d.track, d.row, d.in_float32, d.amplified)


cdef inline object rejections_of(LockOut streak, Py_ssize_t track):
    from ..reports import Rejections

    component = None if streak.component == WHOLE_ROW else streak.component
    return Rejections(streak.length, component, track, streak.first_row)

from .block cimport Arena
from .estimate cimport Estimate, Sensor
from .problem cimport Rule

# Measurements in a row that the gate has rejected, counting one for each prediction.
cdef struct Streak:
    Py_ssize_t length, last_row


cdef class Channel:
    cdef object conditional, bound
    cdef dict slots
    cdef int size  # of the measurement, or -1 for the transition
    cdef Arena arena
    cdef Sensor sensor
    cdef double* y
    cdef object gate
    cdef list watched  # (function, its code) for those whose code was read
    cdef Streak streak
    cdef readonly long long used  # when it last was

    cdef void connect(self, Estimate* e, const Rule* rule, int iterations) except *
    cdef bint accept(self, dict inputs) except -1

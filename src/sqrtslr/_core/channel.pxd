from .block cimport Arena
from .problem cimport Rule
from .steps cimport Estimate, Sensor


cdef class Channel:
    cdef object conditional, bound
    cdef dict slots
    cdef int size  # of the measurement, or -1 for the transition
    cdef Arena arena
    cdef Sensor sensor
    cdef double* y
    cdef object gate
    cdef readonly long long used  # when it last was

    cdef void connect(self, Estimate* e, const Rule* rule, int iterations) except *
    cdef bint accept(self, dict inputs) except -1

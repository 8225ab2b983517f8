from .estimate cimport Sensor


cdef class Outcome:
    cdef public bytes _numbers  # the innovation, then its factor
    cdef public int _size
    cdef public bint _single
    cdef readonly double nis, log_likelihood
    cdef readonly bint rejected

    cdef void take(self, const Sensor* sensor, bint weighed) except *

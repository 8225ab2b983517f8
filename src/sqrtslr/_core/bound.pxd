from .block cimport Arena, Doubt, Fault
from .problem cimport Map, Rule, Source


cdef class BoundSource:
    cdef Source source
    cdef Arena arena
    cdef object owners


cdef class BoundMap:
    cdef Map map
    cdef Arena arena
    cdef object owners


cdef class BoundRule:
    cdef Rule rule
    cdef object owners


cdef object failure_of(const Fault* fault, int n)
cdef object loss_of(const Doubt* doubt)

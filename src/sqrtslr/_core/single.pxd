from .block cimport Arena, Block, Fault, Status
from .estimate cimport Estimate, Sensor
from .kernels cimport Kernels, M
from .problem cimport Angles

# One state, stepped by its owner. It holds pointers to itself, so it must not move.
cdef struct Single:
    Arena arena
    Fault fault
    Block block
    Estimate estimate

cdef void open_single(Single* s, const Kernels* kernels, bint single, int n, Angles angles,
                      bint linked) noexcept nogil
cdef Status regress_alone(Single* s, Sensor* sensor) noexcept nogil
cdef Status invert_alone(Single* s, Sensor* sensor, M slope) noexcept nogil
cdef void fill(const Block* block, M m, object array) except *
cdef object fetch(const Block* block, M m, bint column)

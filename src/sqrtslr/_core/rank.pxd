from .block cimport Status, epsilon
from .kernels cimport M

cdef double row_peak(M chol, int i, int lane) noexcept nogil
cdef bint is_singular(M chol, int lane) noexcept nogil
cdef void drop_pivot(M chol, M gain, M rest, int j, int lane) noexcept nogil
cdef void drop_thin_pivots(M chol, int lane) noexcept nogil
cdef Status semidefinite_root(double* matrix, int size, bint single, double* work) noexcept nogil


cdef inline double rank_ratio(bint single) noexcept nogil:
    """A pivot below this share of its row is rounding. float32 has few digits to give up."""
    return (4 if single else 1024) * epsilon(single)

from libc.math cimport M_PI, fabs, remainder

from .kernels cimport M, get, put
from .problem cimport Angles


cdef inline void wrap(M column, Angles angles) noexcept nogil:
    """Bring a column's angles into [-pi, pi]."""
    cdef int k, lane
    cdef double angle
    for k in range(angles.count):
        for lane in range(column.lanes):
            angle = get(column, angles.index[k], 0, lane)
            if fabs(angle) > M_PI:
                put(column, angles.index[k], 0, lane, remainder(angle, 2 * M_PI))

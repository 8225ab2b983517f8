# Moving a mean by a step, and the step between two means. Nothing else adds or subtracts them.

from libc.math cimport M_PI, fabs, remainder

from ..base.kernels cimport LEFT_LOWER, Belief, Kernels, M, Matrix, get, lanes_of, put
from ..base.problem cimport Space


cdef inline void normalise(const Space* space, M mean) noexcept nogil:
    """Store a mean in its usual form, with angles in [-pi, pi]."""
    cdef int k, lane
    cdef double angle
    for k in range(space.angles.count):
        for lane in range(mean.lanes):
            angle = get(mean, space.angles.index[k], 0, lane)
            if fabs(angle) > M_PI:
                put(mean, space.angles.index[k], 0, lane, remainder(angle, 2 * M_PI))


cdef inline void difference(const Kernels* kernels, const Space* space, M step, M to,
                            M start) noexcept nogil:
    """step <- to - start, by the shortest way."""
    kernels.subtract(step, to, start)
    normalise(space, step)


cdef inline void extrapolate(const Kernels* kernels, const Space* space, M value, M slope,
                             M step) noexcept nogil:
    """value <- value + slope step. An angle keeps its whole turns."""
    kernels.multiply(value, value, slope, step, 0)


cdef inline void move(const Kernels* kernels, const Space* space, M out, M mean, M chol,
                      M shift) noexcept nogil:
    """out <- mean + chol shift."""
    kernels.multiply(out, mean, chol, shift, LEFT_LOWER)
    normalise(space, out)


cdef inline void move_with_carry(const Kernels* kernels, const Space* space, M out, M lost,
                                 const Belief* start, M carried, M shift) noexcept nogil:
    """The same, in compensated arithmetic, since a filter's steps can be below a rounding."""
    kernels.advance(out, lost, &start.mean, carried, &start.chol, shift)
    normalise(space, out)


cdef inline void move_lane(const Space* space, M out, M mean, M step, double share,
                           int lane) noexcept nogil:
    """out <- mean + share step, in one lane and with any strides."""
    cdef Matrix own = lanes_of(out, lane, 1)
    cdef int i
    for i in range(space.size):
        put(out, i, 0, lane, get(mean, i, 0, lane) + share * get(step, i, 0, lane))
    normalise(space, &own)

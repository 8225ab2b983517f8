"""Angles at sigma points, whose last is the centre."""

from libc.math cimport rint

from .kernels cimport Matrix

# A state's angle that strays further, in radians, may carry an output's angle past a half turn.
cdef double WIDE = 1


cdef bint spread_widely(M points, Angles angles) noexcept nogil:
    cdef int centre = points.cols - 1, i, k, p, lane
    for k in range(angles.count):
        i = angles.index[k]
        for p in range(centre):
            for lane in range(points.lanes):
                if fabs(get(points, i, p, lane) - get(points, i, centre, lane)) > WIDE:
                    return True
    return False


cdef double carried(M points, int p, int lane, Angles state_angles, M slope,
                    int output) noexcept nogil:
    """How far the state's widely spread angles carry an output at point p.

    One angle follows another a whole number of times: as `slope` says, or else each its own.
    """
    cdef double total = 0, step, times
    cdef int i, k
    for k in range(state_angles.count):
        i = state_angles.index[k]
        step = get(points, i, p, lane) - get(points, i, points.cols - 1, lane)
        times = i == output if slope == NULL else get(slope, output, i, lane)
        if fabs(step) > WIDE and fabs(times - rint(times)) < 0.01:
            total += rint(times) * step
    return total


cdef void unwrap(M values, Angles angles, M points, Angles state_angles, M slope) noexcept nogil:
    """Add whole turns to each angle until it is nearest where the centre's value leads."""
    cdef Matrix v = values[0]
    cdef int centre = v.cols - 1, i, k, p, lane
    cdef double value, away
    for k in range(angles.count):
        i = angles.index[k]
        for p in range(centre):
            for lane in range(v.lanes):
                value = get(&v, i, p, lane)
                away = value - get(&v, i, centre, lane)
                if state_angles.count:
                    away -= carried(points, p, lane, state_angles, slope, i)
                if fabs(away) > M_PI:
                    put(&v, i, p, lane, value - 2 * M_PI * rint(away / (2 * M_PI)))

"""Angles at sigma points, whose last is the centre."""

from libc.math cimport rint

from .kernels cimport Matrix, part_of

# A state's angle that strays further, in radians, may carry an output's angle past a half turn.
cdef double WIDE = 1


cdef inline bint scattered(const Kernels* kernels, M m, int i, double limit) noexcept nogil:
    cdef Matrix row = part_of(m, i, 0, 1, m.cols)
    return kernels.scattered(&row, limit)


cdef bint spread_widely(const Kernels* kernels, M points, Angles angles) noexcept nogil:
    cdef int k
    for k in range(angles.count):
        if scattered(kernels, points, angles.index[k], WIDE):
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


cdef void unwrap(const Kernels* kernels, M values, Angles angles, M points, Angles state_angles,
                 M slope) noexcept nogil:
    """Add whole turns to each angle until it is nearest where the centre's value leads."""
    cdef Matrix v = values[0]
    cdef int centre = v.cols - 1, i, k, p, lane
    cdef double value, away
    for k in range(angles.count):
        i = angles.index[k]
        if not (state_angles.count or scattered(kernels, values, i, 3)):
            continue
        for p in range(centre):
            for lane in range(v.lanes):
                value = get(&v, i, p, lane)
                away = value - get(&v, i, centre, lane)
                if state_angles.count:
                    away -= carried(points, p, lane, state_angles, slope, i)
                if fabs(away) > M_PI:
                    put(&v, i, p, lane, value - 2 * M_PI * rint(away / (2 * M_PI)))

# The drift's derivatives at a group's points.

from libc.math cimport copysign, fabs
from libc.string cimport memcpy

from ..base.arena cimport take
from .equation cimport Group, evaluate, find_rate


cdef inline bint find_jacobian(Group* g) noexcept nogil:
    """By rows. With no graph it takes differences away from zero, where a domain often ends."""
    cdef Py_ssize_t n = g.e.n, stride = g.stride, i, j, p
    cdef double* steps = g.error
    if g.jacobian == NULL:
        g.jacobian = <double*>take(g.arena, n * n * stride, sizeof(double))
    if g.arena.failed:
        return False
    if g.e.jacobian.call != NULL:
        return evaluate(g, &g.e.jacobian, g.x, g.elapsed, g.jacobian)
    if not find_rate(g):
        return False
    for j in range(n):
        for p in range(stride):
            steps[p] = copysign(6e-6 * max(fabs(g.x[j * stride + p]), g.e.least_size),
                                g.x[j * stride + p])
        if not step_along(g, j, steps):
            return False
        while shorten(g, j, steps):
            if not step_along(g, j, steps):
                return False
        for i in range(n):
            for p in range(stride):
                g.jacobian[(i * n + j) * stride + p] = rise_of(g, i * stride + p) / steps[p]
    return True


cdef inline bint step_along(Group* g, Py_ssize_t j, double* steps) noexcept nogil:
    """Put the drift one and two steps along component j in k[1] and k[2]."""
    cdef double* moved = g.trial + j * g.stride
    cdef int side, p
    memcpy(g.trial, g.x, <size_t>g.e.n * g.stride * sizeof(double))
    for p in range(g.stride):
        steps[p] = (moved[p] + steps[p]) - moved[p]
    for side in range(1, 3):
        for p in range(g.stride):
            moved[p] += steps[p]
        if not evaluate(g, &g.e.drift, g.trial, g.elapsed, g.k[side]):
            return False
    return True


cdef inline bint shorten(const Group* g, Py_ssize_t j, double* steps) noexcept nogil:
    """Each step over which the drift bends. Far from the origin, a share of the state is long."""
    cdef bint has_shortened = False
    cdef double least, rise, bend
    cdef Py_ssize_t at
    cdef int i, p
    for p in range(g.stride):
        least = max(6e-6 * g.e.least_size, 1e-13 * fabs(g.x[j * g.stride + p]))
        for i in range(g.e.n):
            at = i * g.stride + p
            rise = g.k[1][at] - g.k[0][at]
            bend = fabs(g.k[2][at] - g.k[1][at] - rise)
            if fabs(steps[p]) > 30 * least and bend > 1e-3 * fabs(rise) + 1e-11 * fabs(g.k[0][at]):
                steps[p], has_shortened = steps[p] / 30, True
                break
    return has_shortened


cdef inline bint find_ageing(Group* g, double h) noexcept nogil:
    """The derivative in time, over a small part of the substep that the clock can resolve."""
    cdef double now = g.start + g.elapsed
    cdef double step = (now + max(1e-4 * h, 1e-15 * fabs(now))) - now
    cdef Py_ssize_t at
    cdef int side
    for side in range(1, 3):
        if not evaluate(g, &g.e.drift, g.x, g.elapsed + side * step, g.k[side]):
            return False
    for at in range(<Py_ssize_t>g.e.n * g.stride):
        g.ageing[at] = rise_of(g, at) / step
    return True


cdef inline double rise_of(const Group* g, Py_ssize_t at) noexcept nogil:
    """Over one step, to second order, from the drift at none, one and two."""
    return 2 * (g.k[1][at] - g.k[0][at]) - 0.5 * (g.k[2][at] - g.k[0][at])

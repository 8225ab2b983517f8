# Vectors of three numbers, and symmetric 3 x 3 matrices, for one lane and in float64.

from ..base.kernels cimport M, get


cdef inline double dot(const double* u, const double* v) noexcept nogil:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


cdef inline void cross_product(double* out, const double* u, const double* v) noexcept nogil:
    cdef int a
    for a in range(3):
        out[a] = u[(a + 1) % 3] * v[(a + 2) % 3] - u[(a + 2) % 3] * v[(a + 1) % 3]


cdef inline void add_outer(double* matrix, const double* v) noexcept nogil:
    cdef int e
    for e in range(9):
        matrix[e] += v[e // 3] * v[e % 3]


cdef inline void rotate_vector(double* out, M stored, int first, int lane,
                               const double* v) noexcept nogil:
    """v + 2 w (q x v) + 2 q x (q x v),  for the quaternion (q, w)."""
    cdef double q[4]
    cdef double twice[3]
    cdef int a
    for a in range(4):
        q[a] = get(stored, first + a, 0, lane)
    cross_product(twice, q, v)
    for a in range(3):
        twice[a] *= 2
    cross_product(out, q, twice)
    for a in range(3):
        out[a] += v[a] + q[3] * twice[a]


cdef inline void adjugate(double* out, const double* symmetric) noexcept nogil:
    cdef int a
    for a in range(3):
        cross_product(out + 3 * a, symmetric + 3 * ((a + 1) % 3), symmetric + 3 * ((a + 2) % 3))


cdef inline bint is_flat(const double* matrix, double least) noexcept nogil:
    """Whether its smallest eigenvalue, about its determinant over its minors, is below `least`."""
    cdef double minors[9]
    adjugate(minors, matrix)
    cdef double determinant = matrix[0] * minors[0] + matrix[1] * minors[1] + matrix[2] * minors[2]
    return determinant <= least * (minors[0] + minors[4] + minors[8]) + 1e-15

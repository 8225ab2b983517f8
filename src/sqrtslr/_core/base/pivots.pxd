# Singular factors. Every test compares like with like, so none depends on units.

from libc.math cimport fabs, hypot

from .kernels cimport M, epsilon, get, put
from .native cimport interrupted_after


cdef inline double rank_ratio(bint single) noexcept nogil:
    """A pivot below this share of its row is rounding. float32 has few digits to give up."""
    return (4 if single else 1024) * epsilon(single)


cdef inline double row_peak(M chol, int i, int lane) noexcept nogil:
    cdef double peak = 0
    cdef int j
    for j in range(i + 1):
        peak = max(peak, fabs(get(chol, i, j, lane)))
    return peak


cdef inline bint is_singular(M chol, int lane) noexcept nogil:
    cdef int i
    for i in range(chol.rows):
        if get(chol, i, i, lane) == 0:
            return True
    return False


cdef inline void rotate(M into, int k, M source, int j, int first, double cos, double sin,
                        int lane) noexcept nogil:
    cdef int i
    cdef double a, b
    for i in range(first, into.rows):
        a, b = get(into, i, k, lane), get(source, i, j, lane)
        put(into, i, k, lane, cos * a + sin * b)
        put(source, i, j, lane, cos * b - sin * a)


cdef inline void eliminate(M into, int k, M source, int j, M below, int lane) noexcept nogil:
    """Rotate entry (k, j) of `source` into pivot k. `below` continues both columns."""
    cdef double pivot = get(into, k, k, lane), entry = get(source, k, j, lane)
    if entry == 0:
        return
    cdef double norm = hypot(pivot, entry)
    rotate(into, k, source, j, k, pivot / norm, entry / norm, lane)
    put(source, k, j, lane, 0)
    if below != NULL:
        rotate(below, k, below, j, 0, pivot / norm, entry / norm, lane)


cdef inline void drop_pivot(M chol, M gain, M rest, int j, int lane) noexcept nogil:
    """Zero pivot j of [chol, 0; gain, rest], and rotate its column into the later ones.

    A singular covariance has many triangular factors. This leaves the only one whose zero
    pivots have zero columns, so that rounding does not choose the sigma points.
    """
    cdef int k
    if interrupted_after(chol.rows * chol.rows):
        return
    put(chol, j, j, lane, 0)
    for k in range(j + 1, chol.rows):
        eliminate(chol, k, chol, j, gain, lane)
    if gain != NULL:
        for k in range(rest.rows):
            eliminate(rest, k, gain, j, NULL, lane)


cdef inline void drop_thin_pivots(M chol, int lane) noexcept nogil:
    drop_thin_pivots_of_joint(chol, NULL, NULL, lane)


cdef inline void drop_thin_pivots_of_joint(M chol, M gain, M rest, int lane) noexcept nogil:
    """Drop each pivot of `chol` that is rounding beside its row."""
    cdef double ratio = rank_ratio(chol.single)
    cdef int j
    for j in range(chol.rows):
        if get(chol, j, j, lane) <= ratio * row_peak(chol, j, lane):
            drop_pivot(chol, gain, rest, j, lane)

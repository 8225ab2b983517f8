# Square roots of covariances of any rank.

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from .codes cimport INTERRUPTED, NEGATIVE, NOT_FINITE, NOT_SEMIDEFINITE, NOT_SYMMETRIC, OK, Status
from .kernels cimport epsilon
from .native cimport interrupted_after


cdef inline Status semidefinite_root(double* matrix, int size, bint single,
                                     double* work) noexcept nogil:
    """Overwrite a covariance with a square G such that G G' equals it.

    `single` says that the entries were rounded to float32, and `work` holds size (2 size + 1)
    numbers. Each component is first judged in its own units. If that fails, the fault may be
    the rounding of the largest variance, which a solver leaves in rows that should be zero.
    """
    cdef Py_ssize_t entries = <Py_ssize_t>size * size, i
    cdef double largest = 0
    for i in range(entries):
        if not isfinite(matrix[i]):
            return NOT_FINITE
    memcpy(work, matrix, entries * sizeof(double))
    cdef Status status = take_root(matrix, size, single, 0, work + entries)
    if status in (OK, INTERRUPTED):
        return status
    memcpy(matrix, work, entries * sizeof(double))
    for i in range(size):
        largest = max(largest, matrix[i * size + i])
    cdef bint narrow = single
    for i in range(entries):
        narrow &= <float>matrix[i] == matrix[i]
    return take_root(matrix, size, single, (3e-7 if narrow else 1e-14) * largest, work + entries)


cdef inline Status to_correlation(double* matrix, int size, double* std, double slack,
                                  double rounding) noexcept nogil:
    """No unit is so small that `rounding` is more than `slack` in it."""
    cdef Py_ssize_t i, j
    cdef double lower, upper
    for i in range(size):
        if matrix[i * size + i] < -rounding:
            return NEGATIVE
        std[i] = sqrt(max(matrix[i * size + i], rounding / slack))
        for j in range(i + 1):
            lower, upper = matrix[i * size + j], matrix[j * size + i]
            if fabs(lower - upper) > slack * std[i] * std[j]:
                return NOT_SYMMETRIC
            if fabs(lower) > (1 + slack) * std[i] * std[j]:
                return NOT_SEMIDEFINITE
            if lower != 0:
                lower = (0.5 * lower + 0.5 * upper) / std[i] / std[j]
            matrix[i * size + j] = matrix[j * size + i] = lower
    return OK


cdef inline Status take_root(double* matrix, int size, bint single, double rounding,
                             double* work) noexcept nogil:
    """Pivoted Cholesky on the correlations. No variance within `rounding` is a pivot."""
    cdef double slack = 1e-5 if single else 1e-9, floor = 2 * size * epsilon(single), root, left
    cdef double* std = work
    cdef double* columns = work + size
    cdef double* column
    cdef Py_ssize_t i, j, best, rank = 0
    cdef Status status = to_correlation(matrix, size, std, slack, rounding)
    if status:
        return status
    while rank < size:
        if interrupted_after(size * size):
            return INTERRUPTED
        best, root = -1, floor
        for i in range(size):
            left = matrix[i * size + i]
            if left > root and (rounding == 0 or left * std[i] * std[i] > rounding):
                best, root = i, left
        if best < 0:
            break
        column, root = columns + rank * size, sqrt(root)
        for i in range(size):
            column[i] = matrix[best * size + i] / root
        for i in range(size):
            for j in range(size):
                matrix[i * size + j] -= column[i] * column[j]
        for i in range(size):
            matrix[i * size + best] = matrix[best * size + i] = 0
        rank += 1
    # A variance that small may yet be real, in small units. It is kept, on its own.
    if rounding:
        for i in range(size):
            if matrix[i * size + i] > 0 and std[i] * std[i] * slack < 2 * rounding:
                memset(columns + rank * size, 0, size * sizeof(double))
                columns[rank * size + i] = sqrt(matrix[i * size + i])
                rank += 1
    for i in range(size):
        for j in range(size):
            if fabs(matrix[i * size + j]) > max(slack, 2 * floor):
                return NOT_SEMIDEFINITE
            matrix[i * size + j] = std[i] * columns[j * size + i] if j < rank else 0
    return OK

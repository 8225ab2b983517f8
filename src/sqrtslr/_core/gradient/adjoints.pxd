# The derivatives of the log-likelihood with respect to a Gaussian, which the sweep carries back.
#
# A bar marks such an *adjoint*. A factor's is  L_bar = Y L,  where the symmetric Y is twice the
# covariance's. So it is a full matrix, L' L_bar is symmetric, and it needs no inverse of L. A
# rotation's is with respect to d in  q Exp(d).

from cython cimport floating

from ..base.arena cimport Arena
from ..base.block cimport Block, new_matrix, new_scratch
from ..base.kernels cimport Kernels, M, Matrix, assign, get, put, transpose_of
from ..base.pivots cimport is_singular

cdef struct Adjoint:
    const Kernels* kernels
    Matrix mean, chol
    Matrix cov  # Y, once it has been found
    Matrix first, second  # spare squares
    void* scratch


cdef inline Adjoint new_adjoint(Arena* arena, const Block* block, int n) noexcept nogil:
    return Adjoint(block.kernels, new_matrix(arena, block, n, 1), new_matrix(arena, block, n, n),
                   new_matrix(arena, block, n, n), new_matrix(arena, block, n, n),
                   new_matrix(arena, block, n, n), new_scratch(arena, block, n, 2 * n))


cdef inline void symmetrise(const Adjoint* a, M chol) noexcept nogil:
    """Sigma points show only the lower triangle of L_bar. The rest follows, as  L'^-1 U  with U the
    strict upper triangle of  L_bar' L - L' L_bar.  A zero pivot's column stays zero."""
    cdef int i, j, lane
    for lane in range(chol.lanes):
        for j in range(chol.rows):
            if get(chol, j, j, lane) == 0:
                for i in range(chol.rows):
                    put(&a.chol, i, j, lane, 0)
    transpose(a.kernels, &a.first, chol)
    multiply(a.kernels, &a.second, &a.first, a.chol)
    if chol.single:
        keep_skew(<float*>a.second.data, a.second)
    else:
        keep_skew(<double*>a.second.data, a.second)
    a.kernels.divide(&a.first, &a.second, chol, a.scratch)
    add(&a.chol, transpose_of(&a.first), 1)


cdef inline void keep_skew(floating* data, Matrix m) noexcept nogil:
    """m <- the strict lower triangle of  m - m'."""
    cdef floating* lower
    cdef floating* upper
    cdef int i, j, lane
    for j in range(m.cols):
        for i in range(j, m.rows):
            lower = data + i * m.row_step + j * m.col_step
            upper = data + j * m.row_step + i * m.col_step
            for lane in range(m.lanes):
                lower[lane] -= upper[lane]
                upper[lane] = 0


cdef inline void find_cov(const Adjoint* a, M chol) noexcept nogil:
    """Y = L_bar L^-1. Of a singular covariance it tells all that does not change the rank."""
    cdef int lane
    a.kernels.divide(&a.cov, &a.chol, chol, a.scratch)
    for lane in range(chol.lanes):
        if is_singular(chol, lane):
            complete_cov(a, chol)
            return


cdef inline void complete_cov(const Adjoint* a, M chol) noexcept nogil:
    """The solve has given  X = Y P,  where P projects on the range of L.  Y <- X + X' - P' X."""
    a.kernels.divide(&a.first, chol, chol, a.scratch)
    transpose(a.kernels, &a.second, &a.first)
    multiply(a.kernels, &a.first, &a.second, a.cov)
    assign(&a.second, &a.cov)
    add(&a.cov, transpose_of(&a.second), 1)
    add(&a.cov, a.first, -1)


cdef inline void multiply(const Kernels* kernels, M out, M left, Matrix right) noexcept nogil:
    kernels.multiply(out, NULL, left, &right, 0)


cdef inline void add_product(const Kernels* kernels, M out, M left, Matrix right) noexcept nogil:
    kernels.multiply(out, out, left, &right, 0)


cdef inline void transpose(const Kernels* kernels, M out, M m) noexcept nogil:
    cdef Matrix flipped = transpose_of(m)
    kernels.copy(out, &flipped)


cdef inline void add(M out, Matrix m, double times) noexcept nogil:
    """out <- out + times m, with any strides."""
    combine(out[0], 1, m, times)


cdef inline void negate(M m) noexcept nogil:
    combine(m[0], 0, m[0], -1)


cdef inline void combine(Matrix out, double kept, Matrix m, double times) noexcept nogil:
    if out.single:
        combine_as(<float*>out.data, out, kept, m, times)
    else:
        combine_as(<double*>out.data, out, kept, m, times)


cdef inline void combine_as(floating* data, Matrix out, double kept, Matrix m,
                            double times) noexcept nogil:
    cdef const floating* given
    cdef floating* column
    cdef floating a = kept, b = times
    cdef Py_ssize_t i, j, lane
    for j in range(out.cols):
        column, given = data + j * out.col_step, <const floating*>m.data + j * m.col_step
        for lane in range(out.lanes):
            for i in range(out.rows):
                column[i * out.row_step + lane] = (a * column[i * out.row_step + lane]
                                                   + b * given[i * m.row_step + lane])

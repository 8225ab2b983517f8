# The LAPACK and BLAS routines in use, in both precisions. Fortran's pointers and integers stay
# in this file. Matrices are stored by columns, `step` apart.

from cython cimport floating
from libc.math cimport NAN
from blas_int cimport blas_int
from scipy.linalg.cython_blas cimport dgemm, dtrmm, idamax, isamax, sgemm, strmm
from scipy.linalg.cython_lapack cimport dgeqrf, dormqr, dtrtrs, sgeqrf, sormqr, strtrs

from .native cimport interrupted

cdef enum:
    PANEL = 32
    LONG_WORK = 2000000000  # multiplications that are too many to wait for


cdef inline void geqrf(floating* a, blas_int rows, blas_int cols) noexcept nogil:
    """a <- R of its QR, on and above the diagonal. Its work space follows it.

    A matrix too large to wait for goes a panel at a time, as it would inside geqrf.
    """
    cdef floating* tau = a + <Py_ssize_t>rows * cols
    cdef floating* panel
    cdef blas_int length = PANEL * cols, info = 0, first = 0, height, width, rest, count
    cdef bint in_panels = <double>rows * cols * cols > LONG_WORK
    cdef char left = b"L", transposed = b"T"
    while first < min(rows, cols) and not info and not (in_panels and interrupted()):
        panel, height = a + <Py_ssize_t>first * (rows + 1), rows - first
        width = min(2 * PANEL, cols - first) if in_panels else cols
        rest, count = cols - first - width, min(width, height)
        if floating is float:
            sgeqrf(&height, &width, panel, &rows, tau, tau + cols, &length, &info)
            if rest and not info:
                sormqr(&left, &transposed, &height, &rest, &count, panel, &rows, tau,
                       panel + <Py_ssize_t>width * rows, &rows, tau + cols, &length, &info)
        else:
            dgeqrf(&height, &width, panel, &rows, tau, tau + cols, &length, &info)
            if rest and not info:
                dormqr(&left, &transposed, &height, &rest, &count, panel, &rows, tau,
                       panel + <Py_ssize_t>width * rows, &rows, tau + cols, &length, &info)
        first += width
    if info:
        a[0] = NAN  # which stops the step


cdef inline void trtrs(floating* lower, blas_int n, blas_int step, bint transposed, floating* x,
                       blas_int cols) noexcept nogil:
    """x <- lower^-1 x, or the same with its transpose. x has no padding."""
    cdef char triangle = b"L", diagonal = b"N", form = c"T" if transposed else c"N"
    cdef blas_int info = 0
    if floating is float:
        strtrs(&triangle, &form, &diagonal, &n, &cols, lower, &step, x, &n, &info)
    else:
        dtrtrs(&triangle, &form, &diagonal, &n, &cols, lower, &step, x, &n, &info)
    if info:
        x[0] = NAN


cdef inline void trmm(floating* x, blas_int rows, blas_int n, blas_int step, floating* lower,
                      blas_int lower_step) noexcept nogil:
    """x <- x lower."""
    cdef char right = b"R", triangle = b"L", plain = b"N"
    cdef floating one = 1
    if floating is float:
        strmm(&right, &triangle, &plain, &plain, &rows, &n, &one, lower, &lower_step, x, &step)
    else:
        dtrmm(&right, &triangle, &plain, &plain, &rows, &n, &one, lower, &lower_step, x, &step)


cdef inline void gemm(floating* out, blas_int rows, blas_int cols, blas_int step, floating kept,
                      floating* left, blas_int inner, floating* right,
                      blas_int right_step) noexcept nogil:
    """out <- kept out + left right. `left` has the step of `out`."""
    cdef char plain = b"N"
    cdef floating one = 1
    if floating is float:
        sgemm(&plain, &plain, &rows, &cols, &inner, &one, left, &step, right, &right_step, &kept,
              out, &step)
    else:
        dgemm(&plain, &plain, &rows, &cols, &inner, &one, left, &step, right, &right_step, &kept,
              out, &step)


cdef inline int iamax(floating* x, blas_int count) noexcept nogil:
    """The index of the largest magnitude; 0 if there is none."""
    cdef blas_int one = 1
    if floating is float:
        return max(0, <int>isamax(&count, x, &one) - 1)
    else:
        return max(0, <int>idamax(&count, x, &one) - 1)

"""The LAPACK backend: every QR is geqrf, and every solve is trtrs.

Each kernel copies one lane at a time into scratch, transposed, since the factors here are
lower triangular and geqrf's are upper. Fortran's pointers and integers stay in this file.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer
from cython cimport floating
from libc.math cimport NAN, fabs, isfinite
from libc.string cimport memset

from .kernels cimport Kernels, M, get, put

from blas_int cimport blas_int
from scipy.linalg.cython_lapack cimport dgeqrf, dormqr, dtrtrs, sgeqrf, sormqr, strtrs


cdef enum:
    PANEL = 32

cdef double PATIENCE = 2e9  # multiplications

# The listeners live in the module that loads this one.
ctypedef bint (*Question)() noexcept nogil
cdef Question is_interrupted


cdef inline bint interrupted_after(double work) noexcept nogil:
    return work > 1e5 and is_interrupted()


cdef void geqrf(floating* a, blas_int rows, blas_int cols) noexcept nogil:
    """a <- R of its QR, with a diagonal that is not negative. Its work space follows it.

    A matrix too large to wait for goes a panel at a time, as it would inside geqrf.
    """
    cdef floating* tau = a + <Py_ssize_t>rows * cols
    cdef floating* panel
    cdef blas_int length = PANEL * cols, info = 0, first = 0, height, width, rest
    cdef bint in_panels = <double>rows * cols * cols > PATIENCE
    cdef char left = b"L", transposed = b"T"
    cdef Py_ssize_t i, j
    while first < cols and not info and not (in_panels and is_interrupted()):
        panel, height = a + <Py_ssize_t>first * (rows + 1), rows - first
        width = min(2 * PANEL, cols - first) if in_panels else cols
        rest = cols - first - width
        if floating is float:
            sgeqrf(&height, &width, panel, &rows, tau, tau + cols, &length, &info)
            if rest and not info:
                sormqr(&left, &transposed, &height, &rest, &width, panel, &rows, tau,
                       panel + <Py_ssize_t>width * rows, &rows, tau + cols, &length, &info)
        else:
            dgeqrf(&height, &width, panel, &rows, tau, tau + cols, &length, &info)
            if rest and not info:
                dormqr(&left, &transposed, &height, &rest, &width, panel, &rows, tau,
                       panel + <Py_ssize_t>width * rows, &rows, tau + cols, &length, &info)
        first += width
    for i in range(cols):
        if info:
            a[i * rows + i] = NAN  # which stops the step
        if a[i * rows + i] < 0:
            for j in range(i, cols):
                a[j * rows + i] = -a[j * rows + i]


cdef void trtrs(floating* lower, floating* x, blas_int n, bint by_rows) noexcept nogil:
    """x <- lower^-1 x. OpenBLAS wakes its threads for more than one column, at any size."""
    cdef char triangle = b"L", diagonal = b"N", transposed = c"T" if by_rows else c"N"
    cdef blas_int one = 1, info = 0
    if floating is float:
        strtrs(&triangle, &transposed, &diagonal, &n, &one, lower, &n, x, &n, &info)
    else:
        dtrtrs(&triangle, &transposed, &diagonal, &n, &one, lower, &n, x, &n, &info)
    if info:
        x[0] = NAN


cdef void absorb_in(floating* a, M chol, M columns, const floating* weights) noexcept nogil:
    cdef Py_ssize_t n = chol.rows, rows = n + columns.cols
    cdef int lane, i, j
    cdef floating checksum
    for lane in range(chol.lanes):
        for i in range(n):
            for j in range(n):
                a[i * rows + j] = get(chol, i, j, lane)
            for j in range(columns.cols):
                a[i * rows + n + j] = get(columns, i, j, lane) * (weights[j] if weights else 1)
        geqrf(a, rows, n)
        for i in range(n):
            checksum = 0
            for j in range(i + 1):
                put(chol, i, j, lane, a[i * rows + j])
                checksum += 0 * a[i * rows + j]
            for j in range(columns.cols):
                checksum += 0 * get(columns, i, j, lane)
            # Callers look for NaN on the diagonal, and not every nrm2 passes it on.
            if not isfinite(checksum):
                put(chol, i, i, lane, checksum)


cdef void invert_in(floating* a, M chol, M slope, M gain, M rest) noexcept nogil:
    cdef Py_ssize_t size = slope.rows, n = slope.cols, rows = n + size
    cdef Py_ssize_t cols = size if gain == NULL else rows
    cdef int lane, i, j
    for lane in range(chol.lanes):
        memset(a, 0, rows * cols * sizeof(floating))
        for i in range(size):
            if interrupted_after(rows * cols):
                return
            for j in range(n):
                a[i * rows + j] = get(slope, i, j, lane)
            for j in range(i + 1):
                a[i * rows + n + j] = get(chol, i, j, lane)
        for j in range(cols - size):
            a[(size + j) * rows + j] = 1
        lead_with_largest(a, rows, cols, size)
        geqrf(a, rows, cols)
        if interrupted_after(rows * cols):
            return
        for i in range(size):
            for j in range(i + 1):
                put(chol, i, j, lane, a[i * rows + j])
        for i in range(cols - size):
            for j in range(size):
                put(gain, i, j, lane, a[(size + i) * rows + j])
            for j in range(n):
                put(rest, i, j, lane, a[(size + i) * rows + size + j] if j <= i else 0)


cdef void lead_with_largest(floating* a, Py_ssize_t rows, Py_ssize_t cols,
                            Py_ssize_t leading) noexcept nogil:
    """Reorder the rows so that each of the leading columns has a large pivot.

    R is the same, but a reflection keeps small entries accurate only with such a pivot.
    """
    cdef Py_ssize_t i, j, best
    for j in range(leading):
        if interrupted_after(rows * cols):
            return
        best = j
        for i in range(j + 1, rows):
            if fabs(a[j * rows + i]) > fabs(a[j * rows + best]):
                best = i
        if best != j:
            for i in range(cols):
                a[i * rows + j], a[i * rows + best] = a[i * rows + best], a[i * rows + j]


cdef void copy_triangle(floating* lower, M chol, int lane) noexcept nogil:
    """A zero pivot's row and column become the identity's, which trtrs accepts."""
    cdef Py_ssize_t n = chol.rows
    cdef int i, j
    for j in range(n):
        for i in range(j, n):
            if get(chol, i, i, lane) == 0 or get(chol, j, j, lane) == 0:
                lower[j * n + i] = i == j
            else:
                lower[j * n + i] = get(chol, i, j, lane)


cdef void solve_in(floating* lower, M out, M x, M chol, bint by_rows) noexcept nogil:
    """Solve for the one column of x or, with the transpose, for each of its rows."""
    cdef Py_ssize_t n = chol.rows
    cdef floating* vector = lower + n * n
    cdef int lane, i, k
    for lane in range(x.lanes):
        copy_triangle(lower, chol, lane)
        for i in range(x.rows if by_rows else 1):
            if interrupted_after(n * n):
                return
            for k in range(n):
                vector[k] = get(x, i, k, lane) if by_rows else get(x, k, 0, lane)
                if get(chol, k, k, lane) == 0:
                    vector[k] = 0
            trtrs(lower, vector, <blas_int>n, by_rows)
            for k in range(n):
                put(out, i if by_rows else k, k if by_rows else 0, lane, vector[k])


cdef void absorb(M chol, M columns, const void* weights, void* scratch) noexcept nogil:
    if chol.single:
        absorb_in(<float*>scratch, chol, columns, <const float*>weights)
    else:
        absorb_in(<double*>scratch, chol, columns, <const double*>weights)


cdef void invert(M chol, M slope, M gain, M rest, void* scratch) noexcept nogil:
    if chol.single:
        invert_in(<float*>scratch, chol, slope, gain, rest)
    else:
        invert_in(<double*>scratch, chol, slope, gain, rest)


cdef void solve(M x, M chol, void* scratch) noexcept nogil:
    if chol.single:
        solve_in(<float*>scratch, x, x, chol, False)
    else:
        solve_in(<double*>scratch, x, x, chol, False)


cdef void divide(M out, M x, M chol, void* scratch) noexcept nogil:
    if chol.single:
        solve_in(<float*>scratch, out, x, chol, True)
    else:
        solve_in(<double*>scratch, out, x, chol, True)


def install(capsule, question):
    """Put these kernels in the table that the capsule points at."""
    global is_interrupted
    is_interrupted = <Question>PyCapsule_GetPointer(question, NULL)
    cdef Kernels* table = <Kernels*>PyCapsule_GetPointer(capsule, NULL)
    table.margin = 2 * PANEL
    table.absorb = absorb
    table.invert = invert
    table.solve = solve
    table.divide = divide

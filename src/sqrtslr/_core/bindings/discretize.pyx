"""exp(A dt) and the factor of the noise of  dx = A x dt + B dw,  by scaling and doubling.

Over a short step, exp(A s) B is expanded in Legendre polynomials of s. Their coefficients
are a factor of the noise, and their sum is the diagonal Padé approximant (Stillfjord and
Tronarp, arXiv:2310.13462). Each doubling of the step is then one product and one QR.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython cimport floating
from libc.math cimport fabs, isfinite, ldexp, sqrt
from libc.stdlib cimport free, malloc

from ..base.kernels cimport (
    RIGHT_LOWER, Kernels, M, Matrix, clear, get, itemsize, part_of, put, swap,
)
from ..base.native cimport native_table
from ..base.problem cimport SUCCESS, Callback
from .arrays cimport address_of, import_numpy

import numpy as np

import_numpy()

cdef enum:
    ORDERS = 5
    TERMS = 14           # in a polynomial of the highest order
    DEPTH = 5            # integrations to a short step; beyond, D^-1 cancels in small entries
    STACK_WORDS = 8192   # a callback's workspace: enough for 14 states with as many noises
    EFFORT = 20000000    # multiplications, roughly, between looks for Ctrl-C

cdef int ORDER[ORDERS]
ORDER[:] = [3, 5, 7, 9, 13]

# The largest 1-norm of A dt for each order, in float64 and float32. Truncation would allow more
# than 1.25, but up to there the Padé denominator is diagonally dominant and little cancels.
cdef double REACH[2][ORDERS]
REACH[0][:] = [6.7948e-4, 0.021803, 0.13306, 0.41098, 1.25]
REACH[1][:] = [0.048, 0.61190, 1.25, 1.25, 1.25]

# For each order, the coefficient of z^j in the Padé numerator N, and in L_k / sqrt(2k + 1).
cdef double NUMERATOR[ORDERS][TERMS]
cdef double LEGENDRE[ORDERS][TERMS][TERMS]


cdef void derive_tables(int index) except *:
    """L_q = z^q  and  z L_k = 2 (2k + 1) (L_k+1 + L_k+3 + ...),  in integers. N is their sum."""
    cdef int q = ORDER[index], j, k
    rows = np.zeros((q + 1, q + 1), object)
    rows[q, q] = 1
    for k in range(q - 1, -1, -1):
        rows[k, :q] = (4 * k + 2) * rows[k + 1::2, 1:].sum(axis=0)
    for j in range(q + 1):
        NUMERATOR[index][j] = rows[:, j].sum() / rows[0, 0]
        for k in range(q + 1):
            LEGENDRE[index][k][j] = rows[k, j] / rows[0, 0] / sqrt(2 * k + 1)


for _index in range(ORDERS):
    derive_tables(_index)


# All that does not depend on dt. With A = 2^exponent U, column j of `powers` holds the standard
# matrix U^j, and that of `driven` holds U^j B. Nothing here changes, so threads can share it.
cdef struct Equation:
    const Kernels* kernels
    bint single
    int n, noises, exponent
    Py_ssize_t height  # n, padded to whole vectors
    double norm        # of U
    Matrix powers, driven

cdef struct Work:
    Matrix matrix, chol, spare
    Matrix excess   # the diagonal of `matrix`, less one
    Matrix pade     # D, then N - D
    Matrix weights, terms, columns
    void* scratch


cdef inline Matrix carve(const Equation* e, size_t* at, int cols) noexcept nogil:
    cdef Matrix m = Matrix(<void*>at[0], e.n, cols, 1, e.single, 1, e.height)
    at[0] += e.height * cols * itemsize(e.single)
    return m


cdef size_t lay_out(const Equation* e, Work* w, void* memory) noexcept nogil:
    """Share out `memory`, and return the bytes that it must have."""
    cdef size_t at = <size_t>memory, item = itemsize(e.single)
    cdef int wide = TERMS * e.noises
    w.matrix = carve(e, &at, e.n)
    w.chol = carve(e, &at, e.n)
    w.spare = carve(e, &at, e.n)
    w.excess = carve(e, &at, 1)
    w.pade = carve(e, &at, 2 * e.n)
    w.terms = carve(e, &at, wide)
    w.columns = carve(e, &at, wide)
    w.weights = Matrix(<void*>at, TERMS, TERMS, 1, e.single, 1, TERMS)
    at += TERMS * TERMS * item
    w.scratch = <void*>at
    return at - <size_t>memory + <size_t>e.n * (max(wide, e.n) + e.kernels.width + 1) * item


cdef void combine_powers(const Equation* e, M out, M table, M weights, int shape) noexcept nogil:
    """Block k of `out` becomes the sum over j of weight (j, k) times the table's matrix j."""
    cdef Matrix used = part_of(table, 0, 0, table.rows, weights.rows)
    cdef Matrix flat = Matrix(out.data, table.rows, weights.cols, 1, e.single, 1, table.rows)
    e.kernels.multiply(&flat, NULL, &used, weights, shape)


cdef void invert_in_place(floating* a, int n, Py_ssize_t height) noexcept nogil:
    """Gauss-Jordan in place. A dominant diagonal needs no pivoting, so zeros stay exact."""
    cdef int i, j, k
    cdef floating scale, one = 1
    cdef floating* pivot
    cdef floating* column
    for k in range(n):
        pivot = a + k * height
        scale = one / pivot[k]
        pivot[k] = one
        for i in range(n):
            pivot[i] *= scale
        for j in range(n):
            column = a + j * height
            if j != k:
                scale = column[k]
                column[k] = 0
                for i in range(n):
                    column[i] -= scale * pivot[i]


cdef int short_step(const Equation* e, Work* w, double dt, bint noisy) noexcept nogil:
    """Discretise over dt / 2^s, and return s."""
    cdef int n = e.n, index = 0, halvings = 0, i, j, k
    # The noise takes n - 1 integrations to reach the far end of a chain.
    while index < ORDERS - 1 and (
        n > ORDER[index] + 1 or ldexp(dt, e.exponent) * e.norm > REACH[e.single][index]
    ):
        index += 1
    cdef int q = ORDER[index]
    cdef double reach = REACH[e.single][index], covered = min(q, DEPTH)
    while n - 1 > covered or ldexp(dt, e.exponent) * e.norm > reach:
        dt, covered, halvings = dt / 2, covered * 2, halvings + 1
    cdef double power[TERMS]
    cdef double z = ldexp(dt, e.exponent) if e.norm else 0
    power[0] = 1
    for j in range(q):
        power[j + 1] = power[j] * z

    # exp(A dt) - I = D^-1 (N - D), where D(z) = N(-z).
    cdef Matrix weights = part_of(&w.weights, 0, 0, q + 1, 2)
    cdef double term
    for j in range(q + 1):
        term = NUMERATOR[index][j] * power[j]
        put(&weights, j, 0, 0, -term if j % 2 else term)
        put(&weights, j, 1, 0, 2 * term if j % 2 else 0)
    combine_powers(e, &w.pade, &e.powers, &weights, 0)
    cdef Matrix inverse = part_of(&w.pade, 0, 0, n, n), odd = part_of(&w.pade, 0, n, n, n)
    if e.single:
        invert_in_place(<float*>inverse.data, n, e.height)
    else:
        invert_in_place(<double*>inverse.data, n, e.height)
    e.kernels.multiply(&w.matrix, NULL, &inverse, &odd, 0)
    for i in range(n):
        put(&w.excess, i, 0, 0, get(&w.matrix, i, i, 0))
        put(&w.matrix, i, i, 0, 1 + get(&w.excess, i, 0, 0))
    if not noisy:
        return halvings

    # The factor of  sqrt(dt) D^-1 [L_k B / sqrt(2k + 1)].
    weights.cols = q + 1
    for k in range(q + 1):
        for j in range(q + 1):
            put(&weights, j, k, 0, LEGENDRE[index][k][j] * power[j])
    w.terms.cols = w.columns.cols = (q + 1) * e.noises
    combine_powers(e, &w.terms, &e.driven, &weights, RIGHT_LOWER)
    e.kernels.multiply(&w.columns, NULL, &inverse, &w.terms, 0)
    clear(&w.chol)
    e.kernels.absorb(&w.chol, &w.columns, NULL, w.scratch)
    cdef double root = sqrt(dt)
    for j in range(n):
        for i in range(j, n):
            put(&w.chol, i, j, 0, root * get(&w.chol, i, j, 0))
    return halvings


cdef void square_diagonal(floating* excess, M squared, M matrix) noexcept nogil:
    """Redo the entries near one from their excess over it.

    A stiff system's slow modes move by less than one's rounding in the first short step.
    """
    cdef const floating* a = <const floating*>matrix.data
    cdef floating* out = <floating*>squared.data
    cdef floating total, one = 1
    cdef Py_ssize_t height = matrix.col_step, i, k
    for i in range(matrix.rows):
        if fabs(excess[i]) < 0.5:
            total = excess[i] * excess[i]
            for k in range(matrix.rows):
                if k != i:
                    total += a[i + k * height] * a[k + i * height]
            excess[i] += excess[i] + total
            out[i + i * height] = one + excess[i]
        else:
            excess[i] = out[i + i * height] - one


cdef void double_step(const Equation* e, Work* w, bint noisy) noexcept nogil:
    """S <- the factor of [S, F S], and F <- F F."""
    if noisy:
        e.kernels.multiply(&w.spare, NULL, &w.matrix, &w.chol, RIGHT_LOWER)
        e.kernels.absorb(&w.chol, &w.spare, NULL, w.scratch)
    e.kernels.multiply(&w.spare, NULL, &w.matrix, &w.matrix, 0)
    if e.single:
        square_diagonal(<float*>w.excess.data, &w.spare, &w.matrix)
    else:
        square_diagonal(<double*>w.excess.data, &w.spare, &w.matrix)
    swap(&w.matrix, &w.spare)


cdef bint discretize_each(const Equation* e, Work* w, int count, const double* const* steps,
                          void* out, bint noisy) noexcept nogil:
    """Write the factor, or else the matrix, for each step, in a callback's order."""
    cdef M result = &w.chol if noisy else &w.matrix
    cdef Matrix to = Matrix(out, e.n, e.n, 1, e.single, <Py_ssize_t>e.n * count, count)
    cdef double dt, last = -1
    cdef int p, _
    for p in range(count):
        dt = steps[p][0]
        if dt < 0 or not isfinite(dt):
            return False
        if dt != last:
            for _ in range(short_step(e, w, dt, noisy)):
                double_step(e, w, noisy)
            if not e.kernels.finite(result):
                return False
            last = dt
        to.data = <char*>out + p * itemsize(e.single)
        e.kernels.copy(&to, result)
    return True


cdef int respond(const Equation* e, int count, const double* const* steps, void* out,
                 bint noisy) noexcept nogil:
    cdef double stack[STACK_WORDS]
    cdef Work w
    cdef size_t needed = lay_out(e, &w, NULL)
    cdef void* memory = <void*>stack if needed <= sizeof(stack) else malloc(needed)
    if memory == NULL:
        return 0
    lay_out(e, &w, memory)
    cdef bint done = discretize_each(e, &w, count, steps, out, noisy)
    if memory != <void*>stack:
        free(memory)
    return SUCCESS if done else 0


cdef int give_matrix(int count, int n, int size, const void* x, const double* const* inputs,
                     void* out, void* data) noexcept nogil:
    return respond(<const Equation*>data, count, inputs, out, False)


cdef int give_factor(int count, int n, int size, const void* x, const double* const* inputs,
                     void* out, void* data) noexcept nogil:
    return respond(<const Equation*>data, count, inputs, out, True)


def callback_address(bint factor):
    """A function of the input dt. Its data is a `System`'s address, which sets its precision."""
    cdef Callback call = give_matrix
    if factor:
        call = give_factor
    return <size_t>call


cdef class System:
    """A = 2^exponent unit (n, n), where `norm`, unit's 1-norm, is at most 1; and B (n, m).

    The arrays are in the precision to work in.
    """

    cdef Equation equation
    cdef object tables

    def __init__(self, unit, int exponent, double norm, B):
        cdef Equation* e = &self.equation
        e.single, e.exponent, e.norm = unit.itemsize == 4, exponent, norm
        e.kernels = native_table(e.single, False, 0)
        e.n, e.noises = B.shape
        e.height = (e.n + e.kernels.width - 1) // e.kernels.width * e.kernels.width
        self.tables = []
        e.powers = self.tabulate(unit, np.eye(e.n, dtype=unit.dtype))
        e.driven = self.tabulate(unit, B)

    cdef Matrix tabulate(self, unit, first) except *:
        cdef Equation* e = &self.equation
        cdef int rows = e.height * first.shape[1]
        table = np.zeros((TERMS, first.shape[1], e.height), unit.dtype)
        table[0, :, :e.n] = first.T
        for j in range(1, TERMS):
            table[j, :, :e.n] = table[j - 1, :, :e.n] @ unit.T
        self.tables.append(table)
        return Matrix(address_of(table), rows, TERMS, 1, e.single, 1, rows)

    @property
    def address(self):
        return <size_t>&self.equation

    def fill(self, array, matrices, factors):
        """Discretise over an array of valid steps. Returns the first to overflow, or -1."""
        cdef const double* steps = <const double*>address_of(array)
        cdef Py_ssize_t count = array.size
        cdef const Equation* e = &self.equation
        cdef Work w
        memory = np.empty(lay_out(e, &w, NULL) // sizeof(double) + 1)
        lay_out(e, &w, address_of(memory))
        cdef char* matrix = address_of(matrices)
        cdef char* factor = address_of(factors)
        cdef Py_ssize_t stride = <Py_ssize_t>e.n * e.n * itemsize(e.single), k, overflowed = -1
        cdef double cost = 200 + <double>e.n * e.n * e.n, effort = 0
        cdef int _
        with nogil:
            for k in range(count):
                spend(&effort, cost + <double>TERMS * e.noises * e.n * e.n)
                for _ in range(short_step(e, &w, steps[k], True)):
                    spend(&effort, cost)
                    double_step(e, &w, True)
                if not (e.kernels.finite(&w.matrix) and e.kernels.finite(&w.chol)):
                    overflowed = k
                    break
                e.kernels.store(matrix + k * stride, &w.matrix, 0)
                e.kernels.store(factor + k * stride, &w.chol, 0)
        return overflowed


cdef int spend(double* effort, double cost) except -1 nogil:
    """Count work, and look for Ctrl-C now and then."""
    effort[0] += cost
    if effort[0] > EFFORT:
        effort[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0

# exp(A dt) and the factor of the noise of  dx = A x dt + B dw,  by scaling and doubling.
#
# Over a short step, exp(A s) B is expanded in Legendre polynomials of s. Their coefficients
# are a factor of the noise, and their sum is the diagonal Padé approximant (Stillfjord and
# Tronarp, arXiv:2310.13462). Each doubling of the step is then one product and one QR.

from cython cimport floating
from libc.math cimport fabs, frexp, isfinite, ldexp, sqrt

from ..base.arena cimport Arena, take
from ..base.kernels cimport (
    RIGHT_LOWER, Kernels, M, Matrix, assign, clear, get, itemsize, part_of, put, put_ones, swap,
)
from ..base.native cimport native_table

cdef enum:
    ORDERS = 5
    TERMS = 14  # in a polynomial of the highest order
    DEPTH = 5   # integrations to a short step; beyond, D^-1 cancels in small entries

# The reach is the largest 1-norm of A dt for each order, in float64 and float32. Truncation would
# allow more than 1.25, but up to there the Padé denominator is diagonally dominant.
cdef extern from *:
    """
    static const int slr_pade_orders[5] = {3, 5, 7, 9, 13};
    static const double slr_pade_reach[2][5] = {
        {6.7948e-4, 0.021803, 0.13306, 0.41098, 1.25}, {0.048, 0.61190, 1.25, 1.25, 1.25},
    };
    """
    const int ORDER "slr_pade_orders"[5]
    const double REACH "slr_pade_reach"[2][5]

# For each order, the coefficient of z^j in the Padé numerator N, and in L_k / sqrt(2k + 1).
cdef struct Pade:
    double numerator[ORDERS][TERMS]
    double legendre[ORDERS][TERMS][TERMS]

# All that does not depend on dt. With A = 2^exponent U, column j of `powers` holds the standard
# matrix U^j, and that of `driven` holds U^j B. Nothing here changes, so threads can share it.
cdef struct Linear:
    const Kernels* kernels
    bint single
    int n, noises, exponent
    Py_ssize_t height  # n, padded to whole vectors
    double norm        # of U
    const Pade* pade
    bint rough         # float32's digits will do
    Matrix powers, driven

cdef struct Work:
    Matrix matrix, chol, spare
    Matrix excess   # the diagonal of `matrix`, less one
    Matrix pade     # D, then N - D
    Matrix weights, terms, columns
    void* scratch


cdef inline Matrix carve(const Linear* e, size_t* at, int cols) noexcept nogil:
    cdef Matrix m = Matrix(<void*>at[0], e.n, cols, 1, e.single, 1, e.height)
    at[0] += e.height * cols * itemsize(e.single)
    return m


cdef inline size_t lay_out(const Linear* e, Work* w, void* memory) noexcept nogil:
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


cdef inline void combine_powers(const Linear* e, M out, M table, M weights,
                                int shape) noexcept nogil:
    """Block k of `out` becomes the sum over j of weight (j, k) times the table's matrix j."""
    cdef Matrix used = part_of(table, 0, 0, table.rows, weights.rows)
    cdef Matrix flat = Matrix(out.data, table.rows, weights.cols, 1, e.single, 1, table.rows)
    e.kernels.multiply(&flat, NULL, &used, weights, shape)


cdef inline void invert_in_place(floating* a, int n, Py_ssize_t height) noexcept nogil:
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


cdef inline int choose_order(const Linear* e, double dt) noexcept nogil:
    """Its index. The noise takes n - 1 integrations to reach the far end of a chain."""
    cdef double norm = ldexp(dt, e.exponent) * e.norm
    cdef int index = 0
    while index < ORDERS - 1 and (e.n > ORDER[index] + 1 or norm > REACH[e.rough][index]):
        index += 1
    return index


cdef inline int short_step(const Linear* e, Work* w, double dt, bint noisy) noexcept nogil:
    """Discretise over dt / 2^s, and return s."""
    cdef int n = e.n, index = choose_order(e, dt), halvings = 0, i, j, k
    cdef int q = ORDER[index]
    cdef double reach = REACH[e.rough][index], covered = min(q, DEPTH)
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
        term = e.pade.numerator[index][j] * power[j]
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
            put(&weights, j, k, 0, e.pade.legendre[index][k][j] * power[j])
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


cdef inline void square_diagonal(floating* excess, M squared, M matrix) noexcept nogil:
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


cdef inline void double_step(const Linear* e, Work* w, bint noisy) noexcept nogil:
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


# An equation that is discretised just once, in float64.
cdef struct Local:
    Linear equation
    Work work
    Matrix unit    # U
    double* given  # A and then B, by rows


cdef inline Local new_local(Arena* arena, const Pade* pade, int n, int noises) noexcept nogil:
    cdef Local local
    cdef Linear* e = &local.equation
    e.kernels, e.pade, e.single = native_table(False, False, 0), pade, False
    e.n, e.noises = n, noises
    e.height = (n + e.kernels.width - 1) // e.kernels.width * e.kernels.width
    # Each power lies beside its product with B, so one multiplication gives both.
    e.powers = new_columns(arena, e.height * n, e.height * (n + noises), TERMS)
    e.driven = part_of(&e.powers, e.powers.rows, 0, <int>e.height * noises, TERMS)
    lay_out(e, &local.work, take(arena, lay_out(e, &local.work, NULL), 1))
    local.unit = new_columns(arena, n, e.height, n)
    local.given = <double*>take(arena, <size_t>n * (n + noises), sizeof(double))
    return local


cdef inline Matrix new_columns(Arena* arena, Py_ssize_t rows, Py_ssize_t height,
                               int cols) noexcept nogil:
    return Matrix(take(arena, height * cols, sizeof(double)), <int>rows, cols, 1, False, 1, height)


cdef inline Matrix new_square(Arena* arena, const Local* local) noexcept nogil:
    return new_columns(arena, local.equation.n, local.equation.height, local.equation.n)


cdef inline Matrix powers_at(const Linear* e, int j) noexcept nogil:
    """[U^j, U^j B]."""
    return Matrix(<double*>e.powers.data + j * e.powers.col_step, e.n, e.n + e.noises, 1, False, 1,
                  e.height)


cdef inline bint tabulate_given(Local* local, double dt) noexcept nogil:
    cdef Linear* e = &local.equation
    cdef Matrix last = powers_at(e, 0), own, unit = local.unit
    cdef double norm = 0, total
    cdef int n = e.n, i, j
    for j in range(n):
        total = 0
        for i in range(n):
            total += fabs(local.given[i * n + j])
        if not isfinite(total):
            return False
        norm = max(norm, total)
    e.norm = frexp(norm if norm > 1e-300 else 0, &e.exponent)
    total = ldexp(1, -e.exponent)
    put_ones(&last, n)
    for i in range(n):
        for j in range(n):
            put(&unit, i, j, 0, total * local.given[i * n + j])
        for j in range(e.noises):
            put(&last, i, n + j, 0, local.given[n * n + i * e.noises + j])
    for j in range(1, ORDER[choose_order(e, dt)] + 1):
        own = powers_at(e, j)
        e.kernels.multiply(&own, NULL, &unit, &last, 0)
        last = own
    return True


cdef inline bint move_factor(Local* local, M chol, double dt) noexcept nogil:
    """chol <- the factor of [F chol, S].  False if that overflows."""
    cdef const Linear* e = &local.equation
    cdef Work* w = &local.work
    cdef int _
    if not tabulate_given(local, dt):
        return False
    for _ in range(short_step(e, w, dt, True)):
        double_step(e, w, True)
    e.kernels.multiply(&w.spare, NULL, &w.matrix, chol, RIGHT_LOWER)
    e.kernels.absorb(&w.chol, &w.spare, NULL, w.scratch)
    assign(chol, &w.chol)
    return e.kernels.finite(chol)

"""The LAPACK backend: every QR is geqrf, every solve is trtrs, and large products are BLAS's.

It works a lane at a time. kernels.h says what each kernel does.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer
from cython cimport floating
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from .kernels cimport (
    RIGHT_LOWER, THICK, Belief, Kernels, M, Matrix, Points, Update, assign, clear, diagonal_of,
    epsilon, get, part_of, put, transpose_of,
)
from .native cimport interrupted, native_table
from .pivots cimport is_singular
from .routines cimport LONG_WORK, PANEL, gemm, geqrf, trmm, trtrs
from .stack cimport Stack, clear_stack, lead_with_large, stack, unstack

cdef enum:
    # OpenBLAS wakes its threads for any product, and for a solve of more than one column. Below
    # this size that costs more than it saves.
    LARGE = 48


cdef inline const Kernels* native(M m) noexcept nogil:
    return native_table(m.single, m.lanes > 1, 0)


cdef inline bint gives_up(const Stack* s) noexcept nogil:
    return s.height * s.width > 100000 and interrupted()


cdef bint triangulate(floating* a, const Stack* s) noexcept nogil:
    """One QR. False if it was interrupted."""
    geqrf(a, s.width, s.height)
    return not gives_up(s)


cdef void absorb_in(floating* a, M chol, M columns, const floating* weights) noexcept nogil:
    cdef int n = chol.rows, i, j
    cdef Stack s = Stack(n, n + columns.cols, 0, native(chol), NULL)
    cdef floating* row
    for s.lane in range(chol.lanes):
        stack(a, &s, 0, 0, chol)
        stack(a, &s, 0, n, columns)
        for i in range(n):
            row = a + i * s.width + n
            if weights:
                for j in range(columns.cols):
                    row[j] *= weights[j]
        if not triangulate(a, &s):
            return
        unstack(a, &s, 0, 0, chol)
        if not (native(chol).finite(columns) and native(chol).finite(chol)):
            mark_rows(chol, columns, s.lane)


cdef void mark_rows(M chol, M columns, int lane) noexcept nogil:
    """Callers look for NaN on the diagonal, and not every nrm2 passes it on."""
    cdef int i, j
    for i in range(chol.rows):
        for j in range(i + columns.cols):
            if not isfinite(get(chol, i, j, lane) if j < i else get(columns, i, j - i, lane)):
                put(chol, i, i, lane, NAN)


cdef void start_lemma(floating* a, Stack* s, M slope, M chol) noexcept nogil:
    """Stack [slope, chol] on top, and leave the order of the columns in `s`."""
    cdef Stack top = Stack(slope.rows, s.width, s.lane, s.native, NULL)
    stack(a, &top, 0, 0, slope)
    stack(a, &top, 0, slope.cols, chol)
    top.place = <int*>(a + s.height * (s.width + PANEL + 1))
    lead_with_large(a, &top, slope.cols)
    s.place = top.place


cdef void invert_in(floating* a, M chol, M slope, M gain, M rest) noexcept nogil:
    cdef int size = slope.rows, n = slope.cols, j
    cdef Stack s = Stack(size + (0 if gain == NULL else n), size + n, 0, native(chol), NULL)
    for s.lane in range(chol.lanes):
        start_lemma(a, &s, slope, chol)
        clear_stack(a, &s, size, 0)
        for j in range(s.height - size):
            a[(size + j) * s.width + (s.place[j] if s.place else j)] = 1
        if gives_up(&s) or not triangulate(a, &s):
            return
        unstack(a, &s, 0, 0, chol)
        if gain != NULL:
            unstack(a, &s, size, 0, gain)
            unstack(a, &s, size, size, rest)


cdef bint factorise_in(floating* a, const Update* u, double ratio) noexcept nogil:
    cdef int size = u.cross.rows, n = u.cross.cols
    cdef Stack s = Stack(size + n + n * (u.reverse != NULL), size + n, 0, native(u.noise), NULL)
    if not take_pivots(&u.gain.sensor_pivots, u.noise, u.cross, ratio):
        return False
    for s.lane in range(u.noise.lanes):
        start_lemma(a, &s, u.cross, u.noise)
        clear_stack(a, &s, size, 0 if s.place else n)
        stack(a, &s, size, 0, &u.state.chol)
        if u.reverse != NULL:
            stack(a, &s, size + n, 0, &u.reverse.slope)
        if gives_up(&s) or not triangulate(a, &s):
            return False
        unstack(a, &s, 0, 0, &u.gain.chol)
        unstack(a, &s, size, 0, &u.gain.state)
        unstack(a, &s, size, size, &u.posterior.chol)
        if u.reverse != NULL:
            unstack(a, &s, size + n, 0, &u.gain.reverse)
            unstack(a, &s, size + n, size, &u.next_reverse.slope)
    return take_pivots(&u.gain.state_pivots, &u.posterior.chol, &u.state.chol, ratio)


cdef bint take_pivots(M pivots, M chol, M beside, double ratio) noexcept nogil:
    """Copy the pivots, and say whether all are ordinary. geqrf may fill the column under a zero."""
    cdef Matrix diagonal = diagonal_of(chol)
    cdef int i, lane
    clear(pivots)
    if native(chol).unresolved(chol, pivots, beside, 2 * ratio, NULL):
        return False
    native(chol).copy(pivots, &diagonal)
    for i in range(pivots.rows):
        for lane in range(pivots.lanes):
            if get(pivots, i, 0, lane) == 0:
                return False
    for i in range(pivots.rows, pivots.col_step // pivots.lanes):
        put(pivots, i, 0, 0, INFINITY)
    return True


cdef bint predict_in(floating* a, const Belief* next, M noise, M values, const Points* rule,
                     double ratio) noexcept nogil:
    cdef int n = noise.rows, i
    cdef Stack s = Stack(n, n + values.cols, 0, native(noise), NULL)
    for s.lane in range(noise.lanes):
        stack(a, &s, 0, 0, noise)
        stack(a, &s, 0, n, values)
        for i in range(n):
            put(&next.mean, i, 0, s.lane, deviate(a + i * s.width + n, rule))
        if not triangulate(a, &s):
            return False
        unstack(a, &s, 0, 0, &next.chol)
    return not (native(noise).thin(&next.chol, &next.chol, NULL, THICK)
                or native(noise).unresolved(&next.chol, &next.mean, &next.chol, ratio, NULL))


cdef floating deviate(floating* values, const Points* rule) noexcept nogil:
    """Turn one component's values into weighted deviations, and return their mean."""
    cdef floating base = values[rule.count + rule.centred - 1], average = 0
    cdef floating weight = sqrt(rule.outer / rule.count)
    cdef int p
    for p in range(rule.count):
        average += values[p] - base
    average /= rule.count
    for p in range(rule.count):
        values[p] = weight * ((values[p] - base) - average)
    if rule.centred:
        # As in `regress`, a curvature within the rounding of the values counts for nothing.
        values[rule.count] = sqrt(rule.gamma) * rule.outer * average
        if fabs(average) <= 2 * epsilon(sizeof(floating) == 4) * fabs(base):
            values[rule.count] = 0
    return base + rule.outer * average


cdef floating* triangle_of(floating* room, M chol, int lane) noexcept nogil:
    """The factor itself if trtrs can read it, or else a copy with no padding.

    In a copy, a zero pivot's row and column become the identity's, which trtrs accepts.
    """
    cdef Py_ssize_t n = chol.rows
    cdef int i, j
    if chol.row_step == 1 and not is_singular(chol, lane):
        return <floating*>chol.data
    for j in range(n):
        for i in range(j, n):
            if get(chol, i, i, lane) == 0 or get(chol, j, j, lane) == 0:
                room[j * n + i] = i == j
            else:
                room[j * n + i] = get(chol, i, j, lane)
    return room


cdef void solve_rows(floating* room, M out, M x, M chol, bint transposed) noexcept nogil:
    """Each row of x is a right-hand side, for the factor or for its transpose."""
    cdef int n = chol.rows, most = 1 if n < LARGE else 4 * PANEL, first, i, k
    cdef floating* sides = room + <Py_ssize_t>n * n
    cdef floating* lower
    cdef Stack s = Stack(0, n, 0, native(chol), NULL)
    cdef Matrix rows
    for s.lane in range(x.lanes):
        lower, first = triangle_of(room, chol, s.lane), 0
        while first < x.rows and not (n > 300 and interrupted()):
            rows = part_of(x, first, 0, min(most, x.rows - first), n)
            stack(sides, &s, 0, 0, &rows)
            if lower == room:
                for k in range(n):
                    if get(chol, k, k, s.lane) == 0:
                        for i in range(rows.rows):
                            sides[i * n + k] = 0
            trtrs(lower, n, n if lower == room else chol.col_step, transposed, sides, rows.rows)
            for k in range(n):
                for i in range(rows.rows):
                    put(out, first + i, k, s.lane, sides[i * n + k])
            first += most


cdef void multiply_in(floating* out, M product, M base, M left, M right, int shape) noexcept nogil:
    """In bands of rows, if it is too large to wait for."""
    cdef int band = <int>max(256, LONG_WORK // (<Py_ssize_t>right.rows * right.cols)), first = 0
    cdef int rows
    cdef bint in_place = base == NULL and shape & RIGHT_LOWER
    if in_place or (base != NULL and base.data != product.data):
        assign(product, left if in_place else base)
    while first < product.rows and not (first and interrupted()):
        rows = min(band, product.rows - first)
        if in_place:
            trmm(out + first, rows, product.cols, product.col_step, <floating*>right.data,
                 right.col_step)
        else:
            gemm(out + first, rows, product.cols, product.col_step, <floating>(base != NULL),
                 <floating*>left.data + first, left.cols, <floating*>right.data, right.col_step)
        first += band


cdef int predict(const Belief* next, M noise, M values, const Points* rule, double ratio,
                 void* scratch) noexcept nogil:
    if noise.single:
        return predict_in(<float*>scratch, next, noise, values, rule, ratio)
    return predict_in(<double*>scratch, next, noise, values, rule, ratio)


cdef int factorise(const Update* u, double ratio) noexcept nogil:
    if u.noise.single:
        return factorise_in(<float*>u.scratch, u, ratio)
    return factorise_in(<double*>u.scratch, u, ratio)


cdef int correct(const Update* u, double ratio, bint solved) noexcept nogil:
    if not solved:
        assign(u.whitened, u.innovation)
        solve(u.whitened, &u.gain.chol, u.scratch)
    return native(u.noise).correct(u, ratio, True)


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
    cdef Matrix row = transpose_of(x)
    if chol.single:
        solve_rows(<float*>scratch, &row, &row, chol, False)
    else:
        solve_rows(<double*>scratch, &row, &row, chol, False)


cdef void divide(M out, M x, M chol, void* scratch) noexcept nogil:
    if chol.single:
        solve_rows(<float*>scratch, out, x, chol, True)
    else:
        solve_rows(<double*>scratch, out, x, chol, True)


cdef void multiply(M out, M base, M left, M right, int shape) noexcept nogil:
    if out.lanes > 1 or right.row_step != 1 or min(out.cols, left.cols) < LARGE:
        native(out).multiply(out, base, left, right, shape)
    elif out.single:
        multiply_in(<float*>out.data, out, base, left, right, shape)
    else:
        multiply_in(<double*>out.data, out, base, left, right, shape)


def install(capsule, bint single, bint many):
    """Fill the table that the capsule points at."""
    cdef Kernels* table = <Kernels*>PyCapsule_GetPointer(capsule, NULL)
    table[0] = native_table(single, many, 0)[0]
    table.margin = 4 * PANEL + 8
    table.predict, table.factorise, table.correct = predict, factorise, correct
    table.marginalise, table.smooth = NULL, NULL
    table.absorb, table.invert, table.multiply = absorb, invert, multiply
    table.solve, table.divide = solve, divide

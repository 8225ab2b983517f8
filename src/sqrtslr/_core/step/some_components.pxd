# A prediction that writes few components of a large state, in time that grows with its square.
#
# Those lie in a *window* of rows, beyond which they read no column of the factor. So Lemma 1 on the
# window's block gives  u = gain u' + rest e  for its columns, and only `rest` disturbs the others:
#
#     [., 0, 0; ., S, 0; ., below gain, R],   R ~ [the last block, below rest].

from libc.string cimport memcpy

from ..base.kernels cimport M, Matrix, assign, clear, get, itemsize, part_of, put
from ..base.pivots cimport row_peak
from ..precision.resolution cimport screen
from ..regress.geometry cimport size_at
from ..regress.marginals cimport take_marginal
from ..regress.regressor cimport Marginal, Regressor
from ..regress.restricted cimport find_cross, regress_marginal
from ..state.estimate cimport Estimate

cdef enum:
    LEAST_SIZE = 12  # of a state, for which this is the quicker

cdef struct Window:
    int first, size
    Matrix cross, noise, gain, rest


cdef inline bint predict_window(Estimate* e, Regressor* r) noexcept nogil:
    """False leaves the step, and any fault in it, to the general form."""
    cdef Window w
    cdef int n = e.space.dim, k
    if (n < LEAST_SIZE or e.smooths or e.block.lanes > 1 or e.unresolved or e.round_off.simulating
            or r.non_gaussian):
        return False
    for k in range(r.marginal_count):
        if take_marginal(r, k, &e.state) or regress_marginal(r, &r.marginals[k]):
            return False
        if r.marginals[k].regressor.in_float32:
            return False
        find_cross(r, &r.marginals[k])
    w = find_window(r)
    if 2 * w.size > n:
        return False
    copy_state(e, r)
    for k in range(r.marginal_count):
        place_rows(e, r, &r.marginals[k], &w)
    e.block.kernels.invert(&w.noise, &w.cross, &w.gain, &w.rest, r.scratch)
    return place_columns(e, r, &w)


cdef inline Matrix reshaped(const Regressor* r, M room, int rows, int cols) noexcept nogil:
    """A smaller standard matrix of zeros, in memory that the general form sets afresh."""
    cdef int width = r.block.kernels.width
    cdef Matrix m = Matrix(room.data, rows, cols, 1, room.single, 1,
                           (rows + width - 1) // width * width)
    clear(&m)
    return m


cdef inline Window find_window(const Regressor* r) noexcept nogil:
    cdef int first = r.input.dim, last = 0, i, k
    for k in range(r.marginal_count):
        for i in range(r.marginals[k].regressor.input.dim):
            first, last = min(first, r.marginals[k].rows[i]), max(last, r.marginals[k].rows[i])
    cdef int size = last + 1 - first
    return Window(first, size, reshaped(r, &r.cross, size, size), reshaped(r, &r.noise, size, size),
                  reshaped(r, &r.widened, size, size), reshaped(r, &r.rest, size, size))


cdef inline void copy_state(const Estimate* e, const Regressor* r) noexcept nogil:
    cdef size_t item = itemsize(e.block.single), at
    cdef int j
    assign(&e.next.mean, &e.state.mean)
    for j in range(e.space.dim):
        at = j * (e.state.chol.col_step + 1) * item
        memcpy(<char*>e.next.chol.data + at, <char*>e.state.chol.data + at,
               (e.space.dim - j) * item)
    if e.space.rotations.count:
        e.block.kernels.copy(&r.embedding.chart, &e.state.stored)


cdef inline void place_rows(const Estimate* e, const Regressor* r, const Marginal* m,
                            const Window* w) noexcept nogil:
    """The first marginal also fills in the rows that none writes."""
    cdef const Regressor* own = m.regressor
    cdef Matrix block = part_of(&e.state.chol, w.first, w.first, w.size, w.size)
    cdef Matrix noise = reshaped(r, &r.residual, w.size, own.output.dim)
    cdef int i, j, row
    if m == r.marginals:
        e.block.kernels.copy(&w.cross, &block)
    for i in range(own.output.dim):
        row = m.rows[i]
        put(&e.next.mean, row, 0, 0, get(&own.value, i, 0, 0))
        for j in range(w.first):
            put(&e.next.chol, row, j, 0, get(&m.cross, i, j, 0))
        for j in range(w.size):
            put(&w.cross, row - w.first, j, 0, get(&m.cross, i, w.first + j, 0))
        for j in range(i + 1):
            put(&noise, row - w.first, j, 0, get(&own.noise, i, j, 0))
    e.block.kernels.absorb(&w.noise, &noise, NULL, r.scratch)
    if own.output.rotations.count:
        for i in range(own.output.size):
            put(&r.embedding.chart, m.stored[i], 0, 0, get(&own.embedding.chart, i, 0, 0))


cdef inline bint place_columns(Estimate* e, const Regressor* r, const Window* w) noexcept nogil:
    """False if a new pivot fails the quick test. The later ones can only have grown."""
    cdef int n = e.space.dim, end = w.first + w.size, i, j
    cdef Matrix columns = part_of(&e.next.chol, 0, w.first, n, w.size)
    cdef Matrix below = reshaped(r, &r.slope, n, w.size)
    cdef Matrix extra = reshaped(r, &r.residual, n, w.size)
    cdef Matrix block = part_of(&columns, w.first, 0, w.size, w.size)
    assign(&below, &columns)
    for i in range(w.size):
        for j in range(i + 1):
            put(&below, w.first + i, j, 0, 0)
    e.block.kernels.multiply(&columns, NULL, &below, &w.gain, 0)
    e.block.kernels.copy(&block, &w.noise)
    for i in range(w.first, end):
        if not get(&e.next.chol, i, i, 0) > screen(r) * (
            row_peak(&e.next.chol, i, 0) + size_at(&e.space, &e.next.mean, i, 0)
        ):
            return False
    if end < n:
        e.block.kernels.multiply(&extra, NULL, &below, &w.rest, 0)
        e.block.kernels.invert(&e.next.chol, &extra, NULL, &r.rest, r.scratch)
    e.next_unresolved = False
    return True

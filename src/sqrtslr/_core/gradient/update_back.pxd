# Back through an update:  [B, N; I, 0] ~ [S, 0; K, C],  m' = m + L s,  L' = L C.
#
# With the innovation v and its covariance V, the shift is  s = D' v  for  D = V^-1 B.  Given the
# adjoints of m' and L', and with  g = V^-1 v,  s_bar = L' m_bar  and  T = L_bar C',
#
#     value_bar = g - D s_bar
#     B_bar     = g (C C' s_bar)' + value_bar s' - D (I + L' T)
#     noise's Y = value_bar g' - g (D s_bar)' - V^-1 + D L' Y L D'
#     L_bar    <- T + m_bar s'.

from cython cimport floating

from ..base.arena cimport Arena
from ..base.block cimport Block, absorb_columns, new_matrix, new_scratch
from ..base.kernels cimport (
    Belief, Kernels, M, Matrix, assign, clear, diagonal_of, get, put_ones, transpose_of,
)
from ..precision.exact cimport drop_determined
from ..regress.evaluate cimport mask_rows
from ..regress.regression cimport square_noise
from ..regress.regressor cimport LINEAR, Regressor
from .adjoints cimport Adjoint, add_product, combine, find_cov, multiply, negate, transpose
from .reversal cimport Reversal

cdef extern from *:
    # A folded update finds g as a difference, which loses the square of this.
    const double SWEPT_SHARPNESS_SINGLE "(30.0)"
    const double SWEPT_SHARPNESS_DOUBLE "(1e3)"

cdef struct Conditioning:
    const Kernels* kernels
    bint folded
    Matrix rest, shift      # C and s
    Matrix by_state, by_row  # D' and D
    Matrix weighted         # g
    Matrix scaled           # if it is folded, R^-1 B
    Matrix inverse, spare   # if not, S^-1 and its transpose
    Matrix flipped, square, other  # n x n
    Matrix wide, tall  # n x m and m x n
    Matrix of_shift, column, row_column
    void* scratch


cdef inline Conditioning new_conditioning(Arena* arena, const Block* block, int n,
                                          int m) noexcept nogil:
    cdef Conditioning c
    c.kernels, c.scratch = block.kernels, new_scratch(arena, block, m + n, m + n)
    c.rest, c.flipped = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    c.square, c.other = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    c.by_state, c.wide = new_matrix(arena, block, n, m), new_matrix(arena, block, n, m)
    c.by_row, c.tall = new_matrix(arena, block, m, n), new_matrix(arena, block, m, n)
    c.scaled = new_matrix(arena, block, m, n)
    c.inverse, c.spare = new_matrix(arena, block, m, m), new_matrix(arena, block, m, m)
    c.shift, c.of_shift = new_matrix(arena, block, n, 1), new_matrix(arena, block, n, 1)
    c.weighted, c.row_column = new_matrix(arena, block, m, 1), new_matrix(arena, block, m, 1)
    c.column = new_matrix(arena, block, n, 1)
    return c


cdef inline void condition_again(Conditioning* c, Regressor* r, const Belief* state,
                                 M innovation) noexcept nogil:
    """Once the sensor has been regressed, find C, s, D and g."""
    c.folded = r.tall and r.method == LINEAR and not r.own_noise.any_exact and fold_again(c, r)
    if c.folded:
        multiply(c.kernels, &c.shift, &c.by_state, innovation[0])
        multiply(c.kernels, &c.weighted, &r.cross, c.shift)
        combine(c.weighted, -1, innovation[0], 1)
        divide_by_variances(r, &c.weighted)
        return
    square_noise(r)
    c.kernels.invert(&r.noise, &r.cross, &c.wide, &c.rest, r.scratch)
    if r.own_noise.any_exact:
        drop_determined(r, state, &c.wide, &c.rest)
    assign(&c.row_column, innovation)
    c.kernels.solve(&c.row_column, &r.noise, r.scratch)
    multiply(c.kernels, &c.shift, &c.wide, c.row_column)
    c.kernels.divide(&c.by_state, &c.wide, &r.noise, c.scratch)
    transpose(c.kernels, &c.by_row, &c.by_state)
    clear(&c.spare)
    put_ones(&c.spare, c.spare.rows)
    c.kernels.divide(&c.inverse, &c.spare, &r.noise, c.scratch)
    transpose(c.kernels, &c.spare, &c.inverse)
    multiply(c.kernels, &c.weighted, &c.spare, c.row_column)


cdef inline bint fold_again(Conditioning* c, const Regressor* r) noexcept nogil:
    """For independent noises R,  D = R^-1 B C C'.  False if the sensor is too sharp for that."""
    cdef double limit = SWEPT_SHARPNESS_SINGLE if r.block.single else SWEPT_SHARPNESS_DOUBLE
    cdef Matrix columns = transpose_of(&c.scaled)
    cdef int i, lane
    c.kernels.rescale(&c.scaled, &r.cross, &r.deviations)
    clear(&c.square)
    absorb_columns(c.kernels, &c.square, &columns, NULL, c.scratch)
    c.kernels.deviations(&c.column, &c.square)
    for lane in range(r.block.lanes):
        for i in range(c.column.rows):
            if not get(&c.column, i, 0, lane) <= limit:
                return False
    transpose(c.kernels, &c.flipped, &c.square)
    clear(&c.square)
    put_ones(&c.square, c.square.rows)
    c.kernels.invert(&c.square, &c.flipped, &c.other, &c.rest, c.scratch)
    multiply(c.kernels, &c.square, &c.rest, transpose_of(&c.rest))
    c.kernels.rescale(&c.scaled, &c.scaled, &r.deviations)
    multiply(c.kernels, &c.by_row, &c.scaled, c.square)
    transpose(c.kernels, &c.by_state, &c.by_row)
    return True


cdef inline void divide_by_variances(const Regressor* r, M m) noexcept nogil:
    r.block.kernels.rescale(m, m, &r.deviations)
    r.block.kernels.rescale(m, m, &r.deviations)


cdef inline void update_back(const Conditioning* c, const Reversal* b, const Adjoint* a, M chol,
                             M posterior) noexcept nogil:
    """From the posterior's adjoint to those of the regression and of the state's factor `chol`."""
    cdef const Kernels* kernels = c.kernels
    find_cov(a, posterior)
    transpose(kernels, &c.flipped, chol)
    multiply(kernels, &c.of_shift, &c.flipped, a.mean)
    multiply(kernels, &c.row_column, &c.by_row, c.of_shift)
    kernels.subtract(&b.value, &c.weighted, &c.row_column)
    if c.folded:
        variances_back(c, b, a, chol)
    else:
        noise_back(c, b, a)

    multiply(kernels, &c.square, &a.chol, transpose_of(&c.rest))
    assign(&a.chol, &c.square)
    add_product(kernels, &a.chol, &a.mean, transpose_of(&c.shift))
    clear(&c.other)
    put_ones(&c.other, c.other.rows)
    add_product(kernels, &c.other, &c.flipped, c.square)
    negate(&c.other)
    multiply(kernels, &b.cross, &c.by_row, c.other)
    add_product(kernels, &b.cross, &b.value, transpose_of(&c.shift))
    transpose(kernels, &c.square, &c.rest)
    multiply(kernels, &c.column, &c.square, c.of_shift)
    multiply(kernels, &c.of_shift, &c.rest, c.column)
    add_product(kernels, &b.cross, &c.weighted, transpose_of(&c.of_shift))

    cdef Matrix variances = diagonal_of(&b.noise)
    mask_rows(&b.regressor.caller, &variances, 0)


cdef inline void noise_back(const Conditioning* c, const Reversal* b,
                            const Adjoint* a) noexcept nogil:
    """Y meets only the gain  L D',  which a vague prior leaves of an ordinary size."""
    cdef const Kernels* kernels = c.kernels
    multiply(kernels, &b.noise, &c.spare, c.inverse)
    add_product(kernels, &b.noise, &c.weighted, transpose_of(&c.row_column))
    negate(&b.noise)
    add_product(kernels, &b.noise, &b.value, transpose_of(&c.weighted))
    multiply(kernels, &c.tall, &c.by_row, c.flipped)
    multiply(kernels, &c.wide, &a.cov, transpose_of(&c.tall))
    add_product(kernels, &b.noise, &c.tall, c.wide)


cdef inline void variances_back(const Conditioning* c, const Reversal* b, const Adjoint* a,
                                M chol) noexcept nogil:
    """The diagonal alone, with  V^-1 = R^-1 - D B' R^-1."""
    multiply(c.kernels, &c.square, &a.cov, chol[0])
    multiply(c.kernels, &c.other, &c.flipped, c.square)
    add_product(c.kernels, &c.scaled, &c.by_row, c.other)
    if chol.single:
        fill_variances(<float*>b.noise.data, c, b)
    else:
        fill_variances(<double*>b.noise.data, c, b)


cdef inline void fill_variances(floating* noise, const Conditioning* c,
                                const Reversal* b) noexcept nogil:
    cdef Py_ssize_t lanes = b.noise.lanes, cells = b.noise.rows * lanes, step = b.noise.col_step
    cdef const floating* deviations = <floating*>b.regressor.deviations.data
    cdef const floating* weighted = <floating*>c.weighted.data
    cdef const floating* value = <floating*>b.value.data
    cdef const floating* left = <floating*>c.by_row.data
    cdef const floating* right = <floating*>c.scaled.data
    cdef floating* sums = <floating*>c.row_column.data
    cdef Py_ssize_t i, j, lane
    for i in range(cells):
        sums[i] = weighted[i] * (value[i] - sums[i]) - 1 / (deviations[i] * deviations[i])
    for j in range(c.by_row.cols):
        for i in range(cells):
            sums[i] += left[j * step + i] * right[j * step + i]
    for i in range(b.noise.rows):
        for lane in range(lanes):
            noise[i * (step + lanes) + lane] = sums[i * lanes + lane]

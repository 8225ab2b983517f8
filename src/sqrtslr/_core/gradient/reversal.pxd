# All that taking one map's regression back needs and gives.

from ..base.arena cimport Arena, take
from ..base.block cimport new_matrix
from ..base.kernels cimport NOT_BODY, READ, Matrix, by_rows, itemsize, part_of, put
from ..regress.regressor cimport Regressor
from .adjoints cimport Adjoint, new_adjoint
from .pullbacks cimport Pullback, Puller, new_puller

cdef struct Reversal:
    Regressor* regressor
    # Given: the adjoints of the regressor's fields. The noise's is a Y, and the chart's is zero
    # but for the rotations.
    Matrix value, cross, noise, chart
    Matrix joint_cross

    Adjoint joint     # of what the rule runs over
    Adjoint entering  # of w
    Matrix entering_chol
    const Pullback* means  # one for each part
    const Pullback* slopes
    const Pullback* noises
    Puller puller
    Matrix values, points  # the sample's adjoints, by rows
    Matrix residual
    Matrix slope, flipped  # a slope's adjoint, and a slope's transpose
    Matrix column, output_column
    Matrix axes      # the adjoints of any blind ones
    Matrix in_world  # a symmetry whose resets are Exp(-e)

    Reversal* marginals
    # If it is a marginal's: the adjoints of its rows of the whole cross-covariance and factor.
    Matrix picked, rows
    Adjoint marginal
    Matrix marginal_slope  # transposed


cdef inline const Pullback* open_reversal(Reversal* b, Arena* arena, Regressor* r, double* totals,
                                          const Pullback* pullbacks) noexcept nogil:
    """It must be zeroed. Returns the end of the pullbacks that it has taken."""
    cdef int n = r.input.dim, size = r.output.dim, joint = r.dimension, k, lane
    cdef int points = max(r.sample.points.cols, 12), count = 0
    b.regressor = r
    b.value, b.chart = new_matrix(arena, r.block, size, 1), new_matrix(arena, r.block, size, 1)
    b.noise = new_matrix(arena, r.block, size, size)
    b.joint_cross = new_matrix(arena, r.block, size, joint)
    b.cross = part_of(&b.joint_cross, 0, 0, size, n)
    b.joint = new_adjoint(arena, r.block, joint)
    b.slope = new_matrix(arena, r.block, size, joint)
    b.flipped = new_matrix(arena, r.block, joint, size)
    b.output_column = new_matrix(arena, r.block, size, 1)
    b.in_world = new_matrix(arena, r.block, r.input.rotations.count, 1)
    if not arena.failed:
        for k in range(b.in_world.rows):
            for lane in range(r.block.lanes):
                put(&b.in_world, k, 0, lane, READ | NOT_BODY)
    if r.marginal_count:
        return open_marginals(b, arena, totals, pullbacks)
    b.entering = new_adjoint(arena, r.block, joint - n)
    b.entering_chol = new_matrix(arena, r.block, joint - n, joint - n)
    b.means, b.slopes = pullbacks, pullbacks + r.map.mean_count
    b.noises, count = b.slopes + r.map.mean_count, 2 * r.map.mean_count + r.map.noise_count
    b.puller = new_puller(arena, r.block, totals, pullbacks, count, points)
    b.values, b.points = new_rows(arena, r, size, points), new_rows(arena, r, joint, points)
    b.residual = new_matrix(arena, r.block, size, r.sample.residual.cols)
    b.column, b.axes = new_matrix(arena, r.block, joint, 1), new_matrix(arena, r.block, n, 1)
    return pullbacks + count


cdef inline Matrix new_rows(Arena* arena, const Regressor* r, int rows, int cols) noexcept nogil:
    cdef void* data = take(arena, <size_t>rows * cols * r.block.lanes, itemsize(r.block.single))
    return by_rows(data, rows, cols, r.block.lanes, r.block.single)


cdef inline const Pullback* open_marginals(Reversal* b, Arena* arena, double* totals,
                                           const Pullback* pullbacks) noexcept nogil:
    cdef const Regressor* r = b.regressor
    cdef Regressor* own
    cdef int k
    b.marginals = <Reversal*>take(arena, r.marginal_count, sizeof(Reversal))
    for k in range(r.marginal_count):
        if not arena.failed:
            own = r.marginals[k].regressor
            pullbacks = open_reversal(&b.marginals[k], arena, own, totals, pullbacks)
            b.marginals[k].picked = new_matrix(arena, r.block, own.output.dim, r.input.dim)
            b.marginals[k].rows = new_matrix(arena, r.block, own.input.dim, r.input.dim)
            b.marginals[k].marginal = new_adjoint(arena, r.block, own.input.dim)
            b.marginals[k].marginal_slope = new_matrix(arena, r.block, own.input.dim,
                                                       own.output.dim)
    return pullbacks

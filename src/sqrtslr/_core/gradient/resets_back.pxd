# Back through the steps that move a Gaussian, or a measurement, to another chart.

from ..base.kernels cimport (
    INVERSE, IS_FACTOR, TRANSPOSED, Belief, Kernels, M, Matrix, assign, clear, put_ones,
    transpose_of,
)
from ..base.problem cimport Space
from ..regress.regressor cimport Regressor
from .adjoints cimport Adjoint, multiply, negate
from .reversal cimport Reversal
from .rotations_back cimport add_rotations, move_chart_back, turn_back


cdef inline void reset_back(const Adjoint* a, M chart, const Space* space, const Belief* before,
                            M symmetry, M in_world) noexcept nogil:
    """The chart went to  chart Exp(d),  and the factor to  R(d) L Q.  Fills the chart's adjoint."""
    cdef const Kernels* kernels = a.kernels
    cdef M step = &before.mean
    assign(&a.first, &before.chol)
    clear(&a.second)
    put_ones(&a.second, a.second.rows)
    kernels.reset(&a.first, &a.second, step, &space.rotations, symmetry, IS_FACTOR)
    multiply(kernels, &a.first, &a.chol, transpose_of(&a.second))
    assign(&a.chol, &a.first)
    kernels.reset(&a.chol, NULL, step, &space.rotations, symmetry, TRANSPOSED)

    clear(chart)
    add_rotations(space, chart, &a.mean, 1)
    kernels.reset(chart, NULL, step, &space.rotations, in_world, TRANSPOSED)
    kernels.reset(&a.mean, NULL, step, &space.rotations, NULL, TRANSPOSED)
    turn_back(space, &a.mean, &a.first, &before.chol, step, symmetry)


cdef inline void measurement_back(const Reversal* b, M y, M noise, M left, M right) noexcept nogil:
    """A measured rotation was flattened to y, and the `noise` N went to  J(y)^-1 N.  The last two
    are room."""
    cdef const Regressor* r = b.regressor
    cdef const Kernels* kernels = r.block.kernels
    cdef Matrix flipped = transpose_of(&b.noise)
    kernels.reset(&b.noise, NULL, y, &r.output.rotations, NULL, INVERSE | TRANSPOSED)
    kernels.reset(&flipped, NULL, y, &r.output.rotations, NULL, INVERSE | TRANSPOSED)
    multiply(kernels, left, &b.noise, noise[0])
    assign(right, noise)
    kernels.reset(right, NULL, y, &r.output.rotations, NULL, INVERSE)
    assign(&b.output_column, &b.value)
    turn_back(&r.output, &b.output_column, left, right, y, NULL)
    negate(&b.output_column)
    move_chart_back(b, &b.output_column, y)

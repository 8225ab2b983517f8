# What a smoother needs to take a rotation back through its updates exactly.
#
# Each update moves the chart, and the link follows that to first order only. What it then lacks
# of a long step is of third order, but can be far more than a gyro's noise.

from libc.math cimport fabs

from ..base.arena cimport Arena
from ..base.block cimport Block, new_matrix
from ..base.kernels cimport (
    INVERSE, TRANSPOSED, Belief, M, Matrix, assign, clear, epsilon, get, put,
)
from ..base.problem cimport Space
from ..regress.geometry cimport first_row

# The link takes a rotation t in the state's chart to be  turn + back' t  in the prediction's.
cdef struct Curve:
    Matrix chart  # the prediction's
    Matrix turn
    Matrix back   # three columns, for each rotation's three rows
    Matrix gain   # from a step in that chart to the whitened state before


cdef inline Curve new_curve(Arena* arena, const Block* block, const Space* space) noexcept nogil:
    cdef int n = space.dof
    return Curve(new_matrix(arena, block, space.size, 1), new_matrix(arena, block, n, 1),
                 new_matrix(arena, block, n, 3), new_matrix(arena, block, n, n))


cdef inline size_t curve_size(const Space* space) noexcept nogil:
    return space.size + <size_t>space.dof * (space.dof + 4)


cdef inline void start_curve(const Curve* c, const Block* block, const Space* space,
                             const Belief* predicted, M slope, void* scratch) noexcept nogil:
    cdef int i, k, lane
    assign(&c.chart, &predicted.stored)
    block.kernels.divide(&c.gain, slope, &predicted.chol, scratch)
    clear(&c.turn)
    clear(&c.back)
    for k in range(space.rotations.count):
        for i in range(3):
            for lane in range(block.lanes):
                put(&c.back, first_row(space, k) + i, i, lane, 1)


cdef inline void extend_curve(const Curve* c, const Block* block, const Space* space,
                              M mean) noexcept nogil:
    """Before the chart moves to a flat mean."""
    cdef int first, i, k, lane
    for k in range(space.rotations.count):
        first = first_row(space, k)
        for i in range(3):
            for lane in range(block.lanes):
                put(&c.turn, first + i, 0, lane, linked_step(c, mean, first, i, lane))
    block.kernels.carry(&c.back, NULL, mean, &space.rotations, INVERSE | TRANSPOSED)


cdef inline double linked_step(const Curve* c, M mean, int first, int i, int lane) noexcept nogil:
    cdef double step = get(&c.turn, first + i, 0, lane)
    cdef int j
    for j in range(3):
        step += get(&c.back, first + j, i, lane) * get(mean, first + j, 0, lane)
    return step


cdef inline void follow_curve(const Curve* c, const Block* block, const Space* space,
                              const Belief* smoothed, M whitened, M lifted, M step) noexcept nogil:
    """Correct the mean of the `whitened` state before, for a `smoothed` one not yet settled.

    `lifted` and `step` are room for a stored mean and a flat one.
    """
    cdef double lack, rounding = 16 * epsilon(block.single)
    cdef int first, i, j, k, lane
    block.kernels.lift(lifted, &smoothed.mean, &smoothed.stored, &space.rotations)
    block.kernels.flatten(step, lifted, &c.chart, &space.rotations)
    for k in range(space.rotations.count):
        first = first_row(space, k)
        for i in range(3):
            for lane in range(block.lanes):
                lack = get(step, first + i, 0, lane)
                lack -= linked_step(c, &smoothed.mean, first, i, lane)
                for j in range(space.dof if fabs(lack) > rounding else 0):
                    put(whitened, j, 0, lane,
                        get(whitened, j, 0, lane) + lack * get(&c.gain, j, first + i, lane))

# What a smoother needs to take a rotation back through the resets of its error exactly.
#
# Each update moves the chart, and the reversed conditional follows that to first order only. What
# it then lacks of a long step can be far more than a gyro's noise.

from libc.math cimport fabs

from ..base.arena cimport Arena
from ..base.block cimport Block, new_matrix
from ..base.kernels cimport INVERSE, TRANSPOSED, Belief, M, Matrix, clear, epsilon, get, put
from ..base.problem cimport Space
from ..regress.geometry cimport first_row

# To first order, a rotation t in the state's chart is  turn + back' t  in the prediction's.
cdef struct Resets:
    Matrix moved  # stored: from that chart to this. The two themselves would round it away.
    Matrix turn
    Matrix back   # three columns, for each rotation's three rows
    Matrix gain   # from a step in that chart to the whitened state before


cdef inline Resets new_resets(Arena* arena, const Block* block, const Space* space) noexcept nogil:
    cdef int n = space.dim
    return Resets(new_matrix(arena, block, space.size, 1), new_matrix(arena, block, n, 1),
                  new_matrix(arena, block, n, 3), new_matrix(arena, block, n, n))


cdef inline size_t resets_size(const Space* space) noexcept nogil:
    return space.size + <size_t>space.dim * (space.dim + 4)


cdef inline void start_resets(const Resets* c, const Block* block, const Space* space,
                              const Belief* predicted, M slope, void* scratch) noexcept nogil:
    cdef int i, k, lane
    unturn(space, &c.moved)
    block.kernels.divide(&c.gain, slope, &predicted.chol, scratch)
    clear(&c.turn)
    clear(&c.back)
    for k in range(space.rotations.count):
        for i in range(3):
            for lane in range(block.lanes):
                put(&c.back, first_row(space, k) + i, i, lane, 1)


cdef inline void unturn(const Space* space, M stored) noexcept nogil:
    cdef int k, lane
    clear(stored)
    for k in range(space.rotations.count):
        for lane in range(stored.lanes):
            put(stored, space.rotations.index[k] + 3, 0, lane, 1)


cdef inline void add_reset(const Resets* c, const Block* block, const Space* space, M mean,
                           M symmetry) noexcept nogil:
    """Before the chart moves to a flat mean."""
    cdef int first, i, k, lane
    for k in range(space.rotations.count):
        first = first_row(space, k)
        for i in range(3):
            for lane in range(block.lanes):
                put(&c.turn, first + i, 0, lane, linear_step(c, mean, first, i, lane))
    block.kernels.lift(&c.moved, mean, &c.moved, &space.rotations)
    block.kernels.reset(&c.back, NULL, mean, &space.rotations, symmetry, INVERSE | TRANSPOSED)


cdef inline double linear_step(const Resets* c, M mean, int first, int i, int lane) noexcept nogil:
    cdef double step = get(&c.turn, first + i, 0, lane)
    cdef int j
    for j in range(3):
        step += get(&c.back, first + j, i, lane) * get(mean, first + j, 0, lane)
    return step


cdef inline void undo_resets(const Resets* c, const Block* block, const Space* space, M smoothed,
                             M whitened, M lifted, M step) noexcept nogil:
    """Correct the mean of the `whitened` state before, for a `smoothed` one not yet reset.

    `lifted` and `step` are room for a stored mean and a flat one. `c.moved` is spent.
    """
    cdef double lack, rounding
    cdef int first, i, j, k, lane
    block.kernels.lift(lifted, smoothed, &c.moved, &space.rotations)
    unturn(space, &c.moved)
    block.kernels.flatten(step, lifted, &c.moved, &space.rotations)
    for k in range(space.rotations.count):
        first = first_row(space, k)
        for lane in range(block.lanes):
            rounding = 0
            for i in range(first, first + 3):
                rounding += fabs(get(&c.turn, i, 0, lane)) + fabs(get(smoothed, i, 0, lane))
            rounding *= 8 * epsilon(block.single)
            for i in range(3):
                lack = get(step, first + i, 0, lane) - linear_step(c, smoothed, first, i, lane)
                if fabs(lack) > rounding:
                    for j in range(space.dim):
                        put(whitened, j, 0, lane,
                            get(whitened, j, 0, lane) + lack * get(&c.gain, j, first + i, lane))

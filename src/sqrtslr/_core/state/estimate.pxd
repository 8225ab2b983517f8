# What the recursion keeps from step to step, and the room for a step.

from ..base.arena cimport Arena, take
from ..base.block cimport Block, new_belief, new_matrix, new_scratch
from ..base.kernels cimport Belief, M, Matrix, Reverse
from ..base.problem cimport Space
from .likelihood cimport Likelihood
from .resets cimport Resets, new_resets

cdef enum:
    ERRORS = 5

# Errors such as rounding could have left in the state, simulated beside it.
cdef struct RoundOff:
    Py_ssize_t steps   # predictions and updates so far
    Py_ssize_t review  # the step at which to look again
    Py_ssize_t since   # the step at which simulating last began, or 0
    bint simulating
    double worst       # lately, in standard deviations
    unsigned int seed
    Matrix error, next  # whitened, n x ERRORS
    Matrix spare, transposed

cdef struct Estimate:
    Block* block
    Space space
    Belief state
    Likelihood* likelihood
    Matrix lost        # what rounding has kept out of the mean
    bint smooths       # so `reverse` is kept
    Reverse reverse
    bint matches       # heavy tails are taken by matching moments, and not by variational weights

    # With rotations.
    bint keeps_resets
    Resets resets
    M chart            # NULL, or the one that a later pass keeps the state in
    Matrix symmetry    # of each rotation, from the sensors that have reported so far
    Py_ssize_t predictions

    # The step in hand, until it is committed.
    Belief next  # the prediction or the posterior, until it is committed
    Belief iterate     # a copy of it in its own chart, if there are rotations
    Matrix next_lost, next_symmetry
    Reverse next_reverse
    Matrix rest, shift  # u = shift + rest u', in an update by parts
    void* scratch

    # For the precision checks.
    bint unresolved, next_unresolved  # it has not passed the quick test of its resolution
    RoundOff round_off
    Matrix std, next_std
    double* extent     # 2 n


cdef inline void open_estimate(Estimate* e, Arena* arena, Block* block, const Space* space,
                               bint smooths) noexcept nogil:
    cdef int n = space.dim
    e.block = block
    e.space = space[0]
    e.smooths = smooths
    e.state = new_belief(arena, block, space)
    e.next = new_belief(arena, block, space)
    e.next.stored = e.state.stored  # An update stays in this chart until it is committed.
    e.likelihood = <Likelihood*>take(arena, block.lanes, sizeof(Likelihood))
    e.reverse = new_reverse(arena, block, n * smooths)
    e.next_reverse = new_reverse(arena, block, n * smooths)
    e.keeps_resets = smooths and space.rotations.count
    if e.keeps_resets:
        e.resets = new_resets(arena, block, space)
    if space.rotations.count:
        e.iterate = new_belief(arena, block, space)
        e.symmetry = new_matrix(arena, block, space.rotations.count, 1)
        e.next_symmetry = new_matrix(arena, block, space.rotations.count, 1)
    e.rest = new_matrix(arena, block, n, n)
    e.shift = new_matrix(arena, block, n, 1)
    e.lost = new_matrix(arena, block, n, 1)
    e.next_lost = new_matrix(arena, block, n, 1)
    e.std = new_matrix(arena, block, n, 1)
    e.next_std = new_matrix(arena, block, n, 1)
    e.extent = <double*>take(arena, 2 * n, sizeof(double))
    e.round_off.error = new_matrix(arena, block, n, ERRORS)
    e.round_off.next = new_matrix(arena, block, n, ERRORS)
    e.round_off.spare = new_matrix(arena, block, n, ERRORS)
    e.round_off.transposed = new_matrix(arena, block, n, n)
    restart_round_off(&e.round_off)
    e.scratch = new_scratch(arena, block, n, n)


cdef inline Reverse new_reverse(Arena* arena, const Block* block, int n) noexcept nogil:
    return Reverse(new_matrix(arena, block, n, 1), new_matrix(arena, block, n, n),
                   new_matrix(arena, block, n, n))


cdef inline void restart_round_off(RoundOff* d) noexcept nogil:
    d.steps, d.review, d.since, d.simulating, d.seed = 0, 3, 0, False, 1

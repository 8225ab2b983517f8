# Averaging a noise whose factor is zeros and multiples of a few terms.
#
# Each group of terms has its own QR over the points. Those factors' entries then take the terms'
# places, in a few columns that stand for all the points. Only a transition has a pattern, so no
# row is ever missing.

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport Block, absorb_columns, blame_overflow, new_matrix, new_scratch
from ..base.codes cimport OK, Status
from ..base.kernels cimport Kernels, M, Matrix, by_rows, clear, diagonal_of, itemsize, part_of
from ..base.problem cimport Noise, Pattern
from .evaluate cimport Caller, blame_value, evaluate

cdef struct Average:
    Matrix terms  # at each point, by rows
    Matrix roots  # the groups' factors, along its diagonal
    Matrix* groups  # for each, its part of the one and of the other
    Matrix columns
    void* scratch
    Matrix factor  # by rows, as a source's own average gives it


cdef inline Status average_terms(const Average* a, Caller* caller, const Noise* noise, M chol,
                                 M points, const void* weights) noexcept nogil:
    cdef const Pattern* pattern = noise.source.pattern
    cdef const Kernels* kernels = caller.block.kernels
    cdef Status status = evaluate(caller, &noise.source, points, &a.terms, 1)
    if status:
        return status
    if pattern.average != NULL:
        pattern.average(chol.lanes, a.terms.rows * a.terms.cols, chol.rows * chol.rows,
                        a.terms.data, NULL, a.factor.data, <void*>weights)
        kernels.copy(chol, &a.factor)
    else:
        average_groups(a, kernels, pattern, chol, weights)
    cdef Matrix pivots = diagonal_of(chol)
    if kernels.finite(&pivots):
        return OK
    return blame_value(caller, &a.terms, points) or blame_overflow(caller.block, &pivots)


cdef inline void average_groups(const Average* a, const Kernels* kernels, const Pattern* pattern,
                                M chol, const void* weights) noexcept nogil:
    cdef int k
    clear(&a.roots)
    for k in range(pattern.groups.count):
        absorb_columns(kernels, &a.groups[2 * k + 1], &a.groups[2 * k], weights, a.scratch)
    kernels.place(&a.columns, &a.roots, pattern.entries, pattern.count)
    absorb_columns(kernels, chol, &a.columns, NULL, a.scratch)


cdef inline void open_average(Average* a, Arena* arena, const Block* block, const Noise* noise,
                              int points) noexcept nogil:
    cdef const Pattern* pattern = noise.source.pattern
    cdef size_t cell = block.lanes * itemsize(block.single)
    cdef int count = 0, first = 0, size, k
    for k in range(pattern.groups.count):
        count += pattern.groups.index[k]
    a.terms = by_rows(take_dirty(arena, <size_t>count * points, cell), count, points, block.lanes,
                      block.single)
    if pattern.average != NULL:
        a.factor = by_rows(take_dirty(arena, noise.size * noise.size, cell), noise.size, noise.size,
                           block.lanes, block.single)
        return
    a.roots = new_matrix(arena, block, count, count)
    a.columns = new_matrix(arena, block, noise.size, pattern.width)
    a.groups = <Matrix*>take(arena, 2 * pattern.groups.count, sizeof(Matrix))
    a.scratch = new_scratch(arena, block, max(count, noise.size), max(points, pattern.width))
    if arena.failed:
        return
    for k in range(pattern.groups.count):
        size = pattern.groups.index[k]
        a.groups[2 * k] = part_of(&a.terms, first, 0, size, points)
        a.groups[2 * k + 1] = part_of(&a.roots, first, first, size, size)
        first += size

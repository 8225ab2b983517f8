# The Gaussian with the moments of a mixture, by one QR:  [sqrt(w) L, sqrt(w) (m - mean)] ~ [L', 0].

from libc.math cimport fabs

from ..base.arena cimport Arena, take
from ..base.block cimport Block, new_matrix, new_scratch
from ..base.kernels cimport Belief, M, Matrix, get, put
from ..base.pivots cimport drop_pivot, drop_thin_pivots, is_singular, rank_ratio, row_peak
from ..base.problem cimport Space
from ..regress.geometry cimport normalise

# Fill `parts` and weigh them, and then `blend`.
cdef struct Blender:
    const Block* block
    Space space
    Belief* parts
    Matrix weights, columns
    void* scratch


cdef inline Blender new_blender(Arena* arena, const Block* block, const Space* space,
                                int count) noexcept nogil:
    cdef int columns = (count - 1) * (space.dim + 1)
    return Blender(block, space[0], <Belief*>take(arena, count, sizeof(Belief)),
                   new_matrix(arena, block, count, 1), new_matrix(arena, block, space.dim, columns),
                   new_scratch(arena, block, space.dim, columns))


cdef inline void weigh_parts(const Blender* b, const double* weights, int lane) noexcept nogil:
    cdef int k
    for k in range(b.weights.rows):
        put(&b.weights, k, 0, lane, weights[k])


cdef inline void blend(const Blender* b, const Belief* out) noexcept nogil:
    b.block.kernels.blend(out, &b.columns, b.parts, &b.weights, &b.space.angles)
    if b.columns.cols:
        b.block.kernels.absorb(&out.chol, &b.columns, NULL, b.scratch)
    normalise(&b.space, &out.mean)


cdef inline void drop_rounding(const Blender* b, const Belief* blended) noexcept nogil:
    """A direction in which singular parts agree has only rounding, which must not pass for real."""
    cdef int k, lane
    if not b.block.kernels.thin(&blended.chol, &blended.chol, NULL, rank_ratio(b.block.single)):
        return
    for lane in range(b.block.lanes):
        for k in range(b.weights.rows):
            if is_singular(&b.parts[k].chol, lane):
                drop_thin_pivots(&blended.chol, lane)
                break


cdef inline void drop_disagreement(const Blender* b, const Belief* blended) noexcept nogil:
    """An exact sensor leaves the parts' means a rounding apart, and that is no spread."""
    cdef M chol = &blended.chol
    cdef double rounding
    cdef int i, j, lane
    for lane in range(b.block.lanes):
        for i in range(chol.rows):
            rounding = rank_ratio(b.block.single) * fabs(get(&blended.mean, i, 0, lane))
            if get(chol, i, i, lane) > rounding or not is_determined(b, i, lane):
                continue
            drop_pivot(chol, NULL, NULL, i, lane)
            if row_peak(chol, i, lane) <= rounding:
                for j in range(i):
                    put(chol, i, j, lane, 0)


cdef inline bint is_determined(const Blender* b, int i, int lane) noexcept nogil:
    """In some part, by the components before it."""
    cdef int k
    for k in range(b.weights.rows):
        if get(&b.parts[k].chol, i, i, lane) == 0:
            return True
    return False

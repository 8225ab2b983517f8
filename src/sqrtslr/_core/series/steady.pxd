# Noticing that the factors of a constant linear model have stopped changing.
#
# Neither pass ever moves two covariances further apart. So a factor that has stayed within some
# distance for a stretch of rows moves by no more than that in each later stretch. The stretch is
# a fixed share of the rows that are left, which bounds all that freezing can miss, however slowly
# a spread shrinks.

from libc.math cimport fabs

from ..base.arena cimport Arena
from ..base.block cimport Block, new_matrix
from ..base.kernels cimport M, Matrix, assign, epsilon, get
from ..regress.regressor cimport Regressor, is_affine

cdef enum:
    STRETCHES = 64  # in the rows that are left
    SHORTEST = 4    # rows

cdef struct Watch:
    Matrix before     # the factor when the stretch began
    Py_ssize_t calm   # rows since then, or -1


cdef inline Watch new_watch(Arena* arena, const Block* block, int n) noexcept nogil:
    return Watch(new_matrix(arena, block, n, n), -1)


cdef inline bint has_settled(Watch* watch, M chol, Py_ssize_t rows_left) noexcept nogil:
    """Take note of one more row's factor, which came of the same step as the last."""
    if watch.calm < 0 or not is_near(chol, &watch.before):
        assign(&watch.before, chol)
        watch.calm = 0
        return False
    watch.calm += 1
    return watch.calm >= max(SHORTEST, rows_left // STRETCHES)


cdef inline bint is_near(M chol, M other) noexcept nogil:
    """To a few roundings of each row's pivot. The last row is mostly the last to settle."""
    cdef double ratio = (8 if chol.single else 64) * epsilon(chol.single), allowed
    cdef int i, j, lane
    for i in range(chol.rows - 1, -1, -1):
        for lane in range(chol.lanes):
            allowed = ratio * get(chol, i, i, lane)
            for j in range(i, -1, -1):
                if not fabs(get(chol, i, j, lane) - get(other, i, j, lane)) <= allowed:
                    return False
    return True


cdef inline bint is_constant(const Regressor* r) noexcept nogil:
    """Whether the map is affine, with the same matrices at every row."""
    cdef int k
    for k in range(r.map.mean_count):
        if not r.map.means[k].source.constant:
            return False
    return is_affine(r) and r.own_noise.constant

# Moving a mean by a step, and the step between two means. Nothing else adds or subtracts them.
#
# The recursion works on *flat* means, with an entry for each row of a factor. An angle is itself
# there. A rotation is three entries e, which stand for  q Exp(e),  where the quaternion q is in a
# *chart*: a mean as it is stored. A step moves the flat mean, and a *reset* then takes that back to
# the usual form, with each angle within a half turn and each e zero.

from libc.math cimport M_PI, fabs, remainder

from ..base.kernels cimport (
    IS_FACTOR, LEFT_LOWER, Belief, Indices, Kernels, M, Matrix, get, lanes_of, put, rarely,
)
from ..base.pivots cimport row_peak
from ..base.problem cimport Space


cdef inline void normalise(const Space* space, M mean) noexcept nogil:
    """Bring a flat mean's angles into [-pi, pi]."""
    cdef int k, lane
    cdef double angle
    for k in range(space.angles.count):
        for lane in range(mean.lanes):
            angle = get(mean, space.angles.index[k], 0, lane)
            if fabs(angle) > M_PI:
                put(mean, space.angles.index[k], 0, lane, remainder(angle, 2 * M_PI))


cdef inline void reset_belief(const Kernels* kernels, const Space* space, const Belief* belief,
                              M symmetry, M reverse) noexcept nogil:
    """Move a Gaussian's chart to its mean, and its factor with it, as the `symmetry` asks.

    `reverse` is NULL, or a slope on its whitened state, which follows the factor.
    """
    if rarely(space.rotations.count):
        kernels.reset(&belief.chol, reverse, &belief.mean, &space.rotations, symmetry, IS_FACTOR)
        reset_mean(kernels, space, &belief.mean, &belief.stored)


cdef inline void change_chart(const Kernels* kernels, const Space* space, const Belief* belief,
                              M chart, M symmetry, M reverse, M step) noexcept nogil:
    """Move a Gaussian to any chart, by an affine map. `step` is room for a flat mean."""
    cdef int i, k, lane
    kernels.flatten(step, chart, &belief.stored, &space.rotations)
    for k in range(space.rotations.count):
        for i in range(first_row(space, k), first_row(space, k) + 3):
            for lane in range(step.lanes):
                put(&belief.mean, i, 0, lane, get(&belief.mean, i, 0, lane) - get(step, i, 0, lane))
    kernels.reset(&belief.mean, NULL, step, &space.rotations, symmetry, 0)
    kernels.reset(&belief.chol, reverse, step, &space.rotations, symmetry, IS_FACTOR)
    kernels.copy(&belief.stored, chart)


cdef inline void reset_mean(const Kernels* kernels, const Space* space, M mean,
                            M chart) noexcept nogil:
    if rarely(space.rotations.count):
        kernels.lift(chart, mean, chart, &space.rotations)
        kernels.standardise(chart, chart, &space.rotations)
        clear_rotations(space, mean)


cdef inline void clear_rotations(const Space* space, M mean) noexcept nogil:
    cdef int i, k, lane
    for k in range(space.rotations.count):
        for i in range(first_row(space, k), first_row(space, k) + 3):
            for lane in range(mean.lanes):
                put(mean, i, 0, lane, 0)


cdef inline M stored_mean(const Belief* belief) noexcept nogil:
    """A Gaussian's mean as users have it, after a reset."""
    return &belief.stored if belief.stored.rows else &belief.mean


cdef inline void take_stored(const Kernels* kernels, const Space* space,
                             const Belief* belief) noexcept nogil:
    """Reset a Gaussian whose `stored_mean` has been filled in."""
    if rarely(space.rotations.count):
        kernels.standardise(&belief.stored, &belief.stored, &space.rotations)
        kernels.flatten(&belief.mean, &belief.stored, &belief.stored, &space.rotations)
        clear_rotations(space, &belief.mean)
    normalise(space, &belief.mean)
    reset_mean(kernels, space, &belief.mean, &belief.stored)


cdef inline void difference(const Kernels* kernels, const Space* space, M step, M to,
                            M start) noexcept nogil:
    """step <- to - start, by the shortest way, for flat means in one chart."""
    kernels.subtract(step, to, start)
    normalise(space, step)


cdef inline void step_between(const Kernels* kernels, const Space* space, M step, const Belief* to,
                              const Belief* start) noexcept nogil:
    """The same in the chart of `start`, to a Gaussian that has been reset."""
    if rarely(space.rotations.count):
        kernels.flatten(step, &to.stored, &start.stored, &space.rotations)
    difference(kernels, space, step, step if space.rotations.count else &to.mean, &start.mean)


cdef inline void move(const Kernels* kernels, const Space* space, M out, M mean, M chol,
                      M shift) noexcept nogil:
    """out <- mean + chol shift."""
    kernels.multiply(out, mean, chol, shift, LEFT_LOWER)
    normalise(space, out)


cdef inline void move_compensated(const Kernels* kernels, const Space* space, M out, M lost,
                                  const Belief* start, M lost_before, M shift) noexcept nogil:
    """The same, in compensated arithmetic, since a filter's steps can be below a rounding."""
    kernels.advance(out, lost, &start.mean, lost_before, &start.chol, shift)
    normalise(space, out)


cdef inline void move_lane(const Space* space, M out, M mean, M step, double share,
                           int lane) noexcept nogil:
    """out <- mean + share step, in one lane and with any strides."""
    cdef Matrix own = lanes_of(out, lane, 1)
    cdef int i
    for i in range(space.dim):
        put(out, i, 0, lane, get(mean, i, 0, lane) + share * get(step, i, 0, lane))
    normalise(space, &own)


cdef inline int first_row(const Space* space, int k) noexcept nogil:
    """Where rotation k begins in a flat mean."""
    return space.rotations.index[k] - k


cdef inline int flat_row(const Indices* rotations, int stored) noexcept nogil:
    """The row of a stored entry. A quaternion's last two share one."""
    cdef int k = 0
    while k < rotations.count and rotations.index[k] + 3 <= stored:
        k += 1
    return stored - k


cdef inline int stored_row(const Space* space, int row) noexcept nogil:
    """The reverse."""
    cdef int k = 0
    while k < space.rotations.count and first_row(space, k) + 3 <= row:
        k += 1
    return row + k


cdef inline bint is_angle(const Space* space, int row) noexcept nogil:
    cdef int k
    for k in range(space.angles.count):
        if space.angles.index[k] == row:
            return True
    return False


cdef inline bint is_rotation(const Space* space, int row) noexcept nogil:
    cdef int k
    for k in range(space.rotations.count):
        if 0 <= row - first_row(space, k) < 3:
            return True
    return False


cdef inline bint has_length(M stored, int first, int lane) noexcept nogil:
    """Whether a quaternion can be normalised, in either precision."""
    cdef double square = 0
    cdef int i
    for i in range(first, first + 4):
        square += get(stored, i, 0, lane) ** 2
    return 1e-30 < square < 1e30


cdef inline double size_at(const Space* space, M mean, int row, int lane) noexcept nogil:
    """The magnitude that an entry of a flat mean is rounded at. A quaternion's is 1."""
    return fabs(get(mean, row, 0, lane)) + is_rotation(space, row)


cdef inline bint has_thin_rotation(const Space* space, M chol, double ratio) noexcept nogil:
    """Whether some pivot of a rotation is at most `ratio`, in a row that is not all zero."""
    cdef int i, k, lane
    for k in range(space.rotations.count):
        for i in range(first_row(space, k), first_row(space, k) + 3):
            for lane in range(chol.lanes):
                if get(chol, i, i, lane) <= ratio and row_peak(chol, i, lane):
                    return True
    return False

"""Measurements with no noise, which can make the innovation and the posterior singular.

A component that the state and the earlier components already determine tells nothing. It is
left out if it agrees with them, and is a contradiction if it does not.
"""

from libc.math cimport fabs, sqrt

from .block cimport epsilon
from .kernels cimport get, put
from .rank cimport drop_pivot, drop_thin_pivots, rank_ratio, row_peak
from .regression cimport LINEAR, SIGMA_POINTS


cdef double spread_of(const Regressor* r, const Belief* state, int i, int lane) noexcept nogil:
    """The spread that component i of the prediction would have if nothing cancelled."""
    cdef double total = row_peak(&r.noise, i, lane)
    cdef int j
    for j in range(r.map.n):
        total += fabs(get(&r.slope, i, j, lane)) * row_peak(&state.chol, j, lane)
    return total


cdef double size_of(const Regressor* r, const Belief* state, int i, int lane) noexcept nogil:
    """Its size, likewise."""
    cdef double total = fabs(get(&r.value, i, 0, lane))
    cdef int j
    for j in range(r.map.n):
        total += fabs(get(&r.slope, i, j, lane) * get(&state.mean, j, 0, lane))
    return total


cdef void drop_determined(Regressor* r, const Belief* state, M gain, M rest) noexcept nogil:
    """After Lemma 1, zero the pivots of `r.noise` and `rest` that are only rounding."""
    cdef bint single = r.block.single
    cdef double ratio = 4 * rank_ratio(single), floor
    cdef double slope_ratio = sqrt(epsilon(single)) if r.rough else ratio
    cdef int lanes = r.block.lanes, i, lane
    for lane in range(lanes):
        for i in range(r.map.size):
            if r.own_noise.exact[i * lanes + lane]:
                floor = slope_ratio * spread_of(r, state, i, lane)
                if r.method == SIGMA_POINTS:
                    floor += ratio * size_of(r, state, i, lane)
                if get(&r.noise, i, i, lane) <= floor:
                    drop_pivot(&r.noise, gain, rest, i, lane)
    drop_thin_pivots(rest, NULL, NULL, NULL)


cdef int find_contradiction(
    const Regressor* r, const Belief* state, M innovation, M whitened, int lane
) noexcept nogil:
    """The first determined component that was measured otherwise, or -1."""
    cdef double slack = 16 * sqrt(epsilon(False)) + 64 * epsilon(r.block.single), rest, term
    cdef double scale
    cdef int i, j
    for i in range(r.map.size):
        if get(&r.noise, i, i, lane) == 0:
            rest = get(innovation, i, 0, lane)
            scale = size_of(r, state, i, lane) + spread_of(r, state, i, lane)
            for j in range(i):
                term = get(&r.noise, i, j, lane) * get(whitened, j, 0, lane)
                rest -= term
                scale += fabs(term)
            if fabs(rest) > (sqrt(slack) if r.rough else slack) * scale:
                return i
    return -1


cdef void clean_posterior(
    const Regressor* r, const Belief* state, M rest, M shift, const Belief* posterior
) noexcept nogil:
    """Zero the rows, and then the means, that cancellation has left as mere rounding.

    Later steps have nothing to compare them with, and would take them for real.
    """
    cdef double ratio = 4 * rank_ratio(r.block.single), mean
    cdef int i, j, lane
    for lane in range(r.block.lanes):
        for i in range(r.map.n):
            if is_rounding(r, state, rest, posterior, i, lane):
                for j in range(i + 1):
                    put(&posterior.chol, i, j, lane, 0)
                mean = fabs(get(&state.mean, i, 0, lane)) + product_size(state, shift, i, 0, lane)
                if fabs(get(&posterior.mean, i, 0, lane)) <= ratio * mean:
                    put(&posterior.mean, i, 0, lane, 0)


cdef bint is_rounding(const Regressor* r, const Belief* state, M rest, const Belief* posterior,
                      int i, int lane) noexcept nogil:
    cdef double ratio = 4 * rank_ratio(r.block.single), floor = 0
    cdef double before = row_peak(&state.chol, i, lane), after = row_peak(&posterior.chol, i, lane)
    cdef int j
    for j in range(i + 1):
        floor = max(floor, ratio * product_size(state, rest, i, j, lane))
    if r.method != LINEAR:
        # A function's values were rounded, too.
        floor += ratio * (before + fabs(get(&state.mean, i, 0, lane)))
    return after <= min(floor, 1e-3 * before)


cdef double product_size(const Belief* state, M right, int i, int j, int lane) noexcept nogil:
    """Entry (i, j) of |L| |right|."""
    cdef double total = 0
    cdef int k
    for k in range(i + 1):
        total += fabs(get(&state.chol, i, k, lane) * get(right, k, j, lane))
    return total

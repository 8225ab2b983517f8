# Components with no noise, which can make a prediction, an innovation or a posterior singular.
#
# What should cancel to zero leaves rounding instead. A later step has nothing to compare that
# with, and would take it for real, so it is removed where it arises.
#
# A measured component that the state and the earlier components already determine tells nothing.
# It is left out if it agrees with them, and is a contradiction if it does not.

from libc.math cimport INFINITY, fabs, hypot, sqrt

from ..base.kernels cimport Belief, M, Matrix, by_rows, epsilon, get, put
from ..base.native cimport interrupted_after
from ..base.pivots cimport drop_pivot, drop_thin_pivots, is_singular, rank_ratio, row_peak
from ..regress.geometry cimport first_row, normalise, size_at
from ..regress.regressor cimport LINEAR, SIGMA_POINTS, Regressor, is_exact, is_rough
from ..state.estimate cimport Estimate
from ..state.sensor cimport Score, Sensor


cdef inline bint has_exact(const Regressor* r, int lane) noexcept nogil:
    cdef int i
    for i in range(r.output.dim):
        if is_exact(r, i, lane):
            return True
    return False


cdef inline void move_exact_axes(const Regressor* r) noexcept nogil:
    """Turning a rotation's noise keeps its rank, but may move its zero pivots to other rows."""
    cdef int lanes = r.block.lanes, first, count, smaller, i, j, k, lane
    for k in range(r.output.rotations.count):
        first = first_row(&r.output, k)
        for lane in range(lanes):
            count = 0
            for i in range(first, first + 3):
                count += is_exact(r, i, lane)
            for i in range(first, first + 3):
                smaller = 0
                for j in range(first, first + 3):
                    smaller += get(&r.noise, j, j, lane) < get(&r.noise, i, i, lane)
                r.own_noise.exact[i * lanes + lane] = smaller < count


cdef inline double product_size(M left, M right, int i, int j, int lane) noexcept nogil:
    """Entry (i, j) of |left| |right|, the scale of the product's rounding."""
    cdef double total = 0
    cdef int k
    for k in range(left.cols):
        total += fabs(get(left, i, k, lane) * get(right, k, j, lane))
    return total


cdef inline double slope_ratio(const Regressor* r, int lane) noexcept nogil:
    """The relative error of a product with the slope."""
    return sqrt(epsilon(r.block.single)) if is_rough(r, lane) else 4 * rank_ratio(r.block.single)


cdef inline void clean_cross(const Regressor* r, const Belief* state) noexcept nogil:
    """Before a prediction, zero the rows that a singular state's spread has cancelled in."""
    cdef int i, lane
    for lane in range(r.block.lanes):
        if is_singular(&state.chol, lane):
            for i in range(r.input.dim):
                if is_exact(r, i, lane) and not interrupted_after(r.input.dim * r.input.dim):
                    clean_row(r, state, i, lane)


cdef inline void clean_row(const Regressor* r, const Belief* state, int i, int lane) noexcept nogil:
    cdef double floor = 0, product = 0
    cdef int n = r.input.dim, j
    if r.method == SIGMA_POINTS:
        # The slope may not be at hand, but this row has the units of the state's.
        floor = max(size_at(&r.input, &state.mean, i, lane), fabs(get(&r.value, i, 0, lane)))
        floor = rank_ratio(r.block.single) * (floor + row_peak(&state.chol, i, lane))
    for j in range(n):
        if r.method != SIGMA_POINTS or is_rough(r, lane):
            product = slope_ratio(r, lane) * product_size(&r.slope, &state.chol, i, j, lane)
        if fabs(get(&r.cross, i, j, lane)) > floor + product:
            return
    for j in range(n):
        put(&r.cross, i, j, lane, 0)
    if row_peak(&r.noise, i, lane) <= floor:
        for j in range(i + 1):
            put(&r.noise, i, j, lane, 0)


cdef inline void drop_predicted(const Regressor* r, const Belief* state, M gain,
                                M rest) noexcept nogil:
    """After it, drop the pivots that are rounding. With a state of full rank a thin pivot is
    more likely real, and comes of a vague prior."""
    cdef double ratio = rank_ratio(r.block.single)
    cdef int i, lane
    for lane in range(r.block.lanes):
        if is_singular(&state.chol, lane):
            for i in range(r.input.dim):
                if is_exact(r, i, lane):
                    if get(&r.noise, i, i, lane) <= ratio * row_peak(&r.noise, i, lane) < INFINITY:
                        drop_pivot(&r.noise, gain, rest, i, lane)


cdef inline double spread_of(const Regressor* r, const Belief* state, int i,
                             int lane) noexcept nogil:
    """The spread that component i of a measurement would have if nothing cancelled."""
    cdef double total = row_peak(&r.noise, i, lane)
    cdef int j
    for j in range(r.input.dim):
        total += fabs(get(&r.slope, i, j, lane)) * row_peak(&state.chol, j, lane)
    return total


cdef inline double size_of(const Regressor* r, const Belief* state, int i, int lane) noexcept nogil:
    """Its size, likewise."""
    cdef double total = 0
    cdef int j
    for j in range(r.input.dim):
        total += fabs(get(&r.slope, i, j, lane)) * size_at(&r.input, &state.mean, j, lane)
    return size_at(&r.output, &r.value, i, lane) + total


cdef inline double rounding_of(const Regressor* r, const Belief* state, int i,
                               int lane) noexcept nogil:
    """The spread that rounding alone could give it."""
    cdef double floor = slope_ratio(r, lane) * spread_of(r, state, i, lane)
    if r.method == SIGMA_POINTS:
        floor += 4 * rank_ratio(r.block.single) * size_of(r, state, i, lane)
    return floor


cdef inline Matrix kept_cross(const Regressor* r) noexcept nogil:
    return by_rows(r.entries, r.output.dim, r.input.dim, r.block.lanes, r.block.single)


cdef inline void keep_cross(Regressor* r) noexcept nogil:
    """Before an update, save the cross-covariance, which Lemma 1 overwrites."""
    cdef Matrix kept = kept_cross(r)
    r.block.kernels.copy(&kept, &r.cross)


cdef inline bint has_sharp(const Regressor* r, M pivots, int lane) noexcept nogil:
    """Whether a component with noise has shrunk the spread so far that it looks like rounding."""
    cdef int i
    for i in range(r.output.dim):
        if not is_exact(r, i, lane):
            if get(pivots, i, 0, lane) <= 1e-3 * get(&r.noise, i, i, lane):
                return True
    return False


cdef inline void drop_determined(Regressor* r, const Belief* state, M gain, M rest) noexcept nogil:
    """After Lemma 1, zero the pivots of `r.noise` and `rest` that are only rounding."""
    cdef int i, lane
    for lane in range(r.block.lanes):
        for i in range(r.output.dim):
            if is_exact(r, i, lane) and get(&r.noise, i, i, lane) <= rounding_of(r, state, i, lane):
                drop_pivot(&r.noise, gain, rest, i, lane)
        if has_exact(r, lane):
            drop_thin_pivots(rest, lane)


cdef inline void score_contradictions(const Estimate* e, const Sensor* sensor) noexcept nogil:
    cdef Score* score
    cdef Belief row
    cdef int lane
    row.mean, row.chol = sensor.whitened, sensor.regressor.noise
    for lane in range(e.block.lanes):
        score = &sensor.scores[lane]
        score.contradicted = find_contradiction(&sensor.regressor, &e.state, &sensor.innovation, 0,
                                                &row, lane)
        if score.contradicted >= 0:
            score.nis, score.likelihood.partial = INFINITY, -INFINITY
        elif sensor.rivalled:
            score.near_miss = find_miss(&sensor.regressor, &e.state, &sensor.innovation, 0, &row,
                                        4 * rank_ratio(e.block.single), lane)


cdef inline int find_contradiction(const Regressor* r, const Belief* state, M innovation, int start,
                                   const Belief* part, int lane) noexcept nogil:
    cdef double slack = 1e-3 if r.block.single else 1e-5 if is_rough(r, lane) else 1e-7
    return find_miss(r, state, innovation, start, part, slack, lane)


cdef inline int find_miss(const Regressor* r, const Belief* state, M innovation, int start,
                          const Belief* part, double slack, int lane) noexcept nogil:
    """The first determined component that was measured otherwise, or -1.

    `part` has the whitened innovation and the factor of some components, from `start` on.
    """
    cdef double rest, term, scale
    cdef int i, j
    for i in range(start, start + part.chol.rows):
        if get(&part.chol, i - start, i - start, lane) == 0:
            rest = get(innovation, i, 0, lane)
            scale = size_of(r, state, i, lane) + spread_of(r, state, i, lane)
            for j in range(i - start):
                term = get(&part.chol, i - start, j, lane) * get(&part.mean, j, 0, lane)
                rest -= term
                scale += fabs(term)
            if fabs(rest) > slack * scale:
                return i
    return -1


cdef inline void clean_exact(Estimate* e, Sensor* sensor) noexcept nogil:
    """Once the posterior is there."""
    cdef Regressor* r = &sensor.regressor
    cdef int lane
    for lane in range(e.block.lanes):
        if has_exact(r, lane) and not sensor.scores[lane].rejected:
            e.block.exact[lane] = e.block.any_exact = True
            clean_posterior(r, &e.state, &sensor.pivots, &e.rest, &e.shift, &e.next, lane)
            enforce_determined(r, &e.state, &sensor.innovation, &e.rest, &e.next, lane)
    normalise(&e.space, &e.next.mean)


cdef inline void enforce_determined(Regressor* r, const Belief* state, M innovation, M rest,
                                    const Belief* posterior, int lane) noexcept nogil:
    """Put the posterior back on each constraint that the state already met.

    Otherwise rounding would pile up across it, row after row, until it passed for a spread.
    """
    cdef Matrix cross = kept_cross(r)
    cdef double excess
    cdef int n = r.input.dim, i, j, k
    for i in range(r.output.dim):
        if get(&r.noise, i, i, lane) != 0 or interrupted_after(n * n):
            continue
        if row_peak(&r.noise, i, lane) > rounding_of(r, state, i, lane):
            continue  # It follows from the earlier components, not from the state.
        for k in range(n):
            put(&r.shift, k, 0, lane, row_peak(&posterior.chol, k, lane))
        share_out(r, i, get(innovation, i, 0, lane), &posterior.mean, 0, lane)
        for j in range(n):
            excess = 0
            for k in range(j, n):
                excess += get(&cross, i, k, lane) * get(rest, k, j, lane)
            if get(&posterior.chol, j, j, lane) > 0:
                share_out(r, i, -excess, &posterior.chol, j, lane)
                put(&posterior.chol, j, j, lane, max(0, get(&posterior.chol, j, j, lane)))


cdef inline void share_out(const Regressor* r, int i, double change, M m, int j,
                           int lane) noexcept nogil:
    """Change  slope[i] m[:, j]  through rows j onwards, as little as can be beside their
    spreads, which are in `r.shift`."""
    cdef double whole = 0, below = 0, reach
    cdef int k
    for k in range(m.rows):
        reach = get(&r.slope, i, k, lane) * get(&r.shift, k, 0, lane)
        whole, below = hypot(whole, reach), hypot(below, reach if k >= j else 0)
    if below > 1e-3 * whole and fabs(change) < 0.01 * below:
        for k in range(j, m.rows):
            reach = get(&r.slope, i, k, lane) * get(&r.shift, k, 0, lane)
            put(m, k, j, lane,
                get(m, k, j, lane) + change / below * reach / below * get(&r.shift, k, 0, lane))


cdef inline void clean_posterior(const Regressor* r, const Belief* state, M pivots, M rest, M shift,
                                 const Belief* posterior, int lane) noexcept nogil:
    """Zero the rows, and then their means, that have cancelled. `pivots` are the noise's."""
    cdef double ratio = 4 * rank_ratio(r.block.single), mean
    cdef int i, j
    for i in range(r.input.dim):
        if is_rounding(r, state, pivots, rest, posterior, i, lane):
            for j in range(i + 1):
                put(&posterior.chol, i, j, lane, 0)
            mean = fabs(get(&state.mean, i, 0, lane)) + product_size(&state.chol, shift, i, 0, lane)
            if r.method != LINEAR:
                mean += row_peak(&state.chol, i, lane)
            if fabs(get(&posterior.mean, i, 0, lane)) <= ratio * mean:
                put(&posterior.mean, i, 0, lane, 0)


cdef inline bint is_rounding(const Regressor* r, const Belief* state, M pivots, M rest,
                             const Belief* posterior, int i, int lane) noexcept nogil:
    cdef double before = row_peak(&state.chol, i, lane), after = row_peak(&posterior.chol, i, lane)
    cdef int j
    if after > 1e-3 * before or interrupted_after(r.input.dim * r.input.dim):
        return False
    cdef bint sharp = has_sharp(r, pivots, lane)
    cdef double scale = 0 if sharp else before
    for j in range(i + 1):
        scale = max(scale, 4 * product_size(&state.chol, rest, i, j, lane))
    if r.method != LINEAR and not sharp:
        scale += 4 * size_at(&r.input, &state.mean, i, lane)  # A function's values were rounded.
    if is_rough(r, lane) and not sharp and after <= slope_ratio(r, lane) * before:
        return True
    return after <= rank_ratio(r.block.single) * scale

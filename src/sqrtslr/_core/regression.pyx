"""Corollary 1: statistical linear regression of a map about a Gaussian."""

from libc.math cimport cbrt, fabs
from libc.string cimport memset

from .angles cimport spread_widely, unwrap
from .block cimport (
    JACOBIAN,
    MEAN,
    OBSERVATION,
    OK,
    OVERFLOWED,
    clear,
    epsilon,
    new_matrix,
    new_scratch,
    take,
    take_dirty,
)
from .kernels cimport Kernels, M, by_rows, get, itemsize, part_of, put
from .noise cimport build_noise, open_noise
from .problem cimport AXES, CENTRE, NODES, TAYLOR, Mean, Source
from .rank cimport row_peak
from .sources cimport blame_value, evaluate, mask_rows, open_caller, turn_to

cdef Points CENTRE_ALONE = Points(0, True, NULL, NULL, NULL, 0, 0, 0)
cdef Angles NO_ANGLES = Angles(0, NULL)


cdef Status regress(Regressor* r, const Belief* about) noexcept nogil:
    """Fill `value`, `noise`, and `effect` for sigma points or else `slope`."""
    cdef Status status
    r.any_widened = False
    r.block.kernels.copy(&r.centre, &about.mean)
    if r.method == SIGMA_POINTS or r.own_noise.uses_state:
        r.block.kernels.spread(&r.points, &about.mean, &about.chol, &r.rule)
    status = build_noise(&r.own_noise, &r.caller, &r.noise, &r.points, &r.centre)
    if status:
        return status
    if r.method == SIGMA_POINTS:
        return regress_points(r, about)
    if r.method == DIFFERENCES:
        return differentiate(r, about)
    if r.method != VALUE_ONLY:
        status = load_slope(r)
    return status or evaluate_centre(r, about)


cdef Status regress_points(Regressor* r, const Belief* about) noexcept nogil:
    """value = A w,  effect = dA W Z',  noise ~ [noise, (dA - effect Z) sqrt(W)]."""
    cdef const Kernels* kernels = r.block.kernels
    cdef bint wide = r.map.angles.count and spread_widely(kernels, &r.points, r.state_angles)
    cdef bint needs_slope = r.caller.side == OBSERVATION and (wide or r.own_noise.any_exact)
    cdef Status status
    if needs_slope:
        # It tells how angles follow the state's, and the scale of a noiseless sensor's rounding.
        status = differentiate(r, about)
        if status:
            return status
        kernels.spread(&r.points, &about.mean, &about.chol, &r.rule)
    status = evaluate_mean(r, &r.points, &r.values)
    if status:
        return status
    unwrap(kernels, &r.values, r.map.angles, &r.points, r.state_angles if wide else NO_ANGLES,
           &r.slope if needs_slope else NULL)
    cdef Matrix effect = r.effect
    if r.rule.nodes == NULL and r.rule.count < 2 * effect.cols:
        clear(&effect)
        effect.cols = r.rule.count // 2
    kernels.regress(&r.value, &effect, &r.residual, &r.values, &r.rule)
    if not kernels.finite(&r.value):
        return blame_mean(r, &r.points, &r.values)
    kernels.absorb(&r.noise, &r.residual, NULL, r.scratch)
    return OK


cdef double probe_step(double mean, double spread, bint single) noexcept nogil:
    """A step for differences; zero only if the spread is.

    It balances rounding against a curvature on the scale of the spread, but keeps well clear of
    the mean's last digits if the spread allows.
    """
    cdef double eps = epsilon(single), size = fabs(mean)
    if spread == 0:
        return 0
    cdef double balanced = cbrt(eps * max(size, spread)) * cbrt(spread) ** 2
    return max(balanced, min((5e-3 if single else 2e-9) * size, spread), 64 * eps * size)


cdef Status differentiate(Regressor* r, const Belief* about) noexcept nogil:
    """The value at the mean, and the slope by central differences."""
    cdef int n = r.map.n, lanes = r.block.lanes, i, lane
    cdef bint single = r.block.single
    cdef Points axes = Points(2 * n, True, NULL, NULL, NULL, 1, 0, 0)
    cdef Matrix points = by_rows(r.points.data, n, 2 * n + 1, lanes, single)
    cdef Matrix values = by_rows(r.values.data, r.map.size, 2 * n + 1, lanes, single)
    cdef Matrix unused = by_rows(r.residual.data, r.map.size, n, lanes, single)
    cdef double size, step
    for i in range(n):
        for lane in range(lanes):
            size = fabs(get(&about.mean, i, 0, lane))
            step = probe_step(size, row_peak(&about.chol, i, lane), single)
            # Round the step as adding it to the mean will.
            put(&r.steps, i, i, lane, size + step)
            put(&r.steps, i, i, lane, get(&r.steps, i, i, lane) - size)
    r.block.kernels.spread(&points, &about.mean, &r.steps, &axes)
    cdef Status status = evaluate_mean(r, &points, &values)
    if status:
        return status
    unwrap(r.block.kernels, &values, r.map.angles, &points, NO_ANGLES, NULL)
    r.block.kernels.regress(&r.value, &r.effect, &unused, &values, &axes)
    if not r.block.kernels.finite(&r.value):
        return blame_mean(r, &points, &values)
    r.block.kernels.divide(&r.slope, &r.effect, &r.steps, r.scratch)
    return OK


cdef Status evaluate_centre(Regressor* r, const Belief* about) noexcept nogil:
    cdef Matrix values = by_rows(r.value.data, r.map.size, 1, r.block.lanes, r.block.single)
    cdef Status status = OK
    cdef int k
    if r.method == LINEAR:
        r.block.kernels.multiply(&r.value, NULL, &r.slope, &about.mean, 0)
        for k in range(r.map.mean_count):
            add_offset(&r.map.means[k], &values)
        mask_rows(&r.caller, &values, 0)
    else:
        status = evaluate_mean(r, &r.centre, &values)
    if status or r.block.kernels.finite(&values):
        return status
    return blame_mean(r, &r.centre, &values)


cdef Status evaluate_mean(Regressor* r, M points, M values) noexcept nogil:
    cdef const Mean* mean
    cdef Matrix rows
    cdef Status status
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        turn_to(&r.caller, MEAN, k)
        rows = part_of(values, mean.start, 0, mean.size, values.cols)
        if mean.linear:
            status = apply_matrix(r, mean, points, &rows)
            add_offset(mean, values)
        else:
            status = evaluate(&r.caller, &mean.source, points, &rows, 1)
        if status:
            return status
    mask_rows(&r.caller, values, 0)
    return OK


cdef Status apply_matrix(Regressor* r, const Mean* mean, M points, M values) noexcept nogil:
    """A linear part at each point, for a map that is evaluated and not multiplied."""
    cdef Matrix matrix = part_of(&r.effect, mean.start, 0, mean.size, r.map.n)
    cdef Status status = load_matrix(r, mean, &mean.source, &matrix)
    cdef int i, j, p, lane
    cdef double total
    for lane in range(values.lanes):
        for i in range(values.rows):
            for p in range(values.cols):
                total = 0
                for j in range(matrix.cols):
                    total += get(&matrix, i, j, lane) * get(points, j, p, lane)
                put(values, i, p, lane, total)
    return status


cdef inline void add_offset(const Mean* mean, M values) noexcept nogil:
    cdef int i, p, lane
    if mean.offset != NULL:
        for i in range(mean.start, mean.start + mean.size):
            for p in range(values.cols):
                for lane in range(values.lanes):
                    put(values, i, p, lane, get(values, i, p, lane) + mean.offset[i - mean.start])


cdef Status load_slope(Regressor* r) noexcept nogil:
    """The matrices of the linear parts, and the Jacobians of the others."""
    if r.slope_cached:
        return OK
    cdef const Mean* mean
    cdef const Source* source
    cdef Matrix rows
    cdef Status status
    cdef bint constant = not r.caller.gaps
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        source = &mean.source if mean.linear else &mean.jacobian
        turn_to(&r.caller, MEAN if mean.linear else JACOBIAN, k)
        rows = part_of(&r.slope, mean.start, 0, mean.size, r.map.n)
        status = load_matrix(r, mean, source, &rows)
        if status:
            return status
        constant &= source.constant
    r.slope_cached = constant
    return OK


cdef Status load_matrix(Regressor* r, const Mean* mean, const Source* source,
                        M out) noexcept nogil:
    cdef Matrix column = by_rows(r.entries, out.rows * out.cols, 1, out.lanes, out.single)
    cdef Matrix matrix = by_rows(column.data, out.rows, out.cols, out.lanes, out.single)
    cdef Status status = evaluate(&r.caller, source, &r.centre, &column, out.cols)
    if status:
        return status
    mask_rows(&r.caller, &matrix, mean.start)
    r.block.kernels.copy(out, &matrix)
    return OK if r.block.kernels.finite(out) else blame_value(&r.caller, out, &r.centre)


cdef Status blame_mean(Regressor* r, M points, M values) noexcept nogil:
    """Find why `value` is not finite: a function's result, or else overflow."""
    cdef const Mean* mean
    cdef Matrix rows
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        turn_to(&r.caller, MEAN, k)
        rows = part_of(values, mean.start, 0, mean.size, values.cols)
        if not mean.linear and blame_value(&r.caller, &rows, points):
            return r.block.fault.status
    blame_value(&r.caller, &r.value, &r.centre)
    r.block.fault.status = OVERFLOWED
    return OVERFLOWED


cdef Method choose_method(const Map* map, const Rule* rule) noexcept nogil:
    cdef bint linear = True, differentiable = True
    cdef int k
    for k in range(map.mean_count):
        linear &= map.means[k].linear
        differentiable &= map.means[k].linear or map.means[k].jacobian.call != NULL
    if linear:
        return LINEAR
    if rule.kind == TAYLOR:
        return DERIVATIVE if differentiable else DIFFERENCES
    return VALUE_ONLY if rule.kind == CENTRE else SIGMA_POINTS


cdef Points choose_points(const Map* map, const Rule* rule) noexcept nogil:
    cdef bint centred = map.angles.count > 0
    cdef int n = map.n, k = map.reach or n
    cdef double outer = rule.outer, gamma = rule.gamma
    if rule.kind == AXES:
        if k < n:
            # The points of the axes that the map does not read are the centre, as it sees them.
            outer *= <double>k / n
            gamma += rule.radius ** 2 * (1.0 / k - 1.0 / n)
        centred |= outer != 1 or gamma != 0
        return Points(2 * k, centred, NULL, NULL, NULL, rule.radius, outer, gamma)
    if rule.kind == NODES:
        return Points(rule.count, centred, rule.nodes, rule.weights, rule.root_weights, 0, 0, 0)
    return CENTRE_ALONE


cdef void open_regressor(
    Regressor* r, Arena* arena, Block* block, Side side, const Map* map, const Rule* rule,
    Angles state_angles,
) noexcept nogil:
    cdef int n = map.n, size = map.size, lanes = block.lanes
    cdef size_t cell = lanes * itemsize(block.single)
    memset(r, 0, sizeof(Regressor))
    r.block = block
    r.map = map
    r.state_angles = state_angles
    r.method = choose_method(map, rule)
    r.rule = choose_points(map, rule)
    cdef int count = r.rule.count + r.rule.centred
    cdef int columns = r.rule.count
    if rule.kind != NODES:
        columns = r.rule.count // 2 + (r.rule.gamma > 0)
    cdef size_t room = max(count, 2 * n + 1)
    open_caller(&r.caller, arena, block, side, map, <int>room)
    open_noise(&r.own_noise, arena, &r.caller, map, &r.rule)
    r.value = new_matrix(arena, block, size, 1)
    r.effect = new_matrix(arena, block, size, n)
    r.slope = new_matrix(arena, block, size, n)
    r.noise = new_matrix(arena, block, size, size)
    r.steps = new_matrix(arena, block, n, n)
    r.widened = new_matrix(arena, block, n, n)
    r.widened_lanes = <char*>take(arena, lanes, 1)
    r.shift = new_matrix(arena, block, n, 1)
    r.entries = take_dirty(arena, <size_t>size * n, cell)
    r.centre = by_rows(take(arena, n, cell), n, 1, lanes, block.single)
    r.points = by_rows(take_dirty(arena, room * n, cell), n, count, lanes, block.single)
    r.values = by_rows(take_dirty(arena, room * size, cell), size, count, lanes, block.single)
    r.residual = by_rows(take_dirty(arena, room * size, cell), size, columns, lanes, block.single)
    r.scratch = new_scratch(arena, block, size + n, max(n, columns))

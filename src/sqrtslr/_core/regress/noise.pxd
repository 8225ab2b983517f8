# The factor of sum_i w_i Omega(u_i), from noise in any of its forms.

from libc.math cimport isfinite, sqrt
from libc.string cimport memset

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport Block, absorb_columns, blame_overflow, new_matrix, new_scratch
from ..base.codes cimport INTERRUPTED, NEGATIVE, NOISE, NOT_FINITE, NOT_LOWER, OK, Status
from ..base.kernels cimport (
    M, Matrix, Points, assign, by_rows, clear, diagonal_of, get, itemsize, part_of, put,
)
from ..base.pivots cimport rank_ratio, row_peak
from ..base.problem cimport (
    CHOL, COV, STD, VARIANCE, Map, Noise, columns_of, is_diagonal, is_own_array, matrix_of,
)
from ..base.roots cimport semidefinite_root
from .evaluate cimport Caller, blame, blame_value, evaluate, fault_of, is_silent, mask_rows, turn_to
from .patterns cimport Average, average_terms, open_average

# Builds the factor of a map's own noise.
cdef struct NoiseBuilder:
    const Map* map
    bint uses_state
    bint constant
    bint diagonal   # every block is
    bint unmasked   # the constant blocks are the map's own deviations, which gaps need not change
    bint cached
    bint had_gaps   # when it was last built
    bint intact     # the factor that was last built has not been changed since
    Matrix cache    # the constant blocks
    char* exact     # size x lanes: components with no noise apart from the earlier ones'
    bint any_exact
    void* factors   # a source's values at the points
    Average* averages  # by block, for those whose sources have a pattern
    void* trial     # one more state, and the values there
    double* covariances
    double* work
    void* weights   # the points' root weights, over and over
    void* scratch


cdef inline void open_noise(NoiseBuilder* builder, Arena* arena, const Caller* caller,
                            const Map* map, const Points* rule, bint probed) noexcept nogil:
    """If `probed`, a point of no weight comes before the rule's."""
    cdef const Block* block = caller.block
    cdef const Noise* noise
    cdef int points = probed + rule.count + rule.centred, k
    cdef int size = map.output.dim + map.noise_size
    cdef size_t columns = 1, cells = 0, squares = 0, dense = 0, wanted
    memset(builder, 0, sizeof(NoiseBuilder))
    builder.map = map
    builder.constant = builder.diagonal = builder.unmasked = True
    for k in range(map.noise_count):
        noise = &map.noises[k]
        builder.uses_state |= noise.source.uses_state
        builder.constant &= noise.source.constant
        builder.diagonal &= is_diagonal(noise)
        if noise.source.constant:
            builder.unmasked &= is_diagonal(noise) and is_own_array(&noise.source)
        wanted = <size_t>columns_of(noise) * (points if noise.source.uses_state else 1)
        columns = max(columns, wanted)
        cells = max(cells, wanted * noise.size)
        if noise.form in (VARIANCE, COV):
            squares = max(squares, wanted * noise.size)
        if noise.form == COV:
            dense = max(dense, <size_t>noise.size)
    builder.averages = <Average*>take(arena, map.noise_count, sizeof(Average))
    builder.cache = new_matrix(arena, block, size, size)
    builder.exact = <char*>take(arena, size, block.lanes)
    builder.factors = take_dirty(arena, cells * block.lanes, itemsize(block.single))
    for k in range(map.noise_count):
        if map.noises[k].source.pattern != NULL and not arena.failed:
            open_average(&builder.averages[k], arena, block, &map.noises[k], points)
    builder.trial = take_dirty(arena, <size_t>(map.n + size) * block.lanes, sizeof(double))
    builder.covariances = <double*>take_dirty(arena, squares * block.lanes, sizeof(double))
    builder.work = <double*>take_dirty(arena, dense * (3 * dense + 1), sizeof(double))
    builder.scratch = new_scratch(arena, block, size, <int>columns)
    builder.weights = take(arena, columns + block.kernels.width, itemsize(block.single))
    cdef Matrix weights = by_rows(builder.weights, 1, <int>columns, 1, block.single)
    if builder.uses_state and not arena.failed:
        for k in range(weights.cols):
            put(&weights, 0, k, 0, root_weight(rule, k % points - probed))


cdef inline double root_weight(const Points* rule, int point) noexcept nogil:
    if point < 0:
        return 0
    if rule.nodes != NULL:
        return rule.root_weights[point] if point < rule.count else 0
    return sqrt(rule.outer / rule.count if point < rule.count else max(0, 1 - rule.outer))


cdef inline Status build_noise(NoiseBuilder* builder, Caller* caller, M chol, M points,
                               M centre) noexcept nogil:
    """Fill `chol`. A missing component gets unit noise of its own, which tells nothing.

    A diagonal factor may be a column, if the builder's cache is one too.
    """
    cdef Status status
    cdef bint intact = builder.intact and builder.constant
    builder.intact = False
    if builder.cached and (builder.unmasked or not caller.gaps):
        if not intact:
            assign(chol, &builder.cache)
        if builder.constant and not (caller.gaps or builder.had_gaps):
            return OK
    else:
        builder.cached = False
        clear(chol)
        status = build_blocks(builder, caller, chol, points, centre, True)
        if status:
            return status
        if builder.unmasked or not caller.gaps:
            assign(&builder.cache, chol)
            builder.cached = True
    status = build_blocks(builder, caller, chol, points, centre, False)
    if status:
        return status
    builder.had_gaps = caller.gaps
    if caller.gaps:
        fill_gaps(caller, chol)
    mark_exact(builder, caller.block, chol)
    return OK


cdef inline Matrix as_square(M chol) noexcept nogil:
    """A diagonal factor that is a column, as a square of which only the diagonal may be used."""
    cdef Matrix square = chol[0]
    if chol.cols < chol.rows:
        square.cols, square.col_step = chol.rows, 0
    return square


cdef inline void fill_gaps(const Caller* caller, M chol) noexcept nogil:
    cdef Matrix square = as_square(chol)
    cdef int k, lane
    for lane in range(chol.lanes):
        for k in range(chol.rows):
            if caller.missing[k * chol.lanes + lane]:
                put(&square, k, k, lane, 1)


cdef inline Status build_blocks(NoiseBuilder* builder, Caller* caller, M chol, M points, M centre,
                                bint constant) noexcept nogil:
    """Fill the diagonal blocks that are constant, or those that are not."""
    cdef const Noise* noise
    cdef M where
    cdef Matrix whole = as_square(chol), square
    cdef Status status = OK
    cdef int k
    for k in range(builder.map.noise_count):
        noise = &builder.map.noises[k]
        if noise.source.constant != constant or status:
            continue
        if constant or not is_silent(caller, noise.start, noise.size):
            turn_to(caller, NOISE, k)
            square = part_of(&whole, noise.start, noise.start, noise.size, noise.size)
            where = points if noise.source.uses_state else centre
            if noise.source.pattern != NULL:
                status = average_terms(&builder.averages[k], caller, noise, &square, where,
                                       builder.weights)
            elif is_diagonal(noise):
                status = build_diagonal(builder, caller, noise, &square, where)
            else:
                status = build_dense(builder, caller, noise, &square, where)
    return status


cdef inline Status build_diagonal(NoiseBuilder* builder, Caller* caller, const Noise* noise, M chol,
                                  M points) noexcept nogil:
    cdef int count = points.cols, lanes = chol.lanes, i, p, lane
    cdef Matrix std = by_rows(builder.factors, noise.size, count, lanes, chol.single)
    cdef Matrix given = by_rows(builder.factors, noise.width, count, lanes, chol.single)
    cdef Matrix pivot, row
    cdef double value
    cdef bint masked = not (builder.unmasked and noise.source.constant)
    if noise.form == VARIANCE:
        given = by_rows(builder.covariances, noise.width, count, lanes, False)
    cdef Status status = evaluate(caller, &noise.source, points, &given, 1)
    if status:
        return status
    # From the last row, since one value may serve them all.
    for i in range(noise.size - 1, -1, -1):
        for p in range(count):
            for lane in range(lanes):
                value = get(&given, min(i, noise.width - 1), p, lane)
                if masked and caller.missing[(noise.start + i) * lanes + lane]:
                    value = 0
                if value < 0:
                    if noise.form != STD or not noise.source.uses_state:
                        return blame(caller, NEGATIVE, points, p, lane, i)
                    if p == 0:
                        status = require_scaling(builder, caller, noise, &given, points, i, lane)
                    if status:
                        return status
                    value = -value
                put(&std, i, p, lane, sqrt(value) if noise.form == VARIANCE else value)
                if not isfinite(get(&std, i, p, lane)):
                    return blame(caller, fault_of(value), points, p, lane, i)
    if count == 1:
        pivot = diagonal_of(chol)
        caller.block.kernels.copy(&pivot, &std)
        return OK
    for i in range(noise.size):
        pivot, row = part_of(chol, i, i, 1, 1), part_of(&std, i, 0, 1, count)
        absorb_columns(caller.block.kernels, &pivot, &row, builder.weights, builder.scratch)
    return OK


cdef inline Status require_scaling(NoiseBuilder* builder, Caller* caller, const Noise* noise,
                                   M given, M points, int i, int lane) noexcept nogil:
    """A deviation such as x / 20 scales a standard normal, so its sign does not matter. But one
    that is negative whatever the state comes of a bad input or parameter."""
    cdef int row = min(i, noise.width - 1), n = points.rows, j, k
    cdef double value = get(given, row, 0, lane)
    cdef Matrix elsewhere = by_rows(builder.trial, n, 1, points.lanes, points.single)
    cdef Matrix there = by_rows(builder.trial, n + noise.width, 1, points.lanes, points.single)
    for j in range(given.cols):
        if get(given, row, j, lane) != value:
            return OK
    for j in range(n):
        for k in range(points.lanes):
            put(&elsewhere, j, 0, k, (0.9 - 0.4 * j / n) * get(points, j, 0, k) + 0.01)
    there = part_of(&there, n, 0, noise.width, 1)
    cdef Status status = evaluate(caller, &noise.source, &elsewhere, &there, 1)
    if status == INTERRUPTED:
        return status
    if status or get(&there, row, 0, lane) != value:
        return OK
    return blame(caller, NEGATIVE, points, 0, lane, i)


cdef inline Status build_dense(NoiseBuilder* builder, Caller* caller, const Noise* noise, M chol,
                               M points) noexcept nogil:
    cdef int count = points.cols, lanes = chol.lanes
    # The same memory, as one column for each point and as all points' factors side by side.
    cdef Matrix entries = by_rows(builder.factors, noise.size * noise.width, count, lanes,
                                  chol.single)
    cdef Matrix factors = by_rows(builder.factors, noise.size, noise.width * count, lanes,
                                  chol.single)
    cdef Matrix checked = diagonal_of(chol)
    cdef bint trusted = is_own_array(&noise.source)
    cdef Status status
    if noise.form == COV:
        status = evaluate_roots(builder, caller, noise, &entries, points)
    else:
        status = evaluate(caller, &noise.source, points, &entries, noise.width)
        mask_rows(caller, &factors, noise.start)
    if not status and noise.form == CHOL and not trusted:
        status = check_lower(caller, &factors, points)
    if status:
        return status
    if noise.form == CHOL and trusted and not caller.gaps:
        caller.block.kernels.copy(chol, &factors)
        checked = chol[0]
    else:
        absorb_columns(caller.block.kernels, chol, &factors,
                       builder.weights if count > 1 else NULL, builder.scratch)
    if caller.block.kernels.finite(&checked):
        return OK
    return blame_value(caller, &factors, points) or blame_overflow(caller.block, &checked)


cdef inline Status evaluate_roots(NoiseBuilder* builder, Caller* caller, const Noise* noise,
                                  M roots, M points) noexcept nogil:
    """Evaluate covariances in float64, whose range their squares need, and factor each."""
    cdef int size = noise.size, lanes = roots.lanes, p, lane, e
    cdef Matrix given = by_rows(builder.covariances, roots.rows, roots.cols, lanes, False)
    cdef const char* missing = caller.missing + noise.start * lanes
    cdef bint rounded = roots.single or noise.source.single
    rounded |= matrix_of(builder.map, &noise.source).single
    cdef double* matrix = builder.work
    cdef Status status = evaluate(caller, &noise.source, points, &given, size)
    if status:
        return status
    for p in range(roots.cols):
        for lane in range(lanes):
            for e in range(size * size):
                matrix[e] = get(&given, e, p, lane)
                if missing[e // size * lanes + lane] or missing[e % size * lanes + lane]:
                    matrix[e] = 0
            status = semidefinite_root(matrix, size, rounded, matrix + size * size)
            if status == NOT_FINITE:
                status = fault_of(get(&given, size * size - 1, p, lane))
            if status:
                return blame(caller, status, points, p, lane, 0)
            for e in range(size * size):
                put(roots, e, p, lane, matrix[e])
    return OK


cdef inline Status check_lower(Caller* caller, M factors, M points) noexcept nogil:
    cdef int i, j, lane
    cdef double value
    for i in range(factors.rows):
        for j in range((i + 1) * points.cols, factors.cols):
            for lane in range(factors.lanes):
                value = get(factors, i, j, lane)
                if value != 0:
                    return blame(caller, NOT_LOWER if isfinite(value) else fault_of(value), points,
                                 j % points.cols, lane, i)
    return OK


cdef inline void mark_exact(NoiseBuilder* builder, const Block* block, M chol) noexcept nogil:
    cdef double ratio = 16 * rank_ratio(block.single)
    cdef int i, lane
    if chol.cols < chol.rows:
        builder.any_exact = False
        for lane in range(chol.lanes):
            for i in range(chol.rows):
                builder.exact[i * chol.lanes + lane] = get(chol, i, 0, lane) == 0
                builder.any_exact |= builder.exact[i * chol.lanes + lane]
        return
    builder.any_exact = block.kernels.thin(chol, chol, NULL, ratio)
    if builder.any_exact:
        for i in range(chol.rows):
            for lane in range(chol.lanes):
                builder.exact[i * chol.lanes + lane] = (
                    get(chol, i, i, lane) <= ratio * row_peak(chol, i, lane)
                )

# Corollary 1: statistical linear regression of a map about a Gaussian.

from libc.string cimport memset

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport Block, absorb_columns, checkpoint, fail, new_matrix, new_scratch
from ..base.codes cimport COMPILED, INTERRUPTED, OBSERVATION, OK, OWN, Side, Status
from ..base.kernels cimport (
    RIGHT_LOWER, Belief, Fit, M, Matrix, Points, by_rows, clear, diagonal_of, itemsize, part_of,
    rarely,
)
from ..base.native cimport interrupted_after
from ..base.problem cimport (
    AXES, CENTRE, NODES, TAYLOR, Map, Rule, Space, has_linear_mean, is_gaussian, slowest_origin,
)
from .blind_axes cimport find_blind_axes, leave_blind_axes
from .differences cimport differentiate, sharpen
from .embedding cimport (
    flatten_jacobian, join, joint_of, lift_centre, lift_points, open_embedding, split_noises,
)
from .evaluate cimport open_caller
from .means cimport (
    call_directly, direct_source, evaluate_centre, gives_float32, load_derived_slope, load_slope,
)
from .noise cimport build_noise, mark_exact, open_noise
from .regressor cimport (
    DERIVATIVE, DIFFERENCES, LINEAR, SIGMA_POINTS, VALUE_ONLY, Method, Regressor, Sample,
    without_probe,
)
from .sample_checks cimport clean_entering, watch_angles, watch_half_turns, watch_lost_noise
from .winding cimport open_winding, place_points, sum_sample, take_nearest, take_sample


cdef inline Status regress(Regressor* r, const Belief* about) noexcept nogil:
    """Fill `value`, `noise`, and `cross` for sigma points or else `slope`."""
    if r.method == SIGMA_POINTS:
        return sample_map(r, about) or regress_sample(r, about)
    cdef Status status = find_noise(r, about) or find_derivative(r, joint_of(r, about))
    if rarely(r.map.noise_size) and not status:
        r.block.kernels.multiply(&r.joint_cross, NULL, &r.joint_slope, &r.embedding.joint.chol,
                                 RIGHT_LOWER)
        absorb_entering(r)
    return status


cdef inline Status find_derivative(Regressor* r, const Belief* joint) noexcept nogil:
    if r.method == DIFFERENCES:
        return differentiate(r, joint) or sharpen(r, joint)
    if r.method == VALUE_ONLY:
        return evaluate_centre(r, joint)
    cdef Status status = load_slope(r) or evaluate_centre(r, joint)
    if not status and r.embedding.used:
        flatten_jacobian(r)
    return status


cdef inline Status find_noise(Regressor* r, const Belief* about) noexcept nogil:
    """Start a regression: place the points, and fill `noise` with the map's own."""
    r.any_widened, r.in_float32, r.has_slope = False, r.declares_float32, r.method != SIGMA_POINTS
    if interrupted_after(r.work):
        return fail(r.block, INTERRUPTED, 0, 0)
    if rarely(r.embedding.used):
        return find_embedded_noise(r, about)
    place(r, about)
    cdef M chol = &r.deviations if rarely(r.tall) else &r.noise
    return (build_noise(&r.own_noise, &r.caller, chol, &r.sample.points, &r.centre)
            or checkpoint(r.block, chol))


cdef inline void place(Regressor* r, const Belief* about) noexcept nogil:
    if r.reads_centre:
        r.block.kernels.copy(&r.centre, &about.mean)
    if r.method == SIGMA_POINTS or r.own_noise.uses_state:
        place_points(r, &r.sample, &about.mean, &about.chol)


cdef inline Status find_embedded_noise(Regressor* r, const Belief* about) noexcept nogil:
    """The factor of w is averaged over the states, as any noise's is, and then spreads w."""
    cdef M chol = &r.embedding.noises if r.map.noise_size else &r.noise
    join(r, about)
    place(r, joint_of(r, about))
    if r.reads_centre:
        lift_centre(r)
    cdef M points = lift_points(r, &r.sample.points) if r.own_noise.uses_state else NULL
    cdef Status status = build_noise(&r.own_noise, &r.caller, chol, points, &r.embedding.centre)
    if not status and r.map.noise_size:
        split_noises(r)
        mark_exact(&r.own_noise, r.block, &r.noise)
        place(r, &r.embedding.joint)
    return status or checkpoint(r.block, chol)


cdef inline void absorb_entering(Regressor* r) noexcept nogil:
    """What w does to the output is a noise of the map's own."""
    cdef Matrix cross = part_of(&r.joint_cross, 0, r.input.dim, r.output.dim, r.map.noise_size)
    if r.sample.rule.nodes != NULL:
        clean_entering(r)
    absorb_columns(r.block.kernels, &r.noise, &cross, NULL, r.scratch)
    mark_exact(&r.own_noise, r.block, &r.noise)
    if r.own_noise.any_exact:
        watch_lost_noise(r)


cdef inline Status sample_map(Regressor* r, const Belief* about) noexcept nogil:
    """The map's own noise, and its values A at the sigma points."""
    cdef Status status = OK
    if rarely(r.input.angles.count):
        status = watch_angles(r, about)
    if rarely(r.symmetry != NULL):
        status = status or find_blind_axes(r, about)
    status = status or find_noise(r, about)
    if rarely(is_noiseless_sensor(r)) and not (status or r.map.noise_size):
        status = find_scale(r, about)
    return status or take_values(r)


cdef inline bint is_noiseless_sensor(const Regressor* r) noexcept nogil:
    return r.caller.side == OBSERVATION and r.own_noise.any_exact


cdef inline Status find_scale(Regressor* r, const Belief* joint) noexcept nogil:
    """The slope tells the scale of a noiseless sensor's rounding. Finding it spoils the values."""
    cdef Status status = OK if load_derived_slope(r, joint) else differentiate(r, joint)
    r.has_slope = True
    place_points(r, &r.sample, &joint.mean, &joint.chol)
    return status


cdef inline Status take_values(Regressor* r) noexcept nogil:
    cdef Status status = OK
    if rarely(r.any_blind):
        leave_blind_axes(r, &r.sample.points)
    if r.direct != NULL and call_directly(r):
        if r.map.wrapped.count:
            take_nearest(r, &r.sample.values)
    else:
        status = take_sample(r, &r.sample, &r.value, &r.reached)
    if not status and (r.direct == NULL or r.direct.origin != OWN):
        r.in_float32 |= gives_float32(r, &r.sample.points, &r.sample.values)
    if rarely(r.map.has_rotations) and not status:
        watch_half_turns(r, &r.reached)
    return status


cdef inline Status regress_sample(Regressor* r, const Belief* about) noexcept nogil:
    """value = A w,  cross = dA W Z',  noise ~ [noise, (dA - cross Z) sqrt(W)]."""
    cdef const Sample* sample = &r.sample
    cdef Matrix room
    cdef Status status = sum_sample(r, sample, &r.value, &r.reached)
    if rarely(r.map.noise_size) and not status:
        absorb_entering(r)
        if is_noiseless_sensor(r):  # which shows only now
            status = (find_scale(r, &r.embedding.joint) or take_values(r)
                      or sum_sample(r, sample, &r.value, &r.reached))
    if status:
        return status
    if r.reached.cols < r.dimension:
        clear(&r.unreached)
    if r.unrounds:
        r.block.kernels.unround(&r.reached, without_probe(sample, &sample.points, &room),
                                &about.chol, &sample.rule, r.scratch)
    if r.non_gaussian:
        clear(&r.leftover)
    if not rarely(r.tall):
        absorb_columns(r.block.kernels, &r.leftover if r.non_gaussian else &r.noise,
                       &sample.residual, NULL, r.scratch)
    return OK


cdef inline void square_noise(Regressor* r) noexcept nogil:
    """Give a tall map's regression the `noise` that any other has."""
    cdef Matrix pivots = diagonal_of(&r.noise)
    if not r.tall:
        return
    clear(&r.noise)
    r.block.kernels.copy(&pivots, &r.deviations)
    if r.method == SIGMA_POINTS:
        absorb_columns(r.block.kernels, &r.noise, &r.sample.residual, NULL, r.scratch)


cdef inline Method choose_method(const Map* map, const Rule* rule) noexcept nogil:
    cdef bint differentiable = True
    cdef int k
    for k in range(map.mean_count):
        differentiable &= map.means[k].linear or map.means[k].jacobian.call != NULL
    if has_linear_mean(map):
        return LINEAR
    if rule.kind == TAYLOR:
        return DERIVATIVE if differentiable else DIFFERENCES
    return VALUE_ONLY if rule.kind == CENTRE else SIGMA_POINTS


cdef inline Points choose_points(const Map* map, const Rule* rule) noexcept nogil:
    cdef bint centred = map.wrapped.count or map.output.rotations.count
    cdef int n = rule.dimension, k = map.reach or n
    cdef double outer = rule.outer, gamma = rule.gamma
    if rule.kind == AXES:
        if k < n:
            # The points of the axes that the map does not read are the centre, as it sees them.
            outer *= <double>k / n
            gamma += rule.radius ** 2 * (1.0 / k - 1.0 / n)
        centred |= outer != 1 or gamma != 0
        return Points(2 * k, centred, False, NULL, NULL, NULL, rule.radius, outer, gamma)
    if rule.kind == NODES:
        return Points(rule.count, centred, False, rule.nodes, rule.weights, rule.root_weights,
                      0, 0, 0)
    return Points(0, True, False, NULL, NULL, NULL, 0, 0, 0)


cdef inline void renew_regressor(Regressor* r) noexcept nogil:
    """Forget what a run has shown of the map's functions, and what came of its inputs."""
    cdef int k
    r.declares_float32, r.differences.count = False, 0
    for k in range(r.map.mean_count):
        r.declares_float32 |= r.map.means[k].source.single and not r.block.single
        r.slope_cached &= not (r.map.means[k].source.input_count
                               or r.map.means[k].jacobian.input_count)
    for k in range(r.map.noise_count):
        r.own_noise.cached &= not (r.map.noises[k].source.constant
                                   and r.map.noises[k].source.input_count)
    for k in range(r.marginal_count):
        renew_regressor(r.marginals[k].regressor)


cdef inline void open_regression(Regressor* r, Arena* arena, Block* block, Side side,
                                 const Map* map, const Rule* rule,
                                 const Space* state) noexcept nogil:
    cdef int n = state.dim, size = map.output.dim, lanes = block.lanes, joint = rule.dimension
    cdef size_t cell = lanes * itemsize(block.single)
    cdef bint single = block.single
    memset(r, 0, sizeof(Regressor))
    r.block = block
    r.map = map
    r.input, r.output, r.dimension = state[0], map.output, joint
    r.method = choose_method(map, rule)
    cdef Points points = choose_points(map, rule)
    cdef bint probed = map.winds and r.method == SIGMA_POINTS
    cdef int count = probed + points.count + points.centred
    cdef int columns = points.count if points.nodes else points.count // 2 + (points.gamma > 0)
    cdef int width = block.kernels.width, k
    cdef int probes = max(2 * joint + 2, 12 if state.rotations.count else 0)
    cdef size_t room = max(count, probes) + (width if lanes == 1 else 0)
    r.work = 64.0 * (count + joint) * (joint + size)
    r.amplification = max(1, points.outer) if r.method == SIGMA_POINTS else 1
    renew_regressor(r)
    open_caller(&r.caller, arena, block, side, map, <int>room)
    open_noise(&r.own_noise, arena, &r.caller, map, &points, probed)
    r.reads_centre = r.method not in (SIGMA_POINTS, LINEAR) or slowest_origin(map) != COMPILED
    for k in range(map.noise_count):
        r.reads_centre |= map.noises[k].source.by_lane
    r.value = new_matrix(arena, block, size, 1)
    r.joint_cross = new_matrix(arena, block, size, joint)
    r.joint_slope = new_matrix(arena, block, size, joint)
    r.cross = part_of(&r.joint_cross, 0, 0, size, n)
    r.slope = part_of(&r.joint_slope, 0, 0, size, n)
    r.reached = part_of(&r.joint_cross, 0, 0, size, joint if points.nodes else points.count // 2)
    r.unreached = part_of(&r.joint_cross, 0, r.reached.cols, size, joint - r.reached.cols)
    r.residual = new_matrix(arena, block, size, joint + 1)
    r.noise = new_matrix(arena, block, size, size)
    r.fit = Fit(&r.value, &r.slope, &r.noise)
    r.widened = new_matrix(arena, block, n, n)
    r.widened_lanes = <char*>take(arena, lanes, 1)
    r.shift = new_matrix(arena, block, n, 1)
    r.entries = take_dirty(arena, <size_t>r.output.size * (state.size + map.noise_size), cell)
    r.centre = by_rows(take(arena, joint, cell), joint, 1, lanes, single)
    open_embedding(r, arena, room)
    r.sample = Sample(
        points,
        by_rows(take_dirty(arena, room * joint, cell), joint, count, lanes, single),
        by_rows(take_dirty(arena, room * size, cell), size, count, lanes, single),
        part_of(&r.residual, 0, 0, size, columns),
    )
    if state.rotations.count:
        r.blind_axes = new_matrix(arena, block, n, 2)
    r.non_gaussian = not is_gaussian(map)
    if r.non_gaussian:
        r.leftover = new_matrix(arena, block, size, size)
    r.direct = direct_source(map, single) if r.method == SIGMA_POINTS and not probed else NULL
    if r.direct != NULL and r.direct.origin == OWN and lanes == 1 and points.nodes == NULL:
        # Our functions are quickest on whole vectors.
        r.sample.rule.padded = not r.own_noise.uses_state
    if r.sample.rule.padded:
        r.sample.points.row_step = r.sample.values.row_step = (count + width - 1) // width * width
    if points.nodes != NULL:
        r.sample.residual = by_rows(take_dirty(arena, room * size, cell), size, columns, lanes,
                                    single)
    r.scratch = new_scratch(arena, block, size + joint, joint + columns)
    if r.method in (SIGMA_POINTS, DIFFERENCES):
        r.differences.steps = new_matrix(arena, block, joint, joint)
        if map.winds:
            open_winding(r, arena, room)
    if r.method == DIFFERENCES:
        r.differences.value = new_matrix(arena, block, size, 1)
        r.differences.spreads = new_matrix(arena, block, joint, 1)
        r.differences.trial = new_matrix(arena, block, size, joint)
        r.differences.error = new_matrix(arena, block, size, joint)

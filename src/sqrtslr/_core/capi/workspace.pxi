# What a sqrtslr_workspace is, and how each call enters and leaves it.

ctypedef c.sqrtslr_workspace* Handle
ctypedef const double* const* InputList

cdef enum Call:
    OTHER
    UPDATE
    SERIES

cdef struct Door:
    Arena arena
    OwnedMap transition, observation
    Rule rules[2]  # by Side
    Space space    # of the state
    bint lapack, busy
    Layout layout

    # Single steps.
    OneState one
    Regressor mover
    Sensor sensor
    Matrix reverse_slope
    bint holds_copy  # the copies equal the state, as the caller was last given it
    void* mean_copy
    void* chol_copy

    # The last series, whose memory the next one may use again.
    bint has_workspace
    Workspace workspace
    Series series
    Results results

    # The last call. Its report is written only when asked for, so that steps do not pay for it.
    Call call
    int status
    const Fault* fault
    double log_likelihood
    int iterations
    char converged
    void* innovation
    void* weights
    c.sqrtslr_report report


cdef bint load_lapack(bint single) noexcept with gil:
    try:
        return kernel_table(True, single, False) != NULL
    except Exception:
        return False


cdef int open_door(
    c.sqrtslr_workspace** workspace, const c.sqrtslr_conditional* transition,
    const c.sqrtslr_conditional* observation, const c.sqrtslr_options* options,
) noexcept nogil:
    cdef c.sqrtslr_options own
    if workspace == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    workspace[0] = NULL
    if transition == NULL and observation == NULL:
        return c.SQRTSLR_NO_CONDITIONAL
    memset(&own, 0, sizeof(own))
    if options != NULL and not read_struct(&own, sizeof(own), options, FIRST_OPTIONS):
        return c.SQRTSLR_BAD_STRUCT_SIZE
    options = &own
    cdef Door* d = <Door*>calloc(1, sizeof(Door))
    if d == NULL:
        return c.SQRTSLR_NO_MEMORY
    cdef int status = (read_options(d, options) or read_model(d, transition, observation, options)
                       or read_gate(d, options.gate))
    if not status:
        open_steps(d)
    if d.arena.failed or d.one.arena.failed:
        status = c.SQRTSLR_NO_MEMORY
    if status:
        close_door(<c.sqrtslr_workspace*>d)
    else:
        workspace[0] = <c.sqrtslr_workspace*>d
    return status


cdef void close_door(c.sqrtslr_workspace* workspace) noexcept nogil:
    cdef Door* d = <Door*>workspace
    if d != NULL:
        close_workspace(&d.workspace)
        release(&d.one.arena)
        release(&d.arena)
        free(d)


cdef int read_options(Door* d, const c.sqrtslr_options* options) noexcept nogil:
    cdef bint single = options.dtype == c.SQRTSLR_FLOAT32
    if (options.dtype not in (c.SQRTSLR_FLOAT64, c.SQRTSLR_FLOAT32)
            or options.backend not in (c.SQRTSLR_AUTO, c.SQRTSLR_NATIVE, c.SQRTSLR_LAPACK)
            or not 0 <= options.update_iterations <= MAX_UPDATES):
        return c.SQRTSLR_BAD_OPTION
    d.lapack = options.backend == c.SQRTSLR_LAPACK
    d.layout.single = single
    d.series.update_iterations = max(1, options.update_iterations)
    if d.lapack and not (lapack_tables[single][False].width or load_lapack(single)):
        return c.SQRTSLR_NO_LAPACK
    return c.SQRTSLR_OK


cdef int read_model(
    Door* d, const c.sqrtslr_conditional* transition, const c.sqrtslr_conditional* observation,
    const c.sqrtslr_options* options,
) noexcept nogil:
    cdef int status = c.SQRTSLR_OK
    if transition != NULL:
        status = read_conditional(&d.transition, &d.arena, transition, d.layout.single)
    if observation != NULL and not status:
        status = read_conditional(&d.observation, &d.arena, observation, d.layout.single)
    if status:
        return status
    cdef int n = observation.n if observation != NULL else transition.n
    if transition != NULL and not transition.n == transition.size == n:
        return c.SQRTSLR_BAD_SIZE
    if d.transition.mean.tails:
        return c.SQRTSLR_BAD_NOISE
    cdef bint single = d.layout.single
    d.layout.kernels = native_table(single, False, n)
    if d.lapack:
        d.layout.kernels = &lapack_tables[single][False]
    d.layout.wide_kernels = native_table(single, True)
    d.series.transition, d.series.observation = &d.transition.map, &d.observation.map
    return (read_state(d, n, options) or bind_rule(d, &d.transition.map, TRANSITION, options)
            or bind_rule(d, &d.observation.map, OBSERVATION, options))


cdef int read_state(Door* d, int n, const c.sqrtslr_options* options) noexcept nogil:
    cdef const Space* moved = &d.transition.map.output
    cdef int count = options.rotation_count
    cdef int status = read_space(&d.space, &d.arena, n, count, options.rotations)
    if d.transition.given and not status:
        if count and (count != moved.rotations.count
                      or memcmp(options.rotations, moved.rotations.index, count * sizeof(int))):
            return c.SQRTSLR_BAD_ROTATIONS
        d.space = moved[0]
    return status


cdef int bind_rule(Door* d, Map* map, Side side, const c.sqrtslr_options* options) noexcept nogil:
    cdef Rule* rule = &d.rules[<int>side]
    cdef int widest = max(d.transition.map.noise_size, d.observation.map.noise_size)
    cdef int status = read_rule(rule, &d.arena, options, d.space.dof + map.noise_size,
                                d.space.dof + widest)
    if status:
        return status
    map.curved = d.space.rotations.count or map.output.rotations.count
    d.series.rules[<int>side] = rule
    cdef Refusal refusal = check_rule(rule, map)
    if refusal:
        return c.SQRTSLR_BAD_SIZE if refusal == TOO_MANY_ENTRIES else c.SQRTSLR_BAD_RULE
    return c.SQRTSLR_OK


cdef int read_gate(Door* d, const double* gate) noexcept nogil:
    """The core's limits start with one for nothing observed."""
    cdef int size = d.observation.map.output.dof, k
    if gate == NULL:
        return c.SQRTSLR_OK
    cdef double* limits = <double*>take(&d.arena, size + 1, sizeof(double))
    if limits == NULL:
        return c.SQRTSLR_NO_MEMORY
    for k in range(size):
        if not gate[k] > 0:
            return c.SQRTSLR_BAD_OPTION
        limits[k + 1] = gate[k]
    d.series.gate = limits
    return c.SQRTSLR_OK


cdef void open_steps(Door* d) noexcept nogil:
    cdef OneState* s = &d.one
    cdef int size = d.observation.map.output.dof
    cdef int n = d.space.dof
    open_one_state(s, d.layout.kernels, d.layout.single, &d.space, False)
    d.mean_copy = take(&s.arena, d.space.size, itemsize(d.layout.single))
    d.chol_copy = take(&s.arena, n * n, itemsize(d.layout.single))
    if d.transition.given:
        open_regressor(&d.mover, &s.arena, &s.block, TRANSITION, &d.transition.map,
                       &d.rules[<int>TRANSITION], &d.space)
    if d.observation.given:
        open_sensor(&d.sensor, &s.arena, &s.estimate, &d.observation.map,
                    &d.rules[<int>OBSERVATION], d.series.gate, d.series.update_iterations)
        d.reverse_slope = new_matrix(&s.arena, &s.block, n, size)
        d.innovation = take(&s.arena, size, itemsize(d.layout.single))
        d.weights = take(&s.arena, size, itemsize(d.layout.single))
    if not s.arena.failed:
        s.estimate.likelihood[0] = Likelihood(0, 1)


cdef inline int enter(Door* d) noexcept nogil:
    """Start a call. If this succeeds, the call must end in `leave`."""
    if d == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    if d.busy:
        return c.SQRTSLR_BUSY
    d.busy, d.call, d.fault = True, OTHER, NULL
    d.one.block.doubts.cause = SOUND
    return c.SQRTSLR_OK


cdef inline int leave(Door* d, int status) noexcept nogil:
    d.busy, d.status = False, status
    return status


cdef inline int status_of(Door* d, Status status, const Fault* fault) noexcept nogil:
    if not status:
        return c.SQRTSLR_OK
    d.fault = fault
    return public_status(status)

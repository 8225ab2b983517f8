# What a sqrtslr_workspace is, and how each call enters and leaves it.

from cpython.ref cimport PyObject, Py_XDECREF
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memset

from ..base.arena cimport Arena, release, take
from ..base.block cimport Fault, new_matrix
from ..base.codes cimport (
    BAD_MEASUREMENT, BAD_ROTATION, CONTRADICTION, NEGATIVE, NOT_FINITE, NOT_LOWER, NOT_SEMIDEFINITE,
    NOT_SYMMETRIC, NO_MEMORY, OBSERVATION, OVERFLOWED, SOUND, TOO_MANY_ENTRIES, TRANSITION,
    UNWRITTEN, ZERO_ROTATION, Refusal, Side, Status,
)
from ..base.kernels cimport Matrix, itemsize
from ..base.native cimport lapack_table, native_table
from ..base.problem cimport MAX_UPDATES, Map, Model, Rule, Space
from ..recursion cimport compiled
from ..regress.regressor cimport Regressor
from ..regress.rules cimport check_rule
from ..series.schedule cimport Layout
from ..series.series cimport Results, Series
from ..series.workspace cimport Workspace
from ..state.estimate cimport Estimate
from ..state.likelihood cimport Likelihood
from ..state.sensor cimport Sensor
from ..track.state cimport Track
from .model cimport FIRST_OPTIONS, OwnedMap, read_conditional, read_space, read_struct
from .rule cimport read_rule

cimport sqrtslr.capi as c

ctypedef c.sqrtslr_workspace* Handle
ctypedef const double* const* InputList

cdef enum Call:
    OTHER
    UPDATE
    SERIES

cdef struct Context:
    Arena arena
    OwnedMap transition, observation
    PyObject* owner  # of their maps, if those are a Python model's
    Rule rules[2]  # by Side
    Space space    # of the state
    bint lapack, busy
    Layout layout

    # Single steps.
    Track track
    Estimate* estimate
    Regressor mover
    Sensor sensor
    Matrix reverse_slope
    bint holds_copy  # the copies equal the state, as the caller was last given it
    void* mean_copy
    void* chol_copy

    # The last series, whose memory the next one may use again.
    bint has_workspace
    Workspace workspace
    Model model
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


cdef inline int open_context(
    c.sqrtslr_workspace** workspace, const c.sqrtslr_conditional* transition,
    const c.sqrtslr_conditional* observation, const c.sqrtslr_options* options,
) noexcept nogil:
    cdef c.sqrtslr_options own
    cdef Context* d = NULL
    if workspace != NULL and transition == NULL and observation == NULL:
        workspace[0] = NULL
        return c.SQRTSLR_NO_CONDITIONAL
    cdef int status = start_opening(&d, workspace, &own, options)
    if transition != NULL and not status:
        status = read_conditional(&d.transition, &d.arena, transition, d.layout.single)
    if observation != NULL and not status:
        status = read_conditional(&d.observation, &d.arena, observation, d.layout.single)
    return finish_opening(d, workspace, &own, status)


cdef inline int start_opening(Context** d, Handle* workspace, c.sqrtslr_options* own,
                              const c.sqrtslr_options* options) noexcept nogil:
    if workspace == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    workspace[0] = NULL
    memset(own, 0, sizeof(c.sqrtslr_options))
    if options != NULL and not read_struct(own, sizeof(c.sqrtslr_options), options, FIRST_OPTIONS):
        return c.SQRTSLR_BAD_STRUCT_SIZE
    d[0] = <Context*>calloc(1, sizeof(Context))
    return c.SQRTSLR_NO_MEMORY if d[0] == NULL else read_options(d[0], own)


cdef inline int finish_opening(Context* d, Handle* workspace, const c.sqrtslr_options* options,
                               int status) noexcept nogil:
    """Once the conditionals have been read, or have failed with this status."""
    status = status or read_model(d, options) or read_gate(d, options.gate)
    if not status:
        open_steps(d)
    if d != NULL and d.arena.failed:
        status = c.SQRTSLR_NO_MEMORY
    if status:
        close_context(<Handle>d)
    else:
        workspace[0] = <Handle>d
    return status


cdef inline void close_context(c.sqrtslr_workspace* workspace) noexcept nogil:
    cdef Context* d = <Context*>workspace
    if d != NULL:
        if d.owner != NULL:
            with gil:
                Py_XDECREF(d.owner)
        release(&d.workspace.arena)
        release(&d.arena)
        free(d)


cdef inline int read_options(Context* d, const c.sqrtslr_options* options) noexcept nogil:
    cdef bint single = options.dtype == c.SQRTSLR_FLOAT32
    if (options.dtype not in (c.SQRTSLR_FLOAT64, c.SQRTSLR_FLOAT32)
            or options.backend not in (c.SQRTSLR_AUTO, c.SQRTSLR_NATIVE, c.SQRTSLR_LAPACK)
            or not 0 <= options.update_iterations <= MAX_UPDATES):
        return c.SQRTSLR_BAD_OPTION
    d.lapack = options.backend == c.SQRTSLR_LAPACK
    d.layout.single = single
    d.series.update_iterations = max(1, options.update_iterations)
    if d.lapack and lapack_table(single) == NULL:
        return c.SQRTSLR_NO_LAPACK
    return c.SQRTSLR_OK


cdef inline int read_model(Context* d, const c.sqrtslr_options* options) noexcept nogil:
    cdef const Map* moves = &d.transition.map
    cdef int n = d.observation.map.n if d.observation.given else moves.n
    if d.transition.given and not moves.n == moves.output.size == n:
        return c.SQRTSLR_BAD_SIZE
    if d.transition.mean.dof:
        return c.SQRTSLR_BAD_NOISE
    cdef bint single = d.layout.single
    d.layout.kernels = lapack_table(single) if d.lapack else native_table(single, False, n)
    d.layout.wide_kernels = native_table(single, True, 0)
    d.series.model = &d.model
    d.model.transition, d.model.observation = &d.transition.map, &d.observation.map
    return (read_state(d, n, options) or bind_rule(d, &d.transition.map, TRANSITION, options)
            or bind_rule(d, &d.observation.map, OBSERVATION, options))


cdef inline int read_state(Context* d, int n, const c.sqrtslr_options* options) noexcept nogil:
    cdef const Space* moved = &d.transition.map.output
    cdef int count = options.rotation_count
    cdef int status = read_space(&d.space, &d.arena, n, count, options.rotations)
    if d.transition.given and not status:
        if count and (count != moved.rotations.count
                      or memcmp(options.rotations, moved.rotations.index, count * sizeof(int))):
            return c.SQRTSLR_BAD_ROTATIONS
        d.space = moved[0]
    return status


cdef inline int bind_rule(Context* d, Map* map, Side side,
                          const c.sqrtslr_options* options) noexcept nogil:
    cdef Rule* rule = &d.rules[<int>side]
    cdef int widest = max(d.transition.map.noise_size, d.observation.map.noise_size)
    cdef int status = read_rule(rule, &d.arena, options, d.space.dim + map.noise_size,
                                d.space.dim + widest)
    if status:
        return status
    map.has_rotations = d.space.rotations.count or map.output.rotations.count
    d.model.rules[<int>side] = rule
    cdef Refusal refusal = check_rule(rule, map)
    if refusal:
        return c.SQRTSLR_BAD_SIZE if refusal == TOO_MANY_ENTRIES else c.SQRTSLR_BAD_RULE
    return c.SQRTSLR_OK


cdef inline int read_gate(Context* d, const double* gate) noexcept nogil:
    """The core's limits start with one for nothing observed."""
    cdef int size = d.observation.map.output.dim, k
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


cdef inline void open_steps(Context* d) noexcept nogil:
    cdef Arena* arena = &d.arena
    cdef int size = d.observation.map.output.dim, n = d.space.dim
    cdef size_t item = itemsize(d.layout.single)
    if compiled.open_track(&d.track, arena, d.layout.kernels, 1, d.layout.single, &d.space, NULL,
                           False):
        return
    d.estimate = &d.track.modes.estimate
    d.estimate.likelihood[0] = Likelihood(0, 1)
    d.track.modes.transition, d.track.modes.sensor = &d.mover, &d.sensor
    d.mean_copy, d.chol_copy = take(arena, d.space.size, item), take(arena, n * n, item)
    if d.transition.given:
        compiled.open_regressor(&d.mover, arena, d.track.block, TRANSITION, &d.transition.map,
                                &d.rules[<int>TRANSITION], &d.space)
    if d.observation.given:
        compiled.open_sensor(&d.sensor, arena, d.estimate, &d.observation.map,
                             &d.rules[<int>OBSERVATION], d.series.gate, d.series.update_iterations)
        compiled.open_shortcuts(&d.sensor, arena, d.estimate, &d.rules[<int>OBSERVATION])
        d.reverse_slope = new_matrix(arena, d.track.block, n, size)
        d.innovation, d.weights = take(arena, size, item), take(arena, size, item)


cdef inline int enter(Context* d) noexcept nogil:
    """Start a call. If this succeeds, the call must end in `leave`."""
    if d == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    if d.busy:
        return c.SQRTSLR_BUSY
    d.busy, d.call, d.fault = True, OTHER, NULL
    d.track.block.diagnostics.cause = SOUND
    return c.SQRTSLR_OK


cdef inline int leave(Context* d, int status) noexcept nogil:
    d.busy, d.status = False, status
    return status


cdef inline int status_of(Context* d, Status status, const Fault* fault) noexcept nogil:
    if not status:
        return c.SQRTSLR_OK
    d.fault = fault
    return public_status(status)


cdef inline int public_status(Status status) noexcept nogil:
    return (
        c.SQRTSLR_NO_MEMORY if status == NO_MEMORY
        else c.SQRTSLR_NOT_FINITE if status in (NOT_FINITE, UNWRITTEN)
        else c.SQRTSLR_NEGATIVE if status == NEGATIVE
        else c.SQRTSLR_NOT_LOWER if status == NOT_LOWER
        else c.SQRTSLR_NOT_SYMMETRIC if status == NOT_SYMMETRIC
        else c.SQRTSLR_NOT_SEMIDEFINITE if status == NOT_SEMIDEFINITE
        else c.SQRTSLR_BAD_MEASUREMENT if status == BAD_MEASUREMENT
        else c.SQRTSLR_BAD_QUATERNION if status in (BAD_ROTATION, ZERO_ROTATION)
        else c.SQRTSLR_CONTRADICTION if status == CONTRADICTION
        else c.SQRTSLR_OVERFLOW if status == OVERFLOWED
        else c.SQRTSLR_CALLBACK_FAILED
    )

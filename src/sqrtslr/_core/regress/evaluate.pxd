# Reading arrays and calling functions at a block's points.

from libc.limits cimport INT_MAX
from libc.math cimport isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memchr, memcpy, memset

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport Block, fail, load
from ..base.codes cimport (
    CALLBACK_FAILED, FOREIGN, INTERRUPTED, NOISE, NOT_FINITE, OK, UNWRITTEN, VECTORIZED, Role, Side,
    Status,
)
from ..base.kernels cimport M, Matrix, by_rows, get, itemsize, lanes_of, part_of, put, rarely
from ..base.problem cimport ABORT, SUCCESS, Array, Map, Noise, Source, columns_of, locate, matrix_of
from .geometry cimport flat_row

# Evaluates the sources of one map in one block.
cdef struct Caller:
    Block* block
    const Map* map
    Side side
    Role role
    int part
    int first_mean, first_noise, first_row  # if the map is one sensor of a stack, its place there
    bint probing   # at points where the function may fail
    char* missing  # flat components x lanes; those of w follow, and never are
    int gaps       # how many of those are set
    const double** inputs
    void* points   # room to change precision, and to retry one point
    void* values
    double* culprit  # the point of the last fault


cdef inline void open_caller(Caller* caller, Arena* arena, Block* block, Side side, const Map* map,
                             int points) noexcept nogil:
    cdef size_t count = <size_t>points * block.lanes, inputs = 0, n = map.n + map.noise_size
    cdef size_t values = map.output.size * max(count, n * block.lanes)
    cdef const Noise* noise
    cdef int k
    for k in range(map.mean_count):
        inputs = max(inputs, <size_t>map.means[k].source.input_count)
        inputs = max(inputs, <size_t>map.means[k].jacobian.input_count)
    for k in range(map.noise_count):
        noise = &map.noises[k]
        inputs = max(inputs, <size_t>noise.source.input_count)
        values = max(
            values,
            <size_t>noise.size * columns_of(noise)
            * (count if noise.source.uses_state else <size_t>block.lanes),
        )
    # Callbacks index with int.
    if max(values, count * max(inputs, n)) > INT_MAX:
        arena.failed = True
    memset(caller, 0, sizeof(Caller))
    caller.block = block
    caller.side = side
    caller.map = map
    caller.missing = <char*>take(arena, map.output.dim + map.noise_size, block.lanes)
    caller.inputs = <const double**>take_dirty(arena, count * inputs, sizeof(void*))
    caller.points = take_dirty(arena, count * n, sizeof(double))
    caller.values = take_dirty(arena, values, sizeof(double))
    caller.culprit = <double*>take(arena, n, sizeof(double))


cdef inline void turn_to(Caller* caller, Role role, int part) noexcept nogil:
    """Say what is being evaluated, in case it fails."""
    caller.role = role
    caller.part = part + (caller.first_noise if role == NOISE else caller.first_mean)


cdef inline Status evaluate(Caller* caller, const Source* source, M points, M out,
                            int cols) noexcept nogil:
    """Column p of `out` becomes the source's matrix, of `cols` columns, at point p.

    `points` and `out` are stored by rows. An array has one point.
    """
    cdef Matrix matrix
    if source.call == NULL:
        matrix = by_rows(out.data, out.rows // cols, cols, out.lanes, out.single)
        load(caller.block, &matrix, matrix_of(caller.map, source))
        return OK
    cdef int code = call(caller, source, points, out, 0)
    if code == SUCCESS:
        # It may have failed part of the way. If not, whoever checks its values finds any NaN.
        if source.origin == FOREIGN and isnan(get(out, out.rows - 1, out.cols - 1, out.lanes - 1)):
            return find_failure(caller, source, points, out, True)
        return OK
    if code == ABORT and source.origin >= VECTORIZED:
        return blame(caller, INTERRUPTED, NULL, 0, 0, 0)
    return find_failure(caller, source, points, out, False)


cdef inline const double** point_at_inputs(const Caller* caller, const Source* source, int count,
                                           int lanes, int first_lane) noexcept nogil:
    """The callback's `inputs`, for `count` points that run through the lanes again and again."""
    cdef const Block* block = caller.block
    cdef const Array* inputs = caller.map.inputs + source.first_input
    cdef const double* address
    cdef int k, lane, p
    if not source.input_count:
        return NULL
    for k in range(source.input_count):
        for lane in range(lanes):
            address = <const double*>locate(
                &inputs[k], block.track[first_lane + lane], block.row[first_lane + lane]
            )
            p = lane
            while p < count:
                caller.inputs[k * count + p] = address
                p += lanes
    return caller.inputs


cdef inline int call(Caller* caller, const Source* source, M points, M out,
                     int first_lane) noexcept nogil:
    cdef Matrix x, values
    cdef int code = SUCCESS, lane
    if not rarely(source.by_lane):
        return call_together(caller, source, points, out, first_lane)
    for lane in range(out.lanes):
        x, values = lanes_of(points, lane, 1), lanes_of(out, lane, 1)
        if code == SUCCESS:
            code = call_together(caller, source, &x, &values, first_lane + lane)
    return code


cdef inline int call_together(Caller* caller, const Source* source, M points, M out,
                              int first_lane) noexcept nogil:
    cdef int lanes = out.lanes, count = out.cols * lanes, code
    cdef const double** inputs = point_at_inputs(caller, source, count, lanes, first_lane)
    cdef Matrix x = points[0], values = out[0]
    if not suits(points, source.single):
        x = by_rows(caller.points, points.rows, out.cols, lanes, source.single)
        convert(&x, points)
    if not suits(out, source.single):
        values = by_rows(caller.values, out.rows, out.cols, lanes, source.single)
    if source.origin == FOREIGN:
        # All bits set is a NaN in both precisions.
        memset(values.data, 0xFF, <size_t>out.rows * count * itemsize(source.single))
    cdef int n = -x.rows if rarely(caller.probing) and source.origin >= VECTORIZED else x.rows
    code = source.call(count, n, out.rows, x.data, inputs, values.data, source.data)
    if code == SUCCESS and values.data != out.data:
        convert(out, &values)
    return code


cdef inline bint suits(M m, bint single) noexcept nogil:
    return m.single == single and m.row_step == <Py_ssize_t>m.cols * m.lanes


cdef inline void convert(M out, M m) noexcept nogil:
    cdef int i, j, lane
    for i in range(out.rows):
        for j in range(out.cols):
            for lane in range(out.lanes):
                put(out, i, j, lane, get(m, i, j, lane))


cdef inline Status find_failure(Caller* caller, const Source* source, M points, M out,
                                bint excused) noexcept nogil:
    """Call again a point at a time, to name the one at fault."""
    cdef int lane, p, code
    cdef Matrix x, values
    if out.lanes == 1 and source.origin >= VECTORIZED and not source.by_lane:
        return blame(caller, CALLBACK_FAILED, NULL, 0, 0, 0)
    for lane in range(out.lanes):
        # On its own, a track with nothing measured would not have been evaluated.
        if all_missing(caller, lane):
            excused = True
            continue
        for p in range(out.cols):
            x, values = lanes_of(points, lane, 1), lanes_of(out, lane, 1)
            x, values = part_of(&x, 0, p, x.rows, 1), part_of(&values, 0, p, values.rows, 1)
            code = call(caller, source, &x, &values, lane)
            if code == ABORT and source.origin >= VECTORIZED:
                return blame(caller, INTERRUPTED, NULL, 0, lane, 0)
            if code != SUCCESS:
                return blame(caller, CALLBACK_FAILED, points, p, lane, 0)
            if not caller.gaps and unwritten(source, &values):
                return blame(caller, fault_of(get(&values, 0, 0, 0)), points, p, lane, 0)
    return OK if excused else blame(caller, CALLBACK_FAILED, NULL, 0, 0, 0)


cdef inline bint unwritten(const Source* source, M values) noexcept nogil:
    """A ctypes function that raises returns whatever was in the register."""
    cdef int i
    for i in range(values.rows):
        if not isnan(get(values, i, 0, 0)):
            return False
    return source.origin == FOREIGN


cdef inline Status fault_of(double value) noexcept nogil:
    """For a result that is not finite. No arithmetic gives the NaN that `call` starts from."""
    cdef int64_t bits
    memcpy(&bits, &value, sizeof(double))
    return UNWRITTEN if bits >> 32 == -1 else NOT_FINITE


cdef inline bint all_missing(const Caller* caller, int lane) noexcept nogil:
    cdef int i
    for i in range(caller.map.output.dim):
        if not caller.missing[i * caller.block.lanes + lane]:
            return False
    return True


cdef inline bint is_silent(const Caller* caller, int start, int size) noexcept nogil:
    """Whether these components are missing in every lane."""
    cdef int lanes = caller.block.lanes
    return rarely(caller.gaps) and memchr(caller.missing + start * lanes, 0, size * lanes) == NULL


cdef inline void mask_rows(const Caller* caller, M m, int start) noexcept nogil:
    """Zero the rows of missing components. The matrix begins at component `start`."""
    cdef int i, j, lane
    if rarely(caller.gaps):
        for i in range(m.rows):
            for lane in range(m.lanes):
                if caller.missing[(start + i) * m.lanes + lane]:
                    for j in range(m.cols):
                        put(m, i, j, lane, 0)


cdef inline void mask_stored(const Caller* caller, M m, int start) noexcept nogil:
    """The same for rows as a function gives them."""
    cdef Matrix row
    cdef int i
    if caller.gaps:
        for i in range(m.rows):
            row = part_of(m, i, 0, 1, m.cols)
            mask_rows(caller, &row, flat_row(&caller.map.output.rotations, start + i))


cdef inline Status blame(Caller* caller, Status status, M points, int point, int lane,
                         int component) noexcept nogil:
    """Record a fault of the source in hand. `points` may be NULL."""
    cdef Block* block = caller.block
    cdef int i
    fail(block, status, lane, component)
    block.fault.side = caller.side
    block.fault.role = caller.role
    block.fault.part = caller.part
    if points != NULL:
        block.fault.point, block.fault.point_size = caller.culprit, points.rows
        for i in range(points.rows):
            caller.culprit[i] = get(points, i, point, lane)
    return status


cdef inline Status blame_value(Caller* caller, M values, M points) noexcept nogil:
    """Record the first value that is not finite, if there is one.

    The columns of `values` run through the points again and again.
    """
    cdef int i, j, lane
    for lane in range(values.lanes):
        for j in range(values.cols):
            for i in range(values.rows):
                if not isfinite(get(values, i, j, lane)):
                    return blame(caller, fault_of(get(values, i, j, lane)), points, j % points.cols,
                                 lane, i)
    return OK

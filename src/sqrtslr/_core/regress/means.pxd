# A map's mean and its matrices, from the parts that it is stacked of.

from libc.math cimport frexp, ldexp, rint

from ..base.block cimport blame_overflow, checkpoint
from ..base.codes cimport (
    COMPILED, INTERRUPTED, JACOBIAN, MEAN, OK, OWN, TRANSITION, ZERO_ROTATION, Status,
)
from ..base.kernels cimport Belief, M, Matrix, by_rows, clear, get, part_of, put, rarely
from ..base.native cimport interrupted_after
from ..base.problem cimport SUCCESS, Map, Mean, Source, is_own_array
from .embedding cimport arguments_of, flatten_values, lift_points, stored_values
from .evaluate cimport (
    blame, blame_value, evaluate, is_silent, mask_rows, mask_stored, point_at_inputs, turn_to,
)
from .geometry cimport first_row, has_length
from .regressor cimport LINEAR, Regressor, Sample


cdef inline Status evaluate_centre(Regressor* r, const Belief* about) noexcept nogil:
    cdef Matrix values = by_rows(r.value.data, r.output.dim, 1, r.block.lanes, r.block.single)
    cdef Status status = OK
    if r.method == LINEAR:
        apply_linear(r, &about.mean)
        if r.caller.side == TRANSITION:
            return OK  # It can only have overflowed, which the step finds.
    else:
        status = evaluate_mean(r, &r.centre, &values, True)
    if status or r.block.kernels.finite(&values):
        return status
    return blame_mean(r, &r.centre, &values, &values)


cdef inline void apply_linear(Regressor* r, M mean) noexcept nogil:
    """value = slope mean + offset."""
    cdef Matrix rows
    cdef int k
    r.block.kernels.multiply(&r.value, NULL, &r.slope, mean, 0)
    for k in range(r.map.mean_count):
        if rarely(r.map.means[k].offset != NULL):
            rows = part_of(&r.value, r.map.means[k].start, 0, r.map.means[k].size, 1)
            add_offset(&r.map.means[k], &rows)
    mask_rows(&r.caller, &r.value, 0)


cdef inline Status evaluate_mean(Regressor* r, M points, M values, bint centred) noexcept nogil:
    """The flat values at flat points, the last of which may be the centre."""
    cdef const Mean* mean
    cdef Matrix taken, rows
    cdef Status status
    cdef int k
    if rarely(r.embedding.used):
        lift_points(r, points)
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        if is_silent(&r.caller, mean.start, mean.size):
            continue
        turn_to(&r.caller, MEAN, k)
        taken, rows = arguments_of(r, mean, points), rows_of(r, mean, values)
        if mean.linear:
            status = apply_matrix(r, mean, &taken, &rows)
        else:
            status = evaluate(&r.caller, &mean.source, &taken, &rows, 1)
        if status:
            return status
    if rarely(r.embedding.used):
        mask_stored(&r.caller, &r.embedding.values, 0)
        flatten_values(r, values, centred)
    mask_rows(&r.caller, values, 0)
    return OK


cdef inline Matrix rows_of(const Regressor* r, const Mean* mean, M values) noexcept nogil:
    """One part's values, as its function gives them."""
    return part_of(stored_values(r, values), mean.stored_start, 0, mean.stored_size, values.cols)


cdef inline const Source* direct_source(const Map* map, bint single) noexcept nogil:
    """The mean's function, if it is the only one and needs no conversion or watching."""
    cdef const Source* source = &map.means[0].source
    if map.has_rotations or map.noise_size or source.by_lane:
        return NULL
    if map.mean_count == 1 and source.origin <= COMPILED and source.single == single:
        return source
    return NULL


cdef inline bint call_directly(Regressor* r) noexcept nogil:
    """`evaluate_mean` on the sample and its padding. False leaves gaps and faults to that."""
    cdef const Sample* sample = &r.sample
    cdef int count = <int>sample.points.row_step
    if r.caller.gaps:
        return False
    return SUCCESS == r.direct.call(
        count, sample.points.rows, sample.values.rows, sample.points.data,
        point_at_inputs(&r.caller, r.direct, count, r.block.lanes, 0), sample.values.data,
        r.direct.data,
    )


cdef inline Status apply_matrix(Regressor* r, const Mean* mean, M points, M values) noexcept nogil:
    """A linear part at each point, for a map that is evaluated and not multiplied."""
    cdef Matrix matrix = matrix_for(r, mean, &r.cross)
    cdef Status status = load_matrix(r, mean, &mean.source, &matrix)
    cdef int i, j, p, lane
    cdef double total
    if status:
        return status
    for lane in range(values.lanes):
        for i in range(values.rows):
            if interrupted_after(<double>values.cols * matrix.cols):
                return blame(&r.caller, INTERRUPTED, NULL, 0, lane, 0)
            for p in range(values.cols):
                total = 0
                for j in range(matrix.cols):
                    total += get(&matrix, i, j, lane) * get(points, j, p, lane)
                put(values, i, p, lane, total)
    add_offset(mean, values)
    return OK


cdef inline Matrix matrix_for(const Regressor* r, const Mean* mean, M flat) noexcept nogil:
    """Where one part's matrix goes: straight into `flat`, unless it is yet to be flattened."""
    return part_of(&r.embedding.jacobian if r.embedding.used else flat, mean.stored_start, 0,
                   mean.stored_size, r.input.size)


cdef inline void add_offset(const Mean* mean, M values) noexcept nogil:
    cdef int i, p, lane
    if mean.offset != NULL:
        for i in range(values.rows):
            for p in range(values.cols):
                for lane in range(values.lanes):
                    put(values, i, p, lane, get(values, i, p, lane) + mean.offset[i])


cdef inline Status load_slope(Regressor* r) noexcept nogil:
    """The matrices of the linear parts, and the Jacobians of the others."""
    if r.slope_cached:
        return OK
    cdef const Mean* mean
    cdef const Source* source
    cdef Matrix rows
    cdef Status status
    cdef bint constant = not r.embedding.used
    cdef int k
    if rarely(r.embedding.used):
        clear(&r.embedding.jacobian)
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        source = &mean.source if mean.linear else &mean.jacobian
        turn_to(&r.caller, MEAN if mean.linear else JACOBIAN, k)
        rows = matrix_for(r, mean, &r.slope)
        status = load_matrix(r, mean, source, &rows)
        if status:
            return status
        constant &= is_own_array(source) if r.caller.gaps else source.constant
    r.slope_cached = constant
    return OK


cdef inline bint load_derived_slope(Regressor* r, const Belief* about) noexcept nogil:
    """The same, if that needs no Jacobian of the user's and the slope exists at the mean."""
    cdef int k
    for k in range(r.map.mean_count):
        if r.embedding.used or not (r.map.means[k].linear or r.map.means[k].derived):
            return False
    r.block.kernels.copy(&r.centre, &about.mean)
    return load_slope(r) == OK


cdef inline Status load_matrix(Regressor* r, const Mean* mean, const Source* source,
                               M out) noexcept nogil:
    """Fill `out` with the state's columns. Any of w go to their own place beyond it."""
    cdef int n = out.cols, cols = n + mean.noise_size
    cdef Matrix column = by_rows(r.entries, out.rows * cols, 1, out.lanes, out.single)
    cdef Matrix matrix = by_rows(column.data, out.rows, cols, out.lanes, out.single)
    cdef Matrix centre = part_of(&r.embedding.centre, 0, 0, cols, 1), of_noise, place
    cdef Status status = OK
    if is_own_array(source) or not is_silent(&r.caller, mean.start, mean.size):
        status = evaluate(&r.caller, source, &centre, &column, cols)
    if status or checkpoint(r.block, out):
        return status or INTERRUPTED
    if r.embedding.used or not is_own_array(source):  # Else it is kept for other rows.
        mask_stored(&r.caller, &matrix, mean.stored_start)
    r.block.kernels.copy(out, &matrix)
    if mean.noise_size:
        of_noise = part_of(&matrix, 0, n, out.rows, mean.noise_size)
        place = part_of(out, 0, n + mean.noise_start, out.rows, mean.noise_size)
        r.block.kernels.copy(&place, &of_noise)
    if r.block.kernels.finite(<M>&matrix if mean.noise_size else out):
        return OK
    return blame_value(&r.caller, &matrix, &centre)


cdef inline Status blame_mean(Regressor* r, M points, M values, M value) noexcept nogil:
    """Find why `value` is not finite: a function's result, or else overflow."""
    cdef const Mean* mean
    cdef Matrix taken, rows
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        turn_to(&r.caller, MEAN, k)
        taken, rows = arguments_of(r, mean, points), rows_of(r, mean, values)
        if not mean.linear and blame_value(&r.caller, &rows, &taken):
            return r.block.fault.status
        if blame_zero(r, mean, &taken):
            return ZERO_ROTATION
    return blame_overflow(r.block, value)


cdef inline Status blame_zero(Regressor* r, const Mean* mean, M points) noexcept nogil:
    """Record the first of a part's quaternions that has no length, if there is one."""
    cdef M values = &r.embedding.values
    cdef Matrix value
    cdef int first, k, p, lane
    for k in range(r.output.rotations.count):
        first = r.output.rotations.index[k] - mean.stored_start
        if 0 <= first < mean.stored_size:
            for lane in range(points.lanes):
                if r.caller.missing[first_row(&r.output, k) * points.lanes + lane]:
                    continue
                for p in range(points.cols):
                    value = part_of(values, 0, p, values.rows, 1)
                    if not has_length(&value, r.output.rotations.index[k], lane):
                        return blame(&r.caller, ZERO_ROTATION, points, p, lane, first)
    return OK


cdef inline bint gives_float32(const Regressor* r, M points, M values) noexcept nogil:
    """Whether some function gave float32 numbers alone, whatever type it gave them in."""
    cdef const Mean* mean
    cdef Matrix taken, rows
    cdef int k
    if not values.single:
        for k in range(r.map.mean_count):
            mean = &r.map.means[k]
            rows = rows_of(r, mean, values)
            if not mean.linear and mean.source.origin != OWN and fits_float32(&rows):
                taken = arguments_of(r, mean, points)
                if not (is_round(&rows) or fits_float32(&taken)):
                    return True
    return False


cdef inline bint fits_float32(M m) noexcept nogil:
    cdef int i, j, lane
    for j in range(m.cols):
        for i in range(m.rows):
            for lane in range(m.lanes):
                if <float>get(m, i, j, lane) != get(m, i, j, lane):
                    return False
    return True


cdef inline bint is_round(M m) noexcept nogil:
    """Whether each row is a constant of few digits, such as 0 or 1, which tells nothing."""
    cdef int i, j, lane, exponent
    cdef double digits
    for i in range(m.rows):
        for lane in range(m.lanes):
            digits = ldexp(frexp(get(m, i, 0, lane), &exponent), 10)
            if digits != rint(digits):
                return False
            for j in range(m.cols):
                if get(m, i, j, lane) != get(m, i, 0, lane):
                    return False
    return True

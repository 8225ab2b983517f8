# A map's mean and its matrices, from the parts that it is stacked of.

from libc.math cimport frexp, ldexp, rint

from ..base.block cimport blame_overflow, checkpoint
from ..base.codes cimport COMPILED, INTERRUPTED, JACOBIAN, MEAN, OK, OWN, TRANSITION, Status
from ..base.interrupts cimport interrupted_after
from ..base.kernels cimport Belief, M, Matrix, by_rows, get, part_of, put
from ..base.problem cimport SUCCESS, Map, Mean, Source
from .evaluate cimport blame, blame_value, evaluate, mask_rows, point_at_inputs, turn_to
from .regressor cimport LINEAR, Regressor, Sample


cdef inline Status evaluate_centre(Regressor* r, const Belief* about) noexcept nogil:
    cdef Matrix values = by_rows(r.value.data, r.output.size, 1, r.block.lanes, r.block.single)
    cdef Status status = OK
    if r.method == LINEAR:
        apply_linear(r, &about.mean)
        if r.caller.side == TRANSITION:
            return OK  # It can only have overflowed, which the step finds.
    else:
        status = evaluate_mean(r, &r.centre, &values)
    if status or r.block.kernels.finite(&values):
        return status
    return blame_mean(r, &r.centre, &values, &values)


cdef inline void apply_linear(Regressor* r, M mean) noexcept nogil:
    """value = slope mean + offset."""
    cdef Matrix rows
    cdef int k
    r.block.kernels.multiply(&r.value, NULL, &r.slope, mean, 0)
    for k in range(r.map.mean_count):
        if r.map.means[k].offset != NULL:
            rows = part_of(&r.value, r.map.means[k].start, 0, r.map.means[k].size, 1)
            add_offset(&r.map.means[k], &rows)
    mask_rows(&r.caller, &r.value, 0)


cdef inline Status evaluate_mean(Regressor* r, M points, M values) noexcept nogil:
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
        else:
            status = evaluate(&r.caller, &mean.source, points, &rows, 1)
        if status:
            return status
    mask_rows(&r.caller, values, 0)
    return OK


cdef inline const Source* direct_source(const Map* map, bint single) noexcept nogil:
    """The mean's function, if it is the only one and needs no conversion or watching."""
    cdef const Source* source = &map.means[0].source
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
    cdef Matrix matrix = part_of(&r.effect, mean.start, 0, mean.size, r.input.dof)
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


cdef inline void add_offset(const Mean* mean, M values) noexcept nogil:
    cdef int i, p, lane
    if mean.offset != NULL:
        for i in range(mean.size):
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
    cdef bint constant = not r.caller.gaps
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        source = &mean.source if mean.linear else &mean.jacobian
        turn_to(&r.caller, MEAN if mean.linear else JACOBIAN, k)
        rows = part_of(&r.slope, mean.start, 0, mean.size, r.input.dof)
        status = load_matrix(r, mean, source, &rows)
        if status:
            return status
        constant &= source.constant
    r.slope_cached = constant
    return OK


cdef inline bint load_derived_slope(Regressor* r, const Belief* about) noexcept nogil:
    """The same, if that needs no Jacobian of the user's and the slope exists at the mean."""
    cdef int k
    for k in range(r.map.mean_count):
        if not (r.map.means[k].linear or r.map.means[k].derived):
            return False
    r.block.kernels.copy(&r.centre, &about.mean)
    return load_slope(r) == OK


cdef inline Status load_matrix(Regressor* r, const Mean* mean, const Source* source,
                               M out) noexcept nogil:
    cdef Matrix column = by_rows(r.entries, out.rows * out.cols, 1, out.lanes, out.single)
    cdef Matrix matrix = by_rows(column.data, out.rows, out.cols, out.lanes, out.single)
    cdef Status status = evaluate(&r.caller, source, &r.centre, &column, out.cols)
    if status or checkpoint(r.block, out):
        return status or INTERRUPTED
    mask_rows(&r.caller, &matrix, mean.start)
    r.block.kernels.copy(out, &matrix)
    return OK if r.block.kernels.finite(out) else blame_value(&r.caller, out, &r.centre)


cdef inline Status blame_mean(Regressor* r, M points, M values, M value) noexcept nogil:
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
    return blame_overflow(r.block, value)


cdef inline bint looks_coarse(const Regressor* r, M points, M values) noexcept nogil:
    """Whether some function gave float32 numbers alone, whatever type it gave them in."""
    cdef const Mean* mean
    cdef Matrix rows
    cdef int k
    for k in range(0 if values.single else r.map.mean_count):
        mean = &r.map.means[k]
        rows = part_of(values, mean.start, 0, mean.size, values.cols)
        if not mean.linear and mean.source.origin != OWN and fits_float32(&rows):
            if not (is_round(&rows) or fits_float32(points)):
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

# Regressing a map through its restrictions, each about its own marginal.
#
# So the rule works in the marginal's dimension, and  cross = its cross-covariance times gain'.

from libc.string cimport memset

from ..base.block cimport Diagnostic, absorb_columns
from ..base.codes cimport HALF_TURN, OK, SOUND, TRANSITION, Status
from ..base.kernels cimport Belief, M, Matrix, clear, get, part_of, put, put_ones, transpose_of
from .evaluate cimport is_silent, mask_rows
from .marginals cimport take_marginal
from .regression cimport regress
from .regressor cimport DIFFERENCES, SIGMA_POINTS, Marginal, Regressor, is_exact


cdef inline Status regress_restricted(Regressor* r, const Belief* about,
                                      bint with_slope) noexcept nogil:
    """As `regress` does."""
    cdef Marginal* m
    cdef Status status
    cdef int k
    start_restricted(r, about)
    for k in range(r.marginal_count):
        m = &r.marginals[k]
        status = take_marginal(r, k, about)
        if is_silent(&r.caller, m.restriction.start, m.map.output.dim):
            place_gaps(r, m)
            continue
        status = status or regress_marginal(r, m)
        if status:
            return status
        place_value(r, m)
        place_cross(r, m)
        if with_slope and m.regressor.method == SIGMA_POINTS:
            r.block.kernels.divide(&m.regressor.slope, &m.regressor.cross, &m.about.chol,
                                   m.regressor.scratch)
            m.regressor.has_slope = True
        place_slope(r, m)
    finish_restricted(r)
    return OK


cdef inline void start_restricted(Regressor* r, const Belief* about) noexcept nogil:
    """What a transition does not write stays as it is."""
    cdef bint moving = r.caller.side == TRANSITION
    clear(&r.value)
    clear(&r.cross)
    clear(&r.slope)
    clear(&r.noise)
    r.has_slope, r.in_float32, r.differences.blurred = True, False, False
    r.any_widened, r.own_noise.any_exact = False, moving
    memset(r.own_noise.exact, moving, r.output.dim * r.block.lanes)
    if r.non_gaussian:
        clear(&r.leftover)
    if r.method == DIFFERENCES:
        clear(&r.differences.error)
    if moving:
        clear(&r.residual)
        r.block.kernels.copy(&r.value, &about.mean)
        r.block.kernels.copy(&r.cross, &about.chol)
        if r.map.has_rotations:
            r.block.kernels.copy(&r.embedding.chart, &about.stored)
        put_ones(&r.slope, r.input.dim)


cdef inline void finish_restricted(Regressor* r) noexcept nogil:
    """A transition's noises lie side by side, since their rows may be in any order."""
    cdef const Marginal* last = &r.marginals[r.marginal_count - 1]
    cdef Matrix noises
    if r.caller.side == TRANSITION:
        noises = part_of(&r.residual, 0, 0, r.output.dim,
                         last.restriction.start + last.map.output.dim)
        absorb_columns(r.block.kernels, &r.noise, &noises, NULL, r.scratch)
    mask_rows(&r.caller, &r.cross, 0)


cdef inline Status regress_marginal(Regressor* r, Marginal* m) noexcept nogil:
    """A half turn that it diagnoses is named as the state's component."""
    cdef Diagnostic* found = r.block.diagnostics
    cdef int lanes = r.block.lanes, lane
    for lane in range(lanes):
        m.was_sound[lane] = found[lane].cause == SOUND
    cdef Status status = regress(m.regressor, &m.about)
    for lane in range(lanes):
        if m.was_sound[lane] and found[lane].cause == HALF_TURN:
            if found[lane].component < m.restriction.input.size:
                found[lane].component = m.stored[found[lane].component * lanes + lane]
    return status


cdef inline int output_row(const Regressor* r, const Marginal* m, int i, int lane) noexcept nogil:
    if r.caller.side == TRANSITION:
        return m.rows[i * r.block.lanes + lane]
    return m.restriction.start + i


cdef inline void place_gaps(const Regressor* r, const Marginal* m) noexcept nogil:
    cdef int i, lane
    for i in range(m.restriction.start, m.restriction.start + m.map.output.dim):
        for lane in range(r.block.lanes):
            put(&r.noise, i, i, lane, 1)


cdef inline void place_value(Regressor* r, const Marginal* m) noexcept nogil:
    """With its noise."""
    cdef const Regressor* own = m.regressor
    cdef bint moving = r.caller.side == TRANSITION
    cdef M noise = &r.residual if moving else &r.noise
    cdef int lanes = r.block.lanes, start = m.restriction.start, i, j, row, lane
    r.in_float32 |= own.in_float32
    r.own_noise.any_exact |= own.own_noise.any_exact
    for lane in range(lanes):
        for i in range(own.output.dim):
            row = output_row(r, m, i, lane)
            put(&r.value, row, 0, lane, get(&own.value, i, 0, lane))
            r.own_noise.exact[row * lanes + lane] = is_exact(own, i, lane)
            for j in range(i + 1):
                put(noise, row, start + j, lane, get(&own.noise, i, j, lane))
                if own.non_gaussian:
                    put(&r.leftover, row, start + j, lane, get(&own.leftover, i, j, lane))
        if own.output.rotations.count:
            for i in range(own.output.size):
                row = m.stored[i * lanes + lane] if moving else m.restriction.stored_start + i
                put(&r.embedding.chart, row, 0, lane, get(&own.embedding.chart, i, 0, lane))


cdef inline void find_cross(const Regressor* r, const Marginal* m) noexcept nogil:
    """With the whole whitened state."""
    cdef const Regressor* own = m.regressor
    cdef bint has_points = own.method == SIGMA_POINTS
    cdef Matrix right = transpose_of(&m.gain if has_points else &m.columns)
    r.block.kernels.multiply(&m.cross, NULL, &own.cross if has_points else &own.slope, &right, 0)


cdef inline void place_cross(const Regressor* r, const Marginal* m) noexcept nogil:
    cdef const Regressor* own = m.regressor
    cdef int i, j, row, lane
    find_cross(r, m)
    for lane in range(r.block.lanes):
        for i in range(own.output.dim):
            row = output_row(r, m, i, lane)
            for j in range(r.input.dim):
                put(&r.cross, row, j, lane, get(&m.cross, i, j, lane))


cdef inline void place_slope(Regressor* r, const Marginal* m) noexcept nogil:
    cdef const Regressor* own = m.regressor
    cdef int lanes = r.block.lanes, i, j, row, col, lane
    cdef bint blurred = own.method == DIFFERENCES and own.differences.blurred
    r.has_slope &= own.has_slope
    r.differences.blurred |= blurred
    if not own.has_slope:
        return
    for lane in range(lanes):
        for i in range(own.output.dim):
            for j in range(own.input.dim):
                row, col = output_row(r, m, i, lane), m.rows[j * lanes + lane]
                put(&r.slope, row, col, lane, get(&own.slope, i, j, lane))
                if blurred:
                    put(&r.differences.error, row, col, lane,
                        get(&own.differences.error, i, j, lane))

# A regression, taken about the state itself or about a better guess, applied to the state.

from libc.math cimport fabs
from libc.string cimport memcpy

from ..base.block cimport checkpoint
from ..base.codes cimport OK, Status
from ..base.kernels cimport (
    RIGHT_LOWER, Belief, Kernels, M, Matrix, get, lanes_of, put, rarely, transpose_of,
)
from ..base.pivots cimport drop_pivot, row_peak
from .differences cimport probe_step
from .evaluate cimport mask_rows
from .geometry cimport difference, extrapolate, has_thin_rotation, size_at, step_between
from .regression cimport regress
from .regressor cimport (
    DIFFERENCES, LINEAR, SIGMA_POINTS, Nominal, Regressor, has_single_digits, is_affine,
)
from .restricted cimport regress_restricted


cdef inline Status linearise(Regressor* r, const Belief* state,
                             const Nominal* nominal) noexcept nogil:
    """Fill `value`, `cross` and `noise`. With no nominal point, regress about the state itself."""
    cdef Status status
    if nominal == NULL or is_affine(r):
        if rarely(r.marginal_count):
            status = regress_restricted(r, state, False)
        else:
            status = regress(r, state)
        # Sigma points give the cross-covariance with no solve.
        if not status and r.method != SIGMA_POINTS:
            apply_slope(r, state)
        return status or checkpoint(r.block, &r.cross)
    difference(r.block.kernels, &r.input, &r.shift, &state.mean, &nominal.about.mean)
    if nominal.ready == NULL or too_thin(r, &nominal.about, state):
        return linearise_shifted(r, &nominal.about, state)
    adopt(r, nominal, state)
    return OK


cdef inline Status linearise_about(Regressor* r, const Belief* about,
                                   const Belief* state) noexcept nogil:
    """The same about a Gaussian that has a chart of its own."""
    cdef Matrix by_input = transpose_of(&r.slope)
    step_between(r.block.kernels, &r.input, &r.shift, state, about)
    cdef Status status = linearise_shifted(r, about, state)
    if rarely(r.input.rotations.count) and about != state and not status:
        # The slope goes to the state's chart, undoing the move that will reset the posterior.
        r.block.kernels.reset(&by_input, NULL, &r.shift, &r.input.rotations, r.symmetry.of_state, 0)
        apply_slope(r, state)
    return status


cdef inline Status linearise_shifted(Regressor* r, const Belief* about,
                                     const Belief* state) noexcept nogil:
    """Find the slope about any Gaussian, and apply it to the state, which is `r.shift` away."""
    cdef Belief where = about[0]
    cdef bint widened = r.method != LINEAR and too_thin(r, about, state)
    if widened:
        widen(r, about, state)
        where.chol = r.widened
    cdef Status status = find_slope(r, &where)
    if not status:
        r.any_widened = widened
        recentre(r, &r.value, &r.slope, state)
    return status


cdef inline Status find_slope(Regressor* r, const Belief* about) noexcept nogil:
    """Regress, and solve  slope L = cross  if need be."""
    if rarely(r.marginal_count):
        return regress_restricted(r, about, True)
    cdef Status status = regress(r, about)
    if not status and r.method == SIGMA_POINTS:
        r.block.kernels.divide(&r.slope, &r.cross, &about.chol, r.scratch)
        r.has_slope = True
    return status


cdef inline void recentre(Regressor* r, M value, M slope, const Belief* state) noexcept nogil:
    """r.value = value + slope (m - centre). The offset  value - slope centre  would cancel."""
    cdef const Kernels* kernels = r.block.kernels
    if value != &r.value:
        kernels.copy(&r.value, value)
        kernels.copy(&r.slope, slope)
    extrapolate(kernels, &r.output, &r.value, &r.slope, &r.shift)
    mask_rows(&r.caller, &r.value, 0)
    apply_slope(r, state)


cdef inline void apply_slope(Regressor* r, const Belief* state) noexcept nogil:
    r.block.kernels.multiply(&r.cross, NULL, &r.slope, &state.chol, RIGHT_LOWER)
    mask_rows(&r.caller, &r.cross, 0)


cdef inline double thin_ratio(bint single, bint exact) noexcept nogil:
    """A noiseless sensor forgives no error in a slope, so it asks for a wider spread."""
    if exact:
        return 1e-4 if single else 1e-7
    return 1e-6 if single else 1e-9


cdef inline bint too_thin(const Regressor* r, const Belief* about,
                          const Belief* state) noexcept nogil:
    """Whether points spread by `about` would leave part of the slope to rounding."""
    cdef double ratio = thin_ratio(has_single_digits(r), r.block.any_exact)
    return (r.block.kernels.thin(&about.chol, &state.chol, &about.mean, ratio)
            or has_thin_rotation(&r.input, &about.chol, ratio))


cdef inline void widen(Regressor* r, const Belief* about, const Belief* state) noexcept nogil:
    """Give thin pivots the width of a difference step, on their own axes.

    A posterior can be certain where the state is not yet. The slope is then needed in a
    direction that has no sigma points, and its limit there is the derivative. Only the points
    move: no covariance of the estimate gets the extra width.
    """
    cdef bint single = has_single_digits(r)
    cdef double centre, spread, pivot
    cdef int i, lane
    r.block.kernels.copy(&r.widened, &about.chol)
    for lane in range(r.block.lanes):
        r.widened_lanes[lane] = False
        for i in range(r.input.dim):
            centre, pivot = size_at(&r.input, &about.mean, i, lane), get(&r.widened, i, i, lane)
            spread = row_peak(&state.chol, i, lane)
            if pivot <= thin_ratio(single, r.block.exact[lane]) * (centre + spread):
                spread += fabs(get(&r.shift, i, 0, lane))
                if r.method != DIFFERENCES:  # which takes its own step from the spread
                    spread = probe_step(centre, spread, single)
                r.widened_lanes[lane] = True
                drop_pivot(&r.widened, NULL, NULL, i, lane)
                put(&r.widened, i, i, lane, max(pivot, spread))


cdef inline void adopt(Regressor* r, const Nominal* nominal, const Belief* state) noexcept nogil:
    """Apply the slope that a wider block has found in some of its lanes."""
    cdef const Regressor* other = nominal.ready
    cdef int first_lane = nominal.first_lane, lanes = r.block.lanes, i
    cdef Matrix value = lanes_of(&other.value, first_lane, lanes)
    cdef Matrix slope = lanes_of(&other.slope, first_lane, lanes)
    cdef Matrix noise = lanes_of(&other.noise, first_lane, lanes)
    recentre(r, &value, &slope, state)
    r.block.kernels.copy(&r.noise, &noise)
    if rarely(r.output.rotations.count):
        value = lanes_of(&other.embedding.chart, first_lane, lanes)
        r.block.kernels.copy(&r.embedding.chart, &value)
    if r.heavy:
        noise = lanes_of(&other.leftover, first_lane, lanes)
        r.block.kernels.copy(&r.leftover, &noise)
    r.any_widened = r.differences.blurred = False
    r.has_slope, r.in_float32 = True, other.in_float32
    r.slope_cached = r.own_noise.cached = False
    r.own_noise.any_exact = other.own_noise.any_exact
    if r.own_noise.any_exact:
        for i in range(r.output.dim):
            memcpy(r.own_noise.exact + i * lanes,
                   other.own_noise.exact + i * other.block.lanes + first_lane, lanes)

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
from .geometry cimport has_thin_rotation, normalise, size_at, step_between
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
        if not (status or r.marginal_count) and r.method != SIGMA_POINTS:
            apply_slope(r, state)
        return status or checkpoint(r.block, &r.cross)
    cdef bint thin = find_shift(r, &nominal.about, state)
    if nominal.ready == NULL or thin:
        return linearise_shifted(r, &nominal.about, state, thin)
    adopt(r, nominal, state)
    return OK


cdef inline Status linearise_about(Regressor* r, const Belief* about,
                                   const Belief* state) noexcept nogil:
    """The same about a Gaussian that has a chart of its own."""
    cdef Matrix by_input = transpose_of(&r.slope)
    cdef bint thin = find_shift(r, about, state)
    step_between(r.block.kernels, &r.input, &r.shift, state, about)
    cdef Status status = linearise_shifted(r, about, state, thin)
    if rarely(r.input.rotations.count) and about != state and not status:
        # The slope goes to the state's chart, undoing the move that will reset the posterior.
        r.block.kernels.reset(&by_input, NULL, &r.shift, &r.input.rotations, r.symmetry.of_state, 0)
        apply_slope(r, state)
    return status


cdef inline Status linearise_shifted(Regressor* r, const Belief* about, const Belief* state,
                                     bint thin) noexcept nogil:
    """Find the slope about any Gaussian, and apply it to the state, which is `r.shift` away."""
    cdef Belief where
    cdef bint widened = thin and r.method != LINEAR
    if widened:
        widen(r, about, state)
        where = Belief(about.mean, r.widened, about.stored)
    cdef Status status = find_slope(r, &where if widened else <Belief*>about)
    if not status:
        r.any_widened = widened
        recentre(r, r, 0, state)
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


cdef inline void recentre(Regressor* r, const Regressor* fitted, int first_lane,
                          const Belief* state) noexcept nogil:
    """r.value = value + slope (m - centre). The offset  value - slope centre  would cancel."""
    cdef const Kernels* kernels = r.block.kernels
    if not kernels.recentre(&r.fit, &r.cross, &fitted.fit, first_lane, &r.shift, &state.chol):
        if fitted != r:
            copy_lanes(r, &r.value, &fitted.value, first_lane)
            copy_lanes(r, &r.slope, &fitted.slope, first_lane)
            copy_lanes(r, &r.noise, &fitted.noise, first_lane)
        kernels.multiply(&r.value, &r.value, &r.slope, &r.shift, 0)
        kernels.multiply(&r.cross, NULL, &r.slope, &state.chol, RIGHT_LOWER)
    mask_rows(&r.caller, &r.value, 0)
    mask_rows(&r.caller, &r.cross, 0)


cdef inline void copy_lanes(const Regressor* r, M out, M wider, int first) noexcept nogil:
    cdef Matrix own = lanes_of(wider, first, out.lanes)
    r.block.kernels.copy(out, &own)


cdef inline void apply_slope(Regressor* r, const Belief* state) noexcept nogil:
    r.block.kernels.multiply(&r.cross, NULL, &r.slope, &state.chol, RIGHT_LOWER)
    mask_rows(&r.caller, &r.cross, 0)


cdef inline double thin_ratio(bint single, bint exact) noexcept nogil:
    """A noiseless sensor forgives no error in a slope, so it asks for a wider spread."""
    if exact:
        return 1e-4 if single else 1e-7
    return 1e-6 if single else 1e-9


cdef inline bint find_shift(const Regressor* r, const Belief* about,
                            const Belief* state) noexcept nogil:
    """Fill `shift`, and say whether points spread by `about` would leave some slope to rounding."""
    cdef double ratio = thin_ratio(has_single_digits(r), r.block.any_exact)
    cdef bint thin = r.block.kernels.compare(&r.shift, state, about, ratio)
    normalise(&r.input, &r.shift)
    return thin or has_thin_rotation(&r.input, &about.chol, ratio)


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
    recentre(r, other, first_lane, state)
    if rarely(r.output.rotations.count):
        copy_lanes(r, &r.embedding.chart, &other.embedding.chart, first_lane)
    if r.non_gaussian:
        copy_lanes(r, &r.leftover, &other.leftover, first_lane)
    r.any_widened = r.differences.blurred = False
    # Weights need the slope itself, and so does the rounding of a component with no noise.
    r.has_slope, r.in_float32 = r.non_gaussian or other.own_noise.any_exact, other.in_float32
    if r.has_slope:
        copy_lanes(r, &r.slope, &other.slope, first_lane)
    r.slope_cached = r.own_noise.cached = False
    r.own_noise.any_exact = other.own_noise.any_exact
    if r.own_noise.any_exact:
        for i in range(r.output.dim):
            memcpy(r.own_noise.exact + i * lanes,
                   other.own_noise.exact + i * other.block.lanes + first_lane, lanes)

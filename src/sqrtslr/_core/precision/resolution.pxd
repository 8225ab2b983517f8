# Whether one step has lost its answer to rounding.
#
# Each audit compares the rounding of a number's terms, taken as if none cancelled, with the
# standard deviation that the number must resolve. It runs only where a quick test has failed.
#
# A thin direction is no fault in itself: a vague prior leaves one, and so does a mode that decays.
# Nor is a spread that has dwindled to nothing with no help from a noisy sensor.

from libc.math cimport fabs

from ..base.block cimport Block, note_diagnostic
from ..base.codes cimport CANCELLATION, RESOLUTION, SHARP_SENSOR
from ..base.kernels cimport LEFT_LOWER, Belief, M, Matrix, assign, epsilon, get, put, transpose_of
from ..base.pivots cimport is_singular, row_peak
from ..regress.geometry cimport size_at
from ..regress.regressor cimport DIFFERENCES, SIGMA_POINTS, Regressor, has_single_digits, is_exact
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor

cdef enum:
    LEAST = 32     # roundings that a standard deviation must span
    SHARPEST = 20  # the same for a sensor's noise
    SCREEN = 96    # and for the quick test, which leaves room for sums


cdef inline double rounding(const Regressor* r) noexcept nogil:
    """The relative error of the regression's value."""
    return epsilon(has_single_digits(r)) * r.amplification


cdef inline double screen(const Regressor* r) noexcept nogil:
    """The share of its row and its mean that a pivot must exceed to pass the quick test."""
    return SCREEN * rounding(r)


cdef inline bint is_unresolved(const Regressor* r, M chol, M mean, M beside,
                               M pivots) noexcept nogil:
    """The quick test, which an ordinary step passes. So does none that has overflowed."""
    return r.block.kernels.unresolved(chol, mean, beside, screen(r), pivots) or r.in_float32


cdef inline void diagnose(Block* block, const Regressor* r, int cause, int component,
                          int lane) noexcept nogil:
    """`r` may be NULL."""
    note_diagnostic(block, cause, component, lane, r != NULL and r.in_float32,
                    r != NULL and r.amplification > 4)


cdef inline bint may_be_rounding(const Estimate* e, int lane) noexcept nogil:
    """Whether a spread may be only what is left of zero, and rightly so."""
    return e.block.exact[lane] or is_singular(&e.state.chol, lane)


cdef inline void estimate_slope(Regressor* r, const Belief* state) noexcept nogil:
    """From the cross-covariance, if there is no other. A pivot that the points cannot show
    counts as one that they barely can."""
    cdef double least
    cdef int i, lane
    if r.has_slope:
        return
    assign(&r.widened, &state.chol)
    for lane in range(r.block.lanes):
        for i in range(r.input.dim):
            least = size_at(&r.input, &state.mean, i, lane) + row_peak(&state.chol, i, lane)
            least *= LEAST * rounding(r)
            put(&r.widened, i, i, lane, max(least, get(&r.widened, i, i, lane)))
    r.block.kernels.divide(&r.slope, &r.cross, &r.widened, r.scratch)
    r.has_slope = True


cdef inline void estimate_slope_after_update(const Estimate* e, Sensor* sensor) noexcept nogil:
    """Lemma 1 has spoilt the cross-covariance, which is S K'."""
    cdef Regressor* r = &sensor.regressor
    cdef Matrix gain = transpose_of(&sensor.gain)
    if not r.has_slope:
        e.block.kernels.multiply(&r.cross, NULL, &r.noise, &gain, LEFT_LOWER)
        estimate_slope(r, &e.state)


cdef inline double error_of_value(const Estimate* e, const Regressor* r, int i, int lane,
                                  bint with_mean) noexcept nogil:
    """The rounding in component i of a map, whose slope is applied as far as `e.extent`."""
    cdef double terms = 0, blur = 0, reach = r.sample.rule.radius or 2
    cdef int j
    if r.has_slope:
        for j in range(r.input.dim):
            terms += fabs(get(&r.slope, i, j, lane)) * (
                with_mean * size_at(&e.space, &e.state.mean, j, lane)
                + (reach * get(&e.std, j, 0, lane) if r.method == SIGMA_POINTS else e.extent[j])
            )
            if r.differences.blurred and with_mean:
                blur += fabs(get(&r.differences.error, i, j, lane)) * e.extent[j]
    terms = max(terms, with_mean * size_at(&r.output, &r.value, i, lane))
    return rounding(r) * terms + 0.25 * blur


cdef inline void audit_points(Estimate* e, const Regressor* r, int lane) noexcept nogil:
    """A function shows nothing of a spread that the mean's digits cannot hold."""
    cdef double eps = LEAST * epsilon(has_single_digits(r))
    cdef int i
    if r.method in (SIGMA_POINTS, DIFFERENCES) and not e.block.exact[lane]:
        for i in range(r.input.dim):
            if 0 < get(&e.std, i, 0, lane) < eps * size_at(&e.space, &e.state.mean, i, lane):
                diagnose(e.block, r, RESOLUTION, i, lane)


cdef inline void audit_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    cdef double std
    cdef bint strict, noisy
    cdef int i, lane
    e.block.kernels.deviations(&e.std, &e.state.chol)
    e.block.kernels.deviations(&e.next_std, &r.noise)
    for lane in range(e.block.lanes):
        audit_points(e, r, lane)
        if e.block.diagnostics[lane].cause:
            continue
        strict = e.block.single and not may_be_rounding(e, lane)
        for i in range(r.input.dim):
            e.extent[i] = get(&e.std, i, 0, lane)
        for i in range(r.input.dim):
            std, noisy = get(&e.next_std, i, 0, lane), not is_exact(r, i, lane)
            if std > 0 and (noisy or strict or r.amplification > 4):
                if std < LEAST * rounding(r) * size_at(&r.output, &r.value, i, lane):
                    diagnose(e.block, r, RESOLUTION, i, lane)
                elif noisy and std < LEAST * error_of_value(e, r, i, lane, True):
                    diagnose(e.block, r, CANCELLATION, i, lane)


cdef inline void audit_update(Estimate* e, Sensor* sensor) noexcept nogil:
    cdef Regressor* r = &sensor.regressor
    cdef int i, lane
    estimate_slope_after_update(e, sensor)
    e.block.kernels.deviations(&e.std, &e.state.chol)
    e.block.kernels.deviations(&e.next_std, &e.next.chol)
    for lane in range(e.block.lanes):
        audit_points(e, r, lane)
        if e.block.diagnostics[lane].cause or sensor.scores[lane].rejected:
            continue
        measure_extent(e, &e.state.chol, &e.shift, &e.rest, lane)
        if not may_be_rounding(e, lane):
            audit_narrowing(e, r, &e.state.mean, &e.next.mean, 1e-5, lane)
        for i in range(r.output.dim):
            if not (r.caller.missing[i * e.block.lanes + lane] or is_exact(r, i, lane)):
                if get(&sensor.pivots, i, 0, lane) < SHARPEST * error_of_value(e, r, i, lane, True):
                    diagnose(e.block, r, SHARP_SENSOR, r.caller.first_row + i, lane)


cdef inline void measure_extent(const Estimate* e, M chol, M shift, M rest,
                                int lane) noexcept nogil:
    """The size of  chol (shift + rest u)  if nothing cancelled."""
    cdef double* whitened = e.extent + chol.rows
    cdef int i, j
    for i in range(chol.rows):
        whitened[i] = fabs(get(shift, i, 0, lane)) + row_peak(rest, i, lane)
        e.extent[i] = 0
        for j in range(i + 1):
            e.extent[i] += fabs(get(chol, i, j, lane)) * whitened[j]


cdef inline void audit_narrowing(const Estimate* e, const Regressor* r, M mean, M next_mean,
                                 double share, int lane) noexcept nogil:
    """Check each component whose spread has narrowed by that share, from `std` to `next_std`."""
    cdef double eps = LEAST * epsilon(e.block.single), std, size
    cdef int i
    for i in range(mean.rows):
        std, size = get(&e.next_std, i, 0, lane), size_at(&e.space, next_mean, i, lane)
        if 0 < std < (1 - share) * get(&e.std, i, 0, lane) or (std > 0 and e.block.single):
            if std < eps * size:
                diagnose(e.block, r, RESOLUTION, i, lane)
            elif std < eps * max(fabs(get(mean, i, 0, lane)), e.extent[i]):
                diagnose(e.block, r, CANCELLATION, i, lane)


cdef inline void audit_smoothing(const Estimate* e, const Belief* filtered, const Belief* whitened,
                                 const Belief* marginal) noexcept nogil:
    cdef int lane
    e.block.kernels.deviations(&e.std, &filtered.chol)
    e.block.kernels.deviations(&e.next_std, &marginal.chol)
    for lane in range(e.block.lanes):
        if not (e.block.exact[lane] or is_singular(&filtered.chol, lane)):
            measure_extent(e, &filtered.chol, &whitened.mean, &whitened.chol, lane)
            audit_narrowing(e, NULL, &filtered.mean, &marginal.mean, 0.1, lane)


cdef inline void audit_regression(Estimate* e, const Regressor* r) noexcept nogil:
    """For a regression on its own, the spread to resolve is that of its output."""
    cdef double std
    cdef int i, j
    if r.amplification > 4:
        for i in range(r.output.dim):
            std = row_peak(&r.noise, i, 0)
            for j in range(r.input.dim):
                std = max(std, fabs(get(&r.cross, i, j, 0)))
            if 0 < std < LEAST * rounding(r) * size_at(&r.output, &r.value, i, 0):
                diagnose(e.block, r, RESOLUTION, i, 0)

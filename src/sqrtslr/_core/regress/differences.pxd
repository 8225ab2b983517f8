# Slopes by central differences, with steps that suit the digits a function really has.

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, cbrt, fabs, nextafter, nextafterf

from ..base.codes cimport CALLBACK_FAILED, NOT_FINITE, OK, OVERFLOWED, Status
from ..base.kernels cimport Belief, M, Matrix, Points, by_rows, epsilon, get, part_of, put
from ..base.pivots cimport row_peak
from .geometry cimport size_at
from .means cimport evaluate_mean, gives_float32
from .regressor cimport Regressor, Sample, has_single_digits
from .winding cimport place_points, sum_sample, take_sample

cdef extern from *:
    const double NEGLIGIBLE "(1e-3)"  # rounding in an cross, as a share of the noise beside it
    const double WIDENING "(16.0)"


cdef inline double probe_step(double mean, double spread, bint single) noexcept nogil:
    """A step for differences; zero only if the spread is.

    It balances rounding against a curvature on the scale of the spread, but keeps well clear of
    the mean's last digits if the spread allows.
    """
    cdef double eps = epsilon(single), size = fabs(mean)
    if spread == 0:
        return 0
    cdef double balanced = cbrt(eps * max(size, spread)) * cbrt(spread) ** 2
    return max(balanced, min((5e-3 if single else 2e-9) * size, spread), 64 * eps * size)


cdef inline Status differentiate(Regressor* r, const Belief* about) noexcept nogil:
    """The value at the mean, and the slope."""
    cdef Sample sample = sample_of(r)
    cdef int i, lane
    for i in range(r.dimension):
        for lane in range(r.block.lanes):
            set_step(r, about, i, lane, probe_step(
                size_at(&r.input, &about.mean, i, lane), row_peak(&about.chol, i, lane),
                has_single_digits(r),
            ))
    cdef Status status = take_differences(r, about, &r.value, &r.joint_slope)
    if status or has_single_digits(r):
        return status
    r.in_float32 = gives_float32(r, &sample.points, &sample.values)
    r.differences.count += 1
    # Again after 1, 2, 4, ... steps, since an input such as dt = 0 can hide it.
    if not r.in_float32 and r.differences.count & (r.differences.count - 1) == 0:
        status = try_float32_boundary(r, about)
    return differentiate(r, about) if r.in_float32 and not status else status


cdef inline Sample sample_of(const Regressor* r) noexcept nogil:
    cdef int n = r.dimension, size = r.output.dim, lanes = r.block.lanes
    cdef int count = 2 * n + 1 + r.map.winds
    return Sample(
        Points(2 * n, True, False, NULL, NULL, NULL, 1, 0, 0),
        by_rows(r.sample.points.data, n, count, lanes, r.block.single),
        by_rows(r.sample.values.data, size, count, lanes, r.block.single),
        part_of(&r.residual, 0, 0, size, n),
    )


cdef inline void set_step(const Regressor* r, const Belief* about, int i, int lane,
                          double step) noexcept nogil:
    """Round the step as adding it to the mean will."""
    cdef M steps = &r.differences.steps
    cdef double size = fabs(get(&about.mean, i, 0, lane))
    put(steps, i, i, lane, size + step)
    put(steps, i, i, lane, get(steps, i, i, lane) - size)


cdef inline Status take_differences(Regressor* r, const Belief* about, M value,
                                    M slope) noexcept nogil:
    cdef Sample sample = sample_of(r)
    place_points(r, &sample, &about.mean, &r.differences.steps)
    cdef Status status = (take_sample(r, &sample, value, &r.joint_cross)
                          or sum_sample(r, &sample, value, &r.joint_cross))
    if not status:
        r.block.kernels.divide(slope, &r.joint_cross, &r.differences.steps, r.scratch)
    return status


cdef inline double size_of_terms(const Regressor* r, const Belief* about, int i,
                                 int lane) noexcept nogil:
    """The size that component i would have at the mean if nothing cancelled."""
    cdef double total = 0
    cdef int j
    for j in range(r.dimension):
        total += fabs(get(&r.joint_slope, i, j, lane)) * size_at(&r.input, &about.mean, j, lane)
    return max(total, size_at(&r.output, &r.value, i, lane))


cdef inline Status try_float32_boundary(Regressor* r, const Belief* about) noexcept nogil:
    """See whether a function rounds the state to float32, though its values have more digits.

    It then jumps between two neighbouring float64 states that round to different float32 ones.
    """
    cdef Matrix points = by_rows(r.sample.points.data, r.dimension, 2, r.block.lanes, False)
    cdef Matrix values = by_rows(r.sample.values.data, r.output.dim, 2, r.block.lanes, False)
    cdef double x, jump
    cdef bint moved
    cdef int i, lane
    for lane in range(points.lanes):
        for i in range(points.rows):
            x = get(&about.mean, i, 0, lane)
            moved = 0 < fabs(x) < 0.5 * FLT_MAX and get(&r.differences.steps, i, i, lane) > 0
            if moved:
                x = 0.5 * (<double><float>x + nextafterf(<float>x, <float>INFINITY))
            put(&points, i, 0, lane, nextafter(x, -INFINITY) if moved else x)
            put(&points, i, 1, lane, nextafter(x, INFINITY) if moved else x)
    cdef Status status = evaluate_mean(r, &points, &values, False)
    if status:
        return OK if status == CALLBACK_FAILED else status
    for lane in range(values.lanes):
        for i in range(values.rows):
            jump = fabs(get(&values, i, 1, lane) - get(&values, i, 0, lane))
            if jump > 1e-11 * size_of_terms(r, about, i, lane) > 0:
                r.in_float32 = r.declares_float32 = True
    return OK


cdef inline Status sharpen(Regressor* r, const Belief* about) noexcept nogil:
    """Widen the steps, up to the spread, while rounding matters and curvature does not show.

    The first steps know the size of the state, but not that of the function's values.
    """
    cdef int n = r.dimension, j, lane
    cdef double step
    cdef Status status
    cdef bint wanted = revise(r, about, NULL)
    while wanted:
        for j in range(n):
            for lane in range(r.block.lanes):
                step = get(&r.differences.steps, j, j, lane)
                step = max(step, min(WIDENING * step, row_peak(&about.chol, j, lane)))
                set_step(r, about, j, lane, step)
        status = take_differences(r, about, &r.differences.value, &r.differences.trial)
        if status:
            # The function need not be defined so far out.
            return OK if status in (CALLBACK_FAILED, NOT_FINITE, OVERFLOWED) else status
        wanted = revise(r, about, &r.differences.trial)
    return OK


cdef inline bint revise(Regressor* r, const Belief* about, M trial) noexcept nogil:
    """Take each entry of `trial`, if any, that is wanted and agrees. Says if more are wanted."""
    cdef M errors = &r.differences.error
    cdef M spreads = &r.differences.spreads
    cdef double eps = epsilon(has_single_digits(r)), size, allowed, step, spread, error
    cdef bint wanted = False
    cdef int i, j, lane
    r.differences.blurred = False
    for lane in range(r.block.lanes):
        for j in range(r.dimension):
            put(spreads, j, 0, lane, row_peak(&about.chol, j, lane))
        for i in range(r.output.dim):
            size, allowed = size_of_terms(r, about, i, lane), 0
            for j in range(r.dimension):
                allowed += fabs(get(&r.joint_slope, i, j, lane)) * get(spreads, j, 0, lane)
            allowed = NEGLIGIBLE * (row_peak(&r.noise, i, lane) or NEGLIGIBLE * allowed or INFINITY)
            for j in range(r.dimension):
                step, spread = get(&r.differences.steps, j, j, lane), get(spreads, j, 0, lane)
                error = eps * size / step if step else 0
                if trial != NULL:
                    error = revise_entry(r, trial, error, i, j, lane)
                r.differences.blurred |= fabs(error) * spread > allowed
                if error * spread <= allowed or 2 * step > spread:
                    error = -fabs(error)
                put(errors, i, j, lane, error)
                wanted |= error > 0
    return wanted


cdef inline double revise_entry(const Regressor* r, M trial, double error, int i, int j,
                                int lane) noexcept nogil:
    cdef double before = get(&r.differences.error, i, j, lane)
    if before > 0 and fabs(get(trial, i, j, lane) - get(&r.joint_slope, i, j, lane)) <= before:
        put(&r.joint_slope, i, j, lane, get(trial, i, j, lane))
        return error
    return -fabs(before)

# Whether round-off piles up, as it can in a filter that forgets slowly.
#
# No step enlarges an error that is counted in standard deviations. So nothing needs doing until
# one step's rounding, times the number of steps, would matter. From then on made-up errors of
# that size are added at each step and taken through the same maps as the state. If they stay
# small, the simulation rests until the run is twice as long. The estimate itself is never touched.
#
# The first columns are errors in the mean, each with signs of its own. The last is an error in
# the factor. That one passes for information about every direction, measured or not, and so
# moves the mean in each.

from libc.math cimport copysign, fabs, sqrt

from ..base.block cimport Block, solve_columns
from ..base.codes cimport MEASURED_ROUND_OFF, ROUND_OFF, TRANSITION
from ..base.kernels cimport LEFT_LOWER, M, Matrix, clear, epsilon, get, put, transpose_of
from ..regress.geometry cimport has_thin_rotation, is_rotation, size_at
from ..regress.regressor cimport DIFFERENCES, LINEAR, SIGMA_POINTS, Regressor, is_exact
from ..state.estimate cimport ERRORS, Estimate, RoundOff
from ..state.sensor cimport Sensor
from .resolution cimport (
    LEAST, SCREEN, diagnose, error_of_value, estimate_slope_after_update, may_be_rounding, rounding,
)

cdef enum:
    OF_FACTOR = ERRORS - 1
    INTERVAL = 32  # steps

cdef extern from *:
    # In roundings: the part of a step's error that is the same each time, and the part that is not.
    const double BIAS "(0.25)"
    const double SCATTER "(0.4)"
    # A step rounds the factor several times over.
    const double PULL "(6.0)"
    # In standard deviations.
    const double WORTH_SIMULATING "(0.02)"
    const double HARMLESS "(0.01)"
    const double HARMFUL "(0.05)"


cdef inline double round_off_ratio(const Regressor* r, Py_ssize_t steps) noexcept nogil:
    """After so many steps, a pivot below this share of its row and its mean is worth simulating."""
    return rounding(r) * BIAS * 0.5 * (steps + INTERVAL) / WORTH_SIMULATING


cdef inline void review(Estimate* e, const Regressor* r, const Sensor* sensor) noexcept nogil:
    """Start or stop simulating."""
    cdef RoundOff* d = &e.round_off
    cdef double ratio = round_off_ratio(r, d.steps)
    cdef int i, lane
    d.review = d.steps + INTERVAL
    if d.simulating:
        # An error that grew steadily would by now be this large, had it been simulated all along.
        if d.worst * d.steps < HARMLESS * (d.steps - d.since) or all_diagnosed(e.block):
            d.simulating, d.review = False, 2 * d.steps
    else:
        d.simulating = e.block.kernels.unresolved(&e.state.chol, &e.state.mean, &e.state.chol,
                                                  ratio, NULL)
        d.simulating |= has_thin_rotation(&e.space, &e.state.chol, ratio)
        if sensor != NULL:
            for i in range(r.output.dim):
                for lane in range(e.block.lanes):
                    d.simulating |= 0 < get(&sensor.pivots, i, 0, lane) < ratio * size_at(
                        &r.output, &r.value, i, lane
                    )
        if d.simulating:
            d.since = d.steps
            clear(&d.error)
    d.worst = 0


cdef inline bint all_diagnosed(const Block* block) noexcept nogil:
    cdef int lane
    for lane in range(block.lanes):
        if not block.diagnostics[lane].cause:
            return False
    return True


cdef inline void diagnose_round_off(const Estimate* e, const Regressor* r, int cause, int component,
                                    int lane) noexcept nogil:
    """Nothing piles up in a few steps, but noiseless sensors leave spreads that seem to."""
    if e.round_off.steps > INTERVAL or not e.block.exact[lane]:
        diagnose(e.block, r, cause, component, lane)


cdef inline double uniform(RoundOff* d) noexcept nogil:
    """Between -1 and 1."""
    d.seed = d.seed * 1664525u + 1013904223u
    return d.seed / 2147483648.0 - 1


cdef inline void add_errors(Estimate* e, const Regressor* r, M errors, int i, int lane, bint copied,
                            bint vague) noexcept nogil:
    """Add a step's rounding to row i. A map that only copies a mean does not round it.

    The rounding of a vague prior's spread goes when that does. If it stays, the audits say so.
    """
    cdef double whole = error_of_value(e, r, i, lane, True), value = get(&r.value, i, 0, lane)
    cdef double spread = error_of_value(e, r, i, lane, False), size, error
    cdef double signs[ERRORS]
    cdef int k
    # A rounded matrix errs in step with the state: in its amplitude, or along its motion.
    signs[:] = [value, 1, 0.5 - i % 2, 1 - i // 2 % 2 * 2, i % 3 - 0.5]
    if r.caller.side == TRANSITION:
        signs[1] = value - get(&e.state.mean, i, 0, lane)
    if vague:
        whole, spread = max(0, whole - spread), 0
    for k in range(ERRORS):
        size = spread if copied or k == OF_FACTOR else whole
        error = copysign(BIAS * size, signs[k])
        # A function's values bring the mean's rounding into the factor, afresh at each step.
        if r.method in (SIGMA_POINTS, DIFFERENCES) and not copied:
            size = whole
        error += SCATTER * size * uniform(&e.round_off)
        put(errors, i, k, lane, get(errors, i, k, lane) + error)


cdef inline void predict_round_off(Estimate* e, const Regressor* r) noexcept nogil:
    """next <- L'^-1 (next + rounding), where `next` is what became of the errors so far."""
    cdef RoundOff* d = &e.round_off
    cdef bint vague
    cdef int i, lane
    e.block.kernels.deviations(&e.std, &e.state.chol)
    e.block.kernels.deviations(&e.next_std, &r.noise)
    for lane in range(e.block.lanes):
        vague = False
        for i in range(r.input.dim):
            e.extent[i] = get(&e.std, i, 0, lane)
            vague |= 0 < get(&r.noise, i, i, lane) < SCREEN * epsilon(e.block.single) * get(
                &e.next_std, i, 0, lane
            )
        for i in range(r.input.dim):
            add_errors(e, r, &d.next, i, lane, is_copied(e, r, i, lane), vague)
            if is_harmful(e, &d.next, &r.value, HARMFUL, i, lane) and (
                not is_exact(r, i, lane) or (e.block.single and not may_be_rounding(e, lane))
            ):
                diagnose_round_off(e, r, ROUND_OFF, i, lane)
        whiten(&d.next, &r.noise, lane)


cdef inline bint is_copied(const Estimate* e, const Regressor* r, int i, int lane) noexcept nogil:
    cdef int j
    if get(&r.value, i, 0, lane) != get(&e.state.mean, i, 0, lane) or is_rotation(&e.space, i):
        return False
    if r.method == LINEAR:
        for j in range(r.input.dim):
            if get(&r.slope, i, j, lane) != (i == j):
                return False
    return True


cdef inline void update_round_off(Estimate* e, Sensor* sensor) noexcept nogil:
    """next <- C' error + C^-1 K S^-1 (the rounding of the predicted measurement)."""
    cdef RoundOff* d = &e.round_off
    cdef const Regressor* r = &sensor.regressor
    cdef Matrix rest = transpose_of(&e.rest)
    cdef int i, lane
    estimate_slope_after_update(e, sensor)
    e.block.kernels.deviations(&e.std, &e.state.chol)
    e.block.kernels.deviations(&e.next_std, &e.next.chol)
    clear(&sensor.errors)
    for lane in range(e.block.lanes):
        for i in range(r.input.dim):
            e.extent[i] = get(&e.next_std, i, 0, lane)
        for i in range(r.output.dim):
            if is_used(sensor, i, lane):
                add_errors(e, r, &sensor.errors, i, lane, False, False)
    solve_columns(e.block, &sensor.errors, &r.noise, r.scratch)
    e.block.kernels.multiply(&d.spare, NULL, &sensor.gain, &sensor.errors, 0)
    solve_columns(e.block, &d.spare, &e.rest, e.scratch)
    e.block.kernels.copy(&d.transposed, &rest)
    e.block.kernels.multiply(&d.next, &d.spare, &d.transposed, &d.error, 0)
    for lane in range(e.block.lanes):
        judge_measured(e, sensor, lane)
    confine(&d.next)

    e.block.kernels.multiply(&d.spare, NULL, &e.next.chol, &d.next, LEFT_LOWER)
    for lane in range(e.block.lanes):
        for i in range(r.input.dim):
            if is_harmful(e, &d.spare, &e.next.mean, 2 * HARMFUL, i, lane):
                if is_informed(e, sensor, i, lane):
                    diagnose_round_off(e, r, ROUND_OFF, i, lane)


cdef inline bint is_used(const Sensor* sensor, int i, int lane) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    return not (sensor.scores[lane].rejected or r.caller.missing[i * r.block.lanes + lane]
                or is_exact(r, i, lane))


cdef inline void judge_measured(Estimate* e, const Sensor* sensor, int lane) noexcept nogil:
    """Judge the errors along what is measured, and let the factor's move the mean."""
    cdef RoundOff* d = &e.round_off
    cdef double seen[ERRORS]
    cdef double pull = 0, square, gain, worst
    cdef int n = d.error.rows, i, j, k
    for i in range(sensor.y.rows):
        if not is_used(sensor, i, lane):
            continue
        square = worst = 0
        for k in range(ERRORS):
            seen[k] = 0
        for j in range(n):
            gain = get(&sensor.gain, j, i, lane)
            square += gain * gain
            for k in range(ERRORS):
                seen[k] += gain * get(&d.error, j, k, lane)
        for k in range(ERRORS):
            worst = max(worst, seen[k] * seen[k])
        pull += (get(&sensor.errors, i, OF_FACTOR, lane) - seen[OF_FACTOR]) * get(
            &sensor.whitened, i, 0, lane
        )
        if square * d.steps > 0.01:  # else the sensor tells next to nothing
            d.worst = max(d.worst, sqrt(worst / square))
            if worst > HARMFUL * HARMFUL * square:
                diagnose_round_off(e, &sensor.regressor, MEASURED_ROUND_OFF,
                                   sensor.regressor.caller.first_row + i, lane)
    for j in range(n):
        for k in range(OF_FACTOR):
            put(&d.next, j, k, lane, get(&d.next, j, k, lane) + PULL * pull * uniform(d))


cdef inline bint is_harmful(Estimate* e, M errors, M mean, double limit, int i,
                            int lane) noexcept nogil:
    """A spread that is already lost in its mean is for the audits of single steps to judge."""
    cdef double std = get(&e.next_std, i, 0, lane), error = 0
    cdef int k
    if std <= LEAST * epsilon(e.block.single) * size_at(&e.space, mean, i, lane):
        return False
    for k in range(ERRORS):
        error = max(error, fabs(get(errors, i, k, lane)))
    if error > e.round_off.worst * std:
        e.round_off.worst = error / std
    return error > limit * std


cdef inline bint is_informed(const Estimate* e, const Sensor* sensor, int i,
                             int lane) noexcept nogil:
    """Whether noisy components of this measurement narrow component i, and no exact one does."""
    cdef const Regressor* r = &sensor.regressor
    cdef double std = get(&e.next_std, i, 0, lane), noisy = 0, share
    cdef int j, k
    for k in range(r.output.dim):
        share = 0
        for j in range(i + 1):
            share += get(&e.state.chol, i, j, lane) / std * get(&sensor.gain, j, k, lane)
        if is_exact(r, k, lane) and fabs(share) > 1e-3:
            return False
        noisy += share * share
    return noisy * e.round_off.steps > 0.01


cdef inline void whiten(M errors, M chol, int lane) noexcept nogil:
    """Solve, with each entry confined before the later ones are found from it."""
    cdef double rest, pivot
    cdef int i, j, k
    for k in range(errors.cols):
        for i in range(errors.rows):
            rest, pivot = get(errors, i, k, lane), get(chol, i, i, lane)
            for j in range(i):
                rest -= get(chol, i, j, lane) * get(errors, j, k, lane)
            put(errors, i, k, lane, rest / max(pivot, fabs(rest)) if pivot else 0)


cdef inline void confine(M whitened) noexcept nogil:
    """Along a thin pivot an error means nothing, and must not swamp the rest."""
    cdef int i, k, lane
    for k in range(whitened.cols):
        for i in range(whitened.rows):
            for lane in range(whitened.lanes):
                if not fabs(get(whitened, i, k, lane)) <= 1:
                    put(whitened, i, k, lane, 1 if get(whitened, i, k, lane) > 0 else -1)

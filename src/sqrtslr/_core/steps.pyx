"""Lemma 1: the prediction and the update.

The state is x = m + L u with u ~ N(0, I), and both steps invert a map of u, not of x. So
neither solves with L, and the reversed conditionals hold for a state of any rank.
"""

from cython cimport floating
from libc.math cimport INFINITY, M_PI, isfinite, isinf, isnan, log

from .angles cimport wrap
from .block cimport (
    BAD_MEASUREMENT,
    CONTRADICTION,
    OBSERVATION,
    OK,
    OVERFLOWED,
    assign,
    blame_overflow,
    clear,
    epsilon,
    fail,
    load,
    new_belief,
    new_matrix,
    new_scratch,
    take,
)
from .drift cimport count_step, open_drift, restart_drift, trace_prediction, trace_update
from .estimate cimport AFRESH, SETTLED, TRACES, Score
from .exact cimport (
    clean_effect,
    clean_posterior,
    drop_determined,
    drop_predicted,
    enforce_determined,
    find_contradiction,
    has_exact,
    keep_effect,
)
from .kernels cimport LEFT_LOWER, RIGHT_LOWER, Kernels, M, diagonal_of, get, put, swap
from .linearise cimport is_affine, linearise, linearise_about
from .precision cimport SCREEN, audit_prediction, audit_update, estimate_slope, is_suspect
from .regression cimport open_regressor
from .sources cimport mask_rows

cdef double LOG_ROOT_TWO_PI = 0.5 * log(2 * M_PI)


cdef Status predict(Estimate* e, Regressor* r) noexcept nogil:
    """[effect, noise; I, 0] ~ [L', 0; link.slope, link.noise],  m' = value.

    The prediction is left in the regressor, and the state as it is.
    """
    cdef M gain = &e.gain if e.linked else NULL
    cdef Matrix pivots
    if r.own_noise.any_exact:
        clean_effect(r, &e.state)
    if e.suspect or r.coarse or e.drift.tracing:
        estimate_slope(r, &e.state)
    if e.drift.tracing:
        e.block.kernels.multiply(&e.drift.next, NULL, &r.effect, &e.drift.error, 0)
    e.block.kernels.invert(&r.noise, &r.effect, gain, &e.rest, r.scratch)
    e.next_suspect = is_suspect(r, &r.noise, &r.value, &r.noise, NULL)
    if e.next_suspect:
        pivots = diagonal_of(&r.noise)
        if check_range(e.block, &r.value) or check_range(e.block, &pivots):
            return OVERFLOWED
    if r.own_noise.any_exact:
        drop_predicted(r, &e.state, gain, &e.rest)
    if e.suspect or e.next_suspect:
        audit_prediction(e, r)
    if e.drift.tracing:
        trace_prediction(e, r)
    return OK


cdef void commit_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    assign(&e.state.mean, &r.value)
    assign(&e.state.chol, &r.noise)
    wrap(&e.state.mean, e.angles)
    e.suspect = e.next_suspect
    count_step(e, r, NULL)
    if e.linked:
        clear(&e.link.offset)
        swap(&e.link.slope, &e.gain)
        swap(&e.link.noise, &e.rest)


cdef Status weigh(Estimate* e, Sensor* sensor) noexcept nogil:
    """[effect, noise; I, 0] ~ [S, 0; K, C],  m' = m + L K S^-1 (y - value),  L' = L C.

    Fills `e.posterior` and the scores, and leaves the state as it is.
    """
    cdef const Kernels* kernels = e.block.kernels
    cdef Regressor* r = &sensor.regressor
    cdef bint exact = r.own_noise.any_exact
    kernels.subtract(&sensor.innovation, &sensor.y, &r.value)
    mask_rows(&r.caller, &sensor.innovation, 0)
    wrap(&sensor.innovation, r.map.angles)

    cdef bint suspect = is_suspect(r, &r.noise, &r.value, &r.effect, &sensor.pivots)
    if exact:
        keep_effect(r)
    kernels.invert(&r.noise, &r.effect, &sensor.gain, &e.rest, r.scratch)
    if exact:
        drop_determined(r, &e.state, &sensor.gain, &e.rest)
    kernels.copy(&sensor.whitened, &sensor.innovation)
    kernels.solve(&sensor.whitened, &r.noise, r.scratch)
    cdef Status status = judge(e, sensor)
    if status:
        return status

    kernels.multiply(&e.shift, NULL, &sensor.gain, &sensor.whitened, 0)
    kernels.advance(&e.posterior.mean, &e.next_carry, &e.state.mean, &e.carry, &e.state.chol,
                    &e.shift)
    kernels.multiply(&e.posterior.chol, NULL, &e.state.chol, &e.rest, LEFT_LOWER | RIGHT_LOWER)
    if exact:
        settle_exact(e, sensor)
    wrap(&e.posterior.mean, e.angles)
    e.next_suspect = is_suspect(r, &e.posterior.chol, &e.posterior.mean, &e.state.chol, NULL)
    if suspect or e.suspect or e.next_suspect:
        if check_range(e.block, &e.posterior.mean):
            return OVERFLOWED
        audit_update(e, sensor)
    if e.drift.tracing:
        trace_update(e, sensor)
    return OK


cdef void settle_exact(Estimate* e, Sensor* sensor) noexcept nogil:
    cdef Regressor* r = &sensor.regressor
    cdef int lane
    for lane in range(e.block.lanes):
        if has_exact(r, lane) and not sensor.scores[lane].rejected:
            e.block.exact[lane] = e.block.any_exact = True
            clean_posterior(r, &e.state, &sensor.pivots, &e.rest, &e.shift, &e.posterior, lane)
            enforce_determined(r, &e.state, &sensor.innovation, &e.rest, &e.posterior, lane)


cdef Status weigh_iterated(Estimate* e, Sensor* sensor) noexcept nogil:
    """Regress about the state, and then about each posterior. The first decides the gate."""
    cdef Regressor* r = &sensor.regressor
    cdef Status status = linearise(r, &e.state) or weigh(e, sensor)
    cdef int done = 1
    sensor.gating = SETTLED
    while not status and done < sensor.iterations and not is_affine(r):
        status = linearise_about(r, &e.posterior, &e.state) or weigh(e, sensor)
        done += 1
    sensor.gating = AFRESH
    return status


cdef void commit(Estimate* e, const Sensor* sensor) noexcept nogil:
    """Make the posterior the state. Since u = shift + C u', the link follows."""
    cdef int lane
    swap(&e.state.mean, &e.posterior.mean)
    swap(&e.state.chol, &e.posterior.chol)
    swap(&e.carry, &e.next_carry)
    e.suspect = e.next_suspect
    count_step(e, &sensor.regressor, sensor)
    if e.linked:
        e.block.kernels.multiply(&e.link.offset, &e.link.offset, &e.link.slope, &e.shift, 0)
        e.block.kernels.multiply(&e.gain, NULL, &e.link.slope, &e.rest, RIGHT_LOWER)
        swap(&e.link.slope, &e.gain)
    for lane in range(e.block.lanes):
        if not sensor.scores[lane].rejected:
            e.likelihood[lane].partial += sensor.scores[lane].likelihood.partial
            rescale(&e.likelihood[lane], sensor.scores[lane].likelihood.scale)


cdef void restart(Estimate* e) noexcept nogil:
    """Take the state as it has been filled in, with no step before it."""
    wrap(&e.state.mean, e.angles)
    clear(&e.carry)
    e.suspect = e.block.kernels.unresolved(&e.state.chol, &e.state.mean, &e.state.chol,
                                           SCREEN * epsilon(e.block.single), NULL)
    restart_drift(&e.drift)
    if e.linked:
        clear(&e.link.offset)
        clear(&e.link.slope)
        clear(&e.link.noise)


cdef inline void rescale(Likelihood* likelihood, double factor) noexcept nogil:
    cdef double product = likelihood.scale * factor
    if 1e-150 < product < 1e150:
        likelihood.scale = product
    else:
        likelihood.partial -= log(factor) + log(likelihood.scale)
        likelihood.scale = 1


cdef double total(Likelihood likelihood) noexcept nogil:
    return likelihood.partial - log(likelihood.scale)


cdef Status judge(Estimate* e, Sensor* sensor) noexcept nogil:
    """Score each lane's innovation, and undo the update where the gate rejects it."""
    cdef const Regressor* r = &sensor.regressor
    cdef Score* score
    cdef int lane, contradicted = -1
    for lane in range(e.block.lanes):
        score = &sensor.scores[lane]
        if e.block.single:
            measure_score(score, <float*>r.noise.data, <float*>sensor.whitened.data, r, lane)
        else:
            measure_score(score, <double*>r.noise.data, <double*>sensor.whitened.data, r, lane)
        if r.own_noise.any_exact:
            contradicted = find_contradiction(r, &e.state, &sensor.innovation, &sensor.whitened,
                                              lane)
            if contradicted >= 0:
                score.nis, score.likelihood.partial = INFINITY, -INFINITY
        score.rejected = sensor.gate != NULL and rejects(sensor, score)
        if score.rejected:
            ignore(&sensor.whitened, &e.rest, lane)
        elif not isfinite(score.likelihood.partial):
            return fail(e.block, CONTRADICTION if contradicted >= 0 else OVERFLOWED, lane,
                        max(contradicted, 0))
    return OK


cdef inline void measure_score(Score* score, floating* chol, floating* whitened, const Regressor* r,
                               int lane) noexcept nogil:
    """NIS = |whitened|^2,  log-likelihood = -NIS / 2 - log det(chol sqrt(2 pi))."""
    cdef Py_ssize_t lanes = r.block.lanes, diagonal = lanes + r.noise.col_step, i
    cdef Likelihood likelihood = Likelihood(0, 1)
    cdef double nis = 0, pivot, residual
    cdef int observed = 0
    for i in range(r.noise.rows):
        pivot, residual = chol[i * diagonal + lane], whitened[i * lanes + lane]
        if pivot != 0 and not r.caller.missing[i * lanes + lane]:
            observed += 1
            nis += residual * residual
            rescale(&likelihood, pivot)
    likelihood.partial -= 0.5 * nis + observed * LOG_ROOT_TWO_PI
    score.nis, score.observed, score.likelihood = nis, observed, likelihood


cdef inline bint rejects(const Sensor* sensor, const Score* score) noexcept nogil:
    if sensor.gating != AFRESH and score.rejected:
        return True
    return sensor.gating != SETTLED and score.nis > sensor.gate[score.observed]


cdef void ignore(M whitened, M rest, int lane) noexcept nogil:
    cdef int i, j
    for i in range(whitened.rows):
        put(whitened, i, 0, lane, 0)
    for i in range(rest.rows):
        for j in range(i + 1):
            put(rest, i, j, lane, i == j)


cdef Status check_range(Block* block, const Matrix* column) noexcept nogil:
    return OK if block.kernels.finite(column) else blame_overflow(block, column)


cdef Status measure(Regressor* r, const Matrix* y, const Array* array) noexcept nogil:
    """Load each lane's measurement into `y`, and tell the regressor what is missing."""
    cdef int i, lane
    load(r.block, y, array)
    if not r.caller.gaps and r.block.kernels.finite(y):
        return OK
    r.caller.gaps = 0
    for i in range(y.rows):
        for lane in range(y.lanes):
            r.caller.missing[i * y.lanes + lane] = isnan(get(y, i, 0, lane)) != 0
            r.caller.gaps += r.caller.missing[i * y.lanes + lane]
    for lane in range(y.lanes):
        for i in range(y.rows):
            if isinf(get(y, i, 0, lane)):
                return fail(r.block, BAD_MEASUREMENT, lane, i)
    return OK


cdef void open_estimate(
    Estimate* e, Arena* arena, Block* block, int n, Angles angles, bint linked
) noexcept nogil:
    e.block = block
    e.angles = angles
    e.linked = linked
    e.state = new_belief(arena, block, n)
    e.posterior = new_belief(arena, block, n)
    e.likelihood = <Likelihood*>take(arena, block.lanes, sizeof(Likelihood))
    e.link.offset = new_matrix(arena, block, n, 1)
    e.link.slope = new_matrix(arena, block, n, n)
    e.link.noise = new_matrix(arena, block, n, n)
    e.gain = new_matrix(arena, block, n, n)
    e.rest = new_matrix(arena, block, n, n)
    e.shift = new_matrix(arena, block, n, 1)
    e.carry = new_matrix(arena, block, n, 1)
    e.next_carry = new_matrix(arena, block, n, 1)
    e.std = new_matrix(arena, block, n, 1)
    e.next_std = new_matrix(arena, block, n, 1)
    e.extent = <double*>take(arena, 2 * n, sizeof(double))
    open_drift(&e.drift, arena, block, n)
    e.scratch = new_scratch(arena, block, n, n)


cdef void open_sensor(
    Sensor* sensor, Arena* arena, Estimate* e, const Map* map, const Rule* rule
) noexcept nogil:
    open_regressor(&sensor.regressor, arena, e.block, OBSERVATION, map, rule, e.angles)
    sensor.y = new_matrix(arena, e.block, map.size, 1)
    sensor.innovation = new_matrix(arena, e.block, map.size, 1)
    sensor.whitened = new_matrix(arena, e.block, map.size, 1)
    sensor.pivots = new_matrix(arena, e.block, map.size, 1)
    sensor.errors = new_matrix(arena, e.block, map.size, TRACES)
    sensor.gain = new_matrix(arena, e.block, map.n, map.size)
    sensor.scores = <Score*>take(arena, e.block.lanes, sizeof(Score))
    sensor.gate = NULL
    sensor.gating = AFRESH
    sensor.iterations = 1

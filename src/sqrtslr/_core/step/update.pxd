# The update: factorise, score, apply.

from cython cimport floating
from libc.math cimport isfinite

from ..base.block cimport checkpoint
from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport (
    INVERSE, IS_FACTOR, LEFT_LOWER, RIGHT_LOWER, Belief, Kernels, Update, get, rarely, swap,
)
from ..base.problem cimport Array
from ..regress.evaluate cimport mask_rows
from ..regress.geometry cimport difference, has_thin_rotation, move_with_carry, normalise
from ..regress.linearise cimport linearise, linearise_about
from ..regress.regressor cimport Anchor, Regressor, is_affine
from .audits cimport screen
from .curve cimport extend_curve
from .estimate cimport AFRESH, SETTLED, Estimate, Score, Sensor, is_scored
from .exact cimport (
    drop_determined, keep_effect, move_exact_axes, score_contradictions, settle_exact,
)
from .gate cimport apply_gate, rejects
from .likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale
from .measurement cimport measure
from .predict cimport settle_state
from .safeguards cimport check_update, commit_checks, watch_update
from .tails cimport commit_weights, take_heavy_score, weigh


cdef inline Status update(Estimate* e, Sensor* sensor, const Array* y,
                          const Anchor* anchor) noexcept nogil:
    """Fill `e.posterior` and the scores if anything was measured, and leave the state as it is."""
    cdef Regressor* r = &sensor.regressor
    cdef Status status = measure(sensor, y)
    if status or not sensor.measured:
        return status
    status = linearise(r, &e.state, anchor) or condition(e, sensor, anchor)
    if status or sensor.iterations == 1 or anchor != NULL or is_affine(r):
        return status
    return iterate_update(e, sensor)


cdef inline Status iterate_update(Estimate* e, Sensor* sensor) noexcept nogil:
    """Regress about each posterior in turn. The gate has had its say."""
    cdef Status status = OK
    cdef int done = 1
    sensor.gating = SETTLED
    while not status and done < sensor.iterations:
        status = (linearise_about(&sensor.regressor, &e.posterior, &e.state)
                  or condition(e, sensor, NULL))
        done += 1
    sensor.gating = AFRESH
    return status


cdef inline Status condition(Estimate* e, Sensor* sensor, const Anchor* anchor) noexcept nogil:
    """Lemma 1, once the sensor has been regressed."""
    if rarely(sensor.regressor.output.rotations.count):
        flatten_measurement(sensor)
    if sensor.regressor.heavy:
        innovate(e, sensor)
        weigh(e, sensor, NULL if anchor == NULL else <Belief*>&anchor.about)
    if condition_whole(e, sensor):
        return checkpoint(e.block, &e.posterior.chol)
    return condition_by_parts(e, sensor)


cdef inline void flatten_measurement(Sensor* sensor) noexcept nogil:
    """Put y into its prediction's chart. Its noise turns about y's own axes, and goes with it."""
    cdef Regressor* r = &sensor.regressor
    cdef const Kernels* kernels = r.block.kernels
    kernels.flatten(&sensor.y, &sensor.stored_y, &r.embedding.chart, &r.output.rotations)
    mask_rows(&r.caller, &sensor.y, 0)
    kernels.carry(&r.noise, NULL, &sensor.y, &r.output.rotations, INVERSE | IS_FACTOR)
    if r.heavy:
        kernels.carry(&r.leftover, NULL, &sensor.y, &r.output.rotations, INVERSE | IS_FACTOR)
    if r.own_noise.any_exact:
        move_exact_axes(r)
        r.own_noise.cached = False


cdef inline bint condition_whole(Estimate* e, Sensor* sensor) noexcept nogil:
    """False if the step is not an ordinary one."""
    cdef const Regressor* r = &sensor.regressor
    cdef double ratio = 0 if e.draft else screen(r)
    if r.own_noise.any_exact or (not e.draft and (e.suspect or r.coarse or e.drift.tracing)):
        return False
    if rarely(r.output.rotations.count) and has_thin_rotation(&r.output, &r.noise, ratio):
        return False
    return e.block.kernels.factorise(&sensor.whole, ratio) and correct(e, sensor, ratio)


cdef inline bint correct(Estimate* e, Sensor* sensor, double ratio) noexcept nogil:
    """The posterior's mean and the scores, from a whole update's gain."""
    cdef const Update* u = &sensor.whole
    innovate(e, sensor)
    if not e.block.kernels.correct(u, ratio, False):
        return False
    if not (e.draft or score_whole(sensor)):
        return False
    normalise(&e.space, &e.posterior.mean)
    sensor.chol, e.next_suspect = &u.gain.chol, False
    return True


cdef inline bint score_whole(const Sensor* sensor) noexcept nogil:
    """False if some NIS is too large for the gate, or for any number."""
    cdef const Regressor* r = &sensor.regressor
    cdef const double* nis = sensor.whole.nis
    cdef const double* determinant = sensor.whole.determinant
    cdef Score* scores = sensor.scores
    cdef Score* score
    cdef int size = r.output.dof, lanes = r.block.lanes, i, lane
    cdef double total = 0, constant = size * LOG_ROOT_TWO_PI
    cdef bint plain = not (r.caller.gaps or r.heavy) and sensor.gate == NULL
    for lane in range(lanes):
        score = &scores[lane]
        score.nis, score.observed, score.contradicted = nis[lane], size, -1
        score.likelihood = Likelihood(-0.5 * score.nis - constant, determinant[lane])
        total += score.nis
        plain &= 1e-150 < score.likelihood.scale < 1e150
    for lane in range(0 if plain else lanes):
        score = &scores[lane]
        for i in range(size):
            score.observed -= r.caller.missing[i * lanes + lane]
        score.likelihood.partial = -0.5 * score.nis - score.observed * LOG_ROOT_TWO_PI
        if not 1e-150 < score.likelihood.scale < 1e150:
            score.likelihood.scale = 1
            for i in range(size):
                rescale(&score.likelihood, get(&sensor.whole.gain.chol, i, i, lane))
        if r.heavy:
            take_heavy_score(sensor, lane)
            total += score.likelihood.partial
        if sensor.gate != NULL:
            score.rejected = rejects(sensor, score)
            if score.rejected:
                return False
    return isfinite(total)


cdef inline void innovate(const Estimate* e, const Sensor* sensor) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    difference(e.block.kernels, &r.output, &sensor.innovation, &sensor.y, &r.value)
    mask_rows(&r.caller, &sensor.innovation, 0)


cdef inline Status condition_by_parts(Estimate* e, Sensor* sensor) noexcept nogil:
    """In the whitened state, where exact sensors, the gate and the audits can step in."""
    sensor.chol = &sensor.regressor.noise
    watch_update(e, sensor)
    factorise(e, sensor)
    if checkpoint(e.block, &sensor.gain):
        return INTERRUPTED
    score(e, sensor)
    if sensor.gate != NULL:
        apply_gate(e, sensor)
    apply(e, sensor)
    return check_update(e, sensor)


cdef inline void factorise(Estimate* e, Sensor* sensor) noexcept nogil:
    """[effect, noise; I, 0] ~ [S, 0; K, C]."""
    cdef Regressor* r = &sensor.regressor
    if r.own_noise.any_exact:
        keep_effect(r)
    e.block.kernels.invert(&r.noise, &r.effect, &sensor.gain, &e.rest, r.scratch)
    if r.own_noise.any_exact:
        drop_determined(r, &e.state, &sensor.gain, &e.rest)


cdef inline void score(const Estimate* e, Sensor* sensor) noexcept nogil:
    """whitened = S^-1 (y - value), and each lane's NIS and likelihood."""
    cdef const Kernels* kernels = e.block.kernels
    cdef const Regressor* r = &sensor.regressor
    cdef int lane
    innovate(e, sensor)
    kernels.copy(&sensor.whitened, &sensor.innovation)
    kernels.solve(&sensor.whitened, &r.noise, r.scratch)
    if not is_scored(e, sensor):
        return
    if e.block.single:
        score_lanes(sensor.scores, <float*>r.noise.data, <float*>sensor.whitened.data, r)
    else:
        score_lanes(sensor.scores, <double*>r.noise.data, <double*>sensor.whitened.data, r)
    for lane in range(e.block.lanes if r.heavy else 0):
        take_heavy_score(sensor, lane)
    if r.own_noise.any_exact:
        score_contradictions(e, sensor)


cdef inline void score_lanes(Score* scores, floating* chol, floating* whitened,
                             const Regressor* r) noexcept nogil:
    """NIS = |whitened|^2,  log-likelihood = -NIS / 2 - log det(chol sqrt(2 pi))."""
    cdef Py_ssize_t lanes = r.block.lanes, diagonal = lanes + r.noise.col_step, i, lane
    cdef Likelihood likelihood
    cdef double nis, pivot, residual
    cdef int observed
    for lane in range(lanes):
        likelihood, nis, observed = Likelihood(0, 1), 0, 0
        for i in range(r.noise.rows):
            pivot, residual = chol[i * diagonal + lane], whitened[i * lanes + lane]
            if pivot != 0 and not r.caller.missing[i * lanes + lane]:
                observed += 1
                nis += residual * residual
                rescale(&likelihood, pivot)
        likelihood.partial -= 0.5 * nis + observed * LOG_ROOT_TWO_PI
        scores[lane].nis, scores[lane].likelihood = nis, likelihood
        scores[lane].observed, scores[lane].contradicted = observed, -1


cdef inline void apply(Estimate* e, Sensor* sensor) noexcept nogil:
    """m' = m + L K whitened,  L' = L C.  Since u = shift + C u', the link follows."""
    cdef const Kernels* kernels = e.block.kernels
    kernels.multiply(&e.shift, NULL, &sensor.gain, &sensor.whitened, 0)
    move_with_carry(kernels, &e.space, &e.posterior.mean, &e.next_carry, &e.state, &e.carry,
                    &e.shift)
    kernels.multiply(&e.posterior.chol, NULL, &e.state.chol, &e.rest, LEFT_LOWER | RIGHT_LOWER)
    if sensor.regressor.own_noise.any_exact:
        settle_exact(e, sensor)
    if e.linked:
        kernels.multiply(&e.next_link.offset, &e.link.offset, &e.link.slope, &e.shift, 0)
        kernels.multiply(&e.next_link.slope, NULL, &e.link.slope, &e.rest, RIGHT_LOWER)


cdef inline void commit_update(Estimate* e, const Sensor* sensor) noexcept nogil:
    """Make the posterior the state."""
    if sensor.measured:
        swap(&e.state.chol, &e.posterior.chol)
        swap(&e.link.slope, &e.next_link.slope)
        commit_means(e, sensor)
        if sensor.regressor.heavy:
            commit_weights(sensor)
        if rarely(e.space.rotations.count):
            if e.curved:
                extend_curve(&e.curve, e.block, &e.space, &e.state.mean)
            settle_state(e)


cdef inline void commit_means(Estimate* e, const Sensor* sensor) noexcept nogil:
    cdef Likelihood* likelihood = e.likelihood
    cdef const Score* scores = sensor.scores
    cdef int lane
    swap(&e.state.mean, &e.posterior.mean)
    swap(&e.carry, &e.next_carry)
    swap(&e.link.offset, &e.next_link.offset)
    commit_checks(e, &sensor.regressor, sensor)
    for lane in range(0 if e.draft else e.block.lanes):
        if not scores[lane].rejected:
            likelihood[lane].partial += scores[lane].likelihood.partial
            rescale(&likelihood[lane], scores[lane].likelihood.scale)

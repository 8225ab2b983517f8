# The update: factorise, score, apply.

from cython cimport floating
from libc.math cimport isfinite

from ..base.block cimport checkpoint
from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport (
    INVERSE, IS_FACTOR, LEFT_LOWER, RIGHT_LOWER, Belief, Kernels, Update, assign, get, put, rarely,
    swap,
)
from ..base.problem cimport Array
from ..regress.evaluate cimport mask_rows
from ..regress.geometry cimport difference, has_thin_rotation, move_with_carry, normalise, settle
from ..regress.linearise cimport linearise, linearise_about
from ..regress.regressor cimport Anchor, Regressor, is_affine
from ..regress.symmetry cimport find_symmetry
from .audits cimport screen
from .comparison cimport keep_comparison, keep_likelihoods, restore_comparison
from .curve cimport extend_curve
from .estimate cimport AFRESH, SETTLED, Estimate, Score, Sensor, is_scored
from .exact cimport (
    drop_determined, keep_effect, move_exact_axes, score_contradictions, settle_exact,
)
from .gate cimport apply_gate, hide_refused, judge_parts, rejects, reveal_refused
from .likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale
from .measurement cimport measure
from .predict cimport settle_state
from .safeguards cimport check_update, commit_checks, watch_rotations, watch_update
from .tails cimport commit_weights, take_heavy_score, weigh


cdef inline Status update(Estimate* e, Sensor* sensor, const Array* y,
                          const Anchor* anchor) noexcept nogil:
    """Fill `e.posterior` and the scores if anything was measured, and leave the state as it is."""
    cdef Status status = measure(sensor, y)
    if status or not sensor.measured:
        return status
    if rarely(e.space.rotations.count):
        status = learn_symmetry(e, sensor, &e.state)
    status = status or regress_sensor(e, sensor, anchor)
    if rarely(sensor.gates.of_parts or sensor.iterations > 1):
        return status or condition_in_stages(e, sensor, anchor)
    return status or condition(e, sensor, anchor)


cdef inline Status regress_sensor(Estimate* e, Sensor* sensor, const Anchor* anchor) noexcept nogil:
    cdef Status status = linearise(&sensor.regressor, &e.state, anchor)
    if rarely(sensor.regressor.output.rotations.count) and not status:
        flatten_measurement(sensor)
    return status


cdef inline Status condition_in_stages(Estimate* e, Sensor* sensor,
                                       const Anchor* anchor) noexcept nogil:
    """On the whole row, which gives the innovation; again without the parts that their own gates
    refuse, which gives the likelihood; and again for each iteration, which gives only the state."""
    cdef bint iterates = (sensor.iterations > 1 and anchor == NULL
                          and not is_affine(&sensor.regressor))
    cdef bint mixed = False
    if sensor.gates.of_parts:
        innovate(e, sensor)
        mixed = judge_parts(e, sensor)
    cdef Status status = condition(e, sensor, anchor)
    if status or not (mixed or iterates):
        return status
    keep_comparison(sensor)
    if mixed:
        hide_refused(sensor)
        status = condition_afresh(e, sensor, anchor)
        keep_likelihoods(sensor)
    if iterates and not status:
        status = iterate_update(e, sensor)
    if mixed:
        reveal_refused(sensor)
    restore_comparison(sensor)
    return status


cdef inline Status condition_afresh(Estimate* e, Sensor* sensor,
                                    const Anchor* anchor) noexcept nogil:
    """A regression that was made ahead knew nothing of the new gaps."""
    cdef Anchor unready
    if anchor != NULL:
        unready.about, unready.ready = anchor.about, NULL
        anchor = &unready
    return regress_sensor(e, sensor, anchor) or condition(e, sensor, anchor)


cdef inline Status iterate_update(Estimate* e, Sensor* sensor) noexcept nogil:
    """Regress about each posterior in turn. The gates have had their say."""
    cdef Status status = OK
    cdef int done = 1
    sensor.gates.gating = SETTLED
    while not status and done < sensor.iterations:
        status = linearise_about(&sensor.regressor, settled_posterior(e), &e.state)
        if sensor.regressor.output.rotations.count and not status:
            flatten_measurement(sensor)
        status = status or condition(e, sensor, NULL)
        done += 1
    sensor.gates.gating = AFRESH
    return status


cdef inline const Belief* settled_posterior(const Estimate* e) noexcept nogil:
    if not e.space.rotations.count:
        return &e.posterior
    assign(&e.settled.mean, &e.posterior.mean)
    assign(&e.settled.chol, &e.posterior.chol)
    assign(&e.settled.stored, &e.posterior.stored)
    settle(e.block.kernels, &e.space, &e.settled, &e.next_symmetry, NULL)
    return &e.settled


cdef inline Status learn_symmetry(Estimate* e, Sensor* sensor, const Belief* near) noexcept nogil:
    """Fill `e.next_symmetry`, once the sensor has its measurement."""
    cdef Status status = find_symmetry(&sensor.symmetry, &sensor.regressor, near)
    cdef int k, lane
    for k in range(e.symmetry.rows):
        for lane in range(e.block.lanes):
            put(&e.next_symmetry, k, 0, lane,
                <int>get(&e.symmetry, k, 0, lane) | <int>get(&sensor.symmetry.found, k, 0, lane))
    return status


cdef inline Status condition(Estimate* e, Sensor* sensor, const Anchor* anchor) noexcept nogil:
    """Lemma 1, once the sensor has been regressed."""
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
    kernels.carry(&r.noise, NULL, &sensor.y, &r.output.rotations, NULL, INVERSE | IS_FACTOR)
    if r.heavy:
        kernels.carry(&r.leftover, NULL, &sensor.y, &r.output.rotations, NULL, INVERSE | IS_FACTOR)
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
    cdef bint plain = not (r.caller.gaps or r.heavy) and not sensor.gates.used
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
        if sensor.gates.used:
            score.rejected = rejects(&sensor.gates, score)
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
    if sensor.gates.used:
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
            assign(&e.symmetry, &e.next_symmetry)
            if e.curved:
                extend_curve(&e.curve, e.block, &e.space, &e.state.mean, &e.symmetry)
            if e.chart == NULL:
                settle_state(e)
            else:
                watch_rotations(e)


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

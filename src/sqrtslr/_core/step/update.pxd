# The update, in the whitened state u of  x = m + L u.

from ..base.block cimport checkpoint
from ..base.codes cimport BAD_COUNT, INTERRUPTED, OK, Status
from ..base.kernels cimport LEFT_LOWER, RIGHT_LOWER, Belief, Kernels, assign, rarely, swap
from ..base.problem cimport Array
from ..precision.checks cimport after_update, before_update, commit_checks
from ..precision.exact cimport drop_determined
from ..regress.geometry cimport move_compensated
from ..regress.linearise cimport linearise, linearise_about
from ..regress.regression cimport square_noise
from ..regress.regressor cimport Nominal, Regressor, is_affine
from ..state.estimate cimport Estimate
from ..state.likelihood cimport Likelihood, rescale
from ..state.sensor cimport FIXED, Gating, Score, Sensor
from .comparison cimport keep_comparison, keep_likelihoods, restore_comparison
from .counts cimport make_up
from .folding cimport update_folded
from .gate cimport apply_gate, hide_refused, judge_parts, reveal_refused
from .matching cimport add_scatter, match_moments
from .measurement cimport measure
from .reporter cimport hand_to_reporter, take_report
from .reweighing cimport weigh_again
from .rotations cimport flatten_measurement, learn_symmetry, reset_after_update, reset_posterior
from .scores cimport innovate, score
from .starving cimport commit_weights
from .tails cimport weigh
from .whole_steps cimport update_whole


cdef inline Status update(Estimate* e, Sensor* sensor, const Array* y,
                          const Nominal* nominal) noexcept nogil:
    """Regress the sensor, and apply Lemma 1. The state stays until `commit_update`."""
    cdef Status status = measure(sensor, y)
    if status or not sensor.measured:
        return status
    sensor.reporter = sensor
    if rarely(sensor.counts.used):
        assign(&sensor.counts.given, &sensor.stored_y)
    if rarely(sensor.parts != NULL and sensor.regressor.caller.gaps):
        if nominal == NULL or nominal.ready == NULL:
            hand_to_reporter(sensor)
    status = update_by(e, sensor.reporter, nominal)
    if rarely(e.matches) and sensor.reporter.regressor.non_gaussian and not status:
        add_scatter(e, sensor.reporter)
    if rarely(sensor.reporter != sensor):
        take_report(sensor)
    return status


cdef inline Status update_by(Estimate* e, Sensor* sensor, const Nominal* nominal) noexcept nogil:
    cdef Status status = OK
    if rarely(e.space.rotations.count):
        status = learn_symmetry(e, sensor, &e.state)
    status = status or regress_sensor(e, sensor, nominal)
    if rarely(sensor.gates.of_parts or sensor.iterations > 1):
        return status or condition_in_stages(e, sensor, nominal)
    return status or condition(e, sensor, nominal)


cdef inline Status regress_sensor(Estimate* e, Sensor* sensor,
                                  const Nominal* nominal) noexcept nogil:
    cdef Status status = linearise(&sensor.regressor, &e.state, nominal)
    if rarely(sensor.regressor.output.rotations.count) and not status:
        flatten_measurement(sensor)
    return status


cdef inline Status condition(Estimate* e, Sensor* sensor, const Nominal* nominal) noexcept nogil:
    cdef const Belief* about = NULL if nominal == NULL else <Belief*>&nominal.about
    if sensor.regressor.non_gaussian:
        innovate(e, sensor)
        if sensor.counts.used:
            if make_up(e, sensor, about):
                return BAD_COUNT
        elif e.matches:
            match_moments(e, sensor)
        elif about == NULL:
            weigh(e, sensor)
        else:
            weigh_again(e, sensor, about)
    elif rarely(sensor.regressor.tall):
        if update_folded(e, sensor):
            return checkpoint(e.block, &sensor.fold.columns)
        square_noise(&sensor.regressor)
    if update_whole(e, sensor):  # the native kernels' one call for an ordinary step
        return checkpoint(e.block, &e.next.chol)
    return condition_in_general(e, sensor)


cdef inline Status condition_in_general(Estimate* e, Sensor* sensor) noexcept nogil:
    """Lemma 1:  [cross, noise; I, 0] ~ [S, 0; K, C].  Then  u = K S^-1 (y - value) + C u'."""
    cdef Regressor* r = &sensor.regressor
    sensor.chol = &r.noise
    before_update(sensor)
    e.block.kernels.invert(&r.noise, &r.cross, &sensor.gain, &e.rest, r.scratch)
    if r.own_noise.any_exact:
        drop_determined(r, &e.state, &sensor.gain, &e.rest)
    if checkpoint(e.block, &sensor.gain):
        return INTERRUPTED
    score(e, sensor)
    if sensor.gates.used:
        apply_gate(e, sensor)
    apply_gain(e, sensor)
    return after_update(e, sensor)


cdef inline void apply_gain(Estimate* e, const Sensor* sensor) noexcept nogil:
    """shift = K whitened,  m' = m + L shift,  L' = L C.  The reversed conditional follows u."""
    cdef const Kernels* kernels = e.block.kernels
    kernels.multiply(&e.shift, NULL, &sensor.gain, &sensor.whitened, 0)
    move_compensated(kernels, &e.space, &e.next.mean, &e.next_lost, &e.state, &e.lost,
                     &e.shift)
    kernels.multiply(&e.next.chol, NULL, &e.state.chol, &e.rest, LEFT_LOWER | RIGHT_LOWER)
    if e.smooths:
        kernels.multiply(&e.next_reverse.offset, &e.reverse.offset, &e.reverse.slope, &e.shift, 0)
        kernels.multiply(&e.next_reverse.slope, NULL, &e.reverse.slope, &e.rest, RIGHT_LOWER)


cdef inline void commit_update(Estimate* e, const Sensor* sensor) noexcept nogil:
    """Make the posterior the state. Something must have been measured."""
    swap(&e.state.chol, &e.next.chol)
    swap(&e.reverse.slope, &e.next_reverse.slope)
    commit_means(e, sensor.reporter)
    if sensor.regressor.non_gaussian:
        commit_weights(sensor)
    if rarely(e.space.rotations.count):
        reset_after_update(e)


cdef inline void commit_means(Estimate* e, const Sensor* sensor) noexcept nogil:
    cdef Likelihood* likelihood = e.likelihood
    cdef const Score* scores = sensor.scores
    cdef int lane
    swap(&e.state.mean, &e.next.mean)
    swap(&e.lost, &e.next_lost)
    swap(&e.reverse.offset, &e.next_reverse.offset)
    commit_checks(e, &sensor.regressor, sensor)
    for lane in range(e.block.lanes):
        if not rarely(scores[lane].rejected):
            likelihood[lane].partial += scores[lane].likelihood.partial
            rescale(&likelihood[lane], scores[lane].likelihood.scale)


cdef inline Status condition_in_stages(Estimate* e, Sensor* sensor,
                                       const Nominal* nominal) noexcept nogil:
    """On the whole row, which gives the innovation; again without the parts that their own gates
    refuse, which gives the likelihood; and again for each iteration, which gives only the state."""
    cdef bint iterates = (sensor.iterations > 1 and nominal == NULL
                          and not is_affine(&sensor.regressor))
    cdef bint mixed = False
    if sensor.gates.of_parts:
        innovate(e, sensor)
        mixed = judge_parts(e, sensor)
    cdef Status status = condition(e, sensor, nominal)
    if status or not (mixed or iterates):
        return status
    keep_comparison(sensor)
    if mixed:
        hide_refused(sensor)
        status = condition_afresh(e, sensor, nominal)
        keep_likelihoods(sensor)
    if iterates and not status:
        status = iterate_update(e, sensor)
    if mixed:
        reveal_refused(sensor)
    restore_comparison(sensor)
    return status


cdef inline Status condition_afresh(Estimate* e, Sensor* sensor,
                                    const Nominal* nominal) noexcept nogil:
    """A regression that was made ahead knew nothing of the new gaps."""
    cdef Nominal unready
    if nominal != NULL:
        unready.about, unready.ready = nominal.about, NULL
        nominal = &unready
    return regress_sensor(e, sensor, nominal) or condition(e, sensor, nominal)


cdef inline Status iterate_update(Estimate* e, Sensor* sensor) noexcept nogil:
    """Regress about each posterior in turn. The gates have had their say."""
    cdef Status status = OK
    cdef int done = 1
    cdef Gating gating = sensor.gates.gating
    sensor.gates.gating = FIXED
    while not status and done < sensor.iterations:
        status = linearise_about(&sensor.regressor, reset_posterior(e), &e.state)
        if sensor.regressor.output.rotations.count and not status:
            flatten_measurement(sensor)
        status = status or condition(e, sensor, NULL)
        done += 1
    sensor.gates.gating = gating
    return status

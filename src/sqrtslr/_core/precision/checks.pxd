# The precision checks of a step: one call before Lemma 1, and one after. Mostly, one quick test.

from libc.math cimport isfinite

from ..base.block cimport check_range, checkpoint, fail
from ..base.codes cimport CONTRADICTION, INTERRUPTED, OK, OVERFLOWED, Status
from ..base.kernels cimport Matrix, clear, diagonal_of, epsilon, rarely, swap
from ..regress.geometry cimport has_thin_rotation
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.sensor cimport Score, Sensor
from .exact cimport clean_cross, clean_exact, keep_cross
from .resolution cimport (
    SCREEN, audit_prediction, audit_update, estimate_slope, is_unresolved, screen,
)
from .round_off cimport predict_round_off, review, update_round_off


cdef inline bint is_short_of_digits(const Estimate* e) noexcept nogil:
    """float64 has digits to spare, until round-off may have begun to pile up."""
    return e.block.single or e.round_off.since


cdef inline void before_prediction(Estimate* e, Regressor* r) noexcept nogil:
    """Lemma 1 will overwrite the cross-covariance."""
    if r.own_noise.any_exact:
        clean_cross(r, &e.state)
    if e.unresolved or r.in_float32 or e.round_off.simulating:
        estimate_slope(r, &e.state)
    if e.round_off.simulating:
        e.block.kernels.multiply(&e.round_off.next, NULL, &r.cross, &e.round_off.error, 0)


cdef inline Status after_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    cdef Matrix pivots
    if checkpoint(e.block, &r.noise):
        return INTERRUPTED
    e.next_unresolved = is_unresolved(r, &r.noise, &r.value, &r.noise, NULL)
    if e.unresolved or e.next_unresolved:
        pivots = diagonal_of(&r.noise)
        if check_range(e.block, &r.value) or check_range(e.block, &pivots):
            return OVERFLOWED
        audit_prediction(e, r)
    if e.round_off.simulating:
        predict_round_off(e, r)
    return OK


cdef inline void before_update(Sensor* sensor) noexcept nogil:
    """Lemma 1 will overwrite the noise and the cross-covariance."""
    cdef Regressor* r = &sensor.regressor
    sensor.unresolved = is_unresolved(r, &r.noise, &r.value, &r.cross, &sensor.pivots)
    sensor.unresolved |= has_thin_rotation(&r.output, &r.noise, screen(r))
    if r.own_noise.any_exact:
        keep_cross(r)


cdef inline Status after_update(Estimate* e, Sensor* sensor) noexcept nogil:
    if sensor.regressor.own_noise.any_exact:
        clean_exact(e, sensor)
    if checkpoint(e.block, &e.rest) or check_scores(e, sensor):
        return e.block.fault.status
    e.next_unresolved = is_unresolved(&sensor.regressor, &e.next.chol, &e.next.mean,
                                      &e.state.chol, NULL)
    if sensor.unresolved or e.unresolved or e.next_unresolved:
        if check_range(e.block, &e.next.mean):
            return OVERFLOWED
        audit_update(e, sensor)
    if e.round_off.simulating:
        update_round_off(e, sensor)
    return OK


cdef inline Status check_scores(Estimate* e, const Sensor* sensor) noexcept nogil:
    cdef const Score* score
    cdef int lane
    for lane in range(e.block.lanes):
        score = &sensor.scores[lane]
        if score.rejected or isfinite(score.likelihood.partial):
            continue
        if score.contradicted < 0:
            return fail(e.block, OVERFLOWED, lane, 0)
        if not sensor.rivalled:
            return fail(e.block, CONTRADICTION, lane,
                        sensor.regressor.caller.first_row + score.contradicted)
    return OK


cdef inline void check_rotations(Estimate* e) noexcept nogil:
    """The kernels' quick test sees a rotation's mean as zero, and not as a quaternion."""
    e.unresolved |= has_thin_rotation(&e.space, &e.state.chol, SCREEN * epsilon(e.block.single))


cdef inline void commit_checks(Estimate* e, const Regressor* r,
                               const Sensor* sensor) noexcept nogil:
    """`sensor` is NULL after a prediction. An update reviews first, as it sees its sensor too."""
    e.unresolved = e.next_unresolved
    e.round_off.steps += 1
    if e.round_off.simulating:
        swap(&e.round_off.error, &e.round_off.next)
    if rarely(e.round_off.steps - 8 * (sensor == NULL) >= e.round_off.review):
        review(e, r, sensor)


cdef inline void restart_checks(Estimate* e) noexcept nogil:
    """For a state from outside. The round-off goes on: the caller may be handing back our own."""
    clear(&e.lost)
    e.unresolved = e.block.kernels.unresolved(&e.state.chol, &e.state.mean, &e.state.chol,
                                              SCREEN * epsilon(e.block.single), NULL)
    check_rotations(e)

# What each step does so that overflow and rounding are reported. Mostly, one quick test.

from libc.math cimport isfinite

from ..base.block cimport check_range, checkpoint, fail
from ..base.codes cimport CONTRADICTION, INTERRUPTED, OK, OVERFLOWED, Status
from ..base.kernels cimport Matrix, clear, diagonal_of, epsilon, swap
from ..regress.geometry cimport has_thin_rotation
from ..regress.regressor cimport Regressor
from .audits cimport SCREEN, audit_prediction, audit_update, estimate_slope, is_suspect, screen
from .drift cimport review, trace_prediction, trace_update
from .estimate cimport Estimate, Score, Sensor, is_scored


cdef inline bint needs_care(const Estimate* e) noexcept nogil:
    """float64 has digits to spare, until rounding may have begun to pile up."""
    return (e.block.single or e.drift.since) and not e.draft


cdef inline void watch_prediction(Estimate* e, Regressor* r) noexcept nogil:
    """Before Lemma 1, which spoils the effect."""
    if e.suspect or r.coarse or e.drift.tracing:
        estimate_slope(r, &e.state)
    if e.drift.tracing:
        e.block.kernels.multiply(&e.drift.next, NULL, &r.effect, &e.drift.error, 0)


cdef inline Status check_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    cdef Matrix pivots
    if checkpoint(e.block, &r.noise):
        return INTERRUPTED
    if e.draft:
        return check_range(e.block, &r.value)
    e.next_suspect = is_suspect(r, &r.noise, &r.value, &r.noise, NULL)
    if e.suspect or e.next_suspect:
        pivots = diagonal_of(&r.noise)
        if check_range(e.block, &r.value) or check_range(e.block, &pivots):
            return OVERFLOWED
        audit_prediction(e, r)
    if e.drift.tracing:
        trace_prediction(e, r)
    return OK


cdef inline void watch_update(const Estimate* e, Sensor* sensor) noexcept nogil:
    """Before Lemma 1, which overwrites the noise."""
    cdef const Regressor* r = &sensor.regressor
    if is_scored(e, sensor):
        sensor.suspect = is_suspect(r, &r.noise, &r.value, &r.effect, &sensor.pivots)
        sensor.suspect |= has_thin_rotation(&r.output, &r.noise, screen(r))


cdef inline void watch_rotations(Estimate* e) noexcept nogil:
    """The kernels' quick test sees a rotation's mean as zero, and not as a quaternion."""
    e.suspect |= has_thin_rotation(&e.space, &e.state.chol, SCREEN * epsilon(e.block.single))


cdef inline Status check_update(Estimate* e, Sensor* sensor) noexcept nogil:
    cdef const Score* score
    cdef int lane
    if checkpoint(e.block, &e.rest):
        return INTERRUPTED
    if not is_scored(e, sensor):
        return check_range(e.block, &e.posterior.mean)
    for lane in range(e.block.lanes):
        score = &sensor.scores[lane]
        if sensor.rivalled and score.contradicted >= 0:
            continue
        if not (isfinite(score.likelihood.partial) or score.rejected):
            return fail(e.block, CONTRADICTION if score.contradicted >= 0 else OVERFLOWED, lane,
                        max(score.contradicted, 0))
    e.next_suspect = is_suspect(&sensor.regressor, &e.posterior.chol, &e.posterior.mean,
                                &e.state.chol, NULL)
    if sensor.suspect or e.suspect or e.next_suspect:
        if check_range(e.block, &e.posterior.mean):
            return OVERFLOWED
        audit_update(e, sensor)
    if e.drift.tracing:
        trace_update(e, sensor)
    return OK


cdef inline void commit_checks(Estimate* e, const Regressor* r,
                               const Sensor* sensor) noexcept nogil:
    """`sensor` is NULL after a prediction. An update reviews first, as it sees its sensor too."""
    e.suspect = e.next_suspect
    e.drift.steps += 1
    if e.drift.tracing:
        swap(&e.drift.error, &e.drift.next)
    if e.drift.steps - 8 * (sensor == NULL) >= e.drift.review:
        review(e, r, sensor)


cdef inline void restart_checks(Estimate* e) noexcept nogil:
    """For a state from outside. The drift goes on: the caller may be handing back our own."""
    clear(&e.carry)
    e.suspect = e.block.kernels.unresolved(&e.state.chol, &e.state.mean, &e.state.chol,
                                           SCREEN * epsilon(e.block.single), NULL)
    watch_rotations(e)

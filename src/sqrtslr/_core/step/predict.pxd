# The prediction.
#
# The state is x = m + L u with u ~ N(0, I), and Lemma 1 inverts a map of u, not of x. So no step
# solves with L, and the reversed conditionals hold for a state of any rank.

from ..base.block cimport checkpoint
from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport Kernels, M, Matrix, assign, clear, rarely, swap
from ..regress.geometry cimport change_chart, normalise, settle, take_stored
from ..regress.linearise cimport linearise
from ..regress.regression cimport regress_sample, sample_map
from ..regress.regressor cimport Anchor, Regressor, samples_axes, without_probe
from ..regress.symmetry cimport find_coupling
from .audits cimport screen
from .curve cimport start_curve
from .estimate cimport Estimate
from .exact cimport clean_effect, drop_predicted
from .safeguards cimport (
    check_prediction, commit_checks, needs_care, restart_checks, watch_prediction,
    watch_rotations,
)


cdef inline Status predict(Estimate* e, Regressor* r, const Anchor* anchor) noexcept nogil:
    """Fill `e.posterior` and `e.next_link`, and leave the state as it is."""
    cdef Status status
    r.unrounds = needs_care(e)
    if rarely(e.space.rotations.count) and learn_coupling(e, r):
        return INTERRUPTED
    if r.unrounds or e.linked or anchor != NULL or not samples_axes(r):
        return linearise(r, &e.state, anchor) or predict_by_parts(e, r)
    status = sample_map(r, &e.state)
    if status:
        return status
    if predict_whole(e, r):
        r.own_noise.intact = True
        return checkpoint(e.block, &r.noise)
    return regress_sample(r, &e.state) or predict_by_parts(e, r)


cdef inline Status learn_coupling(Estimate* e, Regressor* r) noexcept nogil:
    """At predictions 1, 2, 4, ..., since a step of no length shows none."""
    e.predictions += 1
    if e.predictions & (e.predictions - 1):
        return OK
    return find_coupling(r, &e.state, &e.symmetry)


cdef inline bint predict_whole(Estimate* e, const Regressor* r) noexcept nogil:
    """A filter needs no link, and so no slope. False if the step is not an ordinary one."""
    cdef const Kernels* kernels = e.block.kernels
    cdef Matrix values = without_probe(&r.sample, &r.sample.values)
    if e.suspect or r.coarse:
        return False
    if r.own_noise.any_exact and kernels.thin(&e.state.chol, &e.state.chol, NULL, 0):
        return False
    e.next_suspect = False
    return kernels.predict(&e.posterior, &r.noise, &values, &r.sample.rule, screen(r), r.scratch)


cdef inline Status predict_by_parts(Estimate* e, Regressor* r) noexcept nogil:
    """[effect, noise; I, 0] ~ [L', 0; link.slope, link.noise],  m' = value."""
    cdef M gain = &e.next_link.slope if e.linked else NULL
    if r.own_noise.any_exact:
        clean_effect(r, &e.state)
    watch_prediction(e, r)
    e.block.kernels.invert(&r.noise, &r.effect, gain, &e.next_link.noise, r.scratch)
    if r.own_noise.any_exact:
        drop_predicted(r, &e.state, gain, &e.next_link.noise)
    assign(&e.posterior.mean, &r.value)
    assign(&e.posterior.chol, &r.noise)
    return check_prediction(e, r)


cdef inline void commit_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    swap(&e.state.mean, &e.posterior.mean)
    swap(&e.state.chol, &e.posterior.chol)
    normalise(&e.space, &e.state.mean)
    commit_checks(e, r, NULL)
    if e.linked:
        clear(&e.link.offset)
        swap(&e.link.slope, &e.next_link.slope)
        swap(&e.link.noise, &e.next_link.noise)
    if rarely(e.space.rotations.count):
        assign(&e.state.stored, &r.embedding.chart)
        settle_state(e)
        note_arrival(e)


cdef inline void settle_state(Estimate* e) noexcept nogil:
    cdef M link = &e.link.slope if e.linked else NULL
    if e.chart == NULL:
        settle(e.block.kernels, &e.space, &e.state, &e.symmetry, link)
    else:
        change_chart(e.block.kernels, &e.space, &e.state, e.chart, &e.symmetry, link, &e.shift)
    watch_rotations(e)


cdef inline void note_arrival(const Estimate* e) noexcept nogil:
    if e.curved:
        start_curve(&e.curve, e.block, &e.space, &e.state, &e.link.slope, e.scratch)


cdef inline void restart(Estimate* e) noexcept nogil:
    """Take the state as it has been stored, with no step before it."""
    take_stored(e.block.kernels, &e.space, &e.state)
    restart_checks(e)
    if e.linked:
        clear(&e.link.offset)
        clear(&e.link.slope)
        clear(&e.link.noise)
        note_arrival(e)

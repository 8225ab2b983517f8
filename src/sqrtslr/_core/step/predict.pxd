# The prediction.
#
# The state is x = m + L u with u ~ N(0, I), and Lemma 1 inverts a map of u, not of x. So no step
# solves with L, and the reversed conditionals hold for a state of any rank.

from ..base.codes cimport Status
from ..base.kernels cimport Kernels, M, assign, clear, swap
from ..regress.geometry cimport normalise
from ..regress.linearise cimport linearise
from ..regress.regressor cimport Anchor, Regressor, samples_axes
from .estimate cimport Estimate
from .exact cimport clean_effect, drop_predicted
from .safeguards cimport (
    check_prediction, commit_checks, needs_care, restart_checks, watch_prediction,
)


cdef inline Status predict(Estimate* e, Regressor* r, const Anchor* anchor) noexcept nogil:
    """[effect, noise; I, 0] ~ [L', 0; link.slope, link.noise],  m' = value.

    The prediction is left in the regressor, and the state as it is.
    """
    cdef M gain = &e.gain if e.linked else NULL
    r.unrounds = needs_care(e)
    r.keeps_residual = not (r.unrounds or e.linked or anchor) and samples_axes(r)
    cdef Status status = linearise(r, &e.state, anchor)
    if status:
        return status
    if not (r.keeps_residual and predict_by_reflections(e, r)):
        if r.own_noise.any_exact:
            clean_effect(r, &e.state)
        watch_prediction(e, r)
        e.block.kernels.invert(&r.noise, &r.effect, gain, &e.rest, r.scratch)
        if r.own_noise.any_exact:
            drop_predicted(r, &e.state, gain, &e.rest)
    return check_prediction(e, r)


cdef inline bint predict_by_reflections(const Estimate* e, Regressor* r) noexcept nogil:
    """A filter needs no link, so one QR can serve:  [effect, residual, noise] ~ [L', 0].

    Reflections blur a thin pivot, which rotations keep. If there is one, this absorbs the
    residual alone and returns False.
    """
    cdef const Kernels* kernels = e.block.kernels
    if not (e.suspect or r.coarse or r.own_noise.any_exact):
        assign(&r.widened, &r.noise)
        kernels.absorb(&r.noise, &r.spread, NULL, r.scratch)
        if not kernels.thin(&r.noise, &r.noise, NULL, 1e-3):
            return True
        assign(&r.noise, &r.widened)
    kernels.absorb(&r.noise, &r.sample.residual, NULL, r.scratch)
    return False


cdef inline void commit_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    assign(&e.state.mean, &r.value)
    assign(&e.state.chol, &r.noise)
    normalise(&e.space, &e.state.mean)
    commit_checks(e, r, NULL)
    if e.linked:
        clear(&e.link.offset)
        swap(&e.link.slope, &e.gain)
        swap(&e.link.noise, &e.rest)


cdef inline void restart(Estimate* e) noexcept nogil:
    """Take the state as it has been filled in, with no step before it."""
    normalise(&e.space, &e.state.mean)
    restart_checks(e)
    if e.linked:
        clear(&e.link.offset)
        clear(&e.link.slope)
        clear(&e.link.noise)

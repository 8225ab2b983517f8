# The prediction.
#
# The state is x = m + L u with u ~ N(0, I), and Lemma 1 inverts a map of u, not of x. So no step
# solves with L, and the reversed conditionals hold for a state of any rank.

from ..base.block cimport checkpoint
from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport M, assign, clear, rarely, swap
from ..precision.checks cimport (
    after_prediction, before_prediction, commit_checks, is_short_of_digits, restart_checks,
)
from ..precision.exact cimport drop_predicted
from ..regress.geometry cimport normalise, take_stored
from ..regress.linearise cimport linearise
from ..regress.regression cimport regress_sample, sample_map
from ..regress.regressor cimport Nominal, Regressor
from ..state.estimate cimport Estimate
from .rotations cimport arrive_in_chart, learn_coupling, start_keeping_resets
from .some_components cimport predict_window
from .tails cimport apply_weights
from .whole_steps cimport marginalise_whole, needs_slope, predict_whole


cdef inline Status predict(Estimate* e, Regressor* r, const Nominal* nominal) noexcept nogil:
    """Regress the transition, and apply Lemma 1. The state stays until `commit_prediction`."""
    cdef Status status
    r.unrounds = is_short_of_digits(e)
    if rarely(e.space.rotations.count) and learn_coupling(e, r):
        return INTERRUPTED
    if rarely(r.marginal_count) and nominal == NULL and predict_window(e, r):
        return checkpoint(e.block, &e.next.chol)
    if needs_slope(e, r, nominal):
        status = linearise(r, &e.state, nominal)
        if rarely(r.non_gaussian) and not status:
            apply_weights(r, r.widening)
        return status or marginalise(e, r)
    status = sample_map(r, &e.state)
    # On the native kernels one call does what the last line does, for an ordinary step.
    if status or predict_whole(e, r):
        return status or checkpoint(e.block, &r.noise)
    return regress_sample(r, &e.state) or marginalise(e, r)


cdef inline Status marginalise(Estimate* e, Regressor* r) noexcept nogil:
    """Lemma 1:  [cross, noise; I, 0] ~ [L', 0; reverse.slope, reverse.noise],  m' = value."""
    cdef M gain = &e.next_reverse.slope if e.smooths else NULL
    if marginalise_whole(e, r):  # the native kernels' one call for an ordinary step
        return OK
    before_prediction(e, r)
    e.block.kernels.invert(&r.noise, &r.cross, gain, &e.next_reverse.noise, r.scratch)
    if r.own_noise.any_exact:
        drop_predicted(r, &e.state, gain, &e.next_reverse.noise)
    assign(&e.next.mean, &r.value)
    assign(&e.next.chol, &r.noise)
    return after_prediction(e, r)


cdef inline void commit_prediction(Estimate* e, const Regressor* r) noexcept nogil:
    swap(&e.state.mean, &e.next.mean)
    swap(&e.state.chol, &e.next.chol)
    normalise(&e.space, &e.state.mean)
    commit_checks(e, r, NULL)
    if e.smooths:
        clear(&e.reverse.offset)
        swap(&e.reverse.slope, &e.next_reverse.slope)
        swap(&e.reverse.noise, &e.next_reverse.noise)
    if rarely(e.space.rotations.count):
        arrive_in_chart(e, &r.embedding.chart)


cdef inline void restart(Estimate* e) noexcept nogil:
    """Take the state as it has been stored, with no step before it."""
    take_stored(e.block.kernels, &e.space, &e.state)
    restart_checks(e)
    if e.smooths:
        clear(&e.reverse.offset)
        clear(&e.reverse.slope)
        clear(&e.reverse.noise)
        start_keeping_resets(e)

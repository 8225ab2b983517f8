# The backward step. It smooths the whitened state, with products, one QR and no solve.

from ..base.arena cimport Arena
from ..base.block cimport Block, new_belief, new_matrix
from ..base.kernels cimport (
    LEFT_LOWER, RIGHT_LOWER, Backward, Kernels, clear, epsilon, put_ones, rarely, swap,
)
from ..precision.resolution cimport SCREEN, audit_smoothing
from ..regress.geometry cimport move, normalise, reset_belief
from ..state.estimate cimport Estimate, new_reverse
from ..state.resets cimport new_resets, undo_resets
from .history cimport (
    History, Smoother, at, ending, exchange, exchange_factors, exchange_means, exchange_resets,
    record_reset,
)


cdef inline bint smooth_slot(Smoother* s, const Estimate* e, const History* history,
                             Py_ssize_t slot, bint audited) noexcept nogil:
    """Fill `marginal` for this slot, and take `whitened` to the one before.

    With u ~ N(a, U U') here:  marginal = (m + L a, L U),
    and before it  a' = offset + slope a,  U' ~ [noise, slope U].
    Says whether the marginal has passed the quick test of its resolution.
    """
    cdef const Kernels* kernels = e.block.kernels
    cdef double ratio = audited * SCREEN * epsilon(e.block.single)
    cdef bint resolved = (smooth_whole(s, e, history, slot, True, ratio)
                          or smooth_in_general(s, e, history, slot, ratio))
    if rarely(e.space.rotations.count):
        kernels.unpack(ending(history.means, slot, &s.marginal.stored), &s.marginal.stored, False)
        record_reset(history, slot, e, &s.marginal.mean)
        if e.keeps_resets:
            exchange_resets(kernels.unpack, history, slot, &s.resets)
            undo_resets(&s.resets, e.block, &e.space, &s.marginal.mean, &s.whitened.mean,
                        &s.lifted, &s.step)
        reset_belief(kernels, &e.space, &s.marginal, &e.symmetry, NULL)
    return resolved


cdef inline bint smooth_in_general(Smoother* s, const Estimate* e, const History* history,
                                   Py_ssize_t slot, double ratio) noexcept nogil:
    cdef const Kernels* kernels = e.block.kernels
    exchange(kernels.unpack, history, slot, &s.filtered, &s.reverse)
    move(kernels, &e.space, &s.marginal.mean, &s.filtered.mean, &s.filtered.chol, &s.whitened.mean)
    kernels.multiply(&s.marginal.chol, NULL, &s.filtered.chol, &s.whitened.chol,
                     LEFT_LOWER | RIGHT_LOWER)
    cdef bint unresolved = ratio and kernels.unresolved(&s.marginal.chol, &s.marginal.mean,
                                                        &s.filtered.chol, ratio, NULL)
    if unresolved:
        audit_smoothing(e, &s.filtered, &s.whitened, &s.marginal)
    step_mean_back(s, kernels)
    kernels.multiply(&s.product, NULL, &s.reverse.slope, &s.whitened.chol, RIGHT_LOWER)
    kernels.absorb(&s.reverse.noise, &s.product, NULL, e.scratch)
    swap(&s.whitened.chol, &s.reverse.noise)
    return not unresolved


cdef inline void smooth_means(Smoother* s, const Estimate* e, const History* history,
                              Py_ssize_t slot, bint same_factors) noexcept nogil:
    """The same for the means alone. The slot may have the `same_factors` as the last one."""
    cdef const Kernels* kernels = e.block.kernels
    if smooth_whole(s, e, history, slot, False, 0):
        return
    if not same_factors:
        exchange_factors(kernels.unpack, history, slot, &s.filtered, &s.reverse)
    exchange_means(kernels.unpack, history, slot, &s.filtered, &s.reverse)
    move(kernels, &e.space, &s.marginal.mean, &s.filtered.mean, &s.filtered.chol, &s.whitened.mean)
    step_mean_back(s, kernels)


cdef inline void step_mean_back(Smoother* s, const Kernels* kernels) noexcept nogil:
    kernels.multiply(&s.reverse.offset, &s.reverse.offset, &s.reverse.slope, &s.whitened.mean, 0)
    swap(&s.whitened.mean, &s.reverse.offset)


cdef inline bint smooth_whole(Smoother* s, const Estimate* e, const History* history,
                              Py_ssize_t slot, bint with_factors, double ratio) noexcept nogil:
    """False if the step is not an ordinary one, of a small size."""
    cdef const Kernels* kernels = e.block.kernels
    cdef Backward step = Backward(&s.marginal, &s.whitened, at(history.factors, slot),
                                  at(history.means, slot))
    if kernels.smooth == NULL or not kernels.smooth(&step, with_factors, ratio, e.scratch):
        return False
    normalise(&e.space, &s.marginal.mean)
    return True


cdef inline void start_smoother(Smoother* s) noexcept nogil:
    """At the last slot the smoothed state is the filtered one: u ~ N(0, I)."""
    clear(&s.whitened.mean)
    clear(&s.whitened.chol)
    put_ones(&s.whitened.chol, s.whitened.chol.rows)


cdef inline void open_smoother(Smoother* s, Arena* arena, const Estimate* e) noexcept nogil:
    cdef const Block* block = e.block
    cdef int n = e.space.dim
    s.marginal = new_belief(arena, block, &e.space)
    s.filtered = new_belief(arena, block, &e.space)
    s.whitened.mean = new_matrix(arena, block, n, 1)
    s.whitened.chol = new_matrix(arena, block, n, n)
    s.reverse = new_reverse(arena, block, n)
    s.product = new_matrix(arena, block, n, n)
    if e.keeps_resets:
        s.resets = new_resets(arena, block, &e.space)
        s.lifted = new_matrix(arena, block, e.space.size, 1)
        s.step = new_matrix(arena, block, e.space.dim, 1)

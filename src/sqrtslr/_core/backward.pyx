"""The backward step. It smooths the whitened state, with products, one QR and no solve."""

from .angles cimport wrap
from .block cimport clear, epsilon, new_belief, new_matrix, take_dirty
from .kernels cimport LEFT_LOWER, RIGHT_LOWER, Kernels, itemsize, put, swap
from .precision cimport SCREEN, audit_smoothing


cdef void smooth_slot(Smoother* s, const Estimate* e, const Tape* tape, Py_ssize_t slot,
                      bint audited) noexcept nogil:
    """Fill `marginal` for this slot, and carry `whitened` to the one before.

    With u ~ N(a, U U') here:  marginal = (m + L a, L U),
    and before it  a' = offset + slope a,  U' ~ [noise, slope U].
    """
    cdef const Kernels* kernels = e.block.kernels
    exchange(kernels.unpack, tape, slot, &s.filtered, &s.link)
    kernels.multiply(&s.marginal.mean, &s.filtered.mean, &s.filtered.chol, &s.whitened.mean,
                     LEFT_LOWER)
    kernels.multiply(&s.marginal.chol, NULL, &s.filtered.chol, &s.whitened.chol,
                     LEFT_LOWER | RIGHT_LOWER)
    wrap(&s.marginal.mean, e.angles)
    if audited and kernels.unresolved(&s.marginal.chol, &s.marginal.mean, &s.filtered.chol,
                                      SCREEN * epsilon(e.block.single), NULL):
        audit_smoothing(e, &s.filtered, &s.whitened, &s.marginal)

    kernels.multiply(&s.link.offset, &s.link.offset, &s.link.slope, &s.whitened.mean, 0)
    kernels.multiply(&s.product, NULL, &s.link.slope, &s.whitened.chol, RIGHT_LOWER)
    kernels.absorb(&s.link.noise, &s.product, NULL, e.scratch)
    swap(&s.whitened.mean, &s.link.offset)
    swap(&s.whitened.chol, &s.link.noise)


cdef void start_smoothing(Smoother* s) noexcept nogil:
    """At the last slot the smoothed state is the filtered one: u ~ N(0, I)."""
    cdef int i, lane
    clear(&s.whitened.mean)
    clear(&s.whitened.chol)
    for i in range(s.whitened.chol.rows):
        for lane in range(s.whitened.chol.lanes):
            put(&s.whitened.chol, i, i, lane, 1)


cdef void record(const Tape* tape, Py_ssize_t slot, const Estimate* e) noexcept nogil:
    exchange(e.block.kernels.pack, tape, slot, &e.state, &e.link)


cdef size_t belief_size(int n) noexcept nogil:
    return <size_t>n * (n + 3) // 2


cdef size_t factors_size(int n) noexcept nogil:
    return <size_t>n * (2 * n + 1)


cdef Records new_records(Arena* arena, const Block* block, Py_ssize_t slots,
                         size_t entries) noexcept nogil:
    cdef size_t size = entries * block.lanes * itemsize(block.single)
    return Records(<char*>take_dirty(arena, slots, size), size)


cdef void open_smoother(Smoother* s, Arena* arena, const Block* block, int n) noexcept nogil:
    s.marginal = new_belief(arena, block, n)
    s.filtered = new_belief(arena, block, n)
    s.whitened = new_belief(arena, block, n)
    s.link.offset = new_matrix(arena, block, n, 1)
    s.link.slope = new_matrix(arena, block, n, n)
    s.link.noise = new_matrix(arena, block, n, n)
    s.product = new_matrix(arena, block, n, n)

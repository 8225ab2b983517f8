# The backward step. It smooths the whitened state, with products, one QR and no solve.

from ..base.arena cimport Arena, take_dirty
from ..base.block cimport Block, new_belief, new_matrix
from ..base.kernels cimport (
    LEFT_LOWER, RIGHT_LOWER, Belief, Kernels, Link, Matrix, clear, epsilon, itemsize, put, swap,
)
from ..base.problem cimport Space
from ..regress.geometry cimport move
from .audits cimport SCREEN, audit_smoothing
from .estimate cimport Estimate, new_link

# Packed records, one for each slot: a time at which the state is estimated.
cdef struct Records:
    char* data
    size_t size

# What a forward pass leaves for the backward one. The factors alone suffice to draw paths.
cdef struct Tape:
    Records factors  # the filtered factor, the link's slope, and its noise
    Records means    # the filtered mean and the link's offset

cdef struct Smoother:
    Belief marginal
    Belief filtered
    Belief whitened  # the smoothed u, where x = filtered.mean + filtered.chol u
    Link link
    Matrix product

ctypedef char* (*Transfer)(char* record, const Matrix* m, int lower) noexcept nogil


cdef inline void smooth_slot(Smoother* s, const Estimate* e, const Tape* tape, Py_ssize_t slot,
                             bint audited) noexcept nogil:
    """Fill `marginal` for this slot, and carry `whitened` to the one before.

    With u ~ N(a, U U') here:  marginal = (m + L a, L U),
    and before it  a' = offset + slope a,  U' ~ [noise, slope U].
    """
    cdef const Kernels* kernels = e.block.kernels
    exchange(kernels.unpack, tape, slot, &s.filtered, &s.link)
    move(kernels, &e.space, &s.marginal.mean, &s.filtered.mean, &s.filtered.chol, &s.whitened.mean)
    kernels.multiply(&s.marginal.chol, NULL, &s.filtered.chol, &s.whitened.chol,
                     LEFT_LOWER | RIGHT_LOWER)
    if audited and kernels.unresolved(&s.marginal.chol, &s.marginal.mean, &s.filtered.chol,
                                      SCREEN * epsilon(e.block.single), NULL):
        audit_smoothing(e, &s.filtered, &s.whitened, &s.marginal)

    kernels.multiply(&s.link.offset, &s.link.offset, &s.link.slope, &s.whitened.mean, 0)
    kernels.multiply(&s.product, NULL, &s.link.slope, &s.whitened.chol, RIGHT_LOWER)
    kernels.absorb(&s.link.noise, &s.product, NULL, e.scratch)
    swap(&s.whitened.mean, &s.link.offset)
    swap(&s.whitened.chol, &s.link.noise)


cdef inline void start_smoothing(Smoother* s) noexcept nogil:
    """At the last slot the smoothed state is the filtered one: u ~ N(0, I)."""
    cdef int i, lane
    clear(&s.whitened.mean)
    clear(&s.whitened.chol)
    for i in range(s.whitened.chol.rows):
        for lane in range(s.whitened.chol.lanes):
            put(&s.whitened.chol, i, i, lane, 1)


cdef inline void open_smoother(Smoother* s, Arena* arena, const Estimate* e) noexcept nogil:
    cdef const Block* block = e.block
    cdef int n = e.space.dof
    s.marginal = new_belief(arena, block, &e.space)
    s.filtered = new_belief(arena, block, &e.space)
    s.whitened = Belief(new_matrix(arena, block, n, 1), new_matrix(arena, block, n, n))
    s.link = new_link(arena, block, n)
    s.product = new_matrix(arena, block, n, n)


cdef inline void record(const Tape* tape, Py_ssize_t slot, const Estimate* e) noexcept nogil:
    exchange(e.block.kernels.pack, tape, slot, &e.state, &e.link)


cdef inline void exchange(Transfer transfer, const Tape* tape, Py_ssize_t slot, const Belief* state,
                          const Link* link) noexcept nogil:
    cdef char* next = transfer(at(tape.factors, slot), &state.chol, True)
    transfer(transfer(next, &link.slope, False), &link.noise, True)
    transfer(transfer(at(tape.means, slot), &state.mean, False), &link.offset, False)


cdef inline char* at(Records records, Py_ssize_t slot) noexcept nogil:
    return records.data + slot * records.size


cdef inline void save(const Block* block, char* record, const Belief* belief) noexcept nogil:
    block.kernels.pack(block.kernels.pack(record, &belief.mean, False), &belief.chol, True)


cdef inline void restore(const Block* block, char* record, const Belief* belief) noexcept nogil:
    block.kernels.unpack(block.kernels.unpack(record, &belief.mean, False), &belief.chol, True)


cdef inline size_t belief_size(const Space* space) noexcept nogil:
    return space.size + <size_t>space.dof * (space.dof + 1) // 2


cdef inline size_t factors_size(int n) noexcept nogil:
    return <size_t>n * (2 * n + 1)


cdef inline Records new_records(Arena* arena, const Block* block, Py_ssize_t slots,
                                size_t entries) noexcept nogil:
    cdef size_t size = entries * block.lanes * itemsize(block.single)
    return Records(<char*>take_dirty(arena, slots, size), size)


cdef inline Tape new_tape(Arena* arena, const Estimate* e, Py_ssize_t slots,
                          bint own_factors) noexcept nogil:
    cdef Tape tape
    tape.factors = new_records(arena, e.block, slots * own_factors, factors_size(e.space.dof))
    tape.means = new_records(arena, e.block, slots, e.space.size + e.space.dof)
    return tape

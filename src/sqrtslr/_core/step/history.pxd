# What a forward pass keeps for the backward one.

from ..base.arena cimport Arena, take_dirty
from ..base.block cimport Block, chart_size, factors_size
from ..base.kernels cimport Belief, M, Matrix, Reverse, itemsize, packed_size, rarely
from ..base.problem cimport Space
from ..state.estimate cimport Estimate
from ..state.resets cimport Resets, resets_size

# Packed records, one for each slot: a time at which the state is estimated.
cdef struct Records:
    char* data
    size_t size

# The factors alone suffice to draw paths. With rotations, the factors end with the smoothed mean in
# the filtered one's chart and their symmetry, and the means with that chart.
cdef struct History:
    Records factors  # the filtered factor, the reversed conditional's slope, and its noise
    Records means    # the filtered mean and the reversed conditional's offset
    Records resets   # with rotations

# Room for a step back.
cdef struct Smoother:
    Belief marginal
    Belief filtered
    Belief whitened  # the smoothed u, where x = filtered.mean + filtered.chol u
    Reverse reverse
    Matrix product
    Resets resets  # with rotations, like the next
    Matrix lifted, step

ctypedef char* (*Transfer)(char* record, const Matrix* m, int lower) noexcept nogil


cdef inline void record_estimate(const History* history, Py_ssize_t slot,
                                 const Estimate* e) noexcept nogil:
    cdef char* next = e.block.kernels.pack_step(at(history.factors, slot), at(history.means, slot),
                                                &e.state, &e.reverse)
    if rarely(e.state.stored.rows):
        e.block.kernels.pack(next, &e.state.stored, False)
    if rarely(e.keeps_resets):
        exchange_resets(e.block.kernels.pack, history, slot, &e.resets)


cdef inline void exchange(Transfer transfer, const History* history, Py_ssize_t slot,
                          const Belief* state, const Reverse* reverse) noexcept nogil:
    exchange_factors(transfer, history, slot, state, reverse)
    exchange_means(transfer, history, slot, state, reverse)


cdef inline void exchange_factors(Transfer transfer, const History* history, Py_ssize_t slot,
                                  const Belief* state, const Reverse* reverse) noexcept nogil:
    cdef char* next = transfer(at(history.factors, slot), &state.chol, True)
    transfer(transfer(next, &reverse.slope, False), &reverse.noise, True)


cdef inline void exchange_means(Transfer transfer, const History* history, Py_ssize_t slot,
                                const Belief* state, const Reverse* reverse) noexcept nogil:
    cdef char* next = transfer(at(history.means, slot), &state.mean, False)
    next = transfer(next, &reverse.offset, False)
    if rarely(state.stored.rows):
        transfer(next, &state.stored, False)


cdef inline void exchange_resets(Transfer transfer, const History* history, Py_ssize_t slot,
                                 const Resets* c) noexcept nogil:
    cdef char* next = transfer(transfer(at(history.resets, slot), &c.moved, False), &c.turn, False)
    transfer(transfer(next, &c.back, False), &c.gain, False)


cdef inline char* at(Records records, Py_ssize_t slot) noexcept nogil:
    return records.data + slot * records.size


cdef inline char* ending(Records records, Py_ssize_t slot, M column) noexcept nogil:
    """The place of a column that ends a record."""
    return at(records, slot + 1) - packed_size(column)


cdef inline void record_reset(const History* history, Py_ssize_t slot, const Estimate* e,
                              M smoothed) noexcept nogil:
    """Keep what takes a deviation to the smoothed mean's chart."""
    cdef char* place = ending(history.factors, slot, &e.symmetry) - packed_size(smoothed)
    e.block.kernels.pack(e.block.kernels.pack(place, smoothed, False), &e.symmetry, False)


cdef inline void save(const Block* block, char* record, const Belief* belief) noexcept nogil:
    record = block.kernels.pack_belief(record, belief)
    if rarely(belief.stored.rows):
        block.kernels.pack(record, &belief.stored, False)


cdef inline void restore(const Block* block, char* record, const Belief* belief) noexcept nogil:
    record = block.kernels.unpack_belief(record, belief)
    if rarely(belief.stored.rows):
        block.kernels.unpack(record, &belief.stored, False)


cdef inline size_t belief_size(const Space* space) noexcept nogil:
    return <size_t>space.dim * (space.dim + 3) // 2 + chart_size(space)


cdef inline Records new_records(Arena* arena, const Block* block, Py_ssize_t slots,
                                size_t entries) noexcept nogil:
    cdef size_t size = entries * block.lanes * itemsize(block.single)
    return Records(<char*>take_dirty(arena, slots, size), size)


cdef inline History new_history(Arena* arena, const Estimate* e, Py_ssize_t slots,
                                bint own_factors) noexcept nogil:
    cdef History history
    history.factors = new_records(arena, e.block, slots * own_factors,
                                  factors_size(e.space.dim, e.space.rotations.count))
    history.means = new_records(arena, e.block, slots, 2 * e.space.dim + chart_size(&e.space))
    history.resets = new_records(arena, e.block, slots * e.keeps_resets, resets_size(&e.space))
    return history

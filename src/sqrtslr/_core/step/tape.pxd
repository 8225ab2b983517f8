# What a forward pass keeps for the backward one.

from ..base.arena cimport Arena, take_dirty
from ..base.block cimport Block
from ..base.kernels cimport Belief, Link, Matrix, itemsize
from ..base.problem cimport Space
from .estimate cimport Estimate

# Packed records, one for each slot: a time at which the state is estimated.
cdef struct Records:
    char* data
    size_t size

# The factors alone suffice to draw paths.
cdef struct Tape:
    Records factors  # the filtered factor, the link's slope, and its noise
    Records means    # the filtered mean and the link's offset

ctypedef char* (*Transfer)(char* record, const Matrix* m, int lower) noexcept nogil


cdef inline void record(const Tape* tape, Py_ssize_t slot, const Estimate* e) noexcept nogil:
    exchange(e.block.kernels.pack, tape, slot, &e.state, &e.link)


cdef inline void exchange(Transfer transfer, const Tape* tape, Py_ssize_t slot, const Belief* state,
                          const Link* link) noexcept nogil:
    exchange_factors(transfer, tape, slot, state, link)
    exchange_means(transfer, tape, slot, state, link)


cdef inline void exchange_factors(Transfer transfer, const Tape* tape, Py_ssize_t slot,
                                  const Belief* state, const Link* link) noexcept nogil:
    cdef char* next = transfer(at(tape.factors, slot), &state.chol, True)
    transfer(transfer(next, &link.slope, False), &link.noise, True)


cdef inline void exchange_means(Transfer transfer, const Tape* tape, Py_ssize_t slot,
                                const Belief* state, const Link* link) noexcept nogil:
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

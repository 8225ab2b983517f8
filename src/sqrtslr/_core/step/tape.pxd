# What a forward pass keeps for the backward one.

from ..base.arena cimport Arena, take_dirty
from ..base.block cimport Block, chart_size
from ..base.kernels cimport Belief, Link, M, Matrix, itemsize, rarely
from ..base.problem cimport Space
from .curve cimport Curve, curve_size
from .estimate cimport Estimate

# Packed records, one for each slot: a time at which the state is estimated.
cdef struct Records:
    char* data
    size_t size

# The factors alone suffice to draw paths. With rotations, the factors end with the smoothed mean in
# the filtered one's chart and their symmetry, and the means with that chart.
cdef struct Tape:
    Records factors  # the filtered factor, the link's slope, and its noise
    Records means    # the filtered mean and the link's offset
    Records curves   # with rotations

ctypedef char* (*Transfer)(char* record, const Matrix* m, int lower) noexcept nogil


cdef inline void record(const Tape* tape, Py_ssize_t slot, const Estimate* e) noexcept nogil:
    exchange(e.block.kernels.pack, tape, slot, &e.state, &e.link)
    if rarely(e.curved):
        exchange_curve(e.block.kernels.pack, tape, slot, &e.curve)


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
    cdef char* next = transfer(at(tape.means, slot), &state.mean, False)
    next = transfer(next, &link.offset, False)
    if rarely(state.stored.rows):
        transfer(next, &state.stored, False)


cdef inline void exchange_curve(Transfer transfer, const Tape* tape, Py_ssize_t slot,
                                const Curve* c) noexcept nogil:
    cdef char* next = transfer(transfer(at(tape.curves, slot), &c.moved, False), &c.turn, False)
    transfer(transfer(next, &c.back, False), &c.gain, False)


cdef inline char* at(Records records, Py_ssize_t slot) noexcept nogil:
    return records.data + slot * records.size


cdef inline char* ending(Records records, Py_ssize_t slot, M column) noexcept nogil:
    """The place of a column that ends a record."""
    return at(records, slot + 1) - packed_size(column)


cdef inline size_t packed_size(M column) noexcept nogil:
    return column.rows * column.lanes * itemsize(column.single)


cdef inline void record_reset(const Tape* tape, Py_ssize_t slot, const Estimate* e,
                              M smoothed) noexcept nogil:
    """Keep what carries a deviation to the smoothed mean's chart."""
    cdef char* place = ending(tape.factors, slot, &e.symmetry) - packed_size(smoothed)
    e.block.kernels.pack(e.block.kernels.pack(place, smoothed, False), &e.symmetry, False)


cdef inline void save(const Block* block, char* record, const Belief* belief) noexcept nogil:
    exchange_belief(block.kernels.pack, record, belief)


cdef inline void restore(const Block* block, char* record, const Belief* belief) noexcept nogil:
    exchange_belief(block.kernels.unpack, record, belief)


cdef inline void exchange_belief(Transfer transfer, char* record,
                                 const Belief* belief) noexcept nogil:
    record = transfer(transfer(record, &belief.mean, False), &belief.chol, True)
    if rarely(belief.stored.rows):
        transfer(record, &belief.stored, False)


cdef inline size_t belief_size(const Space* space) noexcept nogil:
    return <size_t>space.dof * (space.dof + 3) // 2 + chart_size(space)


cdef inline size_t factors_size(int dof, int rotations) noexcept nogil:
    return <size_t>dof * (2 * dof + 1) + (dof + rotations if rotations else 0)


cdef inline Records new_records(Arena* arena, const Block* block, Py_ssize_t slots,
                                size_t entries) noexcept nogil:
    cdef size_t size = entries * block.lanes * itemsize(block.single)
    return Records(<char*>take_dirty(arena, slots, size), size)


cdef inline Tape new_tape(Arena* arena, const Estimate* e, Py_ssize_t slots,
                          bint own_factors) noexcept nogil:
    cdef Tape tape
    tape.factors = new_records(arena, e.block, slots * own_factors,
                               factors_size(e.space.dof, e.space.rotations.count))
    tape.means = new_records(arena, e.block, slots, 2 * e.space.dof + chart_size(&e.space))
    tape.curves = new_records(arena, e.block, slots * e.curved, curve_size(&e.space))
    return tape

from .block cimport Arena, Belief, Block
from .estimate cimport Estimate, Link
from .kernels cimport Matrix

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

cdef size_t belief_size(int n) noexcept nogil
cdef size_t factors_size(int n) noexcept nogil
cdef Records new_records(Arena* arena, const Block* block, Py_ssize_t slots,
                         size_t entries) noexcept nogil
cdef void open_smoother(Smoother* s, Arena* arena, const Block* block, int n) noexcept nogil

cdef void record(const Tape* tape, Py_ssize_t slot, const Estimate* e) noexcept nogil
cdef void start_smoothing(Smoother* s) noexcept nogil
cdef void smooth_slot(Smoother* s, const Estimate* e, const Tape* tape, Py_ssize_t slot,
                      bint audited) noexcept nogil


cdef inline char* at(Records records, Py_ssize_t slot) noexcept nogil:
    return records.data + slot * records.size


cdef inline void save(const Block* block, char* record, const Belief* belief) noexcept nogil:
    block.kernels.pack(block.kernels.pack(record, &belief.mean, False), &belief.chol, True)


cdef inline void restore(const Block* block, char* record, const Belief* belief) noexcept nogil:
    block.kernels.unpack(block.kernels.unpack(record, &belief.mean, False), &belief.chol, True)


ctypedef char* (*Transfer)(char* record, const Matrix* m, int lower) noexcept nogil


cdef inline void exchange(Transfer transfer, const Tape* tape, Py_ssize_t slot,
                          const Belief* state, const Link* link) noexcept nogil:
    cdef char* next = transfer(at(tape.factors, slot), &state.chol, True)
    transfer(transfer(next, &link.slope, False), &link.noise, True)
    transfer(transfer(at(tape.means, slot), &state.mean, False), &link.offset, False)

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.string cimport memcpy, memset

from .kernels cimport Kernels, M, Matrix, bytes_of
from .problem cimport Array

cpdef enum Status:
    OK
    NO_MEMORY
    INTERRUPTED
    CALLBACK_FAILED
    NOT_FINITE
    NEGATIVE
    NOT_LOWER
    NOT_SYMMETRIC
    NOT_SEMIDEFINITE
    BAD_MEASUREMENT
    CONTRADICTION
    OVERFLOWED

cpdef enum Side:
    TRANSITION
    OBSERVATION

cpdef enum Role:
    MEAN
    JACOBIAN
    NOISE

# What went wrong, and where.
cdef struct Fault:
    Status status
    Side side
    Role role
    int part, component
    Py_ssize_t track, row
    bint at_point
    double* point

# Why a result that was computed may not be right.
cpdef enum Cause:
    SOUND
    RESOLUTION    # a spread is within the rounding of its mean
    SHARP_SENSOR  # a sensor's noise is within the rounding of its prediction
    CANCELLATION  # a spread is within the rounding of the terms that gave it
    DRIFT         # rounding has piled up in a component
    MEASURED_DRIFT  # or along what is measured

cdef struct Doubt:
    int cause
    int component
    Py_ssize_t track, row
    bint coarse     # a function computed in float32, though the run is in float64
    bint amplified  # the rule magnifies rounding

# Memory that is freed all at once. After a failure it hands out NULL and stays `failed`.
cdef struct Arena:
    void* chunks
    char* next
    size_t left
    bint failed

# Problems that advance together, one to a lane.
cdef struct Block:
    const Kernels* kernels
    int lanes
    bint single
    Py_ssize_t* track
    Py_ssize_t* row
    Fault* fault
    Doubt* doubts  # each lane's first
    char* exact    # the lanes in which some measurement had no noise
    bint any_exact

cdef struct Belief:
    Matrix mean, chol

cdef void* take(Arena* arena, size_t count, size_t size) noexcept nogil
cdef void* take_dirty(Arena* arena, size_t count, size_t size) noexcept nogil
cdef void release(Arena* arena) noexcept nogil

cdef void open_fault(Fault* fault, Arena* arena, int n) noexcept nogil
cdef void open_block(
    Block* block, Arena* arena, const Kernels* kernels, int lanes, bint single, Fault* fault
) noexcept nogil
cdef Matrix new_matrix(Arena* arena, const Block* block, int rows, int cols) noexcept nogil
cdef Belief new_belief(Arena* arena, const Block* block, int n) noexcept nogil
cdef void* new_scratch(Arena* arena, const Block* block, int rows, int cols) noexcept nogil

cdef void load(const Block* block, M out, const Array* array) noexcept nogil
cdef Status fail(Block* block, Status status, int lane, int component) noexcept nogil
cdef Status blame_overflow(Block* block, M m) noexcept nogil


cdef inline double epsilon(bint single) noexcept nogil:
    return FLT_EPSILON if single else DBL_EPSILON


cdef inline Block bare_block(const Kernels* kernels, bint single) noexcept nogil:
    """One lane, for making matrices and scratch alone."""
    return Block(kernels, 1, single, NULL, NULL, NULL, NULL, NULL, False)


cdef inline void clear(M standard) noexcept nogil:
    memset(standard.data, 0, bytes_of(standard))


cdef inline void assign(M out, M standard) noexcept nogil:
    memcpy(out.data, standard.data, bytes_of(standard))

# The kernel table and its matrices. kernels.h states the storage order and each formula.

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.string cimport memcpy, memset

cdef extern from "kernels.h" nogil:
    ctypedef struct Matrix "slr_matrix":
        void* data
        int rows, cols, lanes
        bint single
        Py_ssize_t row_step, col_step

    ctypedef struct Points "slr_points":
        int count
        bint centred, padded
        const double* nodes
        const double* weights
        const double* root_weights
        double radius, outer, gamma

    enum:
        LEFT_LOWER "SLR_LEFT_LOWER"
        RIGHT_LOWER "SLR_RIGHT_LOWER"
        INVERSE "SLR_INVERSE"
        TRANSPOSED "SLR_TRANSPOSED"
        IS_FACTOR "SLR_FACTOR"
        READ "SLR_READ"
        NOT_BODY "SLR_NOT_BODY"
        NOT_WORLD "SLR_NOT_WORLD"

    const double THICK "SLR_THICK"

    ctypedef const Matrix* M "const slr_matrix*"

    ctypedef struct Indices "slr_indices":
        int count
        const int* index

    ctypedef struct Entry "slr_entry":
        pass

    ctypedef struct Belief "slr_belief":
        Matrix mean, chol, stored

    ctypedef struct Reverse "slr_reverse":
        Matrix offset, slope, noise

    ctypedef struct Fit "slr_fit":
        M value, slope, noise

    ctypedef struct Gain "slr_gain":
        Matrix chol, state, reverse, state_pivots, sensor_pivots

    ctypedef struct Update "slr_update":
        const Belief* state
        M lost_before
        const Reverse* reverse
        M value, cross, noise, innovation, whitened
        const Gain* gain
        const Belief* posterior
        M lost
        const Reverse* next_reverse
        double* nis
        double* determinant
        void* scratch

    ctypedef struct Backward "slr_backward":
        const Belief* marginal
        const Belief* whitened
        const char* factors
        const char* means

    ctypedef struct Kernels "slr_kernels":
        int width, margin
        int (*predict)(const Belief* next, M noise, M values, const Points* rule, double ratio,
                       void* scratch) noexcept nogil
        int (*factorise)(const Update* update, double ratio) noexcept nogil
        int (*correct)(const Update* update, double ratio, bint solved) noexcept nogil
        int (*marginalise)(const Belief* next, const Reverse* reverse, M value, M cross, M noise,
                           double ratio) noexcept nogil
        int (*smooth)(const Backward* step, bint with_factors, double ratio,
                      void* scratch) noexcept nogil
        void (*spread)(M points, M mean, M chol, const Points* rule) noexcept nogil
        int (*regress)(M mean, M slope, M residual, M values, const Points* rule) noexcept nogil
        void (*unround)(M slope, M points, M chol, const Points* rule, void* scratch) noexcept nogil
        int (*compare)(M shift, const Belief* state, const Belief* about,
                       double ratio) noexcept nogil
        int (*recentre)(const Fit* out, M cross, const Fit* fit, int first, M shift,
                        M chol) noexcept nogil
        void (*absorb)(M chol, M columns, const void* weights, void* scratch) noexcept nogil
        void (*invert)(M chol, M slope, M gain, M rest, void* scratch) noexcept nogil
        void (*solve)(M x, M chol, void* scratch) noexcept nogil
        void (*divide)(M out, M x, M chol, void* scratch) noexcept nogil
        void (*rescale)(M out, M m, M units) noexcept nogil
        void (*multiply)(M out, M base, M left, M right, int shape) noexcept nogil
        void (*advance)(M out, M lost, M mean, M lost_before, M chol, M shift) noexcept nogil
        int (*unresolved)(M chol, M mean, M beside, double ratio, M pivots) noexcept nogil
        int (*lift)(M stored, M flat, M chart, const Indices* rotations) noexcept nogil
        void (*flatten)(M flat, M stored, M chart, const Indices* rotations) noexcept nogil
        void (*standardise)(M out, M stored, const Indices* rotations) noexcept nogil
        void (*reset)(M m, M reverse, M steps, const Indices* rotations, M symmetry,
                      int how) noexcept nogil
        void (*blend)(const Belief* out, M columns, const Belief* parts, M weights,
                      const Indices* angles) noexcept nogil
        void (*orthogonalise)(M m, M axes) noexcept nogil
        void (*subtract)(M out, M a, M b) noexcept nogil
        void (*deviations)(M out, M chol) noexcept nogil
        int (*finite)(M m) noexcept nogil
        int (*scattered)(M m, double limit) noexcept nogil
        int (*thin)(M chol, M beside, M mean, double ratio) noexcept nogil
        void (*place)(M out, M m, const Entry* entries, int count) noexcept nogil
        void (*copy)(M out, M m) noexcept nogil
        char* (*pack)(char* record, M m, int lower) noexcept nogil
        char* (*unpack)(char* record, M m, int lower) noexcept nogil
        char* (*pack_belief)(char* record, const Belief* belief) noexcept nogil
        char* (*unpack_belief)(char* record, const Belief* belief) noexcept nogil
        char* (*pack_step)(char* factors, char* means, const Belief* state,
                           const Reverse* reverse) noexcept nogil
        void (*store)(void* array, M m, int lane) noexcept nogil
        void (*store_apart)(void* array, ptrdiff_t step, M m, int lane) noexcept nogil
        void (*store_lanes)(void* array, M m, const ptrdiff_t* starts,
                            ptrdiff_t index) noexcept nogil
        void (*scatter)(char** arrays, const char* records, Py_ssize_t entries,
                        int lanes) noexcept nogil

    size_t itemsize "slr_itemsize"(bint single)
    void prefetch "slr_prefetch"(const void* address, size_t ahead)
    double get "slr_get"(M m, int i, int j, int lane)
    void put "slr_put"(M m, int i, int j, int lane, double value)

cdef extern from * nogil:
    # Marks a branch that most models never take, so that its code stays out of their way.
    bint rarely "unlikely"(bint condition)


cdef inline Matrix by_rows(void* data, int rows, int cols, int lanes, bint single) noexcept nogil:
    """A matrix stored by rows with no padding, as callbacks read and write them."""
    return Matrix(data, rows, cols, lanes, single, <Py_ssize_t>cols * lanes, lanes)


cdef inline Matrix part_of(M m, int row, int col, int rows, int cols) noexcept nogil:
    cdef char* data = <char*>m.data + (row * m.row_step + col * m.col_step) * itemsize(m.single)
    return Matrix(data, rows, cols, m.lanes, m.single, m.row_step, m.col_step)


cdef inline Matrix lanes_of(M m, int first, int lanes) noexcept nogil:
    cdef char* data = <char*>m.data + first * itemsize(m.single)
    return Matrix(data, m.rows, m.cols, lanes, m.single, m.row_step, m.col_step)


cdef inline Matrix transpose_of(M m) noexcept nogil:
    return Matrix(m.data, m.cols, m.rows, m.lanes, m.single, m.col_step, m.row_step)


cdef inline Matrix diagonal_of(M m) noexcept nogil:
    return Matrix(m.data, m.rows, 1, m.lanes, m.single, m.row_step + m.col_step, 0)


cdef inline size_t bytes_of(M standard) noexcept nogil:
    return standard.cols * standard.col_step * itemsize(standard.single)


cdef inline void swap(Matrix* a, Matrix* b) noexcept nogil:
    """Exchange the contents of two matrices of one shape and one owner."""
    a.data, b.data = b.data, a.data


cdef inline double epsilon(bint single) noexcept nogil:
    return FLT_EPSILON if single else DBL_EPSILON


cdef inline void clear(M standard) noexcept nogil:
    memset(standard.data, 0, bytes_of(standard))


cdef inline void assign(M out, M standard) noexcept nogil:
    memcpy(out.data, standard.data, bytes_of(standard))


cdef inline void put_ones(M m, int count) noexcept nogil:
    """On the first of its diagonal."""
    cdef int i, lane
    for i in range(count):
        for lane in range(m.lanes):
            put(m, i, i, lane, 1)


cdef inline size_t packed_size(M column) noexcept nogil:
    return column.rows * column.lanes * itemsize(column.single)

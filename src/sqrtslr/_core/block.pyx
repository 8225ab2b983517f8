"""Blocks of problems: their memory, and the record of their first fault."""

from cython cimport floating
from libc.math cimport isfinite
from libc.stdint cimport SIZE_MAX
from libc.stdlib cimport free, malloc

from .kernels cimport get, itemsize
from .problem cimport entry, locate

cdef extern from *:
    """
    /* AddressSanitizer sees an overrun only if each buffer is an allocation of its own. */
    #ifdef __SANITIZE_ADDRESS__
    #define SLR_CHUNK 0
    #else
    #define SLR_CHUNK 16384
    #endif
    /* No sanitizer sees a read of what was never written, but a NaN shows in the results. */
    #ifndef SLR_POISON
    #define SLR_POISON 0
    #endif
    """
    const size_t CHUNK "SLR_CHUNK"
    const bint POISON "SLR_POISON"

cdef enum:
    LINE = 64
    LAPACK_PANEL = 64

cdef size_t POISONED = 1 << 24  # bytes; pages beyond may never be touched


cdef void* take_dirty(Arena* arena, size_t count, size_t size) noexcept nogil:
    """Room for `count` items, aligned to a cache line."""
    if arena.failed or (size and count > SIZE_MAX // 2 // size):
        arena.failed = True
        return NULL
    cdef size_t wanted = (count * size + LINE - 1) // LINE * LINE
    cdef size_t length = max(wanted, CHUNK)
    cdef char* start
    if wanted > arena.left or arena.next == NULL:
        start = <char*>malloc(length + LINE)
        if start == NULL:
            arena.failed = True
            return NULL
        (<void**>start)[0] = arena.chunks
        arena.chunks = start
        arena.next = start + LINE - <size_t>start % LINE
        arena.left = length
    start = arena.next
    arena.next += wanted
    arena.left -= wanted
    if POISON:
        memset(start, 0xFF, min(wanted, POISONED))
    return start


cdef void* take(Arena* arena, size_t count, size_t size) noexcept nogil:
    """The same, zeroed."""
    cdef void* start = take_dirty(arena, count, size)
    if start != NULL:
        memset(start, 0, count * size)
    return start


cdef void release(Arena* arena) noexcept nogil:
    cdef void* chunk
    while arena.chunks != NULL:
        chunk = arena.chunks
        arena.chunks = (<void**>chunk)[0]
        free(chunk)
    memset(arena, 0, sizeof(Arena))


cdef void open_fault(Fault* fault, Arena* arena, int n) noexcept nogil:
    memset(fault, 0, sizeof(Fault))
    fault.point = <double*>take(arena, n, sizeof(double))


cdef void open_block(
    Block* block, Arena* arena, const Kernels* kernels, int lanes, bint single, Fault* fault
) noexcept nogil:
    block[0] = Block(kernels, lanes, single, NULL, NULL, fault, NULL, NULL, False)
    block.doubts = <Doubt*>take(arena, lanes, sizeof(Doubt))
    block.exact = <char*>take(arena, lanes, 1)
    block.track = <Py_ssize_t*>take(arena, lanes, sizeof(Py_ssize_t))
    block.row = <Py_ssize_t*>take(arena, lanes, sizeof(Py_ssize_t))


cdef Matrix new_matrix(Arena* arena, const Block* block, int rows, int cols) noexcept nogil:
    """A standard matrix of zeros."""
    cdef int width = block.kernels.width
    cdef Py_ssize_t column = <Py_ssize_t>rows * block.lanes
    column = (column + width - 1) // width * width
    cdef void* data = take(arena, column * cols, itemsize(block.single))
    return Matrix(data, rows, cols, block.lanes, block.single, block.lanes, column)


cdef Belief new_belief(Arena* arena, const Block* block, int n) noexcept nogil:
    return Belief(new_matrix(arena, block, n, 1), new_matrix(arena, block, n, n))


cdef void* new_scratch(Arena* arena, const Block* block, int rows, int cols) noexcept nogil:
    """Enough for any kernel of any table on a triangle of `rows` and `cols` more columns."""
    cdef size_t cell = 1 if block.lanes == 1 else block.kernels.width
    cdef size_t cells = (<size_t>rows + 4) * (<size_t>rows + cols + LAPACK_PANEL)
    return take_dirty(arena, cells * cell, itemsize(block.single))


cdef void load(const Block* block, M out, const Array* array) noexcept nogil:
    """Fill each lane with the array's matrix for that lane's track and row."""
    if out.single:
        load_as(<float*>out.data, block, out[0], array[0])
    else:
        load_as(<double*>out.data, block, out[0], array[0])


cdef inline void load_as(floating* data, const Block* block, Matrix out,
                         Array array) noexcept nogil:
    cdef int lane, i, j
    for j in range(out.cols):
        for i in range(out.rows):
            for lane in range(out.lanes):
                data[i * out.row_step + j * out.col_step + lane] = <floating>entry(
                    &array, locate(&array, block.track[lane], block.row[lane]), i, j
                )


cdef Status fail(Block* block, Status status, int lane, int component) noexcept nogil:
    block.fault.status = status
    block.fault.track = block.track[lane]
    block.fault.row = block.row[lane]
    block.fault.component = component
    block.fault.at_point = False
    return status


cdef Status blame_overflow(Block* block, M m) noexcept nogil:
    """Record the first entry that is not finite. There must be one."""
    cdef int i, j, lane
    for lane in range(m.lanes):
        for i in range(m.rows):
            for j in range(m.cols):
                if not isfinite(get(m, i, j, lane)):
                    return fail(block, OVERFLOWED, lane, i)
    return fail(block, OVERFLOWED, 0, 0)

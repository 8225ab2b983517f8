# Memory that is taken bit by bit, and freed all at once.

from libc.stdint cimport SIZE_MAX
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .native cimport poisoned

cdef extern from *:
    """
    /* AddressSanitizer sees an overrun only if each buffer is an allocation of its own. */
    #ifdef __SANITIZE_ADDRESS__
    #define SLR_CHUNK 0
    #else
    #define SLR_CHUNK 16384
    #endif
    """
    const size_t CHUNK "SLR_CHUNK"

cdef enum:
    LINE = 64
    POISONED = 1 << 24  # bytes; pages beyond may never be touched

# After a failure it hands out NULL and stays `failed`.
cdef struct Arena:
    void* chunks
    char* next
    size_t left
    bint failed


cdef inline void* take(Arena* arena, size_t count, size_t size) noexcept nogil:
    """Room for `count` items, aligned to a cache line and zeroed."""
    return carve_out(arena, count, size, True)


cdef inline void* take_dirty(Arena* arena, size_t count, size_t size) noexcept nogil:
    cdef void* start = carve_out(arena, count, size, False)
    if poisoned and start != NULL:
        memset(start, 0xFF, min(count * size, <size_t>POISONED))
    return start


cdef inline void* carve_out(Arena* arena, size_t count, size_t size, bint zeroed) noexcept nogil:
    if arena.failed or (size and count > SIZE_MAX // 2 // size):
        arena.failed = True
        return NULL
    cdef size_t wanted = (count * size + LINE - 1) // LINE * LINE
    cdef size_t length = max(wanted, CHUNK)
    cdef char* start
    if wanted > arena.left or arena.next == NULL:
        # Small requests are zeroed together, and a large one only as its pages are touched.
        zeroed |= wanted < length
        start = <char*>(calloc(1, length + LINE) if zeroed else malloc(length + LINE))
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
    return start


cdef inline void release(Arena* arena) noexcept nogil:
    cdef void* chunk
    while arena.chunks != NULL:
        chunk = arena.chunks
        arena.chunks = (<void**>chunk)[0]
        free(chunk)
    memset(arena, 0, sizeof(Arena))

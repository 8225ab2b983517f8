# Factors of the constant covariances that describe a problem, in float64.

from .base.arena cimport Arena, release
from .base.block cimport Block, bare_block, new_scratch
from .base.codes cimport OK, Status
from .base.interrupts cimport Listener, listen
from .base.kernels cimport Matrix, by_rows
from .base.pivots cimport drop_thin_pivots
from .base.roots cimport semidefinite_root


def take_roots(matrices, bint single):
    """Overwrite each covariance with a square root. Returns the first fault and its index.

    Here and below, arrays are C-ordered and have three axes.
    """
    cdef int size = matrices.shape[1]
    room = empty(size * (2 * size + 1))
    cdef double* work = <double*>address_of(room)
    cdef double* data = <double*>address_of(matrices)
    cdef Py_ssize_t count = len(matrices), k = 0
    cdef Status status = OK
    cdef list caught = []
    cdef Listener before = listen_for_signals(caught)
    for k in range(count):
        status = semidefinite_root(data + k * size * size, size, single, work)
        if status:
            break
    listen(before)
    if caught:
        raise caught[0]
    return status, k


def triangles(factors):
    """The canonical lower triangular L with L L' = G G', for each G."""
    cdef int size = factors.shape[1], width = factors.shape[2]
    cdef Py_ssize_t count = len(factors), k
    result = np.zeros((count, size, size))
    cdef double* out = <double*>address_of(result)
    cdef double* data = <double*>address_of(factors)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Block block = bare_block(native_table(False, False), False)
    cdef void* scratch = new_scratch(&arena, &block, size, width)
    cdef Matrix chol, columns
    if scratch == NULL:
        raise MemoryError
    cdef list caught = []
    cdef Listener before = listen_for_signals(caught)
    for k in range(count if width else 0):
        chol = by_rows(out + k * size * size, size, size, 1, False)
        columns = by_rows(data + k * size * width, size, width, 1, False)
        block.kernels.absorb(&chol, &columns, NULL, scratch)
        drop_thin_pivots(&chol, 0)
    listen(before)
    release(&arena)
    if caught:
        raise caught[0]
    return result

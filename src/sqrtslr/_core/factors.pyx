"""Factors of the constant covariances that describe a problem, in float64."""

from .backends cimport Listener, listen, listen_for_signals, native_table
from .block cimport OK, Arena, Block, Status, bare_block, new_scratch, release
from .kernels cimport Matrix, by_rows
from .rank cimport drop_thin_pivots, semidefinite_root

import numpy as np


def take_roots(double[:, :, ::1] matrices, bint single):
    """Overwrite each covariance with a square root. Returns the first fault and its index."""
    cdef int size = <int>matrices.shape[1]
    cdef double[::1] work = np.empty(size * (2 * size + 1))
    cdef Py_ssize_t k = 0
    cdef Status status = OK
    cdef list caught = []
    cdef Listener before = listen_for_signals(caught)
    for k in range(matrices.shape[0]):
        status = semidefinite_root(&matrices[k, 0, 0], size, single, &work[0])
        if status:
            break
    listen(before)
    if caught:
        raise caught[0]
    return status, k


def triangles(const double[:, :, ::1] factors):
    """The canonical lower triangular L with L L' = G G', for each G."""
    cdef int size = <int>factors.shape[1], width = <int>factors.shape[2]
    result = np.zeros((factors.shape[0], size, size))
    cdef double[:, :, ::1] out = result
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Block block = bare_block(native_table(False, False), False)
    cdef void* scratch = new_scratch(&arena, &block, size, width)
    cdef Matrix chol, columns
    cdef Py_ssize_t k
    if scratch == NULL:
        raise MemoryError
    cdef list caught = []
    cdef Listener before = listen_for_signals(caught)
    for k in range(factors.shape[0] if width else 0):
        chol = by_rows(&out[k, 0, 0], size, size, 1, False)
        columns = by_rows(<void*>&factors[k, 0, 0], size, width, 1, False)
        block.kernels.absorb(&chol, &columns, NULL, scratch)
        drop_thin_pivots(&chol, 0)
    listen(before)
    release(&arena)
    if caught:
        raise caught[0]
    return result

"""Work on arrays of Gaussians: their factors, and the geometry of their means."""

from libc.math cimport isfinite

from ..base.arena cimport Arena, release
from ..base.block cimport Block, new_belief
from ..base.codes cimport OK, Status
from ..base.kernels cimport Belief, Kernels, Matrix, by_rows, itemsize, put_ones
from ..base.native cimport native_table
from ..base.pivots cimport drop_thin_pivots
from ..base.problem cimport MAX_COMPONENTS, Space
from ..base.roots cimport semidefinite_root
from ..regress.geometry cimport move_lane, reset_mean, step_between, stored_mean, take_stored
from .arrays cimport (
    NPY_DOUBLE, NPY_FLOAT, PyArrayObject, PyArray_DIMS, PyArray_NDIM, new_array,
    PyArray_TYPE, address_of, freeze, import_numpy, is_array, read_array, space_of,
)
from .signals cimport listen_for_signals, stop_listening

import numpy as np

import_numpy()


def take_roots(matrices, bint single):
    """Overwrite each covariance with a square root. Returns the first fault and its index.

    Here and next, arrays are float64, C-ordered and have three axes.
    """
    cdef int size = matrices.shape[1]
    room = np.empty(size * (2 * size + 1))
    cdef double* work = <double*>address_of(room)
    cdef double* data = <double*>address_of(matrices)
    cdef Py_ssize_t count = len(matrices), k = 0
    cdef Status status = OK
    caught = []
    before = listen_for_signals(caught)
    for k in range(count):
        status = semidefinite_root(data + k * size * size, size, single, work)
        if status:
            break
    stop_listening(before, caught)
    return status, k


def triangles(factors, bint plus_identity=False):
    """The canonical lower triangular L with L L' = G G', or I + G G', for each G."""
    cdef int size = factors.shape[1], width = factors.shape[2]
    cdef Py_ssize_t count = len(factors), k
    result = np.zeros((count, size, size))
    if not width:
        return result
    cdef double* out = <double*>address_of(result)
    cdef double* data = <double*>address_of(factors)
    cdef const Kernels* kernels = native_table(False, False, 0)
    cdef Matrix chol, columns
    room = np.empty((size + 4) * (size + width + kernels.margin))
    cdef char* scratch = address_of(room)
    caught = []
    before = listen_for_signals(caught)
    for k in range(count):
        chol = by_rows(out + k * size * size, size, size, 1, False)
        columns = by_rows(data + k * size * width, size, width, 1, False)
        put_ones(&chol, size * plus_identity)
        kernels.absorb(&chol, &columns, NULL, scratch)
        drop_thin_pivots(&chol, 0)
    stop_listening(before, caught)
    return result


def combine_with_means(array, means, space_given, bint moving):
    """The means moved by some steps; or else the steps from them to some states.

    All are C-ordered and of one precision. The means repeat along leading axes.
    A rotation with a NaN in it has three.
    """
    cdef bint single = means.itemsize == 4
    cdef const Kernels* kernels = native_table(single, False, 0)
    cdef Block block = Block(kernels, 1, single, NULL, NULL, NULL, NULL, NULL, False)
    cdef int size = space_given.size, taken = array.shape[array.ndim - 1]
    cdef int made = size if moving else space_given.dim
    result = array if made == taken else np.empty((*array.shape[:array.ndim - 1], made),
                                                  array.dtype)
    cdef Py_ssize_t period = means.size // size, item = itemsize(single), k
    cdef char* rows = address_of(array)
    cdef char* centres = address_of(means)
    cdef char* results = address_of(result)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Space space = space_of(&arena, space_given)
    cdef Belief centre = new_belief(&arena, &block, &space)
    cdef Belief state = new_belief(&arena, &block, &space)
    cdef Matrix row, mean, out
    try:
        if arena.failed:
            raise MemoryError
        for k in range(array.size // taken):
            row = by_rows(rows + k * taken * item, taken, 1, 1, single)
            out = by_rows(results + k * made * item, made, 1, 1, single)
            mean = by_rows(centres + k % period * size * item, size, 1, 1, single)
            kernels.copy(stored_mean(&centre), &mean)
            take_stored(kernels, &space, &centre)
            if moving:
                move_lane(&space, &centre.mean, &centre.mean, &row, 1, 0)
                reset_mean(kernels, &space, &centre.mean, &centre.stored)
                kernels.copy(&out, stored_mean(&centre))
            else:
                kernels.copy(stored_mean(&state), &row)
                step_between(kernels, &space, &out, &state, &centre)
    finally:
        release(&arena)
    return result


def plain_copies(mean, chol):
    """Read-only copies of finite means and of one regular lower factor, the latter in float64.

    None for anything else, which is then left to the general checks.
    """
    cdef int axes = PyArray_NDIM(<PyArrayObject*>mean) if is_array(mean) else 0
    if not (0 < axes <= 2 and is_array(chol)):
        return None
    cdef Py_ssize_t shape[3]
    cdef Py_ssize_t n = PyArray_DIMS(<PyArrayObject*>mean)[axes - 1], i, j
    shape[0] = PyArray_DIMS(<PyArrayObject*>mean)[0] if axes == 2 else 1
    shape[1] = shape[2] = n
    if not (axes <= n <= MAX_COMPONENTS and shape[0]):  # A column may be one mean.
        return None
    own_mean = new_array(axes, shape + 2 - axes, NPY_DOUBLE)
    own_chol = new_array(2, shape + 1, NPY_DOUBLE)
    cdef double* centre = <double*>address_of(own_mean)
    cdef double* lower = <double*>address_of(own_chol)
    if not (read_array(mean, axes, shape + 2 - axes, centre)
            and read_array(chol, 2, shape + 1, lower)):
        return None
    for i in range(shape[0] * n):
        if not isfinite(centre[i]):
            return None
    for i in range(n):
        if not lower[i * n + i] > 0:
            return None
        for j in range(n):
            if not (isfinite(lower[i * n + j]) if j <= i else lower[i * n + j] == 0):
                return None
    if PyArray_TYPE(<PyArrayObject*>mean) == NPY_FLOAT:
        own_mean = own_mean.astype(np.float32)
    if axes == 2:
        own_chol = np.ndarray((shape[0], n, n), float, own_chol, 0, (0, 8 * n, 8))
    return freeze(own_mean), freeze(own_chol)

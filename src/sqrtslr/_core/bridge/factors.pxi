# Factors of the constant covariances that describe a problem, in float64.


def take_roots(matrices, bint single):
    """Overwrite each covariance with a square root. Returns the first fault and its index.

    Here and below, arrays are C-ordered and have three axes.
    """
    cdef int size = matrices.shape[1]
    room = empty(size * (2 * size + 1))
    cdef double* work = <double*>address_of(room)
    cdef double* data = <double*>address_of(matrices)
    cdef Py_ssize_t count = len(matrices), k = 0
    cdef Status status
    with Signals():
        for k in range(count):
            status = semidefinite_root(data + k * size * size, size, single, work)
            if status:
                return status, k
    return OK, 0


def triangles(factors):
    """The canonical lower triangular L with L L' = G G', for each G."""
    cdef int size = factors.shape[1], width = factors.shape[2]
    cdef Py_ssize_t count = len(factors), k
    result = np.zeros((count, size, size))
    cdef double* out = <double*>address_of(result)
    cdef double* data = <double*>address_of(factors)
    cdef const Kernels* kernels = native_table(False, False)
    cdef Matrix chol, columns
    room = empty((size + 4) * (size + width + kernels.margin))
    cdef char* scratch = address_of(room)
    with Signals():
        for k in range(count if width else 0):
            chol = by_rows(out + k * size * size, size, size, 1, False)
            columns = by_rows(data + k * size * width, size, width, 1, False)
            kernels.absorb(&chol, &columns, NULL, scratch)
            drop_thin_pivots(&chol, 0)
    return result

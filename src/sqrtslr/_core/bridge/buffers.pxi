# Quick access to the numbers in arrays and plain sequences.

cdef extern from "numpy/arrayobject.h":
    ctypedef Py_ssize_t npy_intp
    ctypedef struct PyArrayObject:
        pass

    enum:
        NPY_BOOL, NPY_INT, NPY_FLOAT, NPY_DOUBLE

    int _import_array() except -1
    object PyArray_SimpleNew(int ndim, npy_intp* shape, int kind)
    int PyArray_NDIM(PyArrayObject*)
    int PyArray_TYPE(PyArrayObject*)
    bint PyArray_ISBEHAVED_RO(PyArrayObject*)
    bint PyArray_IS_C_CONTIGUOUS(PyArrayObject*)
    char* PyArray_BYTES(PyArrayObject*)
    npy_intp* PyArray_DIMS(PyArrayObject*)
    npy_intp* PyArray_STRIDES(PyArrayObject*)

_import_array()

cdef char NATIVE = ord("<" if sys.byteorder == "little" else ">")
cdef type ndarray = np.ndarray
cdef type float32 = np.float32
cdef object empty = np.empty
cdef tuple DTYPES = (np.dtype(np.float64), np.dtype(np.float32))  # by `single`


cdef Array describe(object array, bint per_track, bint per_row) except *:
    """An aligned array in native byte order, whose owner the caller keeps.

    The flags say which leading axes it has. One of length 1 is shared.
    """
    cdef Py_buffer view
    cdef Array result = Array(0, False, 0, 0, 0, 0)
    cdef Py_ssize_t steps[4]
    cdef int axis, first = per_track + per_row
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    for axis in range(4):
        steps[axis] = view.strides[axis] if axis < view.ndim and view.shape[axis] > 1 else 0
    result.address = <size_t>view.buf
    result.single = view.itemsize == 4
    result.track_step = steps[0] if per_track else 0
    result.row_step = steps[first - 1] if per_row else 0
    result.i_step, result.j_step = steps[first], steps[first + 1]
    PyBuffer_Release(&view)
    return result


cdef char* address_of(object array) except? NULL:
    """The start of a C-ordered array, or NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    if type(array) is ndarray and PyArray_IS_C_CONTIGUOUS(<PyArrayObject*>array):
        return PyArray_BYTES(<PyArrayObject*>array)
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef char* start = <char*>view.buf
    PyBuffer_Release(&view)
    return start


cdef inline PyArrayObject* as_array(object value, int kind) noexcept:
    """NULL unless it is a plain, aligned array of this type in native byte order."""
    cdef PyArrayObject* array = <PyArrayObject*>value
    if type(value) is ndarray and PyArray_TYPE(array) == kind and PyArray_ISBEHAVED_RO(array):
        return array
    return NULL


cdef bint read_numbers(object value, int ndim, const Py_ssize_t* shape, double* out) except -1:
    """Copy floats of exactly this shape in C order. False leaves anything else to NumPy."""
    cdef Py_ssize_t inner = 1, k
    if type(value) is ndarray:
        return read_array(value, ndim, shape, out)
    for k in range(1, ndim):
        inner *= shape[k]
    if isinstance(value, float) or type(value) is float32:
        if ndim and inner * shape[0] != 1:
            return False
        out[0] = PyFloat_AS_DOUBLE(value) if isinstance(value, float) else <double>value
        return True
    if ndim == 0 or not (type(value) is tuple or type(value) is list) or len(value) != shape[0]:
        return False
    for k in range(shape[0]):
        item = value[k]
        if ndim == 1 and isinstance(item, float):
            out[k] = PyFloat_AS_DOUBLE(item)
        elif not read_numbers(item, ndim - 1, shape + 1, out + k * inner):
            return False
    return True


cdef void copy_numbers(object array, int ndim, const Py_ssize_t* shape, double* out) except *:
    """The same for an array that has been checked, however its type is spelt."""
    if not read_array(np.array(array, np.float64), ndim, shape, out):
        raise SystemError(f"an array of shape {array.shape} was not the one expected")


cdef bint read_array(object array, int ndim, const Py_ssize_t* shape, double* out) except -1:
    cdef Py_buffer view
    try:
        PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    except ValueError:  # dates have no buffer format
        return False
    cdef const char* code = view.format + (view.format[0] in (c"=", NATIVE))
    cdef bint fits = view.ndim == ndim and code[0] in b"df" and code[1] == 0
    cdef int axis
    for axis in range(ndim if fits else 0):
        fits &= view.shape[axis] == shape[axis]
    if fits:
        gather(&view, <const char*>view.buf, 0, out)
    PyBuffer_Release(&view)
    return fits


cdef double* gather(const Py_buffer* view, const char* start, int axis, double* out) noexcept:
    cdef Py_ssize_t count = view.shape[axis] if view.ndim else 1, k
    cdef Py_ssize_t step = view.strides[axis] if view.ndim else 0
    cdef float narrow
    for k in range(count):
        if axis + 1 < view.ndim:
            out = gather(view, start + k * step, axis + 1, out)
            continue
        if view.itemsize == 8:
            memcpy(out, start + k * step, 8)
        else:
            memcpy(&narrow, start + k * step, 4)
            out[0] = narrow
        out += 1
    return out


cdef void fill(const Block* block, M m, object array) except *:
    cdef Array source = describe(array, False, False)
    load(block, m, &source)


cdef object fetch(const Block* block, M m, bint column):
    cdef npy_intp shape[2]
    shape[0], shape[1] = m.rows, m.cols
    array = PyArray_SimpleNew(2 - column, shape, NPY_FLOAT if m.single else NPY_DOUBLE)
    block.kernels.store(address_of(array), m, 0)
    return array


cdef void* allocate(Arena* arena, size_t count, size_t size) except NULL:
    cdef void* start = take(arena, max(count, <size_t>1), size)
    if start == NULL:
        raise MemoryError
    return start

# Quick access to the numbers in arrays and plain sequences.
#
# A module that uses this calls `import_numpy` first.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.float cimport PyFloat_AS_DOUBLE
from libc.string cimport memcpy

from ..base.arena cimport Arena, take
from ..base.block cimport Block, load
from ..base.kernels cimport Indices, M
from ..base.problem cimport Array, Chain, Space

cdef extern from "numpy/arrayobject.h":
    """
    #define slr_is_float32(value) PyArray_IsScalar(value, Float)
    #define slr_new_zeros(ndim, shape, kind) PyArray_ZEROS(ndim, shape, kind, 0)
    """
    bint is_float32 "slr_is_float32"(object)

    ctypedef Py_ssize_t npy_intp
    ctypedef struct PyArrayObject:
        pass

    enum:
        NPY_BOOL, NPY_INT, NPY_FLOAT, NPY_DOUBLE, NPY_ARRAY_FORCECAST, NPY_ARRAY_WRITEABLE
        NPY_INT64, NPY_INTP, PY_LITTLE_ENDIAN

    int import_numpy "_import_array"() except -1
    bint is_array "PyArray_CheckExact"(object)
    object PyArray_FROM_OTF(object, int kind, int flags)
    object new_array "PyArray_SimpleNew"(int ndim, npy_intp* shape, int kind)
    object new_zeros "slr_new_zeros"(int ndim, npy_intp* shape, int kind)
    void PyArray_CLEARFLAGS(PyArrayObject*, int flags)
    int PyArray_NDIM(PyArrayObject*)
    int PyArray_TYPE(PyArrayObject*)
    bint PyArray_ISBEHAVED_RO(PyArrayObject*)
    bint PyArray_IS_C_CONTIGUOUS(PyArrayObject*)
    char* PyArray_BYTES(PyArrayObject*)
    npy_intp* PyArray_DIMS(PyArrayObject*)
    npy_intp* PyArray_STRIDES(PyArrayObject*)


cdef inline Array describe(object array, bint per_track, bint per_row) except *:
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


cdef inline char* address_of(object array) except? NULL:
    """The start of a C-ordered array, or NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    if is_array(array) and PyArray_IS_C_CONTIGUOUS(<PyArrayObject*>array):
        return PyArray_BYTES(<PyArrayObject*>array)
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef char* start = <char*>view.buf
    PyBuffer_Release(&view)
    return start


cdef inline PyArrayObject* as_array(object value, int kind) noexcept:
    """NULL unless it is a plain, aligned array of this type in native byte order."""
    cdef PyArrayObject* array = <PyArrayObject*>value
    if is_array(value) and PyArray_TYPE(array) == kind and PyArray_ISBEHAVED_RO(array):
        return array
    return NULL


cdef inline bint read_numbers(object value, int ndim, const Py_ssize_t* shape,
                              double* out) except -1:
    """Copy floats of exactly this shape in C order. False leaves anything else to NumPy."""
    cdef Py_ssize_t inner = 1, k
    if is_array(value):
        return read_array(value, ndim, shape, out)
    for k in range(1, ndim):
        inner *= shape[k]
    if isinstance(value, float) or is_float32(value):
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


cdef inline void copy_numbers(object array, int ndim, const Py_ssize_t* shape,
                              double* out) except *:
    """The same for an array that has been checked, however its type is spelt."""
    if not read_array(PyArray_FROM_OTF(array, NPY_DOUBLE, NPY_ARRAY_FORCECAST), ndim, shape, out):
        raise SystemError(f"an array of shape {array.shape} was not the one expected")


cdef inline bint read_array(object array, int ndim, const Py_ssize_t* shape, double* out) except -1:
    cdef Py_buffer view
    try:
        PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    except ValueError:  # dates have no buffer format
        return False
    cdef char native = c"<" if PY_LITTLE_ENDIAN else c">"
    cdef const char* code = view.format + (view.format[0] in (c"=", native))
    cdef bint fits = view.ndim == ndim and code[0] in b"df" and code[1] == 0
    cdef int axis
    for axis in range(ndim):
        fits = fits and view.shape[axis] == shape[axis]
    if fits:
        gather(&view, <const char*>view.buf, 0, out)
    PyBuffer_Release(&view)
    return fits


cdef inline double* gather(const Py_buffer* view, const char* start, int axis,
                           double* out) noexcept:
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


cdef inline object freeze(object array):
    PyArray_CLEARFLAGS(<PyArrayObject*>array, NPY_ARRAY_WRITEABLE)
    return array


cdef inline void fill(const Block* block, M m, object array) except *:
    cdef Array source = describe(array, False, False)
    load(block, m, &source)


cdef inline object fetch(const Block* block, M m, bint column):
    cdef npy_intp shape[2]
    shape[0], shape[1] = m.rows, m.cols
    array = new_array(2 - column, shape, NPY_FLOAT if m.single else NPY_DOUBLE)
    block.kernels.store(address_of(array), m, 0)
    return array


cdef inline void* allocate(Arena* arena, size_t count, size_t size) except NULL:
    cdef void* start = take(arena, max(count, <size_t>1), size)
    if start == NULL:
        raise MemoryError
    return start


cdef inline Space space_of(Arena* arena, space) except *:
    return Space(space.size, space.dim, indices_of(arena, [space.flat(k) for k in space.angles]),
                 indices_of(arena, space.rotations))


cdef inline Indices indices_of(Arena* arena, values) except *:
    cdef int* index = <int*>allocate(arena, len(values), sizeof(int))
    for k, value in enumerate(values):
        index[k] = value
    return Indices(len(values), index)


cdef inline Chain chain_of(switch, start) except *:
    """Of C-ordered float64 arrays, whose owner the caller keeps."""
    return Chain(len(start), <const double*>address_of(switch), <const double*>address_of(start))

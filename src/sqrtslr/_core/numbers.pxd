from .problem cimport Array

cdef Array describe(object array, bint per_track, bint per_row) except *
cdef char* address_of(object array) except? NULL
cdef bint read_numbers(object value, int ndim, const Py_ssize_t* shape, double* out) except -1
cdef void copy_numbers(object array, int ndim, const Py_ssize_t* shape, double* out) except *

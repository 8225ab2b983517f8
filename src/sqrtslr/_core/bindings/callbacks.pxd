cdef int call_python(
    int count, int n, int size, const void* x, const double* const* inputs, void* out, void* data
) noexcept nogil
cdef object take_exception()

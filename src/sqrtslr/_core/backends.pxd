from .kernels cimport Kernels

cdef const Kernels* native_table(bint single, bint many) noexcept nogil
cdef const Kernels* table(bint lapack, bint single, bint many) except NULL
cdef const Kernels* sized_table(bint lapack, bint single, int lanes, int n) except NULL

from .kernels cimport Kernels

cdef const Kernels* native_table(bint single, bint many, int n=*) noexcept nogil
cdef const Kernels* table(bint lapack, bint single, bint many, int n=*) except NULL

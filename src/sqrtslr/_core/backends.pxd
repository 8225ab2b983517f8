from .kernels cimport Kernels

cdef extern from "interrupt.h" nogil:
    ctypedef struct Listener "slr_listener":
        int (*ask)(void* context) noexcept nogil
        void* context

cdef const Kernels* native_table(bint single, bint many, int n=*) noexcept nogil
cdef const Kernels* table(bint lapack, bint single, bint many, int n=*) except NULL

cdef Listener listen(Listener listener) noexcept nogil
cdef Listener listen_for_signals(list caught) noexcept
cdef bint interrupted() noexcept nogil


cdef inline bint interrupted_after(double work) noexcept nogil:
    return work > 1e5 and interrupted()

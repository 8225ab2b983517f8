# What the other modules take from the library of src/csrc.

from .kernels cimport Kernels

cdef extern from "interrupt.h" nogil:
    ctypedef struct Listener "slr_listener":
        int (*ask)(void* context) noexcept nogil
        void* context

# No sanitizer sees a read of what was never written, but a NaN shows in the results.
cdef bint poisoned

cdef const Kernels* native_table(bint single, bint many, int n) noexcept nogil
cdef const Kernels* kernel_table(bint lapack, bint single, bint many, int n) except NULL
cdef const Kernels* lapack_table(bint single) noexcept nogil

# Giving up in the middle of long work, as interrupt.h describes.
cdef Listener listen(Listener listener) noexcept nogil
cdef bint interrupted() noexcept nogil


cdef inline bint interrupted_after(double work) noexcept nogil:
    """Ask only after enough multiplications to dwarf the asking."""
    return work > 1e5 and interrupted()

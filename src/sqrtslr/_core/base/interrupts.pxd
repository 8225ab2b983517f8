# Giving up in the middle of long work, as interrupt.h describes.

cdef extern from "interrupt.h" nogil:
    ctypedef struct Listener "slr_listener":
        int (*ask)(void* context) noexcept nogil
        void* context

    Listener listen "slr_listen"(Listener listener)
    bint interrupted "slr_interrupted"() noexcept
    bint interrupted_after "slr_interrupted_after"(double work)

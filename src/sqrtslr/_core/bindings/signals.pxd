# Hearing Ctrl-C in the middle of work that holds the GIL.

from cpython.exc cimport PyErr_CheckSignals

from ..base.native cimport Listener, listen
from ..series.polling cimport now

cdef extern from *:
    """
    static double slr_last_yield;
    """
    double last_yield "slr_last_yield"


cdef inline Listener listen_for_signals(list caught) noexcept:
    """Large kernels now give up when a signal's handler raises, which goes into `caught`."""
    return listen(Listener(ask_python, <void*>caught))


cdef inline void stop_listening(Listener before, list caught) except *:
    listen(before)
    if caught:
        raise caught.pop()


cdef inline int ask_python(void* caught) noexcept nogil:
    with gil:
        return hear_signals(<list>caught)


cdef inline int hear_signals(list caught) noexcept:
    # Other threads get their turn, and one of them may be the one to interrupt.
    if not 0 <= now() - last_yield < 0.05:
        with nogil:
            pass
        (&last_yield)[0] = now()
    try:
        if not caught:
            PyErr_CheckSignals()
    except BaseException as error:
        caught.append(error)
    return len(caught)

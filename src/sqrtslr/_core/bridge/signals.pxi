# Hearing Ctrl-C in the middle of work that holds the GIL.

cdef double last_yield = 0


@cython.final
cdef class Signals:
    """Within its `with`, large kernels give up when a signal's handler raises, and so does it."""

    cdef list caught
    cdef Listener before

    def __enter__(self):
        self.caught = []
        self.before = listen_for_signals(self.caught)

    def __exit__(self, *_):
        listen(self.before)
        if self.caught:
            raise self.caught[0]


cdef Listener listen_for_signals(list caught) noexcept:
    """Set this thread's listener. What a signal's handler raises goes into `caught`."""
    return listen(Listener(ask_python, <void*>caught))


cdef int ask_python(void* caught) noexcept nogil:
    with gil:
        return hear_signals(<list>caught)


cdef int hear_signals(list caught) noexcept:
    global last_yield
    # Other threads get their turn, and one of them may be the one to interrupt.
    if not 0 <= now() - last_yield < 0.05:
        with nogil:
            pass
        last_yield = now()
    try:
        if not caught:
            PyErr_CheckSignals()
    except BaseException as error:
        caught.append(error)
    return len(caught)

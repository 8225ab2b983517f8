# Asking now and then whether to go on, and telling how far the work has come.

from libc.limits cimport INT_MAX

from ..base.codes cimport INTERRUPTED, OK, Status

cdef extern from *:
    """
    #include <time.h>
    static double slr_now(void) {
        struct timespec t;
        timespec_get(&t, TIME_UTC);
        return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
    }
    """
    double now "slr_now"() nogil

# `done` is the share of the block that is. True stops the run.
ctypedef bint (*Poll)(void* context, double done) noexcept nogil

cdef struct Poller:
    Poll poll
    void* context
    int countdown, interval  # in rows
    double polled_at
    bint interrupted


cdef inline bint is_due(Poller* p) noexcept nogil:
    p.countdown -= 1
    return p.countdown <= 0


cdef inline Status poll_now(Poller* p, double done) noexcept nogil:
    """Poll about every 20 ms, reading the clock less often the quicker the steps are."""
    if p.poll == NULL:
        p.countdown = INT_MAX
        return OK
    cdef double time = now(), elapsed = time - p.polled_at
    if not p.interval:
        p.polled_at, p.interval = time, 1
    elif not 0 <= elapsed < 0.02:
        p.polled_at = time
        p.interval = 1
        p.interrupted |= p.poll(p.context, done)
    elif elapsed < 0.002:
        p.interval = min(2 * p.interval, 64)
    p.countdown = 0 if p.interrupted else p.interval
    return INTERRUPTED if p.interrupted else OK


cdef inline int poll_within_step(void* poller) noexcept nogil:
    """A listener for large kernels."""
    cdef Status status = poll_now(<Poller*>poller, 0)
    (<Poller*>poller).countdown = 0  # so that the next row reports its progress
    return status

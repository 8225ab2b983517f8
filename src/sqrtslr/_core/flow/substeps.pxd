# Choosing the substeps of a group, and its method.

from libc.math cimport pow

from ..base.codes cimport ABORTED, FOLLOWED, STALLED, TOO_LONG, UNDEFINED
from ..base.native cimport interrupted
from .equation cimport Group, find_rate, note_trouble
from .explicit cimport seems_stiff, try_explicit
from .rosenbrock cimport try_rosenbrock

cdef enum:
    MAX_SUBSTEPS = 100000  # in one step, with those that are rejected
    STIFF_STEPS = 8        # that must seem so, before the method changes


cdef inline bint advance(Group* g, double end) noexcept nogil:
    """To this much of the step. If that fails, the trouble says why."""
    cdef bint again = False, is_last
    cdef double h, ratio, growth
    while g.elapsed < end:
        g.trouble.ending = FOLLOWED
        if not (find_rate(g) and count_substep(g)):
            return False
        is_last = g.elapsed + 1.05 * g.h >= end
        h = end - g.elapsed if is_last else g.h
        ratio = try_rosenbrock(g, h, again) if g.is_stiff else try_explicit(g, h)
        growth = 0.9 * pow(max(ratio, 1e-10), -0.25 if g.is_stiff else -0.2)
        if ratio <= 1:
            accept(g, h)
            g.elapsed = end if is_last else g.elapsed + h
            g.h, again = max(h * min(growth, 1 if again else 6), g.h if is_last else 0), False
        elif g.trouble.ending == ABORTED or g.arena.failed:
            return False
        else:
            g.h, again = h * max(growth, 0.1), g.trouble.ending == FOLLOWED
            if is_too_short(g, g.h):
                return g.trouble.ending != UNDEFINED and note_trouble(g, STALLED, g.x, g.elapsed)
    return True


cdef inline bint is_too_short(const Group* g, double h) noexcept nogil:
    return h <= max(1e-15 * g.elapsed, 1e-40 * g.dt)


cdef inline void accept(Group* g, double h) noexcept nogil:
    g.has_rate = not g.is_stiff
    if not g.is_stiff:
        if g.e.may_turn_stiff and g.dt - g.elapsed > 10 * h:
            g.stiff_steps = max(0, g.stiff_steps + (1 if seems_stiff(g, h) else -1))
            g.is_stiff = g.stiff_steps >= STIFF_STEPS
        g.k[0], g.k[6] = g.k[6], g.k[0]
    g.x, g.next = g.next, g.x


cdef inline bint count_substep(Group* g) noexcept nogil:
    """False at the limit, or at Ctrl-C."""
    g.substeps += 1
    g.effort += 1000 + <double>g.stride * g.e.n * g.e.n * g.e.n
    if g.effort > 1e5:
        g.effort = 0
        if interrupted():
            return note_trouble(g, ABORTED, g.x, g.elapsed)
    return g.substeps <= MAX_SUBSTEPS or note_trouble(g, TOO_LONG, g.x, g.elapsed)

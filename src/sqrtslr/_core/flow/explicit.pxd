# Dormand and Prince's Runge-Kutta pair of orders 5 and 4 (J. Comput. Appl. Math. 6, 1980).

from libc.math cimport INFINITY

from .equation cimport Group, combine, error_ratio, evaluate

cdef extern from *:
    """
    static const double slr_dp_times[6] = {1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
    static const double slr_dp_stages[6][6] = {
        {1. / 5},
        {3. / 40, 9. / 40},
        {44. / 45, -56. / 15, 32. / 9},
        {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
        {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
    };
    static const double slr_dp_errors[7] = {
        71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
    };
    """
    const double TIMES "slr_dp_times"[6]
    const double WEIGHTS "slr_dp_stages"[6][6]
    const double ERRORS "slr_dp_errors"[7]


cdef inline double try_explicit(Group* g, double h) noexcept nogil:
    """Fill `next`, and return its error ratio. The last stage is the drift there."""
    cdef double* point
    cdef int stage
    for stage in range(6):
        point = g.next if stage == 5 else g.trial
        combine(g, point, g.x, h, WEIGHTS[stage], g.k, stage + 1)
        if not evaluate(g, &g.e.drift, point, g.elapsed + TIMES[stage] * h, g.k[stage + 1]):
            return INFINITY
    combine(g, g.error, NULL, h, ERRORS, g.k, 7)
    return error_ratio(g)


cdef inline bint seems_stiff(const Group* g, double h) noexcept nogil:
    """The last two stages are at one time, so they show the fastest rate (Hairer and Wanner, IV.2).

    Accuracy alone would keep the substep well below that rate's time.
    """
    cdef double rise = 0, run = 0
    cdef Py_ssize_t at
    for at in range(<Py_ssize_t>g.e.n * g.stride):
        rise += (g.k[6][at] - g.k[5][at]) ** 2
        run += (g.next[at] - g.trial[at]) ** 2
    return h * h * rise > run

# RODAS, the Rosenbrock pair of orders 4 and 3 in Hairer and Wanner, Solving Ordinary Differential
# Equations II, VI.4. It is L-stable. Each stage solves
#
#     (I / (gamma h) - J) u_i = f(x + sum a_ij u_j) + sum c_ij u_j / h + d_i h df/dt

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from ..base.arena cimport take
from .equation cimport Group, combine, error_ratio, evaluate, fill_padding, new_points
from .slopes cimport find_ageing, find_jacobian

cdef extern from *:
    """
    static const double slr_rodas_times[6] = {0, 0.386, 0.21, 0.63, 1, 1};
    static const double slr_rodas_d[6] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
    static const double slr_rodas_a[7][6] = {
        {0},
        {1.544},
        {0.9466785280815826, 0.2557011698983284},
        {3.314825187068521, 2.896124015972201, 0.9986419139977817},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1, 1},
    };
    static const double slr_rodas_c[6][5] = {
        {0},
        {-5.6688},
        {-2.430093356833875, -0.2063599157091915},
        {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
        {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
        {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
         -6.058818238834054},
    };
    """
    const double GAMMA "(0.25)"
    const double TIMES "slr_rodas_times"[6]
    const double D "slr_rodas_d"[6]
    const double A "slr_rodas_a"[7][6]
    const double C "slr_rodas_c"[6][5]


cdef inline double try_rosenbrock(Group* g, double h, bint again) noexcept nogil:
    """As `try_explicit`. If it is tried `again` from the same place, the Jacobian is known."""
    cdef size_t n = g.e.n, size = n * g.stride * sizeof(double)
    cdef bint is_timed = g.e.drift.clock >= 0
    cdef double** u = &g.k[1]
    cdef int stage, p
    if g.factors == NULL:
        g.ageing, g.pivots = new_points(g), <int*>take(g.arena, n * g.count, sizeof(int))
        g.factors = <double*>take(g.arena, (n * g.count + 1) * n, sizeof(double))
    if g.arena.failed or not (again or find_jacobian(g)) or (is_timed and not find_ageing(g, h)):
        return INFINITY
    for p in range(g.count):
        decompose(g, p, 1 / (GAMMA * h))
    memcpy(u[0], g.k[0], size)
    for stage in range(6):
        if stage:
            combine(g, g.trial, g.x, 1, A[stage], u, stage)
            if not evaluate(g, &g.e.drift, g.trial, g.elapsed + TIMES[stage] * h, u[stage]):
                return INFINITY
            combine(g, u[stage], u[stage], 1 / h, C[stage], u, stage)
        if is_timed:
            combine(g, u[stage], u[stage], h, &D[stage], &g.ageing, 1)
        for p in range(g.count):
            substitute(g, p, u[stage] + p)
        fill_padding(g, u[stage])
    combine(g, g.next, g.x, 1, A[6], u, 6)
    memcpy(g.error, u[5], size)
    return error_ratio(g)


cdef inline void decompose(const Group* g, int p, double shift) noexcept nogil:
    """One point's  shift I - J = P L U,  with the reciprocals of the pivots on the diagonal."""
    cdef Py_ssize_t n = g.e.n, i, j, k, best
    cdef double* a = g.factors + p * n * n
    cdef double multiple
    for i in range(n * n):
        a[i] = -g.jacobian[i * g.stride + p]
    for i in range(n):
        a[i * n + i] += shift
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if fabs(a[i * n + k]) > fabs(a[best * n + k]):
                best = i
        (<int*>g.pivots)[p * n + k] = <int>best
        if best != k:
            for j in range(n):
                a[k * n + j], a[best * n + j] = a[best * n + j], a[k * n + j]
        a[k * n + k] = 1 / a[k * n + k]
        for i in range(k + 1, n):
            multiple = a[i * n + k] = a[i * n + k] * a[k * n + k]
            if multiple:
                for j in range(k + 1, n):
                    a[i * n + j] -= multiple * a[k * n + j]


cdef inline void substitute(const Group* g, int p, double* column) noexcept nogil:
    cdef Py_ssize_t n = g.e.n, i, j
    cdef const double* a = g.factors + p * n * n
    cdef double* x = g.factors + g.count * n * n
    cdef double total
    for i in range(n):
        x[i] = column[i * g.stride]
    for i in range(n):
        j = g.pivots[p * n + i]
        total, x[j] = x[j], x[i]
        for j in range(i):
            total -= a[i * n + j] * x[j]
        x[i] = total
    for i in range(n - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, n):
            total -= a[i * n + j] * x[j]
        column[i * g.stride] = x[i] = total * a[i * n + i]

# The factor of the noise that gathers along one point's path, by the equation linearised there.
#
# A substep is two linear equations in turn, whose matrices are sums of those at its start, middle
# and end (Blanes and Moan's commutator-free method, of order 4). Each is discretised exactly, so
# stiffness and rest are no trouble. The error is judged against two substeps of half the length.

from libc.math cimport INFINITY, NAN, fabs, pow, sqrt
from libc.string cimport memcmp, memcpy

from ..base.arena cimport take
from ..base.codes cimport ABORTED, STALLED
from ..base.kernels cimport RIGHT_LOWER, M, Matrix, assign, clear, get, swap
from .doubling cimport Local, Pade, move_factor, new_local, new_square
from .equation cimport Group, evaluate, find_rate, new_points, note_trouble
from .slopes cimport find_jacobian
from .substeps cimport advance, count_substep, is_too_short

cdef struct Gatherer:
    Local local
    Matrix chol, fine, coarse, damped_fine, damped_coarse
    Py_ssize_t size  # of a node: J and then B, by rows
    double* nodes    # at each quarter of a substep
    double* given    # by the diffusion
    double* between  # an interpolated point
    double* before   # the point, at the substep's start


cdef inline void open_gatherer(Gatherer* s, Group* g, const Pade* pade) noexcept nogil:
    s.local = new_local(g.arena, pade, g.e.n, g.e.noises)
    s.chol, s.fine = new_square(g.arena, &s.local), new_square(g.arena, &s.local)
    s.coarse, s.damped_fine = new_square(g.arena, &s.local), new_square(g.arena, &s.local)
    s.damped_coarse = new_square(g.arena, &s.local)
    s.size = <Py_ssize_t>g.e.n * (g.e.n + g.e.noises)
    s.nodes = <double*>take(g.arena, 5 * s.size, sizeof(double))
    s.given = <double*>take(g.arena, <size_t>g.e.diffusion.size * g.stride, sizeof(double))
    s.before, s.between = new_points(g), new_points(g)


cdef inline bint gather_noise(Gatherer* s, Group* g) noexcept nogil:
    """Fill `chol`, for a group of one point that has been started."""
    cdef size_t point = <size_t>g.e.n * g.stride * sizeof(double)
    cdef double h = g.dt if g.e.time_input < 0 else g.dt / 8, start, flow_h, ratio
    cdef bint is_last
    clear(&s.chol)
    if g.dt and not take_node(s, g, 0):
        return False
    while g.elapsed < g.dt:
        start, flow_h, is_last = g.elapsed, g.h, g.elapsed + 1.25 * h >= g.dt
        h = g.dt - start if is_last else h
        memcpy(s.before, g.x, point)
        if not (take_half(s, g, 1, start + h / 2)
                and take_half(s, g, 3, g.dt if is_last else start + h)):
            return False
        ratio = try_substep(s, g, h, is_last)
        if not count_substep(g):
            return False
        if ratio <= 1:
            swap(&s.chol, &s.fine)
            memcpy(s.nodes, s.nodes + 4 * s.size, s.size * sizeof(double))
            h *= min(4.0, 0.9 * pow(max(ratio, 1e-10), -0.2))
            continue
        memcpy(g.x, s.before, point)
        g.elapsed, g.h, g.has_rate = start, flow_h, False
        h *= min(0.7, max(0.1, 0.9 * pow(ratio, -0.2)))
        if is_too_short(g, h):
            return note_trouble(g, STALLED, g.x, start)
    return True


cdef inline bint take_half(Gatherer* s, Group* g, int quarter, double end) noexcept nogil:
    """The nodes at this quarter and the next. The first is interpolated if the flow allows.

    Only the shorter substeps use that one, so its error is judged with theirs.
    """
    cdef double h = end - g.elapsed
    cdef Py_ssize_t size = <Py_ssize_t>g.e.n * g.stride, at
    cdef bint is_taken
    if g.is_stiff or 3 * g.h < h:
        return (advance(g, end - h / 2) and take_node(s, g, quarter) and advance(g, end)
                and take_node(s, g, quarter + 1))
    if not find_rate(g):
        return False
    for at in range(size):
        s.between[at] = g.x[at] / 2 + h / 8 * g.k[0][at]
    if not (advance(g, end) and find_rate(g) and take_node(s, g, quarter + 1)):
        return False
    for at in range(size):
        s.between[at] += g.x[at] / 2 - h / 8 * g.k[0][at]
    g.x, s.between, g.elapsed = s.between, g.x, end - h / 2
    g.has_rate = g.e.jacobian.call != NULL  # Only differences read it, and they need their own.
    is_taken = take_node(s, g, quarter)
    g.has_rate = g.e.jacobian.call != NULL
    g.x, s.between, g.elapsed = s.between, g.x, end
    if not is_taken:  # It may have strayed from the domain, and the substep is then too long.
        s.nodes[quarter * s.size] = NAN
    return g.trouble.ending != ABORTED


cdef inline bint take_node(Gatherer* s, Group* g, int quarter) noexcept nogil:
    cdef Py_ssize_t n = g.e.n
    cdef double* node = s.nodes + quarter * s.size
    cdef Py_ssize_t i
    if not (find_jacobian(g) and evaluate(g, &g.e.diffusion, g.x, g.elapsed, s.given)):
        return False
    for i in range(n * n):
        node[i] = g.jacobian[i * g.stride]
    if g.e.is_diagonal:
        for i in range(n):
            node[n * n + i * (n + 1)] = s.given[i % g.e.diffusion.size * g.stride]
    else:
        for i in range(g.e.diffusion.size):
            node[n * n + i] = s.given[i * g.stride]
    return True


cdef inline double try_substep(Gatherer* s, const Group* g, double h, bint is_last) noexcept nogil:
    """Fill `fine`, and return its error ratio."""
    assign(&s.fine, &s.chol)
    cdef bint is_constant = not memcmp(s.nodes, s.nodes + s.size, 4 * s.size * sizeof(double))
    s.local.equation.rough = g.e.spread_tol > 1e-6 and not is_constant
    if is_constant:
        return 0 if follow_linear(s, &s.fine, 0, 0, 0, 0, h) else INFINITY
    assign(&s.coarse, &s.chol)
    if not (follow_pair(s, &s.coarse, 0, 2, h) and follow_pair(s, &s.fine, 0, 1, h / 2)
            and follow_pair(s, &s.fine, 2, 1, h / 2)):
        return INFINITY
    if is_last:
        return disagreement(g, &s.fine, &s.coarse, &s.fine)
    # What the next quarter will forget is no error.
    s.local.equation.kernels.multiply(&s.damped_fine, NULL, &s.local.work.matrix, &s.fine,
                                      RIGHT_LOWER)
    s.local.equation.kernels.multiply(&s.damped_coarse, NULL, &s.local.work.matrix, &s.coarse,
                                      RIGHT_LOWER)
    return disagreement(g, &s.damped_fine, &s.damped_coarse, &s.fine)


cdef inline bint follow_pair(Gatherer* s, M chol, int first, int step, double h) noexcept nogil:
    return (follow_linear(s, chol, first, step, 1. / 2, -1. / 6, h / 2)
            and follow_linear(s, chol, first, step, -1. / 6, 1. / 2, h / 2))


cdef inline bint follow_linear(Gatherer* s, M chol, int first, int step, double of_start,
                               double of_end, double h) noexcept nogil:
    """The weights are on two nodes' differences from the one between them."""
    cdef const double* start = s.nodes + first * s.size
    cdef const double* middle = start + step * s.size
    cdef const double* end = middle + step * s.size
    cdef Py_ssize_t at
    for at in range(s.size):
        s.local.given[at] = middle[at] + (of_start * (start[at] - middle[at])
                                          + of_end * (end[at] - middle[at]))
    return move_factor(&s.local, chol, h)


cdef inline double disagreement(const Group* g, M one, M other, M scale) noexcept nogil:
    """Of two factors' products, in units of the deviations that `scale` gives."""
    cdef double* stds = <double*>g.error
    cdef double worst = 0, total, allowed
    cdef int i, j, k
    for i in range(one.rows):
        total = 0
        for k in range(i + 1):
            total += get(scale, i, k, 0) ** 2
        stds[i] = sqrt(total)
        for j in range(i + 1):
            total = 0
            for k in range(one.cols):
                total += (get(one, i, k, 0) * get(one, j, k, 0)
                          - get(other, i, k, 0) * get(other, j, k, 0))
            allowed = g.e.spread_tol * stds[i] * stds[j] + g.e.atol * (stds[i] + stds[j] + g.e.atol)
            if not fabs(total) + allowed < INFINITY:
                return INFINITY
            worst = max(worst, fabs(total) / allowed)
    return worst

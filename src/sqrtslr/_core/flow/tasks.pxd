# What the estimators ask of an equation, for the points of one track at one row.
#
# Each derivative is the flow or the noise of a *tangent* equation, whose state is (x, dx). It is
# followed once for each direction: the state's axes, and then the parameters'.

from ..base.arena cimport Arena, take
from ..base.codes cimport FLOW, FLOW_BACK, NOISE_BACK, NOISE_FACTOR, SLOPE, SLOPE_BACK, Ask
from ..base.kernels cimport get
from .diffusion cimport Gatherer, gather_noise, open_gatherer
from .doubling cimport Pade
from .equation cimport Equation, Group, aim, open_group, start_group
from .substeps cimport advance

cdef struct Job:
    Ask ask
    int n, parameters  # the model's
    Equation equation  # or its tangent
    const Pade* pade

# As a callback has them. A pullback's seeds follow the state.
cdef struct Call:
    int count
    const double* x
    const double* const* inputs
    double* out


cdef inline bint do_job(const Job* job, const Call* c, Group* g, Arena* arena) noexcept nogil:
    cdef int directions = job.n + job.parameters, columns = 1, p
    if job.ask in (FLOW, FLOW_BACK):
        columns = count_distinct(c, job.n) * (directions if job.ask == FLOW_BACK else 1)
    elif job.ask in (SLOPE, SLOPE_BACK):
        columns = job.n * (directions if job.ask == SLOPE_BACK else 1)
    if not open_group(g, arena, &job.equation, columns, c.inputs, c.count):
        return False
    # Each direction in the parameters is a view of these zeros, with their one 1.
    cdef double* unit = <double*>take(arena, job.parameters + directions + 1, sizeof(double))
    cdef Gatherer gatherer
    if job.ask in (NOISE_FACTOR, NOISE_BACK):
        open_gatherer(&gatherer, g, job.pade)
    if arena.failed:
        return False
    unit += job.parameters
    unit[0] = 1
    if job.ask == FLOW:
        return give_flow(job, c, g)
    if job.ask == FLOW_BACK:
        return pull_flow(job, c, g, unit)
    for p in range(c.count):
        if not (give_slope(job, c, g, p) if job.ask == SLOPE
                else pull_slope(job, c, g, p, unit) if job.ask == SLOPE_BACK
                else give_noise(job, c, g, p, &gatherer) if job.ask == NOISE_FACTOR
                else pull_noise(job, c, g, p, &gatherer, unit)):
            return False
    return True


cdef inline int count_distinct(const Call* c, int n) noexcept nogil:
    """A state that is known has all its points in one place."""
    cdef int i, p
    for i in range(n):
        for p in range(1, c.count):
            if c.x[i * c.count + p] != c.x[i * c.count]:
                return c.count
    return 1


cdef inline void place(const Job* job, const Call* c, Group* g, int point,
                       int column) noexcept nogil:
    cdef int i
    for i in range(g.e.n):
        g.x[i * g.stride + column] = c.x[i * c.count + point] if i < job.n else 0


cdef inline void direct(const Job* job, Group* g, int column, int direction,
                        const double* unit) noexcept nogil:
    if direction < job.n:
        g.x[(g.e.n // 2 + direction) * g.stride + column] = 1
    aim(g, column, unit + job.n - direction)


cdef inline bint follow(Group* g) noexcept nogil:
    start_group(g)
    return advance(g, g.dt)


cdef inline bint give_flow(const Job* job, const Call* c, Group* g) noexcept nogil:
    cdef int i, p
    for p in range(g.count):
        place(job, c, g, p, p)
    if not follow(g):
        return False
    for i in range(job.n):
        for p in range(c.count):
            c.out[i * c.count + p] = g.x[i * g.stride + p % g.count]
    return True


cdef inline bint pull_flow(const Job* job, const Call* c, Group* g,
                           const double* unit) noexcept nogil:
    cdef int n = job.n, directions = n + job.parameters, column, d, i, p
    cdef double total
    for column in range(g.count):
        place(job, c, g, column // directions, column)
        direct(job, g, column, column % directions, unit)
    if not follow(g):
        return False
    for p in range(c.count):
        for d in range(directions):
            total, column = 0, (p * directions + d) % g.count
            for i in range(n, 2 * n):
                total += c.x[i * c.count + p] * g.x[i * g.stride + column]
            c.out[d * c.count + p] = total
    return True


cdef inline bint give_slope(const Job* job, const Call* c, Group* g, int p) noexcept nogil:
    cdef int n = job.n, i, j
    for j in range(n):
        place(job, c, g, p, j)
        g.x[(n + j) * g.stride + j] = 1
    if not follow(g):
        return False
    for i in range(n):
        for j in range(n):
            c.out[(i * n + j) * c.count + p] = g.x[(n + i) * g.stride + j]
    return True


cdef inline bint pull_slope(const Job* job, const Call* c, Group* g, int p,
                            const double* unit) noexcept nogil:
    """The tangent's own tangent, for each column j of the slope. The seeds run by columns."""
    cdef int n = job.n, column, d, i, j
    cdef double total
    for column in range(g.count):
        place(job, c, g, p, column)
        g.x[(n + column % n) * g.stride + column] = 1
        direct(job, g, column, column // n, unit)
    if not follow(g):
        return False
    for d in range(n + job.parameters):
        total = 0
        for j in range(n):
            for i in range(n):
                total += (c.x[(n + j * n + i) * c.count + p]
                          * g.x[(3 * n + i) * g.stride + d * n + j])
        c.out[d * c.count + p] = total
    return True


cdef inline bint give_noise(const Job* job, const Call* c, Group* g, int p,
                            Gatherer* s) noexcept nogil:
    cdef int i, j
    place(job, c, g, p, 0)
    start_group(g)
    if not gather_noise(s, g):
        return False
    for i in range(job.n):
        for j in range(job.n):
            c.out[(i * job.n + j) * c.count + p] = get(&s.chol, i, j, 0)
    return True


cdef inline bint pull_noise(const Job* job, const Call* c, Group* g, int p, Gatherer* s,
                            const double* unit) noexcept nogil:
    """If the tangent's noise has the factor [L; M], the covariance changes by  L M' + M L'."""
    cdef int n = job.n, d, i, j, k
    cdef double total
    for d in range(n + job.parameters):
        place(job, c, g, p, 0)
        direct(job, g, 0, d, unit)
        start_group(g)
        if not gather_noise(s, g):
            return False
        total = 0
        for i in range(n):
            for j in range(n):
                for k in range(i + 1):
                    total += (c.x[(n + j * n + i) * c.count + p] * get(&s.chol, i, k, 0)
                              * get(&s.chol, n + j, k, 0))
        c.out[d * c.count + p] = total
    return True

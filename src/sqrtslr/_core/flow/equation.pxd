# dx = f(x) dt + B(x) dw,  and a group of points that follow it by the same substeps.

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.codes cimport (
    ABORTED, FOLLOWED, FOREIGN, OWN, UNDEFINED, VECTORIZED, Ending, Origin,
)
from ..base.problem cimport ABORT, SUCCESS, Callback

cdef enum:
    VECTOR = 4  # points, on whole multiples of which a program is quickest
    STAGES = 7

# A function of the state. After its inputs comes one more, a tangent's direction in the parameters.
cdef struct Term:
    Callback call  # or NULL
    void* data
    Origin origin
    int size       # of its result
    int first_input, input_count
    int clock      # the input that is the time, or -1. Python has that as a last row of the state

cdef struct Equation:
    int n, noises
    Term drift, jacobian, diffusion
    bint is_diagonal           # the diffusion gives the diagonal of B, or one number for all of it
    double dt                  # unless an input gives it
    int dt_input, time_input   # or -1
    double rtol, atol
    double spread_tol          # relative to the distance between points, and to the noise
    double least_size          # of a component, in choosing the step of a difference
    bint starts_stiff, may_turn_stiff

# Why a group was not followed to the end, and where.
cdef struct Trouble:
    Ending ending
    bint of_diffusion
    double elapsed
    double* state  # of one point

# Each array of points has a row for each component, and then one for the time. It is read in
# whole vectors, so there is room beyond.
cdef struct Group:
    const Equation* e
    Arena* arena
    int count, stride  # the points beyond `count` repeat the last
    const double** inputs[2]  # the drift's and the diffusion's
    double dt, start, now     # the last two by the clock
    double elapsed, h
    double* x
    double* next
    double* trial
    double* error
    double* k[STAGES]
    bint has_rate  # k[0] is the drift at x
    bint is_stiff
    int stiff_steps, substeps
    double effort
    Trouble trouble
    # Taken when they are first needed.
    double* jacobian
    double* ageing  # the drift's derivative in time
    double* factors
    int* pivots


cdef inline bint open_group(Group* g, Arena* arena, const Equation* e, int count,
                            const double* const* inputs, int input_step) noexcept nogil:
    """All points share the `inputs`, of which the k-th is at k * input_step."""
    cdef bint pads = e.drift.origin == OWN and e.diffusion.origin == OWN
    cdef int k
    memset(g, 0, sizeof(Group))
    g.e, g.arena, g.count = e, arena, count
    g.stride = (count + VECTOR - 1) // VECTOR * VECTOR if pads else count
    g.x, g.next, g.trial, g.error = new_points(g), new_points(g), new_points(g), new_points(g)
    for k in range(STAGES):
        g.k[k] = new_points(g)
    g.trouble.state = <double*>take(arena, e.n, sizeof(double))
    g.inputs[0] = point_at(g, &e.drift, inputs, input_step)
    g.inputs[1] = point_at(g, &e.diffusion, inputs, input_step)
    g.dt = e.dt if e.dt_input < 0 else inputs[e.dt_input * input_step][0]
    g.start = 0 if e.time_input < 0 else inputs[e.time_input * input_step][0] - g.dt
    return not arena.failed and 0 <= g.dt < INFINITY and isfinite(g.start)


cdef inline double* new_points(const Group* g) noexcept nogil:
    return <double*>take(g.arena, <size_t>(g.e.n + 1) * g.stride + VECTOR, sizeof(double))


cdef inline const double** point_at(const Group* g, const Term* term, const double* const* inputs,
                                    int input_step) noexcept nogil:
    cdef const double** own = <const double**>take(
        g.arena, <size_t>(term.input_count + 1) * g.stride, sizeof(void*)
    )
    cdef const double* address
    cdef int k, p
    if own == NULL:
        return NULL
    for k in range(term.input_count):
        address = inputs[(term.first_input + k) * input_step]
        if k == term.clock and term.origin < VECTORIZED:
            address = &g.now
        for p in range(g.stride):
            own[k * g.stride + p] = address
    return own


cdef inline void aim(Group* g, int point, const double* direction) noexcept nogil:
    g.inputs[0][g.e.drift.input_count * g.stride + point] = direction
    g.inputs[1][g.e.diffusion.input_count * g.stride + point] = direction


cdef inline void start_group(Group* g) noexcept nogil:
    """Once the points are in `x`. A clock may bring what the state does not foretell."""
    cdef int p
    fill_padding(g, g.x)
    for p in range(g.count, g.stride):
        aim(g, p, g.inputs[0][g.e.drift.input_count * g.stride + g.count - 1])
    g.elapsed, g.h = 0, g.dt if g.e.time_input < 0 else g.dt / 32
    g.has_rate, g.is_stiff, g.stiff_steps, g.substeps = False, g.e.starts_stiff, 0, 0
    g.trouble.ending = FOLLOWED


cdef inline void fill_padding(const Group* g, double* points) noexcept nogil:
    cdef int i, p
    for i in range(g.e.n):
        for p in range(g.count, g.stride):
            points[i * g.stride + p] = points[i * g.stride + g.count - 1]


cdef inline bint evaluate(Group* g, const Term* term, double* x, double elapsed,
                          double* out) noexcept nogil:
    """False if it has no finite value at some point, which then goes into the trouble."""
    cdef bint of_diffusion = term == &g.e.diffusion
    cdef Py_ssize_t size = <Py_ssize_t>term.size * g.stride, at = 0
    cdef int n = g.e.n, p
    g.now = g.start + elapsed
    if term.origin >= VECTORIZED:
        if term.clock >= 0:
            for p in range(g.stride):
                x[n * g.stride + p] = g.now
        # A negative size marks a trial that may fail, as a substep that is too long can make it.
        n = -n - (term.clock >= 0)
    elif term.origin == FOREIGN:
        memset(out, 0xFF, size * sizeof(double))
    cdef int code = term.call(g.stride, n, term.size, x, g.inputs[of_diffusion], out, term.data)
    if code == SUCCESS:
        while at < size and fabs(out[at]) < INFINITY:
            at += 1
        if at == size:
            return True
    if g.trouble.ending != ABORTED:
        note_trouble(g, ABORTED if code == ABORT and n < 0 else UNDEFINED, x + at % g.stride,
                     elapsed)
        g.trouble.of_diffusion = of_diffusion
    return False


cdef inline bint note_trouble(Group* g, Ending ending, const double* point,
                              double elapsed) noexcept nogil:
    cdef int i
    g.trouble.ending, g.trouble.elapsed = ending, elapsed
    for i in range(g.e.n):
        g.trouble.state[i] = point[i * g.stride]
    return False


cdef inline bint find_rate(Group* g) noexcept nogil:
    if not g.has_rate:
        g.has_rate = evaluate(g, &g.e.drift, g.x, g.elapsed, g.k[0])
    return g.has_rate


cdef inline void combine(const Group* g, double* out, const double* base, double scale,
                         const double* weights, double* const* terms, int count) noexcept nogil:
    """out <- base + scale sum(weights terms).  `base` may be NULL, or out."""
    cdef Py_ssize_t at = 0, k
    cdef double totals[VECTOR]
    cdef int j
    while at < <Py_ssize_t>g.e.n * g.stride:
        for k in range(VECTOR):
            totals[k] = 0
        for j in range(count):
            for k in range(VECTOR):
                totals[k] += weights[j] * terms[j][at + k]
        for k in range(VECTOR):
            out[at + k] = scale * totals[k] if base == NULL else base[at + k] + scale * totals[k]
        at += VECTOR


cdef inline double error_ratio(const Group* g) noexcept nogil:
    """The worst of `error`, over what is allowed.

    The points' differences are judged too. They give the slope, and may be far below the tolerance
    of the state itself, as they are about an equilibrium.
    """
    cdef double worst = 0, size, spread, error, apart, allowed
    cdef const double* before
    cdef const double* after
    cdef const double* errors
    cdef int i, p
    for i in range(g.e.n):
        before, after, errors = g.x + i * g.stride, g.next + i * g.stride, g.error + i * g.stride
        size = spread = error = apart = 0
        for p in range(g.count):
            if not fabs(after[p]) + fabs(errors[p]) < INFINITY:
                return INFINITY
            size = max(size, fabs(before[p]), fabs(after[p]))
            spread = max(spread, fabs(before[p] - before[0]), fabs(after[p] - after[0]))
            error, apart = max(error, fabs(errors[p])), max(apart, fabs(errors[p] - errors[0]))
        allowed = g.e.atol + g.e.rtol * size
        worst = max(worst, error / allowed,
                    apart / (g.e.spread_tol * spread + 1e-4 * allowed + 1e-15 * size))
    return worst

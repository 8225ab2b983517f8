# From the public descriptions of a model, which are frozen, to the core's, which are not.
# Each function returns a public status.

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from .block cimport Arena, take
from .problem cimport (
    AXES,
    CHOL,
    COV,
    FACTOR,
    FOREIGN,
    NODES,
    STD,
    TAYLOR,
    VARIANCE,
    Angles,
    Array,
    Callback,
    Map,
    Mean,
    Noise,
    Rule,
    Source,
)

cdef extern from *:
    """
    /* Where each struct ended in version 1. */
    #define SLR_END(type, field) (offsetof(type, field) + sizeof(((type *)0)->field))
    """
    const size_t FIRST_CONDITIONAL "SLR_END(sqrtslr_conditional, input_sizes)"
    const size_t FIRST_OPTIONS "SLR_END(sqrtslr_options, gate)"
    const size_t FIRST_SERIES "SLR_END(sqrtslr_series, rejected)"

# The limits of the Python interface.
cdef enum:
    MAX_COMPONENTS = 4096
    MAX_POINTS = 1 << 20
    MAX_ENTRIES = 1 << 26

# A conditional of one piece. It holds pointers to itself, so it must not move.
cdef struct Conditional:
    bint given
    Map map
    Mean mean
    Noise noise
    int input_count
    Array* inputs
    int mean_input, noise_input  # the input that is the term itself, or -1
    size_t entries               # the most numbers that one sigma point gives


cdef inline Array array_of(const void* start, bint single, int cols,
                           Py_ssize_t per_row) noexcept nogil:
    """C-ordered matrices of `cols` columns, `per_row` numbers apart."""
    cdef Py_ssize_t item = sizeof(float) if single else sizeof(double)
    return Array(<size_t>start, single, 0, per_row * item, cols * item, item)


cdef bint read_struct(void* own, size_t size, const void* given, size_t least) noexcept nogil:
    """Copy a struct of this version or an earlier one, with zeros for the fields that it lacks."""
    cdef size_t claimed = (<const size_t*>given)[0]
    if not least <= claimed <= size:
        return False
    memcpy(memset(own, 0, size), given, claimed)
    return True


cdef const double* keep_finite(Arena* arena, const double* values, size_t count) noexcept nogil:
    """A copy, or NULL if a value is not finite or the arena has failed."""
    cdef size_t k
    if values == NULL:
        return NULL
    for k in range(count):
        if not isfinite(values[k]):
            return NULL
    cdef void* copy = take(arena, count, sizeof(double))
    return <const double*>memcpy(copy, values, count * sizeof(double)) if copy != NULL else NULL


cdef bint read_term(Source* source, Arena* arena, const c.sqrtslr_term* term,
                    const Conditional* owner, int rows, int cols, bint single) noexcept nogil:
    """Whether the term can give a matrix of this shape."""
    cdef Py_ssize_t count = <Py_ssize_t>rows * cols
    if term.kind == c.SQRTSLR_CONSTANT:
        source.array = array_of(keep_finite(arena, term.constant, count), False, cols, 0)
        source.constant = True
        return source.array.address != 0
    if term.kind == c.SQRTSLR_INPUT:
        source.array = array_of(NULL, False, cols, count)
        return (0 <= term.input < owner.input_count
                and owner.inputs[term.input].row_step == source.array.row_step)
    if term.kind != c.SQRTSLR_INPUT_FUNCTION and term.kind != c.SQRTSLR_STATE_FUNCTION:
        return False
    source.single = term.function_f32 != NULL and (single or term.function == NULL)
    source.call = <Callback>term.function_f32 if source.single else <Callback>term.function
    source.data = term.data
    source.origin = FOREIGN
    source.uses_state = term.kind == c.SQRTSLR_STATE_FUNCTION
    source.input_count = owner.input_count
    source.inputs = owner.inputs
    return source.call != NULL


cdef int read_conditional(Conditional* out, Arena* arena, const c.sqrtslr_conditional* given,
                          bint single) noexcept nogil:
    cdef c.sqrtslr_conditional own
    if not read_struct(&own, sizeof(own), given, FIRST_CONDITIONAL):
        return c.SQRTSLR_BAD_STRUCT_SIZE
    given = &own
    if not (0 < given.n <= MAX_COMPONENTS and 0 < given.size <= MAX_COMPONENTS):
        return c.SQRTSLR_BAD_SIZE
    out.given = True
    out.map.n, out.map.size = given.n, given.size
    out.map.mean_count = out.map.noise_count = 1
    out.map.means, out.map.noises = &out.mean, &out.noise
    out.mean_input = given.mean.input if given.mean.kind == c.SQRTSLR_INPUT else -1
    out.noise_input = given.noise.input if given.noise.kind == c.SQRTSLR_INPUT else -1
    return (read_inputs(out, arena, given) or read_mean(out, arena, given, single)
            or read_noise(out, arena, given, single) or read_angles(out, arena, given))


cdef int read_inputs(Conditional* out, Arena* arena,
                     const c.sqrtslr_conditional* given) noexcept nogil:
    cdef int k
    if not 0 <= given.input_count <= MAX_COMPONENTS:
        return c.SQRTSLR_BAD_SIZE
    if given.input_count and given.input_sizes == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    out.input_count = given.input_count
    out.inputs = <Array*>take(arena, given.input_count, sizeof(Array))
    if arena.failed:
        return c.SQRTSLR_NO_MEMORY
    for k in range(given.input_count):
        if given.input_sizes[k] < 1:
            return c.SQRTSLR_BAD_SIZE
        out.inputs[k] = array_of(NULL, False, 1, given.input_sizes[k])
    return c.SQRTSLR_OK


cdef int read_mean(Conditional* out, Arena* arena, const c.sqrtslr_conditional* given,
                   bint single) noexcept nogil:
    cdef Mean* mean = &out.mean
    mean.size = given.size
    mean.linear = given.mean.kind != c.SQRTSLR_STATE_FUNCTION
    if not read_term(&mean.source, arena, &given.mean, out, given.size, given.n, single):
        return c.SQRTSLR_BAD_MEAN
    if given.offset != NULL:
        mean.offset = keep_finite(arena, given.offset, given.size)
        if mean.offset == NULL or not mean.linear:
            return c.SQRTSLR_BAD_MEAN
    if given.jacobian.kind and (
        mean.linear or given.jacobian.kind != c.SQRTSLR_STATE_FUNCTION
        or not read_term(&mean.jacobian, arena, &given.jacobian, out, given.size, given.n, single)
    ):
        return c.SQRTSLR_BAD_JACOBIAN
    return c.SQRTSLR_OK


cdef int read_noise(Conditional* out, Arena* arena, const c.sqrtslr_conditional* given,
                    bint single) noexcept nogil:
    cdef Noise* noise = &out.noise
    cdef int size = given.size, cols = size, i, j
    if given.noise_form == c.SQRTSLR_STD:
        noise.form, cols = STD, 1
    elif given.noise_form == c.SQRTSLR_VARIANCE:
        noise.form, cols = VARIANCE, 1
    elif given.noise_form == c.SQRTSLR_CHOL:
        noise.form = CHOL
    elif given.noise_form == c.SQRTSLR_COV:
        noise.form = COV
    elif given.noise_form == c.SQRTSLR_FACTOR and 0 < given.noise_columns <= MAX_ENTRIES // size:
        noise.form, cols = FACTOR, given.noise_columns
    else:
        return c.SQRTSLR_BAD_NOISE
    noise.size = size
    noise.width = cols if noise.form == FACTOR else size
    # Squares need float64's range, even where their roots fit float32.
    single = single and noise.form not in (VARIANCE, COV)
    if not read_term(&noise.source, arena, &given.noise, out, size, cols, single):
        return c.SQRTSLR_BAD_NOISE
    out.entries = size * cols if noise.source.uses_state else size
    if noise.form == CHOL and noise.source.constant:
        # The core trusts a constant chol to be canonical, and makes a factor so.
        noise.form = FACTOR
        for i in range(size):
            for j in range(i + 1, size):
                if given.noise.constant[i * size + j] != 0:
                    return c.SQRTSLR_NOT_LOWER
    return c.SQRTSLR_OK


cdef int read_angles(Conditional* out, Arena* arena,
                     const c.sqrtslr_conditional* given) noexcept nogil:
    cdef int count = given.angle_count, k, j
    if not 0 <= count <= given.size or (count and given.angles == NULL):
        return c.SQRTSLR_BAD_ANGLES
    cdef int* index = <int*>take(arena, count, sizeof(int))
    if arena.failed:
        return c.SQRTSLR_NO_MEMORY
    for k in range(count):
        index[k] = given.angles[k]
        if not 0 <= index[k] < given.size:
            return c.SQRTSLR_BAD_ANGLES
        for j in range(k):
            if index[j] == index[k]:
                return c.SQRTSLR_BAD_ANGLES
    out.map.angles, out.map.winds = Angles(count, index), count > 0
    return c.SQRTSLR_OK


cdef inline int feed(Conditional* conditional, const double* const* inputs) noexcept nogil:
    """Point a conditional at the inputs of one call."""
    cdef int k
    if not conditional.given:
        return c.SQRTSLR_NO_CONDITIONAL
    for k in range(conditional.input_count):
        if inputs == NULL or inputs[k] == NULL:
            return c.SQRTSLR_NULL_ARGUMENT
        conditional.inputs[k].address = <size_t>inputs[k]
        if k == conditional.mean_input:
            conditional.mean.source.array.address = <size_t>inputs[k]
        if k == conditional.noise_input:
            conditional.noise.source.array.address = <size_t>inputs[k]
    return c.SQRTSLR_OK


cdef int read_rule(Rule* rule, Arena* arena, const c.sqrtslr_options* options, int n,
                   bint noise_uses_state) noexcept nogil:
    """The rules and refusals are those of sqrtslr.rules."""
    cdef double alpha = options.alpha, square = n, gamma = 0
    memset(rule, 0, sizeof(Rule))
    if options.rule == c.SQRTSLR_CUBATURE:
        return read_nodes(rule, arena, options, n)
    if options.rule == c.SQRTSLR_TAYLOR:
        rule.kind = TAYLOR
        return c.SQRTSLR_OK
    if options.rule == c.SQRTSLR_UNSCENTED:
        square = alpha * alpha * (n + options.kappa)
        gamma = options.beta + alpha * alpha * options.kappa / n
        if not (1e-8 <= alpha <= 1e8 and square > 0 and gamma >= 0 and isfinite(square + gamma)):
            return c.SQRTSLR_BAD_RULE
        if noise_uses_state and square < n * (1 - 1e-15):
            return c.SQRTSLR_BAD_RULE
    elif options.rule != c.SQRTSLR_SPHERICAL_RADIAL:
        return c.SQRTSLR_BAD_RULE
    rule.kind, rule.radius, rule.outer, rule.gamma = AXES, sqrt(square), n / square, gamma
    return c.SQRTSLR_OK


cdef int read_nodes(Rule* rule, Arena* arena, const c.sqrtslr_options* options,
                    int n) noexcept nogil:
    cdef Py_ssize_t count = options.node_count, p
    cdef double moment
    cdef int i, j
    if not 0 < count <= MAX_POINTS:
        return c.SQRTSLR_BAD_RULE
    cdef double* roots = <double*>take(arena, count, sizeof(double))
    rule.kind, rule.count, rule.root_weights = NODES, <int>count, roots
    rule.nodes = keep_finite(arena, options.nodes, count * n)
    rule.weights = keep_finite(arena, options.weights, count)
    if rule.nodes == NULL or rule.weights == NULL:
        return c.SQRTSLR_BAD_RULE
    for p in range(count):
        if rule.weights[p] <= 0:
            return c.SQRTSLR_BAD_RULE
        roots[p] = sqrt(rule.weights[p])
    # Exact to degree 2: the second moment of (1, z) is the identity.
    for i in range(-1, n):
        for j in range(-1, i + 1):
            moment = 0
            for p in range(count):
                moment += (rule.weights[p] * (1 if i < 0 else rule.nodes[p * n + i])
                           * (1 if j < 0 else rule.nodes[p * n + j]))
            if not fabs(moment - (i == j)) <= 1e-9:
                return c.SQRTSLR_BAD_RULE
    return c.SQRTSLR_OK

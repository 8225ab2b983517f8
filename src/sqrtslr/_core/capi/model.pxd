# From the public descriptions of a model, which are frozen, to the core's, which are not.
# Each function returns a public status.

from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from ..base.arena cimport Arena, take
from ..base.codes cimport FOREIGN
from ..base.kernels cimport Indices
from ..base.problem cimport (
    CHOL, COV, FACTOR, MAX_COMPONENTS, MAX_ENTRIES, STD, VARIANCE, Array, Callback, Map, Mean,
    Noise, Source, Space,
)
from ..regress.geometry cimport flat_row, is_rotation

cimport sqrtslr.capi as c

cdef extern from *:
    """
    /* Where each struct ended in version 1. */
    #define SLR_END(type, field) (offsetof(type, field) + sizeof(((type *)0)->field))
    """
    const size_t FIRST_CONDITIONAL "SLR_END(sqrtslr_conditional, input_sizes)"
    const size_t FIRST_OPTIONS "SLR_END(sqrtslr_options, gate)"
    const size_t FIRST_SERIES "SLR_END(sqrtslr_series, rejected)"

# A conditional of one part, or else a copy of a Python model's map.
# It holds pointers to itself, so it must not move.
cdef struct OwnedMap:
    bint given
    Map map
    Mean mean
    Noise noise
    int input_count, slot_count
    Array* inputs  # the slots that the map reads: the caller's, then the two matrices
    int* taken     # the caller's input that each slot is


cdef inline Array array_of(const void* start, bint single, int cols,
                           Py_ssize_t per_row) noexcept nogil:
    """C-ordered matrices of `cols` columns, `per_row` numbers apart."""
    cdef Py_ssize_t item = sizeof(float) if single else sizeof(double)
    return Array(<size_t>start, single, 0, per_row * item, cols * item, item)


cdef inline bint read_struct(void* own, size_t size, const void* given,
                             size_t least) noexcept nogil:
    """Copy a struct of this version or an earlier one, with zeros for the fields that it lacks."""
    cdef size_t claimed = (<const size_t*>given)[0]
    if not least <= claimed <= size:
        return False
    memcpy(memset(own, 0, size), given, claimed)
    return True


cdef inline const double* keep_finite(Arena* arena, const double* values,
                                      size_t count) noexcept nogil:
    """A copy, or NULL if a value is not finite or the arena has failed."""
    cdef size_t k
    if values == NULL:
        return NULL
    for k in range(count):
        if not isfinite(values[k]):
            return NULL
    cdef void* copy = take(arena, count, sizeof(double))
    return <const double*>memcpy(copy, values, count * sizeof(double)) if copy != NULL else NULL


cdef inline bint read_term(Source* source, Arena* arena, const c.sqrtslr_term* term,
                           OwnedMap* owner, int rows, int cols, bint single) noexcept nogil:
    """Whether the term can give a matrix of this shape."""
    cdef Py_ssize_t count = <Py_ssize_t>rows * cols
    if term.kind == c.SQRTSLR_CONSTANT:
        source.array = array_of(keep_finite(arena, term.constant, count), False, cols, 0)
        source.constant = True
        return source.array.address != 0
    if term.kind == c.SQRTSLR_INPUT:
        if not 0 <= term.input < owner.input_count:
            return False
        # It has a place of its own, since another term may read the same input in another shape.
        source.first_input = owner.input_count + (source == &owner.noise.source)
        source.input_count = 1
        owner.inputs[source.first_input] = array_of(NULL, False, cols, count)
        owner.taken[source.first_input] = term.input
        return owner.inputs[term.input].row_step == owner.inputs[source.first_input].row_step
    if term.kind != c.SQRTSLR_INPUT_FUNCTION and term.kind != c.SQRTSLR_STATE_FUNCTION:
        return False
    source.single = term.function_f32 != NULL and (single or term.function == NULL)
    source.call = <Callback>term.function_f32 if source.single else <Callback>term.function
    source.data = term.data
    source.origin = FOREIGN
    source.uses_state = term.kind == c.SQRTSLR_STATE_FUNCTION
    source.input_count = owner.input_count
    return source.call != NULL


cdef inline int read_conditional(OwnedMap* out, Arena* arena, const c.sqrtslr_conditional* given,
                                 bint single) noexcept nogil:
    cdef c.sqrtslr_conditional own
    if not read_struct(&own, sizeof(own), given, FIRST_CONDITIONAL):
        return c.SQRTSLR_BAD_STRUCT_SIZE
    given = &own
    if not (0 < given.n <= MAX_COMPONENTS and 0 < given.size <= MAX_COMPONENTS):
        return c.SQRTSLR_BAD_SIZE
    if not 0 <= given.noise_size <= MAX_COMPONENTS:
        return c.SQRTSLR_BAD_SIZE
    out.given, out.map.n, out.map.noise_size = True, given.n, given.noise_size
    out.map.mean_count = out.map.noise_count = 1
    out.map.means, out.map.noises = &out.mean, &out.noise
    return (read_space(&out.map.output, arena, given.size, given.rotation_count, given.rotations)
            or read_inputs(out, arena, given) or read_mean(out, arena, given, single)
            or read_noise(out, arena, given, single) or read_angles(out, arena, given))


cdef inline int read_space(Space* space, Arena* arena, int size, int count,
                           const int* rotations) noexcept nogil:
    """Apart from its angles."""
    cdef int k
    if not 0 <= count <= size // 4 or (count and rotations == NULL):
        return c.SQRTSLR_BAD_ROTATIONS
    cdef int* index = <int*>take(arena, count, sizeof(int))
    if arena.failed:
        return c.SQRTSLR_NO_MEMORY
    for k in range(count):
        index[k] = rotations[k]
        if not (index[k - 1] + 4 if k else 0) <= index[k] <= size - 4:
            return c.SQRTSLR_BAD_ROTATIONS
    space[0] = Space(size, size - count, Indices(0, NULL), Indices(count, index))
    return c.SQRTSLR_OK


cdef inline void open_slots(OwnedMap* out, Arena* arena, int inputs, int slots) noexcept nogil:
    out.input_count, out.slot_count = inputs, slots if inputs else 0
    out.map.inputs = out.inputs = <Array*>take(arena, slots, sizeof(Array))
    out.taken = <int*>take(arena, slots, sizeof(int))


cdef inline int read_inputs(OwnedMap* out, Arena* arena,
                            const c.sqrtslr_conditional* given) noexcept nogil:
    cdef int k
    if not 0 <= given.input_count <= MAX_COMPONENTS:
        return c.SQRTSLR_BAD_SIZE
    if given.input_count and given.input_sizes == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    open_slots(out, arena, given.input_count, given.input_count + 2)
    if arena.failed:
        return c.SQRTSLR_NO_MEMORY
    for k in range(given.input_count):
        if given.input_sizes[k] < 1:
            return c.SQRTSLR_BAD_SIZE
        out.inputs[k], out.taken[k] = array_of(NULL, False, 1, given.input_sizes[k]), k
    return c.SQRTSLR_OK


cdef inline int read_mean(OwnedMap* out, Arena* arena, const c.sqrtslr_conditional* given,
                          bint single) noexcept nogil:
    cdef Mean* mean = &out.mean
    mean.size, mean.stored_size = out.map.output.dim, given.size
    mean.noise_size = given.noise_size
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


cdef inline int read_noise(OwnedMap* out, Arena* arena, const c.sqrtslr_conditional* given,
                           bint single) noexcept nogil:
    cdef Noise* noise = &out.noise
    cdef int size = given.noise_size or out.map.output.dim, cols = size, i, j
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
    if not (given.dof >= 0 and isfinite(given.dof)):
        return c.SQRTSLR_BAD_NOISE
    if given.noise_size and (given.dof or out.mean.linear):
        return c.SQRTSLR_BAD_NOISE
    out.mean.dof, noise.size = given.dof, size
    noise.start = out.map.output.dim if given.noise_size else 0
    noise.width = cols if noise.form == FACTOR else size
    # Squares need float64's range, even where their roots fit float32.
    single = single and noise.form not in (VARIANCE, COV)
    if not read_term(&noise.source, arena, &given.noise, out, size, cols, single):
        return c.SQRTSLR_BAD_NOISE
    if noise.form == CHOL and noise.source.constant:
        # The core trusts a constant chol to be canonical, and makes a factor so.
        noise.form = FACTOR
        for i in range(size):
            for j in range(i + 1, size):
                if given.noise.constant[i * size + j] != 0:
                    return c.SQRTSLR_NOT_LOWER
    return c.SQRTSLR_OK


cdef inline int read_angles(OwnedMap* out, Arena* arena,
                            const c.sqrtslr_conditional* given) noexcept nogil:
    cdef int count = given.angle_count, k, j
    if not 0 <= count <= given.size or (count and given.angles == NULL):
        return c.SQRTSLR_BAD_ANGLES
    cdef int* index = <int*>take(arena, count, sizeof(int))
    if arena.failed:
        return c.SQRTSLR_NO_MEMORY
    for k in range(count):
        if not 0 <= given.angles[k] < given.size:
            return c.SQRTSLR_BAD_ANGLES
        index[k] = flat_row(&out.map.output.rotations, given.angles[k])
        if is_rotation(&out.map.output, index[k]):
            return c.SQRTSLR_BAD_ROTATIONS
        for j in range(k):
            if index[j] == index[k]:
                return c.SQRTSLR_BAD_ANGLES
    out.map.output.angles = out.map.wrapped = Indices(count, index)
    out.map.winds = count or given.rotation_count
    return c.SQRTSLR_OK


cdef inline int feed(OwnedMap* conditional, const double* const* inputs) noexcept nogil:
    """Point a conditional at the inputs of one call."""
    cdef int k
    if not conditional.given:
        return c.SQRTSLR_NO_CONDITIONAL
    for k in range(conditional.input_count):
        if inputs == NULL or inputs[k] == NULL:
            return c.SQRTSLR_NULL_ARGUMENT
    for k in range(conditional.slot_count):
        conditional.inputs[k].address = <size_t>inputs[conditional.taken[k]]
    return c.SQRTSLR_OK

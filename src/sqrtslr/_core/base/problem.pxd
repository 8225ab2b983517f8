# A problem as the core sees it: plain structs that point at memory owned by the caller.

from .codes cimport COMPILED, Origin
from .kernels cimport Entry, Indices

cdef extern from "models.h" nogil:
    ctypedef int (*Callback "slr_callback")(
        int count, int n, int size, const void* x, const double* const* inputs, void* out,
        void* data,
    ) noexcept nogil

# The largest problem that the bindings accept.
cdef enum:
    MAX_COMPONENTS = 4096
    MAX_POINTS = 1 << 20
    MAX_ENTRIES = 1 << 26  # numbers evaluated in one regression
    MAX_UPDATES = 1000

# A matrix for each track and row. Steps are in bytes, and zero along an axis that is shared.
cdef struct Array:
    size_t address
    bint single
    Py_ssize_t track_step, row_step, i_step, j_step

cdef enum:
    SUCCESS = 1
    ABORT = -1  # from Python alone

# A factor whose entries are zeros, and multiples of a few terms. Those come in groups that share
# no column, and are all that its source gives.
cdef struct Pattern:
    Indices groups  # the terms in each
    int width, count
    const Entry* entries
    Callback average  # or NULL. It gives the factor of a single group, which then has no entries

# Where a mean, a Jacobian or a noise comes from. With no `call` it is a matrix: its one input, or
# else `array`.
cdef struct Source:
    Callback call
    void* data
    Origin origin
    bint single
    bint uses_state
    bint constant  # along a track
    Array array
    int first_input, input_count  # among its map's
    const Pattern* pattern  # or NULL
    bint is_parameter  # its input holds each track's own array, which has been checked
    bint by_lane       # a call takes one lane's points. As a noise, it reads at least the mean

# What is measured. A count's mean is its predictor, and its noise's deviation is its trials.
cdef enum Family:
    CONTINUOUS
    POISSON
    BINOMIAL

# Rows [start, start + size) of a flat mean. If `linear`, the source gives their matrix.
cdef struct Mean:
    int start, size
    int stored_start, stored_size  # the same as the source gives them
    int noise_start, noise_size    # its part of the map's w
    int reach  # as a map's
    bint linear
    bint derived  # the Jacobian is the package's own, so any rule may use it
    Source source
    Source jacobian
    const double* offset
    double dof  # the degrees of freedom of a Student's t noise in these rows, or 0 for a Gaussian
    Family family
    const double* gate  # the largest NIS of these rows alone, by how many are observed; or NULL

cdef enum Form:
    STD
    VARIANCE
    CHOL
    FACTOR
    COV

# A diagonal block of a noise, whose rows are the output's and then those of w. `width` is a
# matrix's columns, or the 1 or `size` values given.
cdef struct Noise:
    int start, size, width
    Form form
    Source source

# Where a mean lives. It is stored as `size` numbers, and moves by steps of `dim`, as many as a
# factor has rows.
cdef struct Space:
    int size, dim
    Indices angles     # among those `dim`
    Indices rotations  # among those `size`: where each quaternion begins, in ascending order

cdef struct Restriction

# N(mean(x, w), noise(x)), for x of n numbers and a Gaussian w, which is mostly empty. Only what
# `inputs` points at changes from run to run.
cdef struct Map:
    int n, noise_size
    bint has_rotations  # x or the output has rotations
    Space output
    int mean_count, noise_count
    const Mean* means
    const Noise* noises
    const Array* inputs
    Indices wrapped  # the angles whose values may jump by whole turns
    bint winds  # one of them, or a rotation, may turn by more than half a turn between two states
    int reach   # if not 0, it reads only this many leading entries of the flat state
    int restriction_count  # if not 0, it is evaluated through these alone
    const Restriction* restrictions

# Consecutive parts of a map that read only some components of the state, as a map of those alone.
# A transition's write the same components.
cdef struct Restriction:
    const Map* map
    Space input
    const int* on    # as the state is stored
    bint varies      # the input after the map's own gives them instead, but for rotations
    int first_input  # among the whole map's
    int start, stored_start  # of a sensor's rows

# Where one of a stack's sensors lies among its components.
cdef struct Span:
    int stored_start, stored_size, start, size

# Rows of y that each hold the measurement of one sensor, and nothing for the others.
cdef struct Packing:
    Array sensors  # each row's, as its index among the spans
    const Span* spans
    int width      # of the innovations and weights, if those are packed too; or 0

# The Markov chain of a model's modes.
cdef struct Chain:
    int count             # of modes; 0 for a model that has none
    const double* moves   # by rows: the probability of going from mode i to mode j
    const double* start

cdef enum RuleKind:
    AXES
    NODES
    TAYLOR
    CENTRE  # the value and the noise at the mean, with no slope

# For N(0, I) in `dimension` dimensions. The other fields are those of slr_points.
cdef struct Rule:
    RuleKind kind
    int dimension
    double radius, outer, gamma
    int count
    const double* nodes
    const double* weights
    const double* root_weights
    const Rule* restricted  # one for each of a map's restrictions

# A state-space model, or one mode of one.
cdef struct Model:
    const Map* transition
    const Map* observation
    const Rule* rules[2]  # by Side
    Array prior_mean, prior_chol


cdef inline size_t locate(const Array* array, Py_ssize_t track, Py_ssize_t row) noexcept nogil:
    return array.address + track * array.track_step + row * array.row_step


cdef inline double entry(const Array* array, size_t address, int i, int j) noexcept nogil:
    address += i * array.i_step + j * array.j_step
    return (<const float*>address)[0] if array.single else (<const double*>address)[0]


cdef inline Span span_at(const Packing* packing, Py_ssize_t track, Py_ssize_t row) noexcept nogil:
    return packing.spans[(<const int*>locate(&packing.sensors, track, row))[0]]


cdef inline const Array* matrix_of(const Map* map, const Source* source) noexcept nogil:
    return &map.inputs[source.first_input] if source.input_count else &source.array


cdef inline bint is_own_array(const Source* source) noexcept nogil:
    """A map's own array has been checked. An input, even a constant one, is as the user gave it."""
    return source.constant and (source.is_parameter or not source.input_count)


cdef inline bint is_diagonal(const Noise* noise) noexcept nogil:
    return noise.form in (STD, VARIANCE)


cdef inline int columns_of(const Noise* noise) noexcept nogil:
    return 1 if is_diagonal(noise) else noise.width


cdef inline bint has_linear_mean(const Map* map) noexcept nogil:
    cdef int k
    for k in range(map.mean_count):
        if not map.means[k].linear:
            return False
    return not (map.has_rotations or map.restriction_count)


cdef inline bint has_heavy_tails(const Map* map) noexcept nogil:
    cdef int k
    for k in range(map.mean_count):
        if map.means[k].dof:
            return True
    return False


cdef inline bint has_counts(const Map* map) noexcept nogil:
    cdef int k
    for k in range(map.mean_count):
        if map.means[k].family:
            return True
    return False


cdef inline bint is_gaussian(const Map* map) noexcept nogil:
    return not (has_heavy_tails(map) or has_counts(map))


cdef inline bint has_own_gates(const Map* map) noexcept nogil:
    cdef int k
    for k in range(map.mean_count):
        if map.means[k].gate != NULL:
            return True
    return False


cdef inline size_t varying_entries(const Map* map) noexcept nogil:
    """The numbers in the largest block of noise that depends on the state; 0 if none does."""
    cdef size_t most = 0
    cdef int k
    for k in range(map.noise_count):
        if map.noises[k].source.uses_state:
            most = max(most, <size_t>map.noises[k].size * columns_of(&map.noises[k]))
    return most


cdef inline int input_count_of(const Map* map) noexcept nogil:
    cdef int count = 0, k
    for k in range(map.mean_count):
        count += map.means[k].source.input_count + map.means[k].jacobian.input_count
    for k in range(map.noise_count):
        count += map.noises[k].source.input_count
    return count


cdef inline bint has_own_constants(const Map* map) noexcept nogil:
    """Whether some constant matrix differs from track to track."""
    cdef int k
    for k in range(map.mean_count):
        if map.means[k].source.constant and matrix_of(map, &map.means[k].source).track_step:
            return True
    for k in range(map.noise_count):
        if map.noises[k].source.constant and matrix_of(map, &map.noises[k].source).track_step:
            return True
    return False


cdef inline Origin slowest_origin(const Map* map) noexcept nogil:
    cdef Origin origin = COMPILED
    cdef int k
    for k in range(map.mean_count):
        origin = max(origin, map.means[k].source.origin, map.means[k].jacobian.origin)
    for k in range(map.noise_count):
        origin = max(origin, map.noises[k].source.origin)
    return origin

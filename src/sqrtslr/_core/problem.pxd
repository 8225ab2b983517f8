# A problem as the core sees it: plain structs that point at memory owned by the caller.

cdef extern from "models.h" nogil:
    ctypedef int (*Callback "slr_callback")(
        int count, int n, int size, const void* x, const double* const* inputs, void* out,
        void* data,
    ) noexcept nogil

# A matrix for each track and row. Steps are in bytes, and zero along an axis that is shared.
cdef struct Array:
    size_t address
    bint single
    Py_ssize_t track_step, row_step, i_step, j_step

cdef enum Origin:
    BUILT_IN
    FOREIGN      # may claim success and write nothing
    INTERPRETED  # may return ABORT

cdef enum:
    SUCCESS = 1
    ABORT = -1

# Where a mean, a Jacobian or a noise comes from: `call` if it is not NULL, else `array`.
cdef struct Source:
    Array array
    bint constant
    Callback call
    void* data
    Origin origin
    bint single
    bint uses_state
    int input_count
    const Array* inputs

# Rows [start, start + size) of a mean. If `linear`, the source gives their matrix.
cdef struct Mean:
    int start, size
    bint linear
    Source source
    Source jacobian
    const double* offset

cdef enum Form:
    STD
    VARIANCE
    CHOL
    FACTOR
    COV

# A diagonal block of a noise. `width` is a matrix's columns, or the 1 or `size` values given.
cdef struct Noise:
    int start, size, width
    Form form
    Source source

cdef struct Angles:
    int count
    const int* index

# N(mean(x), noise(x)), from n components to `size`.
cdef struct Map:
    int n, size
    int mean_count, noise_count
    const Mean* means
    const Noise* noises
    Angles angles
    bint winds  # an angle may turn by more than half a turn between two states
    int reach   # if not 0, it reads only this many leading components

cdef enum RuleKind:
    AXES
    NODES
    TAYLOR
    CENTRE  # the value and the noise at the mean, with no slope

# The fields are those of slr_points.
cdef struct Rule:
    RuleKind kind
    double radius, outer, gamma
    int count
    const double* nodes
    const double* weights
    const double* root_weights


cdef inline size_t locate(const Array* array, Py_ssize_t track, Py_ssize_t row) noexcept nogil:
    return array.address + track * array.track_step + row * array.row_step


cdef inline double entry(const Array* array, size_t address, int i, int j) noexcept nogil:
    address += i * array.i_step + j * array.j_step
    return (<const float*>address)[0] if array.single else (<const double*>address)[0]

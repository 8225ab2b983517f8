from .block cimport Arena, Status
from .kernels cimport Kernels, M, Matrix, Points
from .problem cimport Map
from .sources cimport Caller

# Builds the factor of a map's own noise.
cdef struct NoiseBuilder:
    const Map* map
    bint uses_state
    bint constant
    bint cached
    Matrix cache    # the constant blocks
    char* exact     # size x lanes: components with no noise apart from the earlier ones'
    bint any_exact
    void* factors   # a source's values at the points
    void* trial     # one more state, and the values there
    double* covariances
    double* work
    void* weights   # the points' root weights, over and over
    void* scratch

cdef void open_noise(
    NoiseBuilder* builder, Arena* arena, const Caller* caller, const Map* map, const Points* rule,
    bint probed,
) noexcept nogil
cdef Status build_noise(NoiseBuilder* builder, Caller* caller, M chol, M points,
                        M centre) noexcept nogil
cdef void absorb_in_parts(const Kernels* kernels, M chol, M columns, const void* weights,
                          void* scratch) noexcept nogil

cdef enum:
    PART = 1024  # columns


cdef inline void absorb_columns(const Kernels* kernels, M chol, M columns, const void* weights,
                                void* scratch) noexcept nogil:
    if columns.cols > PART:
        absorb_in_parts(kernels, chol, columns, weights, scratch)
    else:
        kernels.absorb(chol, columns, weights, scratch)

from .block cimport Arena, Belief, Block, Side, Status
from .kernels cimport Matrix, Points
from .noise cimport NoiseBuilder
from .problem cimport Angles, Map, Rule
from .sources cimport Caller

cdef enum Method:
    LINEAR        # the map's own matrix
    SIGMA_POINTS
    DERIVATIVE    # the user's Jacobian
    DIFFERENCES
    VALUE_ONLY

# One map, approximated for x = m + L u as  value + effect u + noise e  with u, e ~ N(0, I).
cdef struct Regressor:
    Matrix value, effect, noise
    Matrix slope        # effect = slope L; sigma points fill it only when asked
    bint any_widened
    char* widened_lanes  # if so: where the slope came of a tiny spread

    Block* block
    const Map* map
    Method method
    Angles state_angles
    Caller caller
    NoiseBuilder own_noise
    Points rule
    bint slope_cached
    Matrix points, values, residual
    Matrix centre       # the mean, as one point
    Matrix steps        # diagonal, for differences
    Matrix widened, shift
    void* entries       # room for a matrix from a source
    void* scratch

cdef void open_regressor(
    Regressor* r, Arena* arena, Block* block, Side side, const Map* map, const Rule* rule,
    Angles state_angles,
) noexcept nogil
cdef Status regress(Regressor* r, const Belief* about) noexcept nogil
cdef double probe_step(double mean, double spread, bint single) noexcept nogil


cdef inline bint is_rough(const Regressor* r, int lane) noexcept nogil:
    """Whether the slope came of differences, and has only half its digits."""
    return r.method == DIFFERENCES or (r.any_widened and r.widened_lanes[lane])

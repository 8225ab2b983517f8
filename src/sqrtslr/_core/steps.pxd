from .block cimport Arena, Belief, Block, Status
from .kernels cimport Matrix
from .problem cimport Angles, Array, Map, Rule
from .regression cimport Regressor

# The whitened state of the step before, given this one's:  offset + slope u + noise e.
cdef struct Link:
    Matrix offset, slope, noise

# A log-likelihood, as  partial - log(scale),  so that few logarithms are taken.
cdef struct Likelihood:
    double partial, scale

# What the recursion carries from step to step.
cdef struct Estimate:
    Block* block
    Angles angles
    Belief state
    Likelihood* likelihood
    bint linked     # `link` is kept, for smoothing
    Link link
    Belief posterior
    Matrix gain, rest, shift
    void* scratch

# How one lane's measurement fared.
cdef struct Score:
    double nis
    int observed
    Likelihood likelihood
    bint rejected

# What the gate does with the scores' earlier verdicts. Iteration could otherwise cycle for ever.
cdef enum Gating:
    AFRESH
    ADDING   # what was rejected stays so
    SETTLED  # and nothing more is

cdef struct Sensor:
    Regressor regressor
    Matrix y, innovation, whitened, gain
    Score* scores
    const double* gate  # the largest NIS for each observed size, or NULL
    Gating gating
    int iterations

cdef void open_estimate(
    Estimate* e, Arena* arena, Block* block, int n, Angles angles, bint linked
) noexcept nogil
cdef void open_sensor(
    Sensor* sensor, Arena* arena, Estimate* e, const Map* map, const Rule* rule
) noexcept nogil

cdef Status measure(Regressor* r, const Matrix* y, const Array* array) noexcept nogil
cdef Status predict(Estimate* e, Regressor* r) noexcept nogil
cdef Status weigh(Estimate* e, Sensor* sensor) noexcept nogil
cdef Status weigh_iterated(Estimate* e, Sensor* sensor) noexcept nogil
cdef void commit(Estimate* e, const Sensor* sensor) noexcept nogil
cdef void clear_link(Estimate* e) noexcept nogil
cdef Status check_range(Block* block, const Matrix* column) noexcept nogil
cdef double total(Likelihood likelihood) noexcept nogil


cdef inline bint unobserved(const Regressor* r) noexcept nogil:
    return r.caller.gaps == r.map.size * r.block.lanes

# All that a regression of one map needs and gives.

from ..base.block cimport Block
from ..base.kernels cimport Belief, Fit, M, Matrix, Points, part_of, rarely
from ..base.problem cimport Map, Packing, Restriction, Source, Space
from .evaluate cimport Caller
from .noise cimport NoiseBuilder

cdef enum Method:
    LINEAR        # the map's own matrix
    SIGMA_POINTS
    DERIVATIVE    # the user's Jacobian
    DIFFERENCES
    VALUE_ONLY

# A function's values at a rule's points, both by rows. If the map winds, a probe comes first.
cdef struct Sample:
    Points rule
    Matrix points, values, residual

# Room to follow angles from the centre to each point.
cdef struct Winding:
    double* direction  # of the probe, whitened
    double near        # its least entry
    void* points
    void* values
    double* turned     # angles x points x lanes

# What lies between the flat points and the functions, if there are rotations or a noise w.
cdef struct Embedding:
    bint used
    Belief joint    # of the flat state and w
    Matrix noises   # the factor of the noise that adds, and of w
    Matrix origin   # the chart of the state
    Matrix chart    # and of the values
    Matrix centre   # as the functions take it, with zeros for w beyond its rows
    Matrix points, values  # the last ones, as they took and gave them
    Matrix jacobian
    bint wraps      # some point has passed a half turn

cdef struct Differences:
    Matrix steps       # diagonal
    Matrix spreads
    Matrix value, trial  # a slope by wider steps
    Matrix error       # the rounding in each entry of the slope; negative once it is final
    bint blurred       # some of that is not negligible
    unsigned long long count

# The outer products of some components' gradients along a rotation, summed in each frame.
cdef struct Gradients:
    double body[9]
    double world[9]
    int count     # of components, each with a trace of 1
    double ratio  # a slope below this share counts as none
    bint spoilt

# What a sensor has shown of its blind axes. Each matrix of flags has a row for each rotation.
cdef struct Symmetry:
    bint complete  # every component has been seen to read a rotation
    Matrix found          # the flags of kernels.h, from its components and their neighbours
    Matrix common         # and from all of them together
    M of_state            # and from all the state's sensors
    Gradients* gradients  # rotations x components x lanes
    long long* reports    # components x lanes: how often each was a candidate, until it reads one
    char* due             # components x lanes: those to be tried now
    Matrix centre, chart  # an attitude, flat and stored

cdef struct Regressor

# The marginal of the components that a restriction reads, and its regression about that.
cdef struct Marginal:
    const Restriction* restriction
    Map map
    Regressor* regressor
    int* stored  # components x lanes: which they are, as the state is stored
    int* rows    # and as it is flat
    int* angles
    char* was_sound  # each lane, before the regression in hand
    Belief about
    Matrix columns  # its rows of the state's factor, transposed
    Matrix picked, gain, cross  # the state's u is  gain v + ...,  where v is the marginal's
    Matrix identity, inverse    # of its factor
    Symmetry symmetry
    Matrix flags  # the state's symmetry, for these rotations

# One map, approximated for x = m + L u as  value + cross u + noise e  with u, e ~ N(0, I).
# So `cross` is the cross-covariance of the output and the whitened state u.
cdef struct Regressor:
    Matrix value, cross, noise
    Fit fit  # its value, slope and noise
    Matrix joint_cross, joint_slope  # those of w follow the state's
    Matrix reached       # the joint cross's first columns, for the axes that have sigma points
    Matrix unreached     # and the others
    bint tall            # its independent noises stay in `deviations`, and its residual apart
    Matrix deviations
    bint non_gaussian    # its own noise is yet to be weighted or made up, and is all of `noise`
    Matrix leftover      # and this the factor of the residuals
    double* widening     # a transition's weights^-1/2, parts x lanes; NULL if they are all 1
    Matrix slope         # cross = slope L; sigma points fill it only when asked
    bint has_slope
    bint any_widened
    char* widened_lanes  # if so: where the slope came of a tiny spread
    bint in_float32      # the values have float32's digits, though the block is in float64
    bint declares_float32
    double amplification  # of their rounding, by the rule

    Block* block
    const Map* map
    const Packing* packing  # or NULL
    Method method
    int marginal_count  # if not 0, these do the regressing
    Marginal* marginals
    Matrix rest
    Space input, output
    const Symmetry* symmetry  # a sensor's, if the state has rotations
    Matrix blind_axes    # then each one's, or zeros, as a flat column; and what finds its free turn
    bint any_blind
    int dimension        # of the rule: the flat state's and w's
    Embedding embedding
    Caller caller
    NoiseBuilder own_noise
    Sample sample
    const Source* direct  # NULL, or the mean's only source, which takes the sample as it lies
    Winding winding
    Differences differences
    bint slope_cached
    bint unrounds        # the slope is taken against the points as they were rounded
    bint reads_centre    # else only our own functions get it, and those ignore it
    double work          # roughly, in multiplications
    Matrix centre        # the joint mean, as one flat point
    Matrix widened, shift
    Matrix residual      # room for that of a rule on the axes
    void* entries        # room for a matrix from a source
    void* scratch

# The point of a nominal trajectory that a map is regressed about: a Gaussian in the state's chart.
cdef struct Nominal:
    Belief about
    const Regressor* ready  # NULL, or a wider block that has done so from `first_lane` on
    int first_lane


cdef inline bint is_rough(const Regressor* r, int lane) noexcept nogil:
    """Whether the slope came of differences, and has only half its digits."""
    return r.method == DIFFERENCES or (r.any_widened and r.widened_lanes[lane])


cdef inline M without_probe(const Sample* sample, M m, Matrix* room) noexcept nogil:
    cdef int count = sample.rule.count + sample.rule.centred
    if not rarely(m.cols > count):
        return m
    room[0] = part_of(m, 0, m.cols - count, m.rows, count)
    return room


cdef inline bint is_exact(const Regressor* r, int i, int lane) noexcept nogil:
    """Whether component i has no noise apart from the earlier ones'."""
    return r.own_noise.any_exact and r.own_noise.exact[i * r.block.lanes + lane]


cdef inline bint is_affine(const Regressor* r) noexcept nogil:
    """Whether its part in a step is the same about any Gaussian."""
    return r.method == LINEAR and not (r.own_noise.uses_state or r.non_gaussian)


cdef inline bint has_single_digits(const Regressor* r) noexcept nogil:
    """Whether its values are rounded to float32, by the run or by the function itself."""
    return r.block.single or r.in_float32


cdef inline bint reads_row(const Regressor* r, int row) noexcept nogil:
    return row < (r.map.reach or r.dimension)


cdef inline bint samples_axes(const Regressor* r) noexcept nogil:
    return r.method == SIGMA_POINTS and r.sample.rule.nodes == NULL and not r.marginal_count


cdef inline M stored_value(const Regressor* r) noexcept nogil:
    return &r.embedding.chart if r.output.rotations.count else &r.value

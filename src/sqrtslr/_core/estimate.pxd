from .block cimport Belief, Block
from .kernels cimport Matrix
from .problem cimport Angles
from .regressor cimport Regressor

# The whitened state of the step before, given this one's:  offset + slope u + noise e.
cdef struct Link:
    Matrix offset, slope, noise

# A log-likelihood, as  partial - log(scale),  so that few logarithms are taken.
cdef struct Likelihood:
    double partial, scale

cdef enum:
    TRACES = 5

# Errors such as rounding could have left in the state, carried along beside it.
cdef struct Drift:
    Py_ssize_t steps   # predictions and updates so far
    Py_ssize_t review  # the step at which to look again
    Py_ssize_t since   # the step at which tracing began
    bint tracing
    double worst       # lately, in standard deviations
    unsigned int seed
    Matrix error, next  # whitened, n x TRACES
    Matrix spare, transposed

# What the recursion carries from step to step.
cdef struct Estimate:
    Block* block
    Angles angles
    Belief state
    Likelihood* likelihood
    bint linked     # `link` is kept, for smoothing
    Link link
    Matrix carry    # what rounding has kept out of the mean
    bint suspect    # the state has not passed the quick test of its resolution
    Drift drift

    # The step in hand, until it is committed.
    Belief posterior
    Matrix next_carry
    bint next_suspect
    Matrix gain, rest, shift
    Matrix std, next_std
    double* extent  # 2 n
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
    Matrix pivots       # of the noise, which Lemma 1 overwrites
    Matrix errors       # for the drift
    Score* scores
    const double* gate  # the largest NIS for each observed size, or NULL
    Gating gating
    int iterations

# A model with its measurements, and where the results go.

from ..base.codes cimport Task
from ..base.problem cimport Array, Map, Rule
from ..step.chances cimport Chain

# A model, its measurements, and what to do with them. The state has a slot for each row, and
# one before those for the prior if `predict_first`.
cdef struct Series:
    Task task
    const Map* transition
    const Map* observation
    const Rule* rules[2]  # by Side
    Array prior_mean, prior_chol
    Array y
    Py_ssize_t steps
    bint predict_first
    int update_iterations
    const double* gate
    int passes
    double tol
    bint damping
    bint has_init
    Array init_mean, init_chol  # by slot
    Array state_draws, measurement_draws  # standard normal, for a simulation
    # With modes, this is the first one's series.
    Chain chain
    const Series* others
    Array drawn_modes  # of int

# C-ordered arrays, track first, in the working precision. NULL ones are not filled.
cdef struct Results:
    char* mean
    char* chol
    char* initial_mean
    char* initial_chol
    char* factors  # the tape's, by slot
    Py_ssize_t* leaders  # the track whose factors are each one's too, if its own are not filled
    char* measurements  # simulated
    char* innovations
    char* spreads  # their factors
    char* nis
    char* rejected
    char* weights
    char* modes
    double* log_likelihood
    int* iterations
    char* converged


cdef inline Py_ssize_t slots(const Series* series) noexcept nogil:
    return max(1, series.steps + series.predict_first)


cdef inline bint has_later_passes(const Series* series) noexcept nogil:
    """Whether some pass regresses about the estimates of an earlier one."""
    return series.passes > 1 or series.has_init


cdef inline const Series* mode_of(const Series* series, int k) noexcept nogil:
    return &series.others[k - 1] if k else series

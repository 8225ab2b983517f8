# A model with its measurements, and where the results go.

from ..base.codes cimport Status, Task
from ..base.problem cimport Array, Chain, Model, Packing

# The sweep, which is compiled apart. Its functions take a workspace.
cdef struct Gradient:
    void (*open)(void*) noexcept nogil
    Status (*run)(void*) noexcept nogil
    const void* pullbacks
    int size  # of all their parameters

# A model, its measurements, and what to do with them. The state has a slot for each row, and
# one before those for the prior if `predict_first`.
cdef struct Series:
    Task task
    const Model* model  # and those of any further modes
    Chain chain
    Array y
    Packing packing  # with no spans if y has every component in every row
    Py_ssize_t steps
    bint predict_first
    int update_iterations
    const double* gate
    int passes
    double tol
    bint damping
    bint matches  # the likelihood is that of one more pass, which matches moments
    bint has_init
    Array init_mean, init_chol  # by slot
    Array state_draws, measurement_draws  # standard normal, for a simulation
    Array drawn_modes                     # of int
    const Gradient* gradient

# C-ordered arrays, track first, in the working precision. NULL ones are not filled.
cdef struct Results:
    char* mean
    char* chol
    char* initial_mean
    char* initial_chol
    char* factors  # the history's, by slot
    Py_ssize_t* owners  # the track whose factors are each one's too, if its own are not filled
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
    double* gradient


cdef inline Py_ssize_t slots(const Series* series) noexcept nogil:
    return max(1, series.steps + series.predict_first)


cdef inline bint has_later_passes(const Series* series) noexcept nogil:
    """Whether some pass regresses about the estimates of an earlier one."""
    return series.passes > 1 or series.has_init


cdef inline int mode_count(const Series* series) noexcept nogil:
    return max(1, series.chain.count)

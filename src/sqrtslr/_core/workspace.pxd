from .backward cimport Records, Smoother, Tape
from .block cimport OK, Arena, Belief, Block, Fault, Status
from .convergence cimport Monitor
from .estimate cimport Estimate, Sensor
from .kernels cimport Kernels, Matrix
from .problem cimport Array, Map, Rule
from .regressor cimport Regressor

cpdef enum Task:
    FILTER
    SMOOTH
    SIMULATE

cdef enum:
    FREE_PASSES = 10  # in which the gate may take back a rejection

# A model, its measurements, and what to do with them. The state has a slot for each row, and
# one before those for the prior if `predict_first`.
cdef struct Series:
    Task task
    const Map* transition
    const Map* observation
    const Rule* rule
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

# C-ordered arrays, track first, in the working precision. NULL ones are not filled.
cdef struct Results:
    char* mean
    char* chol
    char* initial_mean
    char* initial_chol
    char* factors  # the tape's, by slot
    char* innovation
    char* nis
    char* rejected
    double* log_likelihood
    int* iterations
    char* converged

# How to lay the work out. With `span` > 0, later passes regress that many rows at once.
cdef struct Layout:
    bint single
    const Kernels* kernels
    int lanes
    const Kernels* wide_kernels
    int span

# Lane  k lanes + l  holds the k-th row from now of the track in lane l.
cdef struct Ahead:
    Block block
    Regressor regressor
    Belief about
    Matrix y
    bint used

# Measurements in a row that the gate has rejected.
cdef struct Streak:
    Py_ssize_t length, longest
    Py_ssize_t first_row, longest_from

# Called now and then with the share of the block that is done. True stops the run.
ctypedef bint (*Poll)(void* context, double done) noexcept nogil

# All the memory for a block of tracks. It holds pointers to itself, so it must not move.
cdef struct Workspace:
    const Series* series
    const Results* results
    Arena arena
    Fault fault
    Block block
    int active     # lanes with a track of their own; the others repeat the last
    char* finished
    char* due  # the lanes that the pass in hand has finished
    char** targets  # where their results go
    Estimate estimate
    Regressor transition
    Sensor sensor
    Streak* streaks  # by lane, in the last pass that was reported
    char* rejected   # rows x lanes, if the gate must remember its verdicts

    Tape tape
    Smoother smoother
    Records smoothed
    Records points  # where the next pass regresses; `smoothed` unless it is damped
    Belief about
    Monitor monitor
    int span
    Ahead ahead[2]  # by Side

    Poll poll
    void* context
    int countdown, interval
    double polled_at
    bint interrupted

cdef Status open_workspace(Workspace* w, const Series* series, const Results* results,
                           const Layout* layout) noexcept nogil
cdef void close_workspace(Workspace* w) noexcept nogil
cdef void seat(Workspace* w, const Py_ssize_t* tracks, int count) noexcept nogil
cdef void start(Workspace* w) noexcept nogil
cdef Status poll_now(Workspace* w, double done) noexcept nogil
cdef int poll_within_step(void* workspace) noexcept nogil


cdef inline Py_ssize_t slots(const Series* series) noexcept nogil:
    return max(1, series.steps + series.predict_first)


cdef inline void go_to_row(Block* block, Py_ssize_t row) noexcept nogil:
    cdef int lane
    for lane in range(block.lanes):
        block.row[lane] = row


cdef inline Status tick(Workspace* w, int pass_, Py_ssize_t row) noexcept nogil:
    w.countdown -= 1
    if w.countdown > 0:
        return OK
    return poll_now(w, (pass_ + <double>row / max(1, w.series.steps)) / max(1, w.series.passes))

# A block's memory, and its place in the series.

from ..base.arena cimport Arena
from ..base.block cimport Block
from ..base.codes cimport OK, Status
from ..base.kernels cimport Belief, Matrix
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor, Tails
from ..step.history cimport Records
from ..track.state cimport Pool, Track
from .convergence cimport Monitor
from .gains cimport Gains
from .polling cimport Poller, is_due, poll_now
from .series cimport Results, Series

cdef enum:
    FREE_PASSES = 10  # in which the gate may take back a rejection

# Lane  k lanes + l  holds the k-th row from now of the track in lane l.
cdef struct Ahead:
    Block block
    Regressor regressor
    Belief about
    Matrix y
    bint used

# Room to weigh a transition with heavy tails.
cdef struct Jumps:
    Tails tails
    double* kept  # its widening at each slot
    Belief after

# All the memory for a block of tracks. It holds pointers to itself, so it must not move.
cdef struct Workspace:
    const Series* series
    const Results* results
    Arena arena
    Track track
    Pool pool
    Gains gains
    # The first mode's.
    Block* block
    Estimate* estimate
    Regressor* transition
    Sensor* sensor

    int active             # lanes with a track of their own; the others repeat the last
    Py_ssize_t* claimed    # room for a caller to list a block's tracks
    char* finished
    ptrdiff_t* first_rows  # of each lane's track among the results' rows; -1 once it is finished
    ptrdiff_t* due         # the same, for the lanes that the pass in hand finishes
    char** targets         # where their factors go

    # For later passes.
    int passes_done
    char* verdicts    # rows x (the row and then each part) x lanes, if the gates must remember them
    Records smoothed
    Records points    # where the next pass regresses; `smoothed` unless it is damped
    Belief about[2]   # by Side
    Monitor monitor
    Jumps jumps
    int span
    Ahead ahead[2]    # by Side

    void* sweep  # its memory, if the task is to differentiate
    Poller poller


cdef inline size_t verdicts_size(const Workspace* w) noexcept nogil:
    cdef size_t parts = w.series.model.observation.mean_count if w.sensor.gates.of_parts else 0
    return (1 + parts) * w.block.lanes


cdef inline void go_to_row(Block* block, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t* rows = block.row
    cdef int lane
    for lane in range(block.lanes):
        rows[lane] = row


cdef inline Status tick(Workspace* w, Py_ssize_t row) noexcept nogil:
    if not is_due(&w.poller):
        return OK
    return poll_now(&w.poller, (w.passes_done + <double>row / w.series.steps) / w.series.passes)

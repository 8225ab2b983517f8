# Setting up a block's memory, once for any number of tracks and steps.

from libc.string cimport memset

from ..base.arena cimport Arena, release, take, take_dirty
from ..base.block cimport Block, Fault, load, new_belief, new_matrix, open_block
from ..base.codes cimport NO_MEMORY, OBSERVATION, OK, SIMULATE, SMOOTH, SOUND, TRANSITION, Status
from ..base.kernels cimport Belief, Kernels, Matrix, clear
from ..base.problem cimport Space, has_own_constants
from ..regress.geometry cimport stored_mean
from ..regress.regression cimport open_regressor, renew_regressor
from ..regress.regressor cimport Regressor, is_affine
from ..regress.symmetry cimport forget_symmetry
from ..step.backward cimport Smoother, open_smoother
from ..step.chances cimport Chance
from ..step.estimate cimport AFRESH, Estimate, Sensor, open_estimate, open_sensor, restart_drift
from ..step.likelihood cimport Likelihood
from ..step.mixture cimport Mixture, Pool
from ..step.predict cimport restart
from ..step.streaks cimport forget_rejections
from ..step.tails cimport forget_starving
from ..step.tape cimport Records, Tape, belief_size, new_records, new_tape
from ..step.unmixing cimport Unmixer
from .convergence cimport Monitor, open_monitor
from .lead cimport Lead, open_lead
from .polling cimport Poller, is_due, poll_now
from .schedule cimport Schedule
from .series cimport Results, Series, has_later_passes, slots
from .steady cimport Watch, is_constant, new_watch

cdef enum:
    FREE_PASSES = 10  # in which the gate may take back a rejection

cdef struct Layout:
    bint single
    Schedule schedule
    const Kernels* kernels
    const Kernels* wide_kernels  # for a span of rows

# Lane  k lanes + l  holds the k-th row from now of the track in lane l.
cdef struct Ahead:
    Block block
    Regressor regressor
    Belief about
    Matrix y
    bint used

# What the modes of a block have in common.
cdef struct Modal:
    Mixture mixture
    Pool pool
    Unmixer unmixer
    Chance* history   # the filtered chances, by slot
    Belief* whitened  # each mode's smoother's

# All the memory for a block of tracks. It holds pointers to itself, so it must not move.
cdef struct Workspace:
    const Series* series
    const Results* results
    Arena arena
    Fault fault
    Block block
    int active     # lanes with a track of their own; the others repeat the last
    Py_ssize_t* claimed  # room for a caller to list a block's tracks
    char* finished
    ptrdiff_t* first_rows  # of each lane's track among the results' rows; -1 once it is finished
    char* due  # the lanes that the pass in hand has finished
    char** targets  # where their results go
    Estimate estimate
    Regressor transition
    Sensor sensor
    char* verdicts  # rows x (the row and then each part) x lanes, if the gates must remember them

    Tape tape
    Smoother smoother
    Records smoothed
    Records points  # where the next pass regresses; `smoothed` unless it is damped
    Belief about[2]  # by Side
    Monitor monitor
    int span
    Ahead ahead[2]  # by Side

    bint may_settle
    Watch watch
    Lead lead

    Workspace* others  # of each mode but the first, if there are any
    Modal modal

    int passes_done
    Poller poller


cdef inline Status open_workspace(Workspace* w, const Series* series, const Results* results,
                                  const Layout* layout) noexcept nogil:
    """Close it afterwards, whether or not this succeeds."""
    cdef const Space* space = &series.transition.output
    cdef int lanes = layout.schedule.lanes
    cdef Arena* arena = &w.arena
    memset(w, 0, sizeof(Workspace))
    w.series = series
    w.results = results
    open_block(&w.block, arena, layout.kernels, lanes, layout.single, &w.fault)
    w.claimed = <Py_ssize_t*>take(arena, lanes, sizeof(Py_ssize_t))
    w.first_rows = <ptrdiff_t*>take(arena, lanes, sizeof(ptrdiff_t))
    w.finished = <char*>take(arena, lanes, 1)
    open_estimate(&w.estimate, arena, &w.block, space, series.task == SMOOTH)
    open_regressor(&w.transition, arena, &w.block, TRANSITION, series.transition,
                   series.rules[<int>TRANSITION], space)
    open_sensor(&w.sensor, arena, &w.estimate, series.observation, series.rules[<int>OBSERVATION],
                series.gate, series.update_iterations)
    if w.sensor.gates.used and series.passes > FREE_PASSES:
        w.verdicts = <char*>take_dirty(arena, series.steps, verdicts_size(w))
    if series.task == SMOOTH:
        open_smoothing(w)
    w.may_settle = (series.task < SIMULATE and is_constant(&w.transition)
                    and is_constant(&w.sensor.regressor) and not w.sensor.gates.of_parts)
    if w.may_settle:
        w.watch = new_watch(arena, &w.block, space.dof)
    if layout.schedule.shares:
        open_lead(&w.lead, arena, &w.estimate, w.sensor.y.rows, series.steps)
    w.span = layout.schedule.span
    if w.span:
        open_ahead(w, &w.transition, layout)
        open_ahead(w, &w.sensor.regressor, layout)
    return NO_MEMORY if arena.failed else OK


cdef inline size_t verdicts_size(const Workspace* w) noexcept nogil:
    cdef size_t parts = w.series.observation.mean_count if w.sensor.gates.of_parts else 0
    return (1 + parts) * w.block.lanes


cdef inline void open_smoothing(Workspace* w) noexcept nogil:
    cdef Arena* arena = &w.arena
    cdef const Space* space = &w.estimate.space
    cdef Py_ssize_t count = slots(w.series)
    # One lane writes its factors straight into the results.
    cdef bint direct = w.block.lanes == 1 and w.results.factors != NULL
    w.tape = new_tape(arena, &w.estimate, count, not direct)
    w.smoothed = w.points = new_records(arena, &w.block, count * has_later_passes(w.series),
                                        belief_size(space))
    if w.series.damping:
        w.points = new_records(arena, &w.block, count, belief_size(space))
    w.about[0] = new_belief(arena, &w.block, space)
    w.about[1] = new_belief(arena, &w.block, space)
    w.due = <char*>take(arena, w.block.lanes, 1)
    w.targets = <char**>take(arena, w.block.lanes, sizeof(char*))
    open_smoother(&w.smoother, arena, &w.estimate)
    open_monitor(&w.monitor, arena, &w.estimate, count if w.series.damping else 0)


cdef inline void open_ahead(Workspace* w, const Regressor* r, const Layout* layout) noexcept nogil:
    cdef Ahead* ahead = &w.ahead[<int>r.caller.side]
    ahead.used = not is_affine(r)
    if ahead.used:
        open_block(&ahead.block, &w.arena, layout.wide_kernels, w.block.lanes * w.span,
                   layout.single, &w.fault)
        open_regressor(&ahead.regressor, &w.arena, &ahead.block, r.caller.side, r.map,
                       w.series.rules[<int>r.caller.side], &r.input)
        ahead.regressor.symmetry = r.symmetry
        ahead.about = new_belief(&w.arena, &ahead.block, &r.input)
        ahead.y = new_matrix(&w.arena, &ahead.block, r.output.size, 1)


cdef inline void renew_workspace(Workspace* w) noexcept nogil:
    """Make a filter's workspace fit for other rows and inputs, after a run with no fault."""
    renew_regressor(&w.transition)
    renew_regressor(&w.sensor.regressor)


cdef inline void close_workspace(Workspace* w) noexcept nogil:
    cdef int k
    for k in range(0 if w.others == NULL else w.series.chain.count - 1):
        release(&w.others[k].arena)
    release(&w.arena)


cdef inline void assign_tracks(Workspace* w, const Py_ssize_t* tracks, int count) noexcept nogil:
    cdef int lane
    w.active, w.passes_done = count, 0
    w.block.any_exact = False
    for lane in range(w.block.lanes):
        w.block.track[lane] = tracks[min(lane, count - 1)]
        w.finished[lane] = lane >= count
        w.first_rows[lane] = -1 if lane >= count else tracks[lane] * w.series.steps
        w.block.exact[lane] = False
        w.block.doubts[lane].cause = SOUND
    if w.estimate.space.rotations.count:
        w.estimate.predictions = 0
        clear(&w.estimate.symmetry)
        clear(&w.estimate.next_symmetry)
        forget_symmetry(&w.sensor.symmetry, &w.sensor.regressor)
    if w.block.lanes == 1 and w.results.factors != NULL:
        w.tape.factors.data = w.results.factors + tracks[0] * slots(w.series) * w.tape.factors.size


cdef inline void start_at_prior(Workspace* w) noexcept nogil:
    cdef Estimate* e = &w.estimate
    cdef int lane
    go_to_row(&w.block, 0)
    forget_own_constants(&w.transition)
    forget_own_constants(&w.sensor.regressor)
    load(&w.block, stored_mean(&e.state), &w.series.prior_mean)
    load(&w.block, &e.state.chol, &w.series.prior_chol)
    restart(e)
    restart_drift(&e.drift)
    w.sensor.gates.gating = AFRESH
    # With no tolerance only the last pass is reported, and the first two show the rounding.
    e.draft = 1 < w.passes_done < w.series.passes - 1 and not (w.series.tol or w.sensor.gates.used)
    for lane in range(w.block.lanes):
        e.likelihood[lane] = Likelihood(0, 1)
        if not w.finished[lane]:
            forget_rejections(&w.sensor, lane)
            if w.sensor.regressor.heavy:
                forget_starving(&w.block, &w.sensor, lane)


cdef inline void forget_own_constants(Regressor* r) noexcept nogil:
    if has_own_constants(r.map):
        r.slope_cached = r.own_noise.cached = False


cdef inline void go_to_row(Block* block, Py_ssize_t row) noexcept nogil:
    cdef int lane
    for lane in range(block.lanes):
        block.row[lane] = row


cdef inline Status tick(Workspace* w, Py_ssize_t row) noexcept nogil:
    if not is_due(&w.poller):
        return OK
    return poll_now(&w.poller, (w.passes_done + <double>row / w.series.steps) / w.series.passes)

"""Setting up a block's memory, once for any number of tracks and steps."""

from libc.string cimport memset

from .backward cimport belief_size, factors_size, new_records, open_smoother, record
from .block cimport (
    INTERRUPTED,
    NO_MEMORY,
    OK,
    SOUND,
    TRANSITION,
    load,
    new_belief,
    new_matrix,
    open_block,
    open_fault,
    release,
    take,
    take_dirty,
)
from .convergence cimport open_monitor
from .estimate cimport Likelihood
from .linearise cimport is_affine
from .regression cimport open_regressor
from .steps cimport open_estimate, open_sensor, restart

cdef extern from *:
    """
    #include <time.h>
    static double slr_now(void) {
        struct timespec t;
        timespec_get(&t, TIME_UTC);
        return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
    }
    """
    double now "slr_now"() nogil


cdef Status open_workspace(Workspace* w, const Series* series, const Results* results,
                           const Layout* layout) noexcept nogil:
    """Close it afterwards, whether or not this succeeds."""
    cdef int n = series.transition.n
    cdef Arena* arena = &w.arena
    memset(w, 0, sizeof(Workspace))
    w.series = series
    w.results = results
    w.interval = 1
    w.polled_at = now()
    open_fault(&w.fault, arena, n)
    open_block(&w.block, arena, layout.kernels, layout.lanes, layout.single, &w.fault)
    w.finished = <char*>take(arena, layout.lanes, 1)
    open_estimate(&w.estimate, arena, &w.block, n, series.transition.angles, series.task == SMOOTH)
    open_regressor(&w.transition, arena, &w.block, TRANSITION, series.transition, series.rule,
                   w.estimate.angles)
    open_sensor(&w.sensor, arena, &w.estimate, series.observation, series.rule)
    w.streaks = <Streak*>take(arena, layout.lanes, sizeof(Streak))
    if series.gate != NULL and series.passes > FREE_PASSES:
        w.rejected = <char*>take_dirty(arena, series.steps, layout.lanes)
    w.sensor.gate = series.gate
    w.sensor.iterations = series.update_iterations
    if series.task == SMOOTH:
        open_smoothing(w, n)
    if series.task == SMOOTH and (series.passes > 1 or series.has_init) and layout.span:
        w.span = layout.span
        open_ahead(w, &w.transition, layout)
        open_ahead(w, &w.sensor.regressor, layout)
    return NO_MEMORY if arena.failed else OK


cdef void open_smoothing(Workspace* w, int n) noexcept nogil:
    cdef Arena* arena = &w.arena
    cdef Py_ssize_t count = slots(w.series)
    # One lane writes its factors straight into the results.
    cdef bint direct = w.block.lanes == 1 and w.results.factors != NULL
    w.tape.factors = new_records(arena, &w.block, 0 if direct else count, factors_size(n))
    w.tape.means = new_records(arena, &w.block, count, 2 * n)
    w.smoothed = w.points = new_records(arena, &w.block, count, belief_size(n))
    if w.series.damping:
        w.points = new_records(arena, &w.block, count, belief_size(n))
    w.about = new_belief(arena, &w.block, n)
    w.due = <char*>take(arena, w.block.lanes, 1)
    w.targets = <char**>take(arena, w.block.lanes, sizeof(char*))
    open_smoother(&w.smoother, arena, &w.block, n)
    open_monitor(&w.monitor, arena, &w.estimate, count if w.series.damping else 0)


cdef void open_ahead(Workspace* w, const Regressor* r, const Layout* layout) noexcept nogil:
    cdef Ahead* ahead = &w.ahead[<int>r.caller.side]
    ahead.used = not is_affine(r)
    if ahead.used:
        open_block(&ahead.block, &w.arena, layout.wide_kernels, layout.lanes * layout.span,
                   layout.single, &w.fault)
        open_regressor(&ahead.regressor, &w.arena, &ahead.block, r.caller.side, r.map,
                       w.series.rule, r.state_angles)
        ahead.about = new_belief(&w.arena, &ahead.block, r.map.n)
        ahead.y = new_matrix(&w.arena, &ahead.block, r.map.size, 1)


cdef void close_workspace(Workspace* w) noexcept nogil:
    release(&w.arena)


cdef void seat(Workspace* w, const Py_ssize_t* tracks, int count) noexcept nogil:
    """Give the lanes their tracks."""
    cdef int lane
    w.active = count
    w.block.any_exact = False
    for lane in range(w.block.lanes):
        w.block.track[lane] = tracks[min(lane, count - 1)]
        w.finished[lane] = lane >= count
        w.block.exact[lane] = False
        w.block.doubts[lane].cause = SOUND
    if w.block.lanes == 1 and w.results.factors != NULL:
        w.tape.factors.data = w.results.factors + tracks[0] * slots(w.series) * w.tape.factors.size


cdef void start(Workspace* w) noexcept nogil:
    """Begin a pass, at the prior."""
    cdef Estimate* e = &w.estimate
    cdef int lane
    go_to_row(&w.block, 0)
    load(&w.block, &e.state.mean, &w.series.prior_mean)
    load(&w.block, &e.state.chol, &w.series.prior_chol)
    restart(e)
    for lane in range(w.block.lanes):
        e.likelihood[lane] = Likelihood(0, 1)
        if not w.finished[lane]:
            w.streaks[lane] = Streak(0, 0, 0, 0)
    if e.linked:
        record(&w.tape, 0, e)


cdef Status poll_now(Workspace* w, double done) noexcept nogil:
    """Poll about every 20 ms, reading the clock less often the quicker the steps are."""
    cdef double time = now(), elapsed = time - w.polled_at
    if not 0 <= elapsed < 0.02:
        w.polled_at = time
        w.interval = 1
        w.interrupted |= w.poll != NULL and w.poll(w.context, done)
    elif elapsed < 0.002:
        w.interval = min(2 * w.interval, 64)
    w.countdown = 0 if w.interrupted else w.interval
    if w.interrupted:
        w.fault.status = INTERRUPTED
        return INTERRUPTED
    return OK


cdef int poll_within_step(void* workspace) noexcept nogil:
    """A listener for large kernels."""
    cdef Workspace* w = <Workspace*>workspace
    cdef Status status = poll_now(w, 0)
    w.countdown = 0  # so that the next row reports its progress
    return status

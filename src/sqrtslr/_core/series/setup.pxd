# Setting up a block's memory, once for any number of tracks and steps.

from libc.string cimport memset

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport load, new_belief, new_matrix, open_block
from ..base.codes cimport (
    DIFFERENTIATE, NO_MEMORY, OBSERVATION, OK, SIMULATE, SMOOTH, SOUND, TRANSITION, Status,
)
from ..base.kernels cimport clear
from ..base.problem cimport Model, Space, has_own_constants
from ..regress.geometry cimport stored_mean
from ..regress.marginals cimport open_regressor
from ..regress.regression cimport renew_regressor
from ..regress.regressor cimport Regressor, is_affine
from ..regress.symmetry cimport forget_symmetry
from ..state.estimate cimport Estimate, restart_round_off
from ..state.likelihood cimport Likelihood
from ..state.sensor cimport AFRESH, MadeUp, Sensor, part_count
from ..state.sensor_memory cimport open_sensor, open_shortcuts, open_tails
from ..step.history cimport Records, belief_size, new_records
from ..step.predict cimport restart
from ..step.starving cimport forget_starving
from ..step.streaks cimport forget_rejections
from ..track.state cimport Mode, new_pool, start_probabilities
from ..track.track cimport open_history, open_track
from .convergence cimport open_monitor
from .gains cimport is_constant, open_shared_gains
from .schedule cimport Layout, is_always_folded
from .series cimport Results, Series, has_later_passes, slots
from .workspace cimport FREE_PASSES, Ahead, Workspace, go_to_row, verdicts_size


cdef inline Status open_workspace(Workspace* w, const Series* series, const Results* results,
                                  const Layout* layout) noexcept nogil:
    """Release its arena afterwards, whether or not this succeeds."""
    cdef const Space* space = &series.model.transition.output
    cdef int lanes = layout.schedule.lanes
    cdef Arena* arena = &w.arena
    memset(w, 0, sizeof(Workspace))
    w.series, w.results = series, results
    if open_track(&w.track, arena, layout.kernels, lanes, layout.single, space, &series.chain,
                  series.task == SMOOTH) or open_maps(w):
        return NO_MEMORY
    w.claimed = <Py_ssize_t*>take(arena, lanes, sizeof(Py_ssize_t))
    w.first_rows = <ptrdiff_t*>take(arena, lanes, sizeof(ptrdiff_t))
    w.finished = <char*>take(arena, lanes, 1)
    if w.sensor.gates.used and series.passes > FREE_PASSES:
        w.verdicts = <char*>take_dirty(arena, series.steps, verdicts_size(w))
    if series.task == SMOOTH:
        open_smoothing(w)
    w.gains.constant = (is_constant(w.transition) and is_constant(&w.sensor.regressor)
                        and not (w.sensor.gates.of_parts or w.track.switches)
                        and series.task != DIFFERENTIATE)
    if series.task < SIMULATE and results.spreads == NULL:
        if not (w.track.switches or layout.schedule.shares):
            choose_shortcuts(w)
    if w.gains.constant:
        w.gains.before = new_matrix(arena, w.block, space.dim, space.dim)
    if layout.schedule.shares:
        open_shared_gains(&w.gains, arena, w.estimate, w.sensor.y.rows, series.steps)
    if series.task == DIFFERENTIATE and not arena.failed:
        series.gradient.open(w)
    w.span = layout.schedule.span
    if w.span:
        open_ahead(w, w.transition, layout)
        open_ahead(w, &w.sensor.regressor, layout)
    return NO_MEMORY if arena.failed else OK


cdef inline void choose_shortcuts(Workspace* w) noexcept nogil:
    cdef Sensor* sensor = w.sensor
    open_shortcuts(sensor, &w.arena, w.estimate, w.series.model.rules[<int>OBSERVATION])
    if is_always_folded(w.series):
        w.gains.constant = False
    sensor.fold.needs_gaps = w.gains.constant


cdef inline Status open_maps(Workspace* w) noexcept nogil:
    cdef const Series* series = w.series
    cdef const Model* model
    cdef Mode* mode
    cdef int k
    for k in range(w.track.count):
        model, mode = &series.model[k], &w.track.modes[k]
        mode.transition = <Regressor*>take_dirty(&w.arena, 1, sizeof(Regressor))
        mode.sensor = <Sensor*>take_dirty(&w.arena, 1, sizeof(Sensor))
        if w.arena.failed:
            return NO_MEMORY
        open_regressor(mode.transition, &w.arena, &mode.block, TRANSITION, model.transition,
                       model.rules[<int>TRANSITION], &mode.estimate.space)
        open_sensor(mode.sensor, &w.arena, &mode.estimate, model.observation,
                    model.rules[<int>OBSERVATION], series.gate, series.update_iterations)
        if series.packing.spans != NULL:
            mode.sensor.regressor.packing = &series.packing
    mode = w.track.modes
    w.block, w.estimate = &mode.block, &mode.estimate
    w.transition, w.sensor = mode.transition, mode.sensor
    if w.track.switches and w.results.nis != NULL:
        w.pool = new_pool(&w.arena, &w.track.mixture, &w.sensor.regressor.output)
        w.track.pool = &w.pool
    return OK


cdef inline void open_smoothing(Workspace* w) noexcept nogil:
    cdef Arena* arena = &w.arena
    cdef const Space* space = &w.estimate.space
    cdef Py_ssize_t count = slots(w.series)
    # One lane writes its factors straight into the results.
    cdef bint direct = w.block.lanes == 1 and w.results.factors != NULL
    open_history(&w.track, arena, count, not direct)
    w.smoothed = w.points = new_records(arena, w.block, count * has_later_passes(w.series),
                                        belief_size(space))
    if w.series.damping:
        w.points = new_records(arena, w.block, count, belief_size(space))
    w.about[0] = new_belief(arena, w.block, space)
    w.about[1] = new_belief(arena, w.block, space)
    w.due = <ptrdiff_t*>take(arena, w.block.lanes, sizeof(ptrdiff_t))
    w.targets = <char**>take(arena, w.block.lanes, sizeof(char*))
    if w.sensor.counts.used and has_later_passes(w.series):
        w.sensor.counts.kept = <MadeUp*>take_dirty(arena, w.series.steps * w.sensor.y.rows,
                                                   w.block.lanes * sizeof(MadeUp))
    if w.transition.non_gaussian:
        open_tails(&w.jumps.tails, arena, w.estimate, w.transition.map)
        w.jumps.kept = <double*>take_dirty(arena, count * w.transition.map.mean_count,
                                           w.block.lanes * sizeof(double))
        w.jumps.after = new_belief(arena, w.block, space)
    open_monitor(&w.monitor, arena, w.estimate, count if w.series.damping else 0)


cdef inline void open_ahead(Workspace* w, const Regressor* r, const Layout* layout) noexcept nogil:
    cdef Ahead* ahead = &w.ahead[<int>r.caller.side]
    cdef int k
    ahead.used = not (is_affine(r) or r.tall)
    if ahead.used:
        open_block(&ahead.block, &w.arena, layout.wide_kernels, w.block.lanes * w.span,
                   layout.single, &w.track.fault)
        open_regressor(&ahead.regressor, &w.arena, &ahead.block, r.caller.side, r.map,
                       w.series.model.rules[<int>r.caller.side], &r.input)
        ahead.regressor.symmetry, ahead.regressor.packing = r.symmetry, r.packing
        for k in range(min(r.marginal_count, ahead.regressor.marginal_count)):
            ahead.regressor.marginals[k].regressor.symmetry = r.marginals[k].regressor.symmetry
        ahead.about = new_belief(&w.arena, &ahead.block, &r.input)
        ahead.y = new_matrix(&w.arena, &ahead.block, r.output.size, 1)


cdef inline void renew_workspace(Workspace* w) noexcept nogil:
    """Make a filter's workspace fit for other rows and inputs, after a run with no fault."""
    cdef int k
    renew_regressor(w.transition)
    renew_regressor(&w.sensor.regressor)
    for k in range(part_count(w.sensor)):
        renew_regressor(&w.sensor.parts[k].regressor)


cdef inline void assign_tracks(Workspace* w, const Py_ssize_t* tracks, int count) noexcept nogil:
    cdef Records* factors = &w.track.modes.history.factors
    cdef int k, lane
    w.active, w.passes_done = count, 0
    for k in range(w.track.count):
        w.track.modes[k].block.any_exact = False
        memset(w.track.modes[k].block.exact, False, w.block.lanes)
    for lane in range(w.block.lanes):
        w.block.track[lane] = tracks[min(lane, count - 1)]
        w.finished[lane] = lane >= count
        w.first_rows[lane] = -1 if lane >= count else tracks[lane] * w.series.steps
        w.block.diagnostics[lane].cause = SOUND
    if w.estimate.space.rotations.count:
        w.estimate.predictions = 0
        clear(&w.estimate.symmetry)
        clear(&w.estimate.next_symmetry)
        forget_symmetry(&w.sensor.symmetry, &w.sensor.regressor)
    if w.block.lanes == 1 and w.results.factors != NULL:
        factors.data = w.results.factors + tracks[0] * slots(w.series) * factors.size


cdef inline void start_at_prior(Workspace* w) noexcept nogil:
    cdef int k
    go_to_row(w.block, 0)
    for k in range(w.track.count):
        start_mode(w, &w.track.modes[k], &w.series.model[k])
    for k in range(2):
        if w.ahead[k].used:
            forget_own_constants(&w.ahead[k].regressor)
    if w.track.switches:
        start_probabilities(&w.track.mixture)


cdef inline void start_mode(const Workspace* w, Mode* mode, const Model* model) noexcept nogil:
    cdef Estimate* e = &mode.estimate
    cdef int k, lane
    forget_own_constants(mode.transition)
    forget_own_constants(&mode.sensor.regressor)
    for k in range(part_count(mode.sensor)):
        forget_own_constants(&mode.sensor.parts[k].regressor)
    load(w.block, stored_mean(&e.state), &model.prior_mean)
    load(w.block, &e.state.chol, &model.prior_chol)
    restart(e)
    restart_round_off(&e.round_off)
    mode.sensor.gates.gating, mode.transition.widening = AFRESH, NULL
    mode.sensor.counts.recalls = w.passes_done > 0
    for lane in range(w.block.lanes):
        e.likelihood[lane] = Likelihood(0, 1)
        if not w.finished[lane]:
            forget_rejections(mode.sensor, lane)
            if mode.sensor.regressor.non_gaussian:
                forget_starving(w.block, mode.sensor, lane)


cdef inline void forget_own_constants(Regressor* r) noexcept nogil:
    cdef int k
    for k in range(r.marginal_count):
        forget_own_constants(r.marginals[k].regressor)
    if has_own_constants(r.map):
        r.slope_cached = r.own_noise.cached = False

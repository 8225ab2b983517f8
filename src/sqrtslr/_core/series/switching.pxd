# A model with modes, over a whole series. Each mode has a workspace, and the first is the block's.

from libc.string cimport memcpy, memset

from ..base.arena cimport take
from ..base.block cimport check_range
from ..base.codes cimport FILTER, INTERRUPTED, NO_MEMORY, OK, SIMULATE, SMOOTH, Status
from ..base.kernels cimport Belief, get, put
from ..base.problem cimport locate
from ..step.backward cimport Smoother, smooth_slot, start_smoothing
from ..step.chances cimport Chance, new_chances
from ..step.mixture cimport (
    Mixture, Mode, combine, combine_states, commit_predictions, commit_updates, new_pool,
    open_mixture, predict_modes, start_chances, update_modes,
)
from ..step.tape cimport exchange, record
from ..step.unmixing cimport open_unmixer, unmix
from .series cimport Series, slots
from .simulation cimport draw_measurement, draw_state
from .workspace cimport Layout, Workspace, go_to_row, open_workspace, start_at_prior, tick
from .write_results cimport store_row, write_likelihood, write_marginal, write_scores


cdef inline Status open_modes(Workspace* w, const Layout* layout) noexcept nogil:
    """After `open_workspace`. The other modes share the block's tracks, rows, doubts and fault."""
    cdef const Series* series = w.series
    cdef int count = series.chain.count, k
    cdef Workspace* own
    w.others = <Workspace*>take(&w.arena, count - 1, sizeof(Workspace))
    open_mixture(&w.modal.mixture, &w.arena, &w.block, &w.estimate.space, &series.chain)
    w.modal.pool = new_pool(&w.arena, &w.modal.mixture, &w.sensor.regressor.output)
    if series.task == SMOOTH:
        open_unmixer(&w.modal.unmixer, &w.arena, &w.modal.mixture)
        w.modal.history = new_chances(&w.arena, &series.chain, slots(series) * w.block.lanes)
        w.modal.whitened = <Belief*>take(&w.arena, count, sizeof(Belief))
    for k in range(count):
        own = NULL if w.arena.failed else workspace_of(w, k)
        if own == NULL or (k and open_workspace(own, &series.others[k - 1], w.results, layout)):
            return NO_MEMORY
        own.block.track, own.block.row, own.finished = w.block.track, w.block.row, w.finished
        own.block.doubts, own.block.fault = w.block.doubts, &w.fault
        w.modal.mixture.modes[k] = Mode(&own.estimate, &own.transition, &own.sensor)
    return OK


cdef inline Workspace* workspace_of(Workspace* w, int mode) noexcept nogil:
    return &w.others[mode - 1] if mode else w


cdef inline Status run_modes(Workspace* w) noexcept nogil:
    cdef Workspace* own
    cdef Status status
    cdef int k
    for k in range(w.series.chain.count):
        own = workspace_of(w, k)
        own.block.any_exact = False
        memset(own.block.exact, False, own.block.lanes)
        start_at_prior(own)
    start_chances(&w.modal.mixture)
    if w.series.task == SIMULATE:
        status = simulate_modes(w)
    else:
        status = filter_modes(w) or (OK if w.series.task == FILTER else smooth_modes(w))
    w.fault.mode = w.modal.mixture.culprit
    return status


cdef inline Status filter_modes(Workspace* w) noexcept nogil:
    cdef Mixture* m = &w.modal.mixture
    cdef Py_ssize_t row
    cdef Status status
    keep_modes(w, -w.series.predict_first)
    for row in range(w.series.steps):
        go_to_row(&w.block, row)
        if row > 0 or w.series.predict_first:
            status = predict_modes(m)
            if status:
                return status
            commit_predictions(m)
        status = update_modes(m, &w.series.y, &w.modal.pool if w.results.nis != NULL else NULL)
        if status:
            return status
        commit_updates(m)
        keep_modes(w, row)
        write_scores(w, row)
        if tick(w, row):
            return INTERRUPTED
    write_likelihood(w)
    return OK


cdef inline void keep_modes(Workspace* w, Py_ssize_t row) noexcept nogil:
    """Put the modes on their tapes, or else the mixture into the results."""
    cdef Mixture* m = &w.modal.mixture
    cdef Py_ssize_t slot = row + w.series.predict_first, size = m.chain.count * w.block.lanes
    cdef const Belief* moments
    cdef int k
    if w.estimate.linked:
        for k in range(m.chain.count):
            record(&workspace_of(w, k).tape, slot, m.modes[k].estimate)
        memcpy(w.modal.history + slot * size, m.chances, size * sizeof(Chance))
    elif row >= 0 and w.results.mean != NULL:
        moments = combine_states(m)
        store_row(w, w.results.mean, &moments.mean, row)
        store_row(w, w.results.chol, &moments.chol, row)
        store_row(w, w.results.modes, &m.blender.weights, row)


cdef inline Status smooth_modes(Workspace* w) noexcept nogil:
    cdef Mixture* m = &w.modal.mixture
    cdef Py_ssize_t slot, row
    cdef Workspace* own
    cdef Status status
    cdef int k, lane
    for k in range(m.chain.count):
        start_smoothing(&workspace_of(w, k).smoother)
    memset(w.modal.unmixer.scatter, 0, m.chain.count * w.block.lanes * sizeof(double))
    for lane in range(w.block.lanes):
        w.due[lane] = not w.finished[lane]
    for slot in range(slots(w.series) - 1, -1, -1):
        row = slot - w.series.predict_first
        go_to_row(&w.block, max(0, row))
        for k in range(m.chain.count):
            own = workspace_of(w, k)
            smooth_slot(&own.smoother, &own.estimate, &own.tape, slot, True)
            m.blender.parts[k] = own.smoother.marginal
        write_marginal(w, combine(m), slot)
        if row >= 0:
            store_row(w, w.results.modes, &m.blender.weights, row)
        status = check_range(&w.block, &m.moments.mean) or tick(w, w.series.steps)
        if status:
            return status
        if slot:
            step_back(w, slot - 1)
    return OK


cdef inline void step_back(Workspace* w, Py_ssize_t slot) noexcept nogil:
    cdef Mixture* m = &w.modal.mixture
    cdef Smoother* s
    cdef int k
    for k in range(m.chain.count):
        s = &workspace_of(w, k).smoother
        exchange(w.block.kernels.unpack, &workspace_of(w, k).tape, slot, &s.filtered, &s.link)
        m.blender.parts[k], w.modal.whitened[k] = s.filtered, s.whitened
    unmix(&w.modal.unmixer, m, w.modal.history + slot * m.chain.count * w.block.lanes,
          w.modal.whitened)


cdef inline Status simulate_modes(Workspace* w) noexcept nogil:
    """Every mode draws from the one state, and each lane keeps its own mode's draw."""
    cdef const Series* series = w.series
    cdef Mixture* m = &w.modal.mixture
    cdef Py_ssize_t row
    cdef Status status
    cdef int k
    for row in range(series.steps):
        go_to_row(&w.block, row)
        for k in range(m.chain.count if row + series.predict_first > 0 else 0):
            m.culprit, status = k, draw_state(workspace_of(w, k))
            if status:
                return status
        for k in range(m.chain.count):
            m.blender.parts[k].mean = m.modes[k].estimate.state.mean
        share_draw(w, row)
        for k in range(m.chain.count):
            m.culprit, status = k, draw_measurement(workspace_of(w, k))
            if status:
                return status
            m.blender.parts[k].mean = m.modes[k].sensor.y
        share_draw(w, row)
        store_row(w, w.results.mean, &w.estimate.state.mean, row)
        store_row(w, w.results.measurements, &w.sensor.y, row)
        if tick(w, row):
            return INTERRUPTED
    return OK


cdef inline void share_draw(const Workspace* w, Py_ssize_t row) noexcept nogil:
    """Give all the blender's parts the mean of each lane's mode."""
    cdef const Belief* parts = w.modal.mixture.blender.parts
    cdef const int* mode
    cdef int i, k, lane
    for lane in range(w.block.lanes):
        mode = <const int*>locate(&w.series.drawn_modes, w.block.track[lane], row)
        for k in range(w.series.chain.count):
            for i in range(parts.mean.rows):
                put(&parts[k].mean, i, 0, lane, get(&parts[mode[0]].mean, i, 0, lane))

# Drawing a block of tracks from the model.

from ..base.block cimport check_range, load
from ..base.codes cimport OBSERVATION, OK, TRANSITION, Side, Status
from ..base.kernels cimport Belief, M, assign, get, put
from ..base.problem cimport Array, entry, locate
from ..regress.geometry cimport move, reset_mean, stored_mean
from ..regress.marginals cimport take_marginal
from ..regress.means cimport evaluate_centre
from ..regress.regression cimport find_noise, regress
from ..regress.regressor cimport Marginal, Regressor
from ..regress.restricted cimport finish_restricted, place_value, start_restricted
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from ..track.state cimport Mode
from .setup cimport start_at_prior
from .workspace cimport Workspace, go_to_row, tick
from .write_results cimport store_row


cdef inline Status simulate(Workspace* w) noexcept nogil:
    """Turn standard normal draws into states and measurements."""
    cdef Py_ssize_t row
    cdef Status status = OK
    start_at_prior(w)
    for row in range(w.series.steps):
        go_to_row(w.block, row)
        if row + w.series.predict_first > 0:
            status = draw_side(w, TRANSITION)
        elif w.track.switches:
            share_draw(w, TRANSITION)
        status = status or draw_side(w, OBSERVATION) or tick(w, row)
        if status:
            return status
        store_row(w, w.results.mean, stored_mean(&w.estimate.state), row)
        store_row(w, w.results.measurements, &w.sensor.stored_y, row)
    return OK


cdef inline Status draw_side(Workspace* w, Side side) noexcept nogil:
    """The state, or else the measurement. Every mode draws from the one state."""
    cdef Estimate* e
    cdef Sensor* sensor
    cdef Status status
    cdef int k
    for k in range(w.track.count):
        w.track.fault.mode, e, sensor = k, &w.track.modes[k].estimate, w.track.modes[k].sensor
        if side == TRANSITION:
            status = draw(e, w.track.modes[k].transition, &w.series.state_draws, &e.shift,
                          &e.state.mean, &e.state.stored)
        else:
            status = draw(e, &sensor.regressor, &w.series.measurement_draws, &sensor.whitened,
                          &sensor.y, &sensor.stored_y)
        if status:
            return status
    if w.track.switches:
        share_draw(w, side)
    return OK


cdef inline void share_draw(const Workspace* w, Side side) noexcept nogil:
    """Give all modes the draw of each lane's own."""
    cdef const int* mode
    cdef M kept
    cdef int i, k, lane
    for lane in range(w.block.lanes):
        mode = <const int*>locate(&w.series.drawn_modes, w.block.track[lane], w.block.row[lane])
        kept = drawn_by(&w.track.modes[mode[0]], side)
        for k in range(w.track.count):
            for i in range(kept.rows):
                put(drawn_by(&w.track.modes[k], side), i, 0, lane, get(kept, i, 0, lane))


cdef inline M drawn_by(const Mode* mode, Side side) noexcept nogil:
    return &mode.estimate.state.mean if side == TRANSITION else &mode.sensor.y


cdef inline Status draw(Estimate* e, Regressor* r, const Array* normals, M normal, M out,
                        M stored) noexcept nogil:
    """The draws for a noise that enters the function follow those for one that adds."""
    cdef Status status = (evaluate_restricted(r, &e.state, normals) if r.marginal_count
                          else evaluate_drawn(r, &e.state, normals, r.output.dim))
    if status:
        return status
    load(e.block, normal, normals)
    move(e.block.kernels, &r.output, out, &r.value, &r.noise, normal)
    if r.output.rotations.count:
        assign(stored, &r.embedding.chart)
        reset_mean(e.block.kernels, &r.output, out, stored)
    return check_range(e.block, stored if r.output.rotations.count else out)


cdef inline Status evaluate_restricted(Regressor* r, const Belief* state,
                                       const Array* normals) noexcept nogil:
    cdef Marginal* m
    cdef Status status
    cdef int first = r.output.dim, k
    start_restricted(r, state)
    for k in range(r.marginal_count):
        m = &r.marginals[k]
        status = take_marginal(r, k, state) or evaluate_drawn(m.regressor, &m.about, normals, first)
        if status:
            return status
        place_value(r, m)
        first += m.map.noise_size
    finish_restricted(r)
    return OK


cdef inline Status evaluate_drawn(Regressor* r, const Belief* state, const Array* normals,
                                  int first) noexcept nogil:
    """The value and the noise that adds. The draws for any w begin at `first`."""
    if not r.map.noise_size:
        return regress(r, state)
    cdef Status status = find_noise(r, state)
    cdef M chol = &r.embedding.joint.chol
    cdef int n = r.input.dim, i, j, lane
    cdef size_t address
    cdef double total
    for lane in range(r.block.lanes):
        address = locate(normals, r.block.track[lane], r.block.row[lane])
        for i in range(n, r.dimension):
            total = 0
            for j in range(n, i + 1):
                total += get(chol, i, j, lane) * entry(normals, address, first + j - n, 0)
            put(&r.centre, i, 0, lane, total)
    return status or evaluate_centre(r, &r.embedding.joint)

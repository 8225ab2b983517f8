# Drawing a block of tracks from the model.

from ..base.block cimport check_range, load
from ..base.codes cimport OK, Status
from ..base.kernels cimport M, assign, get, put
from ..base.problem cimport Array, entry, locate
from ..regress.geometry cimport move, settle_mean, stored_mean
from ..regress.means cimport evaluate_centre
from ..regress.regression cimport find_noise, regress
from ..regress.regressor cimport Regressor
from ..step.estimate cimport Estimate
from .series cimport Series
from .workspace cimport Workspace, go_to_row, start_at_prior, tick
from .write_results cimport store_row


cdef inline Status simulate(Workspace* w) noexcept nogil:
    """Turn standard normal draws into states and measurements."""
    cdef const Series* series = w.series
    cdef Estimate* e = &w.estimate
    cdef Py_ssize_t row
    cdef Status status = OK
    start_at_prior(w)
    for row in range(series.steps):
        go_to_row(&w.block, row)
        if row + series.predict_first > 0:
            status = draw_state(w)
        status = status or draw_measurement(w) or tick(w, row)
        if status:
            return status
        store_row(w, w.results.mean, stored_mean(&e.state), row)
        store_row(w, w.results.measurements, &w.sensor.stored_y, row)
    return OK


cdef inline Status draw_state(Workspace* w) noexcept nogil:
    cdef Estimate* e = &w.estimate
    return draw(w, &w.transition, &w.series.state_draws, &e.shift, &e.state.mean, &e.state.stored)


cdef inline Status draw_measurement(Workspace* w) noexcept nogil:
    return draw(w, &w.sensor.regressor, &w.series.measurement_draws, &w.sensor.whitened,
                &w.sensor.y, &w.sensor.stored_y)


cdef inline Status draw(Workspace* w, Regressor* r, const Array* normals, M normal, M out,
                        M stored) noexcept nogil:
    """The draws for a noise that enters the function follow those for one that adds."""
    cdef Status status = (evaluate_drawn(w, r, normals) if r.map.noise_size
                          else regress(r, &w.estimate.state))
    if status:
        return status
    load(&w.block, normal, normals)
    move(w.block.kernels, &r.output, out, &r.value, &r.noise, normal)
    if r.output.rotations.count:
        assign(stored, &r.embedding.chart)
        settle_mean(w.block.kernels, &r.output, out, stored)
    return check_range(&w.block, stored if r.output.rotations.count else out)


cdef inline Status evaluate_drawn(Workspace* w, Regressor* r, const Array* normals) noexcept nogil:
    cdef Status status = find_noise(r, &w.estimate.state)
    cdef M chol = &r.embedding.joint.chol
    cdef int n = r.input.dof, i, j, lane
    cdef size_t address
    cdef double total
    for lane in range(w.block.lanes):
        address = locate(normals, w.block.track[lane], w.block.row[lane])
        for i in range(n, r.dimension):
            total = 0
            for j in range(n, i + 1):
                total += get(chol, i, j, lane) * entry(normals, address, r.output.dof + j - n, 0)
            put(&r.centre, i, 0, lane, total)
    return status or evaluate_centre(r, &r.embedding.joint)

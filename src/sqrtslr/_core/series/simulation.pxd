# Drawing a block of tracks from the model.

from ..base.block cimport check_range, load
from ..base.codes cimport OK, Status
from ..base.kernels cimport M
from ..base.problem cimport Array
from ..regress.geometry cimport move
from ..regress.regression cimport regress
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
            status = draw(w, &w.transition, &series.state_draws, &e.shift, &e.state.mean)
        status = status or draw(w, &w.sensor.regressor, &series.measurement_draws,
                                &w.sensor.whitened, &w.sensor.y)
        status = status or tick(w, row)
        if status:
            return status
        store_row(w, w.results.mean, &e.state.mean, row)
        store_row(w, w.results.measurements, &w.sensor.y, row)
    return OK


cdef inline Status draw(Workspace* w, Regressor* r, const Array* normals, M normal,
                        M out) noexcept nogil:
    cdef Status status = regress(r, &w.estimate.state)
    if status:
        return status
    load(&w.block, normal, normals)
    move(w.block.kernels, &r.output, out, &r.value, &r.noise, normal)
    return check_range(&w.block, out)

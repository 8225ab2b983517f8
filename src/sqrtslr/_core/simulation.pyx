"""Drawing a block of tracks from the model."""

from .angles cimport wrap
from .block cimport OK, load
from .estimate cimport Estimate
from .kernels cimport LEFT_LOWER, M
from .problem cimport Array
from .regression cimport regress
from .regressor cimport Regressor
from .report cimport store_row
from .steps cimport check_range
from .workspace cimport Series, go_to_row, start, tick


cdef Status simulate(Workspace* w) noexcept nogil:
    """Turn standard normal draws, in `init_mean` and `y`, into states and measurements."""
    cdef const Series* series = w.series
    cdef Estimate* e = &w.estimate
    cdef Py_ssize_t row
    cdef Status status = OK
    start(w)
    for row in range(series.steps):
        go_to_row(&w.block, row)
        if row + series.predict_first > 0:
            status = draw(w, &w.transition, &series.init_mean, &e.shift, &e.state.mean)
        status = status or draw(w, &w.sensor.regressor, &series.y, &w.sensor.whitened, &w.sensor.y)
        status = status or tick(w, 0, row)
        if status:
            return status
        store_row(w, w.results.mean, &e.state.mean, row)
        store_row(w, w.results.innovation, &w.sensor.y, row)
    return OK


cdef Status draw(Workspace* w, Regressor* r, const Array* normals, M normal, M out) noexcept nogil:
    cdef Status status = regress(r, &w.estimate.state)
    if status:
        return status
    load(&w.block, normal, normals)
    w.block.kernels.multiply(out, &r.value, &r.noise, normal, LEFT_LOWER)
    wrap(out, r.map.angles)
    return check_range(&w.block, out)

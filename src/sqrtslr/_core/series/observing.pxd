# The distribution of each row's measurement, given a Gaussian for its state.

from libc.math cimport sqrt

from ..base.block cimport blame_overflow, check_range, load
from ..base.codes cimport OK, Status
from ..regress.geometry cimport normalise, stored_mean
from ..regress.linearise cimport linearise
from ..regress.regressor cimport Regressor, stored_value
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from ..step.operations cimport reset_regression
from ..step.predict cimport restart
from ..step.tails cimport apply_weights
from .workspace cimport Workspace, go_to_row, tick
from .write_results cimport store_row


cdef inline Status observe(Workspace* w) noexcept nogil:
    """The states are the series' `init`, and the results' mean and chol the measurements'."""
    cdef Estimate* e = w.estimate
    cdef Regressor* r = &w.sensor.regressor
    cdef Py_ssize_t row
    cdef Status status
    for row in range(w.series.steps):
        go_to_row(w.block, row)
        load(w.block, stored_mean(&e.state), &w.series.init_mean)
        load(w.block, &e.state.chol, &w.series.init_chol)
        restart(e)
        status = linearise(r, &e.state, NULL) or tick(w, row)
        if status:
            return status
        if r.non_gaussian:
            take_variance(w.sensor)
        w.block.kernels.invert(&r.noise, &r.cross, NULL, NULL, r.scratch)
        normalise(&r.output, &r.value)
        reset_regression(r)
        if check_range(w.block, &r.value) or not w.block.kernels.finite(&r.noise):
            return check_range(w.block, &r.value) or blame_overflow(w.block, &r.noise)
        store_row(w, w.results.mean, stored_value(r), row)
        store_row(w, w.results.chol, &r.noise, row)
    return OK


cdef inline void take_variance(Sensor* sensor) noexcept nogil:
    """Widen each Student's t scale to its standard deviation, and add the residuals."""
    cdef Regressor* r = &sensor.regressor
    cdef double dof
    cdef int k
    for k in range(r.map.mean_count * r.block.lanes):
        dof = r.map.means[k // r.block.lanes].dof
        sensor.tails.widening[k] = sqrt(dof / (dof - 2)) if dof else 1
    apply_weights(r, sensor.tails.widening)

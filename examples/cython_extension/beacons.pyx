"""A wanderer in the plane, located in float32 by its distances from some beacons."""

from libc.math cimport hypot
from libc.string cimport memset

cimport sqrtslr.capi as c

import numpy as np

from sqrtslr import observe

cdef const c.sqrtslr_api* ss = c.sqrtslr_import()


cdef int distances(int count, int n, int size, const float* x, const double* const* inputs,
                   float* out, void* data) noexcept nogil:
    cdef const double* beacons = <const double*>data
    cdef int k, p
    for k in range(size):
        for p in range(count):
            out[k * count + p] = hypot(x[p] - beacons[2 * k], x[count + p] - beacons[2 * k + 1])
    return 1


def smooth(const float[:, ::1] y, const double[:, ::1] beacons, double step_std, double range_std):
    """Return the smoothed means, their factors and the log-likelihood, given distances (T, m)."""
    if beacons.shape[0] != y.shape[1] or beacons.shape[1] != 2:
        raise ValueError("beacons must have a row (x, y) for each column of distances")
    cdef double[4] identity = [1, 0, 0, 1]
    cdef double[2] step_stds = [step_std, step_std]
    cdef double[::1] range_stds = np.full(y.shape[1], range_std)
    cdef float[2] prior_mean = [0, 0]
    cdef float[4] prior_chol = [1, 0, 0, 1]
    cdef float[:, ::1] mean = np.empty((y.shape[0], 2), np.float32)
    cdef float[:, :, ::1] chol = np.empty((y.shape[0], 2, 2), np.float32)

    cdef c.sqrtslr_conditional walk, sensor
    memset(&walk, 0, sizeof(walk))
    walk.struct_size = sizeof(walk)
    walk.n = walk.size = 2
    walk.mean.kind, walk.mean.constant = c.SQRTSLR_CONSTANT, &identity[0]
    walk.noise.kind, walk.noise.constant = c.SQRTSLR_CONSTANT, &step_stds[0]
    walk.noise_form = c.SQRTSLR_STD

    memset(&sensor, 0, sizeof(sensor))
    sensor.struct_size = sizeof(sensor)
    sensor.n, sensor.size = 2, y.shape[1]
    sensor.mean.kind = c.SQRTSLR_STATE_FUNCTION
    sensor.mean.function_f32, sensor.mean.data = distances, <void*>&beacons[0, 0]
    sensor.noise.kind, sensor.noise.constant = c.SQRTSLR_CONSTANT, &range_stds[0]
    sensor.noise_form = c.SQRTSLR_STD

    cdef c.sqrtslr_options options
    memset(&options, 0, sizeof(options))
    options.struct_size = sizeof(options)
    options.dtype = c.SQRTSLR_FLOAT32

    cdef c.sqrtslr_series series
    memset(&series, 0, sizeof(series))
    series.struct_size = sizeof(series)
    series.rows, series.y = y.shape[0], &y[0, 0]
    series.prior_mean, series.prior_chol = &prior_mean[0], &prior_chol[0]
    series.mean, series.chol = &mean[0, 0], &chol[0, 0, 0]

    cdef c.sqrtslr_workspace* workspace = NULL
    cdef int status
    try:
        with nogil:
            status = ss.open(&workspace, &walk, &sensor, &options) or ss.smooth(workspace, &series)
        if status:
            raise ValueError(ss.status_text(status).decode())
        return np.asarray(mean), np.asarray(chol), ss.report(workspace).log_likelihood
    finally:
        ss.close(workspace)


def follow(model, const double[:, ::1] y, const double[::1] dt):
    """Return the last estimate under a Python model whose one input is the transition's `dt`."""
    if dt.shape[0] != y.shape[0] or y.shape[1] != len(observe(model, model.prior).mean):
        raise ValueError("y must have a measurement for each dt")
    cdef double[::1] mean = model.prior.mean.astype(float)
    cdef double[:, ::1] chol = model.prior.chol.astype(float)
    cdef c.sqrtslr_workspace* workspace = NULL
    cdef const double* inputs[1]
    cdef Py_ssize_t row = 0
    cdef int status = ss.open_model(&workspace, <void*>model, NULL)
    with nogil:
        while row < y.shape[0] and not status:
            inputs[0] = &dt[row]
            status = ss.step(workspace, inputs, NULL, &mean[0], &chol[0, 0], &y[row, 0])
            row += 1
    ss.close(workspace)
    if status:
        raise ValueError(ss.status_text(status).decode())
    return np.asarray(mean), np.asarray(chol)

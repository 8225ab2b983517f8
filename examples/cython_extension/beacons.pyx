"""A wanderer in the plane, located in float32 by its distances from some beacons."""

from libc.math cimport hypot
from libc.string cimport memset

cimport sqrtslr.capi as c

import numpy as np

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

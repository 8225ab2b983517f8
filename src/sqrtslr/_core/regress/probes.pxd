# A map's mean at a few points beside those of a regression, which then reuses their memory.

from libc.math cimport M_PI, fabs, remainder, sqrt

from ..base.codes cimport Status
from ..base.kernels cimport M, Matrix, by_rows, epsilon, get, put
from .geometry cimport first_row, is_angle, size_at
from .means cimport evaluate_mean
from .regressor cimport Regressor, has_single_digits

cdef struct Probe:
    Matrix points, values  # flat


cdef inline Probe probe_at(const Regressor* r, M mean, int count) noexcept nogil:
    """Copies of a flat mean, with w = 0. There is room for four, and twelve with a rotation."""
    cdef int lanes = r.block.lanes, i, p, lane
    cdef Probe probe = Probe(
        by_rows(r.sample.points.data, r.dimension, count, lanes, r.block.single),
        by_rows(r.sample.values.data, r.output.dim, count, lanes, r.block.single),
    )
    for i in range(r.dimension):
        for p in range(count):
            for lane in range(lanes):
                put(&probe.points, i, p, lane, get(mean, i, 0, lane) if i < mean.rows else 0)
    return probe


cdef inline void shift_point(const Probe* probe, int i, int p, double step) noexcept nogil:
    cdef int lane
    for lane in range(probe.points.lanes):
        put(&probe.points, i, p, lane, get(&probe.points, i, p, lane) + step)


cdef inline Status evaluate_probe(Regressor* r, const Probe* probe, M chart) noexcept nogil:
    """The function need not be defined there, so only an interruption should end the step."""
    r.embedding.origin, r.caller.probing = chart[0], True
    cdef Status status = evaluate_mean(r, &probe.points, &probe.values, True)
    r.caller.probing = False
    return status


cdef inline double blur_at(const Regressor* r, const Probe* probe, int i, int lane) noexcept nogil:
    """One rounding of component i."""
    return epsilon(has_single_digits(r)) * size_at(&r.output, &probe.values, i, lane)


cdef inline Probe probe_turns(const Regressor* r, M mean, int k, double step,
                              bint twice) noexcept nogil:
    """A step either way about each axis of rotation k, and perhaps one `twice` as long."""
    cdef Probe probe = probe_at(r, mean, 12 if twice else 6)
    cdef int p
    for p in range(probe.points.cols):
        shift_point(&probe, first_row(&r.input, k) + p // 2 % 3, p,
                    (1 + p // 6) * (-step if p % 2 else step))
    return probe


cdef inline double read_gradient(double* gradient, const Regressor* r, const Probe* probe, int i,
                                 int lane) noexcept nogil:
    """Component i's differences over those steps. Returns the sum of their sizes."""
    cdef int a
    for a in range(3):
        gradient[a] = change_at(r, probe, i, 2 * a, lane)
        if probe.points.cols > 6:  # Richardson's extrapolation
            gradient[a] = (8 * gradient[a] - change_at(r, probe, i, 6 + 2 * a, lane)) / 6
    return fabs(gradient[0]) + fabs(gradient[1]) + fabs(gradient[2])


cdef inline double change_at(const Regressor* r, const Probe* probe, int i, int p,
                             int lane) noexcept nogil:
    cdef double change = get(&probe.values, i, p, lane) - get(&probe.values, i, p + 1, lane)
    return remainder(change, 2 * M_PI) if is_angle(&r.output, i) else change


cdef inline Probe probe_skew_turn(const Regressor* r, M mean, int first, int end) noexcept nogil:
    """The mean with these rotations turned about no special axis, and the mean itself."""
    cdef Probe probe = probe_at(r, mean, 2)
    cdef int i, k
    for k in range(first, end):
        for i in range(3):
            shift_point(&probe, first_row(&r.input, k) + i, 0, 0.03 * sqrt(1 + i + k))
    return probe


cdef inline bint responds(const Regressor* r, const Probe* probe, int i, int lane) noexcept nogil:
    return fabs(change_at(r, probe, i, 0, lane)) > 16 * blur_at(r, probe, i, lane)

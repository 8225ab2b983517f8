# Back through  e <- e - axis (free' e),  which keeps sigma points off a sensor's blind axis.
#
# With P the rotation's covariance,  P free  lies along the axis and  free' axis = 1.  The axis is
# normal to the rows of G, the differences of the sensor's values at a probe.

from libc.math cimport sqrt
from libc.string cimport memset

from ..base.kernels cimport Belief, M, Matrix, by_rows, get, itemsize, put
from ..regress.blind_axes cimport covariance, find_across, is_any_blind, probe_for_axis, subtract
from ..regress.geometry cimport first_row
from ..regress.probes cimport Probe, evaluate_probe, read_gradient
from ..regress.regressor cimport Regressor
from ..regress.three_vectors cimport add_outer, adjugate, dot
from .functions cimport pull_means
from .reversal cimport Reversal
from .rotations_back cimport flatten_back


cdef inline void leave_back(const Reversal* b, M adjoints, M points, M chol) noexcept nogil:
    """Given the points as they were placed. It leaves each axis's adjoint in `b.axes`."""
    cdef const Regressor* r = b.regressor
    cdef double axis[3]
    cdef double free[3]
    cdef double e[3]
    cdef double given[3]
    cdef double of_axis[3]
    cdef double of_free[3]
    cdef int first, a, k, p, lane
    for k in range(r.input.rotations.count):
        first = first_row(&r.input, k)
        for lane in range(points.lanes):
            read_vector(axis, &r.blind_axes, first, 0, lane)
            read_vector(free, &r.blind_axes, first, 1, lane)
            memset(of_axis, 0, sizeof(of_axis))
            memset(of_free, 0, sizeof(of_free))
            for p in range(points.cols):
                read_vector(e, points, first, p, lane)
                read_vector(given, adjoints, first, p, lane)
                subtract(of_axis, given, dot(free, e))
                subtract(of_free, e, dot(axis, given))
                for a in range(3):
                    put(adjoints, first + a, p, lane, given[a] - free[a] * dot(axis, given))
            if dot(axis, axis):
                free_turn_back(b, of_axis, of_free, axis, free, chol, first, lane)
            for a in range(3):
                put(&b.axes, first + a, 0, lane, of_axis[a])


cdef inline void free_turn_back(const Reversal* b, double* of_axis, const double* of_free,
                                const double* axis, const double* free, M chol, int first,
                                int lane) noexcept nogil:
    """d free = K (variance d axis - dP free) - free (free' d axis),  where K inverts P across the
    axis."""
    cdef double across[2][3]
    cdef double pulled[3]
    cdef double row[3]
    cdef double variances[2]
    cdef int a, j
    find_across(across, variances, axis, chol, first, lane)
    memset(pulled, 0, sizeof(pulled))
    for j in range(2):
        if variances[j]:
            subtract(pulled, across[j], -dot(across[j], of_free) / variances[j])
    subtract(of_axis, free, dot(of_free, free))
    subtract(of_axis, pulled, -covariance(free, free, chol, first, lane))
    for j in range(first + 3):
        read_vector(row, chol, first, j, lane)
        for a in range(3):
            put(&b.joint.chol, first + a, j, lane, get(&b.joint.chol, first + a, j, lane)
                - pulled[a] * dot(free, row) - free[a] * dot(pulled, row))


cdef inline void axes_back(const Reversal* b, const Belief* about) noexcept nogil:
    """d axis = -(G' G)^+ G' dG axis.  It spoils the sample."""
    cdef Regressor* r = b.regressor
    cdef Probe probe
    cdef Matrix seeds
    cdef int k, lane
    for k in range(r.input.rotations.count):
        if not is_any_blind(r, k):
            continue
        probe = probe_for_axis(r, &about.mean, k)
        if evaluate_probe(r, &probe, &about.stored):
            return
        seeds = by_rows(b.values.data, r.output.dim, probe.points.cols, r.block.lanes,
                        r.block.single)
        memset(seeds.data, 0, seeds.rows * seeds.row_step * itemsize(seeds.single))
        for lane in range(r.block.lanes):
            seed_probe(b, &seeds, &probe, first_row(&r.input, k), lane)
        if r.output.rotations.count:
            flatten_back(b, &seeds, &probe.values)
        pull_means(b, &probe.points, &seeds)


cdef inline void seed_probe(const Reversal* b, M seeds, const Probe* probe, int first,
                            int lane) noexcept nogil:
    cdef const Regressor* r = b.regressor
    cdef double sums[9]
    cdef double inverse[9]
    cdef double axis[3]
    cdef double vector[3]
    cdef double solved[3]
    cdef double[4] weights = [1, -1, 0, 0]
    cdef int a, i, p
    read_vector(axis, &r.blind_axes, first, 0, lane)
    if not dot(axis, axis):
        return
    if seeds.cols > 6:  # as `read_gradient` has them
        weights = [8 / 6.0, -8 / 6.0, -1 / 6.0, 1 / 6.0]
    memset(sums, 0, sizeof(sums))
    for i in range(r.output.dim):
        if read_gradient(vector, r, probe, i, lane):
            add_outer(sums, vector)
    cdef double length = sqrt(sums[0] + sums[4] + sums[8])
    for a in range(3):
        vector[a] = length * axis[a]
    add_outer(sums, vector)
    adjugate(inverse, sums)
    read_vector(vector, &b.axes, first, 0, lane)
    for a in range(3):
        solved[a] = dot(inverse + 3 * a, vector) / dot(inverse, sums)
    for i in range(r.output.dim):
        if read_gradient(vector, r, probe, i, lane):
            for p in range(seeds.cols):
                put(seeds, i, p, lane,
                    -dot(vector, solved) * axis[p // 2 % 3] * weights[p // 6 * 2 + p % 2])


cdef inline void read_vector(double* out, M m, int first, int j, int lane) noexcept nogil:
    cdef int a
    for a in range(3):
        out[a] = get(m, first + a, j, lane)

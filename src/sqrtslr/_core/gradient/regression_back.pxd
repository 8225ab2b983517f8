# Back through Corollary 1: from the adjoints of a regression to those of its Gaussian.

from cython cimport floating
from libc.math cimport sqrt

from ..base.kernels cimport (
    Belief, M, Matrix, Points, by_rows, clear, get, part_of, put, transpose_of,
)
from ..regress.embedding cimport joint_of
from ..regress.regressor cimport LINEAR, SIGMA_POINTS, Regressor, without_probe
from ..regress.winding cimport place_points
from .adjoints cimport add, add_product, find_cov, multiply, symmetrise, transpose
from .blind_axes_back cimport axes_back, leave_back
from .functions cimport (
    pull_averaged_noises, pull_matrices, pull_means, pull_plain_noises, pull_slopes,
)
from .reversal cimport Reversal
from .rotations_back cimport column_of, flatten_back, take_rotations


cdef inline void regress_back(const Reversal* b, const Belief* about) noexcept nogil:
    """Once the regression has been made again. Fills `b.joint`, whose factor's adjoint is right in
    its lower triangle."""
    cdef const Regressor* r = b.regressor
    cdef const Belief* joint = joint_of(r, about)
    cdef int n = r.input.dim, extra = r.map.noise_size
    cdef Matrix part, room
    clear(&b.joint.mean)
    clear(&b.joint.chol)
    if extra:  # whose columns were a part of the noise
        part = part_of(&b.joint_cross, 0, n, r.output.dim, extra)
        multiply(r.block.kernels, &part, &b.noise, part_of(&r.joint_cross, 0, n, part.rows, extra))
    if r.method == SIGMA_POINTS:
        sample_back(b, about)
    else:
        slope_back(b, joint)
    if extra:
        entering_back(b, &joint.chol)
    pull_plain_noises(b)
    if r.own_noise.uses_state:
        place_points(r, &r.sample, &joint.mean, &joint.chol)
        part = pull_averaged_noises(b, without_probe(&r.sample, &r.sample.points, &room))
        spread_back(&b.joint.chol, part, &r.sample.rule)


cdef inline bint has_sigma_points(const Regressor* r) noexcept nogil:
    return r.method == SIGMA_POINTS or r.own_noise.uses_state


cdef inline void slope_back(const Reversal* b, const Belief* joint) noexcept nogil:
    """cross = slope L,  and the value is that at the mean."""
    cdef const Regressor* r = b.regressor
    transpose(r.block.kernels, &b.flipped, &r.joint_slope)
    multiply(r.block.kernels, &b.joint.chol, &b.flipped, b.joint_cross)
    multiply(r.block.kernels, &b.slope, &b.joint_cross, transpose_of(&joint.chol))
    if r.method == LINEAR:
        multiply(r.block.kernels, &b.joint.mean, &b.flipped, b.value)
        add_product(r.block.kernels, &b.slope, &b.value, transpose_of(&joint.mean))
        pull_matrices(b)
        return
    take_rotations(&r.output, &b.value, &b.chart)
    pull_means(b, &r.centre, &b.value)
    pull_slopes(b)


cdef inline void sample_back(const Reversal* b, const Belief* about) noexcept nogil:
    cdef const Regressor* r = b.regressor
    cdef const Belief* joint = joint_of(r, about)
    cdef Matrix room, other
    cdef M points = without_probe(&r.sample, &r.sample.points, &room)
    cdef Matrix seeds = by_rows(b.values.data, r.output.dim, points.cols, points.lanes,
                                points.single)
    multiply(r.block.kernels, &b.residual, &b.noise, r.sample.residual)
    if r.sample.rule.nodes != NULL:
        nodes_back(b, &seeds, &r.sample.rule)
    elif seeds.single:
        axes_sums_back(<float*>seeds.data, b, seeds, r.sample.rule)
    else:
        axes_sums_back(<double*>seeds.data, b, seeds, r.sample.rule)
    if r.output.rotations.count:
        flatten_back(b, &seeds, without_probe(&r.sample, &r.sample.values, &other))
    cdef Matrix adjoints = pull_means(b, points, &seeds)
    if r.any_blind:
        place_points(r, &r.sample, &joint.mean, &joint.chol)
        leave_back(b, &adjoints, points, &about.chol)
    spread_back(&b.joint.chol, adjoints, &r.sample.rule)
    if r.any_blind:
        axes_back(b, about)


cdef inline void axes_sums_back(floating* data, const Reversal* b, Matrix seeds,
                                Points rule) noexcept nogil:
    """The sums of regress.h, for a rule on the axes."""
    cdef Py_ssize_t n = rule.count // 2, lanes = seeds.lanes, step = b.residual.col_step, at, j
    cdef const floating* value = <floating*>b.value.data
    cdef const floating* cross = <floating*>b.joint_cross.data
    cdef const floating* residual = <floating*>b.residual.data
    cdef double weight = sqrt(0.25 * rule.outer / n), per_step = 0.5 / rule.radius
    cdef double shared, pair, apart
    cdef floating* row
    for at in range(seeds.rows * lanes):
        row = data + at // lanes * seeds.row_step + at % lanes
        shared = value[at]
        if rule.gamma > 0:
            shared += sqrt(rule.gamma) * residual[at + n * step]
        if rule.centred:
            row[2 * n * lanes] = <floating>(value[at] - rule.outer * shared)
        shared *= 0.5 * rule.outer
        for j in range(n):
            shared -= weight * residual[at + j * step]
        shared /= n
        for j in range(n):
            pair, apart = shared + weight * residual[at + j * step], per_step * cross[at + j * step]
            row[2 * j * lanes], row[(2 * j + 1) * lanes] = pair + apart, pair - apart


cdef inline void nodes_back(const Reversal* b, M seeds, const Points* rule) noexcept nogil:
    """The residuals are orthogonal to the rest, so each value has  w (value + cross z) + sqrt(w)
    residual  of their adjoints."""
    cdef int n = b.joint_cross.cols, i, j, p, lane
    cdef double total
    for lane in range(seeds.lanes):
        for i in range(seeds.rows):
            for p in range(rule.count):
                total = get(&b.value, i, 0, lane)
                for j in range(n):
                    total += get(&b.joint_cross, i, j, lane) * rule.nodes[p * n + j]
                put(seeds, i, p, lane,
                    rule.weights[p] * total + rule.root_weights[p] * get(&b.residual, i, p, lane))
            if rule.centred:
                put(seeds, i, rule.count, lane, 0)


cdef inline void spread_back(M adjoint, Matrix points, const Points* rule) noexcept nogil:
    """Each point is  mean + L z."""
    cdef Matrix columns
    cdef int j, p
    if rule.nodes != NULL:
        for j in range(adjoint.cols):
            columns = column_of(adjoint, j)
            for p in range(rule.count):
                add(&columns, column_of(&points, p), rule.nodes[p * adjoint.cols + j])
        return
    columns = part_of(adjoint, 0, 0, adjoint.rows, rule.count // 2)
    for p in range(2):
        add(&columns, every_other(part_of(&points, 0, p, points.rows, 1)),
            -rule.radius if p else rule.radius)


cdef inline Matrix every_other(Matrix m) noexcept nogil:
    m.col_step *= 2
    return m


cdef inline void entering_back(const Reversal* b, M joint) noexcept nogil:
    """From the last block of the joint factor to the covariance of w."""
    cdef int n = b.regressor.input.dim, extra = b.entering_chol.rows
    cdef Matrix block = part_of(joint, n, n, extra, extra)
    b.joint.kernels.copy(&b.entering_chol, &block)
    block = part_of(&b.joint.chol, n, n, extra, extra)
    b.joint.kernels.copy(&b.entering.chol, &block)
    symmetrise(&b.entering, &b.entering_chol)
    find_cov(&b.entering, &b.entering_chol)

# Back through a map's functions, from their values to the points and the parameters.

from libc.string cimport memset

from ..base.kernels cimport M, Matrix, by_rows, diagonal_of, itemsize, part_of
from ..base.problem cimport Mean, Noise, is_diagonal
from ..regress.embedding cimport arguments_of, lift_points
from ..regress.evaluate cimport is_silent
from ..regress.noise cimport root_weight
from ..regress.regressor cimport Regressor
from .adjoints cimport add, combine
from .pullbacks cimport pull, pull_matrix, seeds_for, shaped
from .reversal cimport Reversal
from .rotations_back cimport column_of, lift_back


cdef inline Matrix pull_means(const Reversal* b, M points, M seeds) noexcept nogil:
    """Adds to the mean's adjoint, and returns that of the flat points' offsets from it."""
    cdef Regressor* r = b.regressor
    cdef Matrix adjoints = start_points(b, points), place, own
    cdef const Mean* mean
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        if not is_silent(&r.caller, mean.start, mean.size):
            place = seeds_for(&b.puller, &b.means[k], points.cols)
            own = part_of(seeds, mean.start, 0, mean.size, points.cols)
            r.block.kernels.copy(&place, &own)
            own = pull(&b.puller, &b.means[k], arguments_of(r, mean, points))
            add_part(r, mean, &adjoints, own)
    return finish_points(b, adjoints, points)


cdef inline void pull_slopes(const Reversal* b) noexcept nogil:
    """The same for the derivative at the centre. A part's columns are the state's, and its w's."""
    cdef Regressor* r = b.regressor
    cdef Matrix adjoints = start_points(b, &r.centre), place, columns, own
    cdef const Mean* mean
    cdef int n = r.input.dim, k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        if is_silent(&r.caller, mean.start, mean.size):
            continue
        place = shaped(seeds_for(&b.puller, &b.slopes[k], 1), mean.size, n + mean.noise_size)
        columns = part_of(&place, 0, 0, mean.size, n)
        own = part_of(&b.slope, mean.start, 0, mean.size, n)
        r.block.kernels.copy(&columns, &own)
        columns = part_of(&place, 0, n, mean.size, mean.noise_size)
        own = part_of(&b.slope, mean.start, n + mean.noise_start, mean.size, mean.noise_size)
        r.block.kernels.copy(&columns, &own)
        add_part(r, mean, &adjoints,
                 pull(&b.puller, &b.slopes[k], arguments_of(r, mean, &r.centre)))
    finish_points(b, adjoints, &r.centre)


cdef inline void pull_matrices(const Reversal* b) noexcept nogil:
    """For a map that is linear."""
    cdef const Regressor* r = b.regressor
    cdef const Mean* mean
    cdef int k
    for k in range(r.map.mean_count):
        mean = &r.map.means[k]
        pull_matrix(&b.puller, &b.slopes[k],
                    part_of(&b.slope, mean.start, 0, mean.size, b.slope.cols), no_point(b))


cdef inline void pull_plain_noises(const Reversal* b) noexcept nogil:
    """Those that are not averaged. One that is taken by lanes reads the mean."""
    cdef const Regressor* r = b.regressor
    cdef const Noise* noise
    cdef Matrix block, seeds
    cdef int k
    for k in range(r.map.noise_count):
        noise = &r.map.noises[k]
        if noise.source.uses_state:
            continue
        block = block_of(b, noise)
        if noise.source.by_lane:
            seeds = shaped(seeds_for(&b.puller, &b.noises[k], 1), block.rows, block.cols)
            r.block.kernels.copy(&seeds, &block)
            add(&b.joint.mean, pull(&b.puller, &b.noises[k], r.centre), 1)
        else:
            pull_matrix(&b.puller, &b.noises[k], block, no_point(b))


cdef inline Matrix pull_averaged_noises(const Reversal* b, M points) noexcept nogil:
    """And the others, whose covariances were averaged over these points. As `pull_means`."""
    cdef Regressor* r = b.regressor
    cdef Matrix adjoints = start_points(b, points), seeds, block, own
    cdef Matrix states = part_of(<M>&r.embedding.points if r.embedding.used else points, 0, 0,
                                 r.input.size, points.cols)
    cdef const Noise* noise
    cdef int k, p
    for k in range(r.map.noise_count):
        noise = &r.map.noises[k]
        if not noise.source.uses_state or is_silent(&r.caller, noise.start, noise.size):
            continue
        seeds, block = seeds_for(&b.puller, &b.noises[k], points.cols), block_of(b, noise)
        for p in range(points.cols):
            own = shaped(column_of(&seeds, p), block.rows, block.cols)
            r.block.kernels.copy(&own, &block)
            combine(own, 0, block, root_weight(&r.sample.rule, p) ** 2)
        own = part_of(&adjoints, 0, 0, r.input.dim, points.cols)
        add(&own, pull(&b.puller, &b.noises[k], states), 1)
    return finish_points(b, adjoints, points)


cdef inline Matrix block_of(const Reversal* b, const Noise* noise) noexcept nogil:
    cdef int past = noise.start - b.noise.rows  # the output's rows, to those of w
    cdef Matrix block = part_of(&b.noise, noise.start, noise.start, noise.size, noise.size)
    if past >= 0:
        block = part_of(&b.entering.cov, past, past, noise.size, noise.size)
    return diagonal_of(&block) if is_diagonal(noise) else block


cdef inline Matrix no_point(const Reversal* b) noexcept nogil:
    return part_of(&b.column, 0, 0, 0, 1)


cdef inline Matrix start_points(const Reversal* b, M points) noexcept nogil:
    cdef Matrix adjoints = by_rows(b.points.data, points.rows, points.cols, points.lanes,
                                   points.single)
    memset(adjoints.data, 0, adjoints.rows * adjoints.row_step * itemsize(adjoints.single))
    if b.regressor.embedding.used:
        lift_points(b.regressor, points)
    return adjoints


cdef inline void add_part(const Regressor* r, const Mean* mean, M adjoints,
                          Matrix own) noexcept nogil:
    cdef int n = r.input.dim
    cdef Matrix rows = part_of(adjoints, 0, 0, n, own.cols)
    add(&rows, own, 1)
    rows = part_of(adjoints, n + mean.noise_start, 0, mean.noise_size, own.cols)
    add(&rows, part_of(&own, n, 0, mean.noise_size, own.cols), 1)


cdef inline Matrix finish_points(const Reversal* b, Matrix adjoints, M points) noexcept nogil:
    cdef Matrix means = b.joint.mean
    if b.regressor.input.rotations.count:
        lift_back(b, &adjoints, points)
    else:
        means.cols, means.col_step = adjoints.cols, 0
        add(&means, adjoints, 1)
    return adjoints

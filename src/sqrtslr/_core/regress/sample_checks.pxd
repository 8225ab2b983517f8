# What sigma points can miss unseen: a noise that rounding swallows, and whole turns.

from libc.math cimport INFINITY, M_PI, fabs, remainder, sqrt

from ..base.block cimport note_diagnostic
from ..base.codes cimport HALF_TURN, INTERRUPTED, OBSERVATION, OK, RESOLUTION, SHARP_SENSOR, Status
from ..base.kernels cimport Belief, M, Points, epsilon, get, put
from ..base.pivots cimport row_peak
from .evaluate cimport all_missing
from .geometry cimport first_row, is_angle, size_at, stored_row
from .probes cimport Probe, blur_at, evaluate_probe, probe_at, shift_point
from .regressor cimport Regressor, Sample, has_single_digits, is_exact, reads_row


cdef inline double blur_of(const Regressor* r, int i, int lane) noexcept nogil:
    """The cross-covariance that rounding alone could give an output."""
    cdef double size = size_at(&r.output, &r.value, i, lane)
    cdef int j
    for j in range(r.dimension):
        size += fabs(get(&r.joint_cross, i, j, lane))
    return 8 * epsilon(has_single_digits(r)) * size


cdef inline void clean_entering(const Regressor* r) noexcept nogil:
    """A rule that moves x and w together leaves rounding where w has no cross."""
    cdef double blur
    cdef int i, j, lane
    for lane in range(r.block.lanes):
        for i in range(r.output.dim):
            blur = blur_of(r, i, lane)
            for j in range(r.input.dim, r.dimension):
                if fabs(get(&r.joint_cross, i, j, lane)) <= blur < INFINITY:
                    put(&r.joint_cross, i, j, lane, 0)


cdef inline void watch_lost_noise(Regressor* r) noexcept nogil:
    """A w that rounding has swallowed whole would pass for no noise at all."""
    cdef bint observing = r.caller.side == OBSERVATION
    cdef double lost
    cdef int i, lane
    for lane in range(r.block.lanes):
        lost = least_idle_spread(r, lane)
        if lost < INFINITY:
            for i in range(r.output.dim):
                if is_exact(r, i, lane) and lost < blur_of(r, i, lane):
                    if observing or not moves(&r.cross, i, 0, 1, r.input.dim, lane):
                        note_diagnostic(r.block, SHARP_SENSOR if observing else RESOLUTION, i, lane,
                                        r.in_float32, False)


cdef inline double least_idle_spread(const Regressor* r, int lane) noexcept nogil:
    """Among the components of w that have a spread, but no cross."""
    cdef double least = INFINITY, spread
    cdef int j
    for j in range(r.input.dim, r.dimension):
        spread = get(&r.embedding.joint.chol, j, j, lane)
        if 0 < spread < least and not moves(&r.joint_cross, 0, j, r.output.dim, 1, lane):
            least = spread
    return least


cdef inline bint moves(M cross, int row, int col, int rows, int cols, int lane) noexcept nogil:
    cdef int i, j
    for i in range(row, row + rows):
        for j in range(col, col + cols):
            if get(cross, i, j, lane):
                return True
    return False


cdef inline Status watch_angles(Regressor* r, const Belief* about) noexcept nogil:
    """Before a sample. Past a half turn, an angle's sine and cosine turn back to the mean's."""
    cdef Probe probe
    cdef Status status
    cdef bint probed
    cdef int row, k, p, lane
    for k in range(r.input.angles.count):
        row, probed = r.input.angles.index[k], False
        for lane in range(r.block.lanes):
            if r.block.diagnostics[lane].cause or not passes_half_turn(r, &about.chol, row, lane):
                continue
            if not probed:
                probe, probed = probe_at(r, &about.mean, 4), True
                for p in range(4):
                    shift_point(&probe, row, p, 0.9 * (p - 1))
                status = evaluate_probe(r, &probe, &about.stored)
                if status == INTERRUPTED:
                    return status
            if not status and is_bent(r, &probe, lane):
                note_diagnostic(r.block, HALF_TURN, stored_row(&r.input, row), lane, False, False)
    return OK


cdef inline bint passes_half_turn(const Regressor* r, M chol, int row, int lane) noexcept nogil:
    """The outer nodes of a fine rule weigh too little to count."""
    cdef const Points* rule = &r.sample.rule
    cdef double beyond = 0, half_turn = M_PI - 1e-5, turn
    cdef int j, p
    if not reads_row(r, row):
        return False
    if rule.nodes == NULL:
        return rule.radius * row_peak(chol, row, lane) > half_turn
    for p in range(rule.count):
        turn = 0
        for j in range(row + 1):
            turn += get(chol, row, j, lane) * rule.nodes[p * r.dimension + j]
        if fabs(turn) > half_turn:
            beyond += rule.weights[p]
    return beyond > 0.01


cdef inline bint is_bent(const Regressor* r, const Probe* probe, int lane) noexcept nogil:
    """Whether some output leaves a straight line through four even points, but for whole turns."""
    cdef M values = &probe.values
    cdef double bend, size
    cdef int i, p
    for i in range(values.rows):
        size = fabs(get(values, i, 3, lane) - get(values, i, 0, lane))
        for p in range(2):
            bend = (get(values, i, p, lane) - 2 * get(values, i, p + 1, lane)
                    + get(values, i, p + 2, lane))
            if is_angle(&r.output, i):
                bend = remainder(bend, 2 * M_PI)
            if fabs(bend) > 16 * blur_at(r, probe, i, lane) + 1e-3 * size:
                return True
    return False


cdef inline void watch_half_turns(Regressor* r, M cross) noexcept nogil:
    """After a sample's sums. A rotation that has passed a half turn is taken for a nearer one."""
    cdef const Sample* sample = &r.sample
    cdef int first, k, lane
    for lane in range(r.block.lanes):
        if r.caller.gaps and all_missing(&r.caller, lane):
            continue
        if r.embedding.wraps:
            for k in range(r.input.rotations.count):
                if reads_row(r, first_row(&r.input, k)):
                    if widest_turn(&sample.points, first_row(&r.input, k), lane) > M_PI:
                        note_diagnostic(r.block, HALF_TURN, r.input.rotations.index[k], lane, False,
                                        False)
        for k in range(r.output.rotations.count):
            first = first_row(&r.output, k)
            if misses_probe(r, cross, first, lane) or misses_node(r, cross, first, lane):
                note_diagnostic(r.block, HALF_TURN, r.output.rotations.index[k], lane, False, False)


cdef inline double widest_turn(M points, int first, int lane) noexcept nogil:
    cdef double most = 0
    cdef int p
    for p in range(points.cols):
        most = max(most, get(points, first, p, lane) ** 2 + get(points, first + 1, p, lane) ** 2
                   + get(points, first + 2, p, lane) ** 2)
    return sqrt(most)


cdef inline bint misses_probe(const Regressor* r, M cross, int first, int lane) noexcept nogil:
    """Whether the fit fails near the centre, by a third of what a lost turn on one axis gives."""
    cdef double square = squared_miss(r, cross, first, 0, r.winding.direction, lane)
    return square * max(r.sample.rule.radius ** 2, cross.cols) > (2 * r.winding.near) ** 2


cdef inline bint misses_node(const Regressor* r, M cross, int first, int lane) noexcept nogil:
    """Whether it fails by a quarter turn at a node, which may weigh too little to move it."""
    cdef const Points* rule = &r.sample.rule
    cdef const double* node
    cdef int p
    if rule.nodes != NULL:
        for p in range(rule.count):
            node = rule.nodes + p * cross.cols
            if squared_miss(r, cross, first, 1 + p, node, lane) > (M_PI / 2) ** 2:
                return True
    return False


cdef inline double squared_miss(const Regressor* r, M cross, int first, int point,
                                const double* whitened, int lane) noexcept nogil:
    """Between a rotation's value at one of the sample's points and the fit there."""
    cdef M values = &r.sample.values
    cdef double square = 0, miss
    cdef int i, j
    for i in range(first, first + 3):
        miss = get(values, i, point, lane) - get(values, i, values.cols - 1, lane)
        for j in range(cross.cols):
            miss -= get(cross, i, j, lane) * whitened[j]
        square += miss * miss
    return square

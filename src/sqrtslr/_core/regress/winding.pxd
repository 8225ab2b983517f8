# Fitting a function's values at points, when some of them are angles.
#
# A function may wrap its angles, so its value at a point is known only up to whole turns. The
# right one is what is reached by going there from the centre. That is nearly always the nearest,
# which one more point, close to the centre, confirms. If it does not, the way is followed.

from libc.math cimport M_PI, NAN, copysign, fabs, fmod, isfinite, remainder, rint, sqrt

from ..base.arena cimport Arena, take_dirty
from ..base.codes cimport CALLBACK_FAILED, OK, Status
from ..base.kernels cimport M, Matrix, Points, get, itemsize, part_of, put, rarely
from .means cimport blame_mean, evaluate_mean
from .regressor cimport Regressor, Sample, without_probe

cdef extern from *:
    const double TURN "(2 * 3.14159265358979323846)"
    const double HALF "(3.14159265358979323846 + 1e-5)"  # a half turn, and its rounding
    const double NEAR "(1.0 / 64)"  # the probe's distance, in standard deviations
    const double SHRINK "(11.3137)"  # between scales; not a whole number, which would alias
    const double FINEST "(1.01)"  # the least growth from one scale to the next

cdef enum:
    DEEPEST = 24  # scales


cdef inline void open_winding(Regressor* r, Arena* arena, size_t points) noexcept nogil:
    cdef size_t count = points * r.block.lanes, item = itemsize(r.block.single)
    cdef int j
    r.winding.direction = <double*>take_dirty(arena, r.dimension, sizeof(double))
    r.winding.points = take_dirty(arena, count * r.dimension, item)
    r.winding.values = take_dirty(arena, count * r.output.dim, item)
    r.winding.turned = <double*>take_dirty(arena, count * r.map.wrapped.count, sizeof(double))
    r.winding.near = NEAR
    # No small whole multiples of these cancel, so neither do turns missed on two axes.
    if not arena.failed:
        for j in range(r.dimension):
            r.winding.direction[j] = NEAR * (1 + fmod(sqrt(2 + j * (j + M_PI)), 1))


cdef inline void place_points(const Regressor* r, const Sample* sample, M mean,
                              M chol) noexcept nogil:
    cdef Matrix room
    cdef M points = without_probe(sample, &sample.points, &room)
    cdef Points probe
    r.block.kernels.spread(points, mean, chol, &sample.rule)
    if rarely(points == &room):
        probe = Points(1, False, False, r.winding.direction, NULL, NULL, 0, 0, 0)
        room = part_of(&sample.points, 0, 0, points.rows, 1)
        r.block.kernels.spread(&room, mean, chol, &probe)


cdef inline Status take_sample(Regressor* r, const Sample* sample, M value,
                               M cross) noexcept nogil:
    """Evaluate the mean at the points. If the map winds, that takes the sums too."""
    cdef Status status = evaluate_mean(r, &sample.points, &sample.values, True)
    if status or not (r.map.wrapped.count or r.map.winds):
        return status
    cdef bint far = take_nearest(r, &sample.values)
    if not r.map.winds:
        return OK
    status = take_sums(r, sample, value, cross)
    if status or is_confirmed(r, sample, cross, far):
        return status
    return follow(r, sample) or take_sums(r, sample, value, cross)


cdef inline Status sum_sample(Regressor* r, const Sample* sample, M value, M cross) noexcept nogil:
    """After `take_sample`, the sums of Corollary 1."""
    return OK if r.map.winds else take_sums(r, sample, value, cross)


cdef inline Status take_sums(Regressor* r, const Sample* sample, M value, M cross) noexcept nogil:
    cdef Matrix room
    cdef M values = without_probe(sample, &sample.values, &room)
    if r.block.kernels.regress(value, cross, &sample.residual, values, &sample.rule):
        return OK
    return blame_mean(r, &sample.points, &sample.values, value)


cdef inline bint take_nearest(const Regressor* r, M values) noexcept nogil:
    """Add whole turns to bring each angle nearest the centre's. Says whether any is still far."""
    cdef int centre = values.cols - 1, k, p, lane
    cdef double away
    cdef bint far = False
    cdef Matrix row
    for k in range(r.map.wrapped.count):
        row = part_of(values, r.map.wrapped.index[k], 0, 1, values.cols)
        if r.block.kernels.scattered(&row, 1):
            for p in range(centre):
                for lane in range(row.lanes):
                    away = get(&row, 0, p, lane) - get(&row, 0, centre, lane)
                    if fabs(away) > M_PI:
                        put(&row, 0, p, lane, get(&row, 0, p, lane) - TURN * rint(away / TURN))
                    far |= fabs(away - TURN * rint(away / TURN)) > 1
    return far


cdef inline bint is_confirmed(const Regressor* r, const Sample* sample, M cross,
                              bint far) noexcept nogil:
    """Whether the fit predicts the probe. A turn missed on an axis moves it by 2 pi / radius."""
    cdef M values = &sample.values
    cdef double slack, miss
    cdef int i, j, k, lane
    if sample.rule.nodes != NULL and far:
        return False  # A node of little weight could miss a turn unseen.
    slack = NEAR * (0.002 if far else 0.05) / max(sample.rule.radius, sqrt(cross.cols))
    for k in range(r.map.wrapped.count):
        i = r.map.wrapped.index[k]
        for lane in range(values.lanes):
            miss = get(values, i, 0, lane) - get(values, i, values.cols - 1, lane)
            for j in range(cross.cols):
                miss -= get(cross, i, j, lane) * r.winding.direction[j]
            if not fabs(miss) <= slack:
                return False
    return True


cdef inline Status follow(Regressor* r, const Sample* sample) noexcept nogil:
    """Draw the points in until no angle turns much, and then out again, counting the turns."""
    cdef Matrix values = sample.values
    cdef double scale = 1, growth, most = 0
    cdef int calm = 0, _
    cdef Status status
    values.data = r.winding.values
    for _ in range(DEEPEST):
        scale /= SHRINK
        status = evaluate_scaled(r, sample, scale, &values)
        if status:
            return status
        most = count_turns(r, &values, 0, True)
        calm = calm + 1 if most < 0.1 else 0
        if calm == 3:
            break
    growth = 16
    while scale < 1:
        growth = min(growth, max(2, 1 / (most + 0.01)), 1 / scale)
        if growth == 1 / scale:
            values = sample.values
        else:
            values.data = r.winding.values
            status = evaluate_scaled(r, sample, scale * growth, &values)
            if status:
                return status
        if growth > FINEST and count_turns(r, &values, growth, False) < 0:
            growth = sqrt(growth)
            continue
        most = count_turns(r, &values, growth, True)
        scale = 1 if growth == 1 / scale else scale * growth
        growth = max(growth * growth, FINEST)
    add_turns(r, &sample.values)
    return OK


cdef inline Status evaluate_scaled(Regressor* r, const Sample* sample, double scale,
                                   M values) noexcept nogil:
    """A function need not be defined on the way to a point. There its values are NaN."""
    cdef Matrix points = sample.points
    cdef double centre
    cdef int i, p, lane
    points.data = r.winding.points
    for i in range(points.rows):
        for p in range(points.cols):
            for lane in range(points.lanes):
                centre = get(&sample.points, i, points.cols - 1, lane)
                put(&points, i, p, lane,
                    centre + scale * (get(&sample.points, i, p, lane) - centre))
    cdef Status status = evaluate_mean(r, &points, values, True)
    if status != CALLBACK_FAILED:
        return status
    for i in range(values.rows):
        for lane in range(values.lanes):
            put(values, i, values.cols - 1, lane, NAN)
    return OK


cdef inline double count_turns(const Regressor* r, M values, double growth,
                               bint keep) noexcept nogil:
    """Find how far each angle has turned, expecting `growth` times as far as it had.

    Returns the most. Unless told to `keep` them, it returns -1 if one of them is in found. A
    bearing never is, since it cannot pass a half turn, nor fall one short of what is expected.
    To pass a half turn, an angle must be just as expected or take a short step.
    """
    cdef double* turned = r.winding.turned
    cdef double most = 0, expected, found
    cdef int centre = values.cols - 1, i, k, p, lane
    for k in range(r.map.wrapped.count):
        i = r.map.wrapped.index[k]
        for p in range(centre):
            for lane in range(values.lanes):
                expected = growth * turned[0] if growth else 0
                found = get(values, i, p, lane) - get(values, i, centre, lane)
                found = expected + (remainder(found - expected, TURN) if isfinite(found) else 0)
                if fabs(turned[0]) > HALF:
                    if not keep and fabs(found - expected) > 1.5:
                        return -1
                elif fabs(found) > M_PI - 1e-5 and growth:
                    if fabs(found - expected) < 1e-4:
                        found = copysign(max(fabs(found), HALF + 1e-6), found)  # no tie
                    elif fabs(found - turned[0]) > 0.3:
                        if not keep:
                            return -1
                        found = remainder(found, TURN)
                if keep:
                    turned[0] = found
                most = max(most, fabs(found))
                turned += 1
    return most


cdef inline void add_turns(const Regressor* r, M values) noexcept nogil:
    cdef const double* turned = r.winding.turned
    cdef double lacking
    cdef int centre = values.cols - 1, i, k, p, lane
    for k in range(r.map.wrapped.count):
        i = r.map.wrapped.index[k]
        for p in range(centre):
            for lane in range(values.lanes):
                if fabs(turned[0]) > HALF:
                    lacking = turned[0] - (get(values, i, p, lane) - get(values, i, centre, lane))
                    put(values, i, p, lane, get(values, i, p, lane) + TURN * rint(lacking / TURN))
                turned += 1

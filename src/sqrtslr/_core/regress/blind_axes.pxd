# Keeping a sensor's sigma points off the axis that it is blind about.
#
# A long turn about that axis changes nothing. But in Exp(e) it also bends the short turns about the
# other two, and a regression would take that for a slope along the axis. So e stands for the long
# turn and then the short ones, and the sensor is given those alone. As much of the long turn as the
# short ones foretell stays with them, so a Gaussian about one slanted axis is left as it is.

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport NOT_BODY, NOT_WORLD, READ, Belief, M, clear, epsilon, get, put
from ..base.pivots cimport row_peak
from .geometry cimport first_row
from .probes cimport Probe, blur_at, evaluate_probe, probe_turns, read_gradient
from .regressor cimport Regressor, Symmetry, has_single_digits
from .symmetry cimport common_frames
from .three_vectors cimport add_outer, adjugate, cross_product, dot


cdef inline Status find_blind_axes(Regressor* r, const Belief* about) noexcept nogil:
    """Fill `r.blind_axes`, for a settled Gaussian. An axis may move with the inputs."""
    cdef Probe probe
    cdef Status status
    cdef int k, lane
    r.any_blind = False
    for k in range(r.input.rotations.count):
        if not is_any_blind(r, k):
            continue
        if not r.any_blind:
            clear(&r.blind_axes)
        probe = probe_for_axis(r, &about.mean, k)
        status = evaluate_probe(r, &probe, &about.stored)
        if status:
            return status if status == INTERRUPTED else OK
        r.any_blind = True
        for lane in range(r.block.lanes):
            if is_blind(r, k, lane):
                find_axis(r, &probe, &about.chol, first_row(&r.input, k), lane)
    return OK


cdef inline Probe probe_for_axis(const Regressor* r, M mean, int k) noexcept nogil:
    """An error in the axis is a slope along it, so float32 needs long steps of a higher order."""
    cdef bint single = has_single_digits(r)
    return probe_turns(r, mean, k, 0.025 if single else 1e-4, single)


cdef inline bint is_any_blind(const Regressor* r, int k) noexcept nogil:
    cdef int lane
    for lane in range(r.block.lanes):
        if is_blind(r, k, lane):
            return True
    return False


cdef inline bint is_blind(const Regressor* r, int k, int lane) noexcept nogil:
    """Whether all that is measured seemed to share an axis, in a frame that all sensors allow."""
    cdef const Symmetry* s = r.symmetry
    cdef int own = lane % s.found.lanes  # A wider block holds several rows of each track.
    cdef int broken = <int>get(s.of_state, k, 0, own), flags = <int>get(&s.common, k, 0, own)
    if r.caller.gaps and broken != READ | NOT_WORLD | NOT_BODY:
        flags = common_frames(s, r, k, own, r.caller.missing + lane)
    return flags != 0 and (flags | broken) != READ | NOT_WORLD | NOT_BODY


cdef inline void find_axis(const Regressor* r, const Probe* probe, M chol, int first,
                           int lane) noexcept nogil:
    """The normal of the gradients, unless they hardly span a plane, or leave it."""
    cdef double sums[9]
    cdef double normals[9]
    cdef double gradient[3]
    cdef double axis[3]
    cdef double free[3]
    cdef double blur = 0
    cdef int best = 0, a, i
    memset(sums, 0, sizeof(sums))
    for i in range(r.output.dim):
        if read_gradient(gradient, r, probe, i, lane):
            add_outer(sums, gradient)
            blur = max(blur, blur_at(r, probe, i, lane))
    adjugate(normals, sums)
    for a in range(3):
        if normals[4 * a] > normals[4 * best]:
            best = a
    cdef double trace = sums[0] + sums[4] + sums[8]
    cdef const double* normal = normals + 3 * best
    cdef double length = sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
    if not (length > 1e-6 * trace * trace and length > (300 * blur) ** 2 * trace):
        return
    for a in range(3):
        axis[a] = normal[a] / length
    if is_seen(r, probe, axis, sqrt(trace / length) * blur, lane):
        return
    find_free_turn(free, axis, chol, first, lane)
    for a in range(3):
        put(&r.blind_axes, first + a, 0, lane, axis[a])
        put(&r.blind_axes, first + a, 1, lane, free[a])


cdef inline bint is_seen(const Regressor* r, const Probe* probe, const double* axis, double found,
                         int lane) noexcept nogil:
    """Whether some component has more slope along an axis than the errors of a difference explain.

    An accurate sensor learns from the least slope, as of two stars that are close together. The
    axis itself is in `found` by that angle.
    """
    cdef double gradient[3]
    cdef double size, share = (1e-5 if has_single_digits(r) else 1e-7) + 4 * found
    cdef int i
    for i in range(r.output.dim):
        size = read_gradient(gradient, r, probe, i, lane)
        if fabs(dot(gradient, axis)) > share * size + 4 * blur_at(r, probe, i, lane):
            return True
    return False


cdef inline void find_free_turn(double* free, const double* axis, M chol, int first,
                                int lane) noexcept nogil:
    """free' e  is the turn about the axis, less its regression on the turns about the other two."""
    cdef double across[2][3]
    cdef double variances[2]
    cdef int b
    find_across(across, variances, axis, chol, first, lane)
    memcpy(free, axis, 3 * sizeof(double))
    for b in range(2):
        if variances[b]:
            subtract(free, across[b], covariance(free, across[b], chol, first, lane) / variances[b])


cdef inline void find_across(double[3]* across, double* variances, const double* axis, M chol,
                             int first, int lane) noexcept nogil:
    """Two uncorrelated turns that are normal to the axis. A variance that is rounding is zero."""
    cdef double[3] other = [0, 0, 0]
    cdef double negligible = 0
    cdef int least = 0, a, b
    for a in range(3):
        negligible += (64 * epsilon(chol.single) * row_peak(chol, first + a, lane)) ** 2
        if fabs(axis[a]) < fabs(axis[least]):
            least = a
    other[least] = 1
    cross_product(across[0], axis, other)
    cross_product(across[1], axis, across[0])
    for b in range(2):
        variances[b] = covariance(across[b], across[b], chol, first, lane)
        if not variances[b] > negligible:
            variances[b] = 0
        elif b == 0:
            subtract(across[1], across[0],
                     covariance(across[1], across[0], chol, first, lane) / variances[0])


cdef inline double covariance(const double* u, const double* v, M chol, int first,
                              int lane) noexcept nogil:
    """Of  u' e  and  v' e."""
    cdef double total = 0, x, y, z
    cdef int j
    for j in range(first + 3):
        x, y = get(chol, first, j, lane), get(chol, first + 1, j, lane)
        z = get(chol, first + 2, j, lane)
        total += (u[0] * x + u[1] * y + u[2] * z) * (v[0] * x + v[1] * y + v[2] * z)
    return total


cdef inline void subtract(double* u, const double* v, double times) noexcept nogil:
    cdef int a
    for a in range(3):
        u[a] -= times * v[a]


cdef inline void leave_blind_axes(const Regressor* r, M points) noexcept nogil:
    """Take from each point its free turns about them."""
    cdef double axis[3]
    cdef double free[3]
    cdef double along
    cdef int first, a, k, p, lane
    for k in range(r.input.rotations.count):
        first = first_row(&r.input, k)
        for lane in range(points.lanes):
            for a in range(3):
                axis[a] = get(&r.blind_axes, first + a, 0, lane)
                free[a] = get(&r.blind_axes, first + a, 1, lane)
            for p in range(points.cols):
                along = 0
                for a in range(3):
                    along += free[a] * get(points, first + a, p, lane)
                for a in range(3):
                    put(points, first + a, p, lane,
                        get(points, first + a, p, lane) - along * axis[a])

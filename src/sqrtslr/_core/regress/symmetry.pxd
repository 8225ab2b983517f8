# The frame in which a sensor's blind axis is fixed, for each rotation that it reads.
#
# A sensor of a world vector, seen in the body, cannot see a turn about that vector of the world.
# One of a body vector, seen in the world, is blind about that vector of the body. An update must
# keep the rotation's error fixed in that frame, or it would seem to learn about the blind axis.
#
# Any function shows its symmetry in its gradients, at a few attitudes around the estimate. Those of
# one component are all normal to a blind axis, so the sum of their outer products is singular.

from libc.math cimport M_PI, fabs, isfinite, remainder, sqrt
from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.block cimport new_matrix
from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport NOT_BODY, NOT_WORLD, READ, Belief, M, assign, clear, get, put
from ..base.pivots cimport row_peak
from .geometry cimport clear_rotations, first_row, is_angle, is_rotation
from .probes cimport Probe, blur_at, evaluate_probe, probe_at, shift_point
from .regressor cimport Gradients, Regressor, Symmetry, reads_row

cdef extern from *:
    # In radians, from the estimate to the attitudes. A function that fails so far out gets closer.
    const double FAR_TURN "(0.25)"
    const double NEAR_TURN "(0.03)"
    # As shares of that turn: the step of a difference, and the slope that counts as none.
    const double STEP_SHARE "(0.125)"
    const double BLIND_SHARE "(0.03)"

cdef enum:
    READS = -1
    # A component may read nothing at first, for an input of zero. It is tried at these reports.
    TRIED_AT = 0x49249249  # 1, 8, 64, ...


cdef inline void open_symmetry(Symmetry* s, Arena* arena, const Regressor* r) noexcept nogil:
    cdef size_t cells = <size_t>r.output.dof * r.block.lanes
    s.found = new_matrix(arena, r.block, r.input.rotations.count, 1)
    s.common = new_matrix(arena, r.block, r.input.rotations.count, 1)
    s.gradients = <Gradients*>take(arena, cells * s.found.rows, sizeof(Gradients))
    s.reports = <long long*>take(arena, cells, sizeof(long long))
    s.due = <char*>take(arena, cells, 1)
    s.centre = new_matrix(arena, r.block, r.input.dof, 1)
    s.chart = new_matrix(arena, r.block, r.input.size, 1)


cdef inline void forget_symmetry(Symmetry* s, const Regressor* r) noexcept nogil:
    cdef size_t cells = <size_t>r.output.dof * r.block.lanes
    s.complete = False
    clear(&s.found)
    clear(&s.common)
    memset(s.gradients, 0, cells * s.found.rows * sizeof(Gradients))
    memset(s.reports, 0, cells * sizeof(long long))


cdef inline Status find_symmetry(Symmetry* s, Regressor* r, const Belief* state) noexcept nogil:
    """Bring `found` up to date with the components that this measurement has."""
    cdef Status status = OK
    cdef int k
    if s.complete or not mark_due(s, r):
        return OK
    for k in range(s.found.rows):
        if reads_row(r, first_row(&r.input, k)):
            status = try_attitudes(s, r, state, k, FAR_TURN)
            if status != INTERRUPTED and not judge(s, r, k, FAR_TURN):
                status = try_attitudes(s, r, state, k, NEAR_TURN)
                judge(s, r, k, NEAR_TURN)
        if status == INTERRUPTED:
            return status
    return OK


cdef inline bint mark_due(Symmetry* s, const Regressor* r) noexcept nogil:
    """A lane's measured components are tried together, so that they see the same inputs."""
    cdef int lanes = r.block.lanes, i, lane
    cdef bint any_due = False, due
    cdef long long* count
    s.complete = True
    for lane in range(lanes):
        due = False
        for i in range(r.output.dof):
            count = &s.reports[i * lanes + lane]
            s.complete &= count[0] == READS
            if count[0] != READS and not r.caller.missing[i * lanes + lane]:
                count[0] += 1
                due |= count[0] & (count[0] - 1) == 0 and count[0] & TRIED_AT != 0
        for i in range(r.output.dof):
            s.due[i * lanes + lane] = due and not r.caller.missing[i * lanes + lane]
        any_due |= due
    return any_due


cdef inline Gradients* gradients_of(const Symmetry* s, const Regressor* r, int k, int i,
                                    int lane) noexcept nogil:
    return &s.gradients[(<size_t>k * r.output.dof + i) * s.found.lanes + lane]


cdef inline Status try_attitudes(Symmetry* s, Regressor* r, const Belief* state, int k,
                                 double turn) noexcept nogil:
    """Sum the gradients along rotation k, at the corners of a tetrahedron."""
    cdef int lanes = r.block.lanes, corner, i, lane
    cdef Gradients* sums
    cdef Probe probe
    cdef Status status = OK
    for corner in range(4):
        if not status:
            place_corner(s, r, state, k, corner, turn)
            probe = probe_turns(r, &s.centre, k, STEP_SHARE * turn, False)
            status = evaluate_probe(r, &probe, &s.chart)
        for i in range(r.output.dof):
            for lane in range(lanes):
                if s.due[i * lanes + lane]:
                    sums = gradients_of(s, r, k, i, lane)
                    if corner == 0:
                        memset(sums, 0, sizeof(Gradients))
                    if status or not add_gradient(sums, s, r, &probe, k, i, lane, turn):
                        sums.spoilt = True
    return status


cdef inline void place_corner(Symmetry* s, const Regressor* r, const Belief* state, int k,
                              int corner, double turn) noexcept nogil:
    """The other components leave their means too, since a vector of zeros has no axis."""
    cdef int first = first_row(&r.input, k), i, lane
    cdef double step
    assign(&s.centre, &state.mean)
    for lane in range(r.block.lanes):
        for i in range(r.input.dof):
            step = 0
            if 0 <= i - first < 3:
                step = (0.5 + 0.07 * (i - first)) * (1 if corner in (i - first, 3) else -1)
            elif not is_rotation(&r.input, i):
                step = row_peak(&state.chol, i, lane) / sqrt(1 + i)
            put(&s.centre, i, 0, lane, get(&s.centre, i, 0, lane) + turn * step)
    r.block.kernels.lift(&s.chart, &s.centre, &state.stored, &r.input.rotations)
    clear_rotations(&r.input, &s.centre)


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


cdef inline bint add_gradient(Gradients* sums, const Symmetry* s, const Regressor* r,
                              const Probe* probe, int k, int i, int lane,
                              double turn) noexcept nogil:
    """Of component i, unless rounding could turn it. False if it is not finite."""
    cdef double body[3]
    cdef double world[3]
    cdef double size = read_gradient(body, r, probe, i, lane)
    if size * BLIND_SHARE * turn > 4 * blur_at(r, probe, i, lane):
        rotate_vector(world, &s.chart, r.input.rotations.index[k], lane, body)
        add_outer(sums.body, body)
        add_outer(sums.world, world)
    return isfinite(size)


cdef inline void add_outer(double* matrix, const double* v) noexcept nogil:
    cdef int e
    for e in range(9):
        matrix[e] += v[e // 3] * v[e % 3]


cdef inline void rotate_vector(double* out, M stored, int first, int lane,
                               const double* v) noexcept nogil:
    """v + 2 w (q x v) + 2 q x (q x v),  for the quaternion (q, w)."""
    cdef double q[4]
    cdef double twice[3]
    cdef int a
    for a in range(4):
        q[a] = get(stored, first + a, 0, lane)
    cross(twice, q, v)
    for a in range(3):
        twice[a] *= 2
    cross(out, q, twice)
    for a in range(3):
        out[a] += v[a] + q[3] * twice[a]


cdef inline void cross(double* out, const double* u, const double* v) noexcept nogil:
    cdef int a
    for a in range(3):
        out[a] = u[(a + 1) % 3] * v[(a + 2) % 3] - u[(a + 2) % 3] * v[(a + 1) % 3]


cdef inline bint judge(Symmetry* s, const Regressor* r, int k, double turn) noexcept nogil:
    """Add to the flags of rotation k. False if some component could not be tried.

    One component of a vector is blind in both frames, so it is judged with its neighbour too.
    """
    cdef Gradients* own
    cdef Gradients pair
    cdef bint whole = True
    cdef int flags, i, lane
    for lane in range(r.block.lanes):
        flags = <int>get(&s.found, k, 0, lane)
        pair.count = 0
        for i in range(r.output.dof):
            own = gradients_of(s, r, k, i, lane)
            if s.due[i * r.block.lanes + lane]:
                whole &= not own.spoilt
                normalise_sums(own, BLIND_SHARE * turn)
            if not own.count:
                continue
            s.reports[i * r.block.lanes + lane] = READS
            flags |= READ | broken_frames(own)
            if is_rotation(&r.output, i):  # A measured rotation has no blind axis.
                flags |= NOT_WORLD | NOT_BODY
            if pair.count:
                add_sums(&pair, own)
                if broken_frames(&pair) != NOT_WORLD | NOT_BODY:  # else they are of two vectors
                    flags |= broken_frames(&pair)
            pair = own[0]
        put(&s.found, k, 0, lane, flags)
        put(&s.common, k, 0, lane, common_frames(s, r, k, lane, NULL))
    return whole


cdef inline int common_frames(const Symmetry* s, const Regressor* r, int k, int lane,
                              const char* missing) noexcept nogil:
    """The flags of the components that are not `missing`, taken together; 0 for fewer than two.

    `missing` is NULL, or one lane of the regressor's.
    """
    cdef Gradients total
    cdef int i
    memset(&total, 0, sizeof(Gradients))
    for i in range(r.output.dof):
        if gradients_of(s, r, k, i, lane).count:
            if missing == NULL or not missing[i * r.block.lanes]:
                add_sums(&total, gradients_of(s, r, k, i, lane))
    return READ | broken_frames(&total) if total.count > 1 else 0


cdef inline void normalise_sums(Gradients* sums, double ratio) noexcept nogil:
    cdef double trace = sums.body[0] + sums.body[4] + sums.body[8]
    cdef int e
    if trace > 0 and not sums.spoilt:
        sums.count, sums.ratio = 1, ratio
        for e in range(9):
            sums.body[e] /= trace
            sums.world[e] /= trace


cdef inline void add_sums(Gradients* total, const Gradients* sums) noexcept nogil:
    cdef int e
    total.count, total.ratio = total.count + 1, max(total.ratio, sums.ratio)
    for e in range(9):
        total.body[e] += sums.body[e]
        total.world[e] += sums.world[e]


cdef inline int broken_frames(const Gradients* sums) noexcept nogil:
    """The frames in which there is no blind axis."""
    cdef double least = sums.count * sums.ratio ** 2
    cdef int flags = 0
    if not is_flat(sums.world, least):
        flags |= NOT_WORLD
    if not is_flat(sums.body, least):
        flags |= NOT_BODY
    return flags


cdef inline bint is_flat(const double* matrix, double least) noexcept nogil:
    """Whether its smallest eigenvalue, about its determinant over its minors, is below `least`."""
    cdef double minors[9]
    adjugate(minors, matrix)
    cdef double determinant = matrix[0] * minors[0] + matrix[1] * minors[1] + matrix[2] * minors[2]
    return determinant <= least * (minors[0] + minors[4] + minors[8]) + 1e-15


cdef inline void adjugate(double* out, const double* symmetric) noexcept nogil:
    cdef int a
    for a in range(3):
        cross(out + 3 * a, symmetric + 3 * ((a + 1) % 3), symmetric + 3 * ((a + 2) % 3))


cdef inline Status find_coupling(Regressor* transition, const Belief* state,
                                 M symmetry) noexcept nogil:
    """Rule out the body's frame for each rotation that moves other components.

    Those are in the world, as a navigator's velocity is, and show what the sensors do not.
    """
    cdef Probe probe
    cdef Status status
    cdef int first, i, k, lane
    for k in range(symmetry.rows):
        first, probe = first_row(&transition.input, k), probe_at(transition, &state.mean, 2)
        for i in range(3):
            shift_point(&probe, first + i, 0, NEAR_TURN * sqrt(1 + i))
        status = evaluate_probe(transition, &probe, &state.stored)
        if status:
            return status if status == INTERRUPTED else OK
        for lane in range(symmetry.lanes):
            for i in range(probe.values.rows):
                if not 0 <= i - first < 3 and (
                    fabs(get(&probe.values, i, 0, lane) - get(&probe.values, i, 1, lane))
                    > 16 * blur_at(transition, &probe, i, lane)
                ):
                    put(symmetry, k, 0, lane, <int>get(symmetry, k, 0, lane) | NOT_BODY)
    return OK

# The frame in which a sensor's blind axis is fixed, for each rotation that it reads.
#
# A sensor of a world vector, seen in the body, cannot see a turn about that vector of the world.
# One of a body vector, seen in the world, is blind about that vector of the body. An update must
# keep the rotation's error fixed in that frame, or it would seem to learn about the blind axis.
#
# Any function shows its symmetry in its gradients, at a few attitudes around the estimate. Those of
# one component are all normal to a blind axis, so the sum of their outer products is singular.

from libc.math cimport isfinite, sqrt
from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.block cimport new_matrix
from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport NOT_BODY, NOT_WORLD, READ, Belief, M, assign, clear, get, put
from ..base.pivots cimport row_peak
from .geometry cimport clear_rotations, first_row, is_rotation
from .probes cimport (
    Probe, blur_at, evaluate_probe, probe_skew_turn, probe_turns, read_gradient, responds,
)
from .regressor cimport Gradients, Regressor, Symmetry, reads_row
from .three_vectors cimport add_outer, is_flat, rotate_vector

cdef extern from *:
    # In radians, from the estimate to the attitudes. A function that fails so far out gets closer.
    const double FAR_TURN "(0.25)"
    const double NEAR_TURN "(0.03)"
    # As shares of that turn: the step of a difference, and the slope that counts as none.
    const double STEP_SHARE "(0.125)"
    const double BLIND_SHARE "(0.03)"

cdef enum:
    READS = -1


cdef inline void open_symmetry(Symmetry* s, Arena* arena, const Regressor* r) noexcept nogil:
    cdef size_t cells = <size_t>r.output.dim * r.block.lanes
    s.found = new_matrix(arena, r.block, r.input.rotations.count, 1)
    s.common = new_matrix(arena, r.block, r.input.rotations.count, 1)
    s.gradients = <Gradients*>take(arena, cells * s.found.rows, sizeof(Gradients))
    s.reports = <long long*>take(arena, cells, sizeof(long long))
    s.due = <char*>take(arena, cells, 1)
    s.centre = new_matrix(arena, r.block, r.input.dim, 1)
    s.chart = new_matrix(arena, r.block, r.input.size, 1)


cdef inline void forget_symmetry(Symmetry* s, const Regressor* r) noexcept nogil:
    cdef size_t cells = <size_t>r.output.dim * r.block.lanes
    cdef int k
    for k in range(r.marginal_count):
        if r.marginals[k].flags.rows:
            clear(&r.marginals[k].flags)
            forget_symmetry(&r.marginals[k].symmetry, r.marginals[k].regressor)
    s.complete = False
    clear(&s.found)
    clear(&s.common)
    memset(s.gradients, 0, cells * s.found.rows * sizeof(Gradients))
    memset(s.reports, 0, cells * sizeof(long long))


cdef inline Status find_symmetry(Symmetry* s, Regressor* r, const Belief* state) noexcept nogil:
    """Bring `found` up to date with the components that this measurement has."""
    cdef Status status = OK
    cdef int k
    if s.complete or not reads_row(r, first_row(&r.input, 0)):
        return OK
    if mark_candidates(s, r, state) == INTERRUPTED:
        return INTERRUPTED
    if not mark_due(s, r):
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


cdef inline Status mark_candidates(Symmetry* s, Regressor* r, const Belief* state) noexcept nogil:
    """Mark in `due` the measured components that may now turn out to read a rotation.

    One that has read none may have had an input of zero, so a cheap probe watches for a change.
    """
    cdef int lanes = r.block.lanes, cell
    cdef bint watched = False
    cdef Probe probe
    s.complete = True
    for cell in range(r.output.dim * lanes):
        s.complete &= s.reports[cell] == READS
        s.due[cell] = s.reports[cell] != READS and not r.caller.missing[cell]
        watched |= s.due[cell] != 0 and s.reports[cell] > 0
    if not (watched and has_inputs(r)):
        return OK
    probe = probe_skew_turn(r, &state.mean, 0, s.found.rows)
    cdef Status status = evaluate_probe(r, &probe, &state.stored)
    if not status:
        for cell in range(r.output.dim * lanes):
            if s.reports[cell] > 0 and not responds(r, &probe, cell // lanes, cell % lanes):
                s.due[cell] = False
    return status


cdef inline bint has_inputs(const Regressor* r) noexcept nogil:
    cdef int k
    for k in range(r.map.mean_count):
        if r.map.means[k].source.input_count:
            return True
    return False


cdef inline bint mark_due(Symmetry* s, const Regressor* r) noexcept nogil:
    """A candidate is tried the 1st, 2nd, 4th, ... time that it is one.

    A lane's measured components are tried together, so that they see the same inputs.
    """
    cdef int lanes = r.block.lanes, i, lane
    cdef bint any_due = False, due
    cdef long long* count
    for lane in range(lanes):
        due = False
        for i in range(r.output.dim):
            if s.due[i * lanes + lane]:
                count = &s.reports[i * lanes + lane]
                count[0] += 1
                due |= count[0] & (count[0] - 1) == 0
        for i in range(r.output.dim):
            s.due[i * lanes + lane] = due and not r.caller.missing[i * lanes + lane]
        any_due |= due
    return any_due


cdef inline Gradients* gradients_of(const Symmetry* s, const Regressor* r, int k, int i,
                                    int lane) noexcept nogil:
    return &s.gradients[(<size_t>k * r.output.dim + i) * s.found.lanes + lane]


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
        for i in range(r.output.dim):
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
        for i in range(r.input.dim):
            step = 0
            if 0 <= i - first < 3:
                step = (0.5 + 0.07 * (i - first)) * (1 if corner in (i - first, 3) else -1)
            elif not is_rotation(&r.input, i):
                step = row_peak(&state.chol, i, lane) / sqrt(1 + i)
            put(&s.centre, i, 0, lane, get(&s.centre, i, 0, lane) + turn * step)
    r.block.kernels.lift(&s.chart, &s.centre, &state.stored, &r.input.rotations)
    clear_rotations(&r.input, &s.centre)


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
        for i in range(r.output.dim):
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
    for i in range(r.output.dim):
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


cdef inline Status find_coupling(Regressor* transition, const Belief* state,
                                 M symmetry) noexcept nogil:
    """Rule out the body's frame for each rotation that moves other components.

    Those are in the world, as a navigator's velocity is, and show what the sensors do not.
    """
    cdef Probe probe
    cdef Status status
    cdef int first, i, k, lane
    for k in range(symmetry.rows):
        first = first_row(&transition.input, k)
        probe = probe_skew_turn(transition, &state.mean, k, k + 1)
        status = evaluate_probe(transition, &probe, &state.stored)
        if status:
            return status if status == INTERRUPTED else OK
        for lane in range(symmetry.lanes):
            for i in range(probe.values.rows):
                if not 0 <= i - first < 3 and responds(transition, &probe, i, lane):
                    put(symmetry, k, 0, lane, <int>get(symmetry, k, 0, lane) | NOT_BODY)
    return OK

# When the iterated smoother stops, and how it is damped.

from libc.math cimport INFINITY, fabs, sqrt

from ..base.arena cimport Arena, take
from ..base.block cimport new_belief, new_matrix
from ..base.kernels cimport Belief, Indices, Matrix, assign, epsilon, get, put
from ..base.pivots cimport row_peak
from ..base.problem cimport Space
from ..regress.evaluate cimport Caller, all_missing
from ..regress.geometry cimport move_lane, reset_mean, size_at, step_between
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from ..step.history cimport Records, Smoother, at, belief_size, new_records, restore, save

# Damping starts after this many passes in which the change has not halved. Until then the
# passes are the plain ones, and so head for the same fixed point.
cdef enum:
    PATIENCE = 8

cdef extern from *:
    const double LEAST_SHARE "(0.02)"
    const double GROWTH "(1.5)"

# How one lane's passes are going.
cdef struct Course:
    Py_ssize_t last_seen  # the last slot with a measurement
    double change         # in this pass, in standard deviations
    double rounding       # the change that rounding alone can cause
    double floor          # the same, from the rounding of predicted measurements
    double best
    int stalled           # passes since the change last halved
    bint damped

cdef struct Monitor:
    const Estimate* estimate
    Course* courses
    Matrix std
    Belief move, last_move
    Matrix share
    Records moves, shares  # by slot, for damping


cdef inline void compare(Monitor* m, const Smoother* s, const Belief* about,
                         Py_ssize_t slot) noexcept nogil:
    """Note how far the smoothed mean lies from the point that the pass regressed about."""
    cdef const Estimate* e = m.estimate
    cdef double eps = epsilon(e.block.single), std, resolution, change, filtered
    cdef Course* course
    cdef int i, lane
    step_between(e.block.kernels, &e.space, &m.move.mean, &s.marginal, about)
    e.block.kernels.deviations(&m.std, &s.marginal.chol)
    for lane in range(e.block.lanes):
        course = &m.courses[lane]
        if slot > course.last_seen:
            continue  # a forecast follows from the rows before it
        for i in range(m.std.rows):
            std = get(&m.std, i, 0, lane)
            resolution = 8 * eps * size_at(&e.space, &s.marginal.mean, i, lane)
            if course.rounding * std < resolution < std:
                course.rounding = min(resolution / std, 0.05)
            change = fabs(get(&m.move.mean, i, 0, lane)) - resolution
            if change > course.change * std:
                # What is known exactly has no deviation to count in.
                filtered = row_peak(&s.filtered.chol, i, lane)
                if filtered > 0:
                    course.change = max(course.change, change / (std + sqrt(eps) * filtered))


cdef inline void note_measurement(Monitor* m, const Sensor* sensor, Py_ssize_t slot) noexcept nogil:
    cdef const Caller* caller = &sensor.regressor.caller
    cdef int lane
    for lane in range(sensor.y.lanes):
        if not caller.gaps or not all_missing(caller, lane):
            m.courses[lane].last_seen = max(m.courses[lane].last_seen, slot)


cdef inline void note_sensor(Monitor* m, const Sensor* sensor) noexcept nogil:
    """After an update. A large offset blurs a sensor, however near zero the state is."""
    cdef double eps = epsilon(sensor.y.single), pivot, error
    cdef int i, lane
    for lane in range(sensor.y.lanes):
        for i in range(sensor.y.rows):
            pivot = get(&sensor.pivots, i, 0, lane)
            error = eps * size_at(&sensor.regressor.output, &sensor.regressor.value, i, lane)
            if m.courses[lane].floor * pivot < error < pivot:
                m.courses[lane].floor = min(error / pivot, 0.05)


cdef inline bint end_pass(Course* course, double tol) noexcept nogil:
    """Whether the lane has converged."""
    cdef bint converged = tol > 0 and course.change <= max(tol, course.rounding, course.floor)
    course.stalled += 1
    if course.change < 0.5 * course.best:
        course.best = course.change
        course.stalled = 0
    course.damped |= course.stalled >= PATIENCE
    course.change = course.rounding = 0
    return converged


cdef inline void relax(Monitor* m, const Smoother* s, const Belief* about, Py_ssize_t slot,
                       bint first) noexcept nogil:
    """After `compare`, move `about` its share of the way to the smoothed marginal.

    Each slot has its own share, from a secant through its last two moves (Aitken's method).
    """
    cdef const Estimate* e = m.estimate
    cdef int n = m.std.rows, i, j, lane
    cdef double share
    if not first:
        restore(e.block, at(m.moves, slot), &m.last_move)
        e.block.kernels.unpack(at(m.shares, slot), &m.share, False)
    for lane in range(e.block.lanes):
        for i in range(n):
            for j in range(i + 1):
                put(&m.move.chol, i, j, lane,
                    get(&s.marginal.chol, i, j, lane) - get(&about.chol, i, j, lane))
        share = next_share(m, lane) if m.courses[lane].damped else 1
        put(&m.share, 0, 0, lane, share)
        move_lane(&e.space, &about.mean, &s.marginal.mean, &m.move.mean, share - 1, lane)
        for i in range(n):
            for j in range(i + 1):
                put(&about.chol, i, j, lane, share * get(&s.marginal.chol, i, j, lane)
                    + (1 - share) * get(&about.chol, i, j, lane))
    assign(&about.stored, &s.marginal.stored)
    reset_mean(e.block.kernels, &e.space, &about.mean, &about.stored)
    save(e.block, at(m.moves, slot), &m.move)
    e.block.kernels.pack(at(m.shares, slot), &m.share, False)


cdef inline double next_share(const Monitor* m, int lane) noexcept nogil:
    cdef double share = get(&m.share, 0, 0, lane), along = 0, square = 0, std, last, step
    cdef int i, j
    for i in range(m.std.rows):
        std = get(&m.std, i, 0, lane)
        if std > 0:
            for j in range(-1, i + 1):
                last = component(&m.last_move, i, j, lane) / std
                step = component(&m.move, i, j, lane) / std - last
                along -= last * step
                square += step * step
    if 0 < along < GROWTH * square:
        return min(1, max(LEAST_SHARE, share * along / square))
    return min(1, share * GROWTH)


cdef inline double component(const Belief* belief, int i, int j, int lane) noexcept nogil:
    """Row i of [mean, chol], with the mean as column -1."""
    return get(&belief.mean, i, 0, lane) if j < 0 else get(&belief.chol, i, j, lane)


cdef inline void reset_monitor(Monitor* m) noexcept nogil:
    cdef int lane
    for lane in range(m.std.lanes):
        m.courses[lane] = Course(-1, 0, 0, 0, INFINITY, 0, False)


cdef inline void open_monitor(Monitor* m, Arena* arena, const Estimate* e,
                              Py_ssize_t damped_slots) noexcept nogil:
    cdef Space steps = Space(e.space.dim, e.space.dim, Indices(0, NULL), Indices(0, NULL))
    m.estimate = e
    m.courses = <Course*>take(arena, e.block.lanes, sizeof(Course))
    m.std = new_matrix(arena, e.block, steps.dim, 1)
    m.move = new_belief(arena, e.block, &steps)
    m.last_move = new_belief(arena, e.block, &steps)
    m.share = new_matrix(arena, e.block, 1, 1)
    m.moves = new_records(arena, e.block, damped_slots, belief_size(&steps))
    m.shares = new_records(arena, e.block, damped_slots, 1)

"""The regressions of a later pass. They do not depend on it, so rows can share the lanes."""

from .backward cimport at, restore
from .block cimport OBSERVATION, OK, Belief
from .kernels cimport get, lanes_of, put
from .linearise cimport (
    adopt,
    find_slope,
    is_affine,
    linearise,
    linearise_about,
    recentre,
    too_thin,
)
from .steps cimport measure
from .workspace cimport Ahead, Series


cdef Status relinearise(Workspace* w, Regressor* r, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
    """Regress about the slot's point from the pass before, or take that from `ahead`."""
    cdef const Belief* state = &w.estimate.state
    cdef Ahead* ahead = &w.ahead[<int>r.caller.side]
    if is_affine(r):
        return linearise(r, state)
    if not ahead.used:
        restore(&w.block, at(w.points, slot), &w.about)
        return linearise_about(r, &w.about, state)
    cdef int first = <int>(row % w.span) * w.block.lanes
    cdef Belief about = step_of(ahead, first, w.block.lanes)
    if too_thin(r, &about, state):
        return linearise_about(r, &about, state)
    adopt(r, &ahead.regressor, first)
    recentre(r, &about.mean, state)
    return OK


cdef bint forecasting(const Workspace* w, Py_ssize_t slot) noexcept nogil:
    """Whether the slot comes after some lane's last measurement."""
    cdef int lane
    for lane in range(w.block.lanes):
        if slot > w.monitor.courses[lane].last_seen:
            return not is_affine(&w.transition)
    return False


cdef Status relinearise_forecast(Workspace* w, Py_ssize_t slot) noexcept nogil:
    """There the fixed point is the state itself, so regress about that.

    Forecasts then need no passes of their own, and padding a track changes nothing.
    """
    cdef const Belief* state = &w.estimate.state
    cdef int lane, i, j
    restore(&w.block, at(w.points, slot), &w.about)
    for lane in range(w.block.lanes):
        for i in range(state.mean.rows if slot > w.monitor.courses[lane].last_seen else 0):
            put(&w.about.mean, i, 0, lane, get(&state.mean, i, 0, lane))
            for j in range(i + 1):
                put(&w.about.chol, i, j, lane, get(&state.chol, i, j, lane))
    return linearise_about(&w.transition, &w.about, state)


cdef Status regress_ahead(Workspace* w, Py_ssize_t first_row) noexcept nogil:
    """Regress both maps for the next `span` rows."""
    return regress_span(w, &w.ahead[0], first_row) or regress_span(w, &w.ahead[1], first_row)


cdef Status regress_span(Workspace* w, Ahead* ahead, Py_ssize_t first_row) noexcept nogil:
    cdef const Series* series = w.series
    cdef bint observing = ahead.regressor.caller.side == OBSERVATION
    cdef Py_ssize_t row, earliest = not (observing or series.predict_first)
    cdef int lanes = w.block.lanes, k, lane
    cdef Belief about
    if not ahead.used or earliest >= series.steps:
        return OK
    for k in range(w.span):
        row = min(max(first_row + k, earliest), series.steps - 1)
        for lane in range(lanes):
            ahead.block.track[k * lanes + lane] = w.block.track[lane]
            ahead.block.row[k * lanes + lane] = row
        about = step_of(ahead, k * lanes, lanes)
        restore(&w.block, at(w.points, row + series.predict_first - (not observing)), &about)
    if observing and measure(&ahead.regressor, &ahead.y, &series.y):
        return w.fault.status
    return find_slope(&ahead.regressor, &ahead.about)


cdef inline Belief step_of(const Ahead* ahead, int first, int lanes) noexcept nogil:
    return Belief(lanes_of(&ahead.about.mean, first, lanes),
                  lanes_of(&ahead.about.chol, first, lanes))

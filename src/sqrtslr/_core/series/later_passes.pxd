# Forward passes that regress about the pass before. Those regressions do not depend on the pass
# itself, so a span of rows can share the lanes.
#
# Rotations stay in the charts of the pass before. So the pass is linear, and its fixed point is
# that of Gauss-Newton.

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcpy

from ..base.codes cimport OBSERVATION, OK, TRANSITION, Side, Status
from ..base.kernels cimport Belief, itemsize, lanes_of, rarely
from ..precision.checks cimport is_short_of_digits
from ..regress.evaluate cimport convert
from ..regress.linearise cimport find_slope
from ..regress.regressor cimport Nominal, Regressor, is_affine
from ..state.sensor cimport ADDING
from ..step.history cimport at, restore
from ..step.measurement cimport load_measurement
from .forward cimport filter_row, finish_pass, keep_row, start_pass
from .jumps cimport weigh_transition
from .series cimport Series
from .workspace cimport FREE_PASSES, Ahead, Workspace, go_to_row, verdicts_size


cdef inline Status later_pass(Workspace* w) noexcept nogil:
    cdef Py_ssize_t row, slot
    cdef Nominal before, here
    cdef Status status = OK
    cdef int place = 0  # in the span
    if w.estimate.space.rotations.count:
        here.about = w.about[<int>OBSERVATION]
        restore(w.block, at(w.points, 0), &here.about)
        start_pass(w, &here.about.stored)  # and at each later slot, `here` has moved on
    else:
        start_pass(w, NULL)
    start_nominal(w, &before, TRANSITION)
    start_nominal(w, &here, OBSERVATION)
    if w.passes_done > 1:
        w.estimate.round_off.review = PY_SSIZE_T_MAX  # this pass rounds as the one before did
    for row in range(w.series.steps):
        slot = row + w.series.predict_first
        if w.span and place == 0:
            status = regress_span(w, &w.ahead[0], row) or regress_span(w, &w.ahead[1], row)
        if slot > 0 and is_forecast(w, slot - 1):
            follow_forecast(w, &before, slot - 1)
        elif slot > 0:
            find_nominal(w, &before, w.transition, place, slot - 1)
        find_nominal(w, &here, &w.sensor.regressor, place, slot)
        place = place + 1 if place + 1 < w.span else 0
        recall_verdicts(w, row)
        go_to_row(w.block, row)
        if rarely(w.transition.non_gaussian) and slot > 0:
            status = status or weigh_transition(w, &before, slot)
        status = status or filter_row(w, row, &before, &here) or keep_row(w, row)
        if status:
            return status
    finish_pass(w)
    return OK


cdef inline void start_nominal(const Workspace* w, Nominal* nominal, Side side) noexcept nogil:
    cdef const Ahead* ahead = &w.ahead[<int>side]
    if ahead.used:
        nominal[0] = Nominal(lanes_of_belief(&ahead.about, 0, w.block.lanes), &ahead.regressor, 0)
    else:
        nominal[0] = Nominal(w.about[<int>side], NULL, 0)


cdef inline void find_nominal(Workspace* w, Nominal* nominal, const Regressor* r, int place,
                              Py_ssize_t slot) noexcept nogil:
    """The slot's point from the pass before. An affine map needs none."""
    if nominal.ready != NULL:
        shift_lanes(&nominal.about, place * w.block.lanes - nominal.first_lane)
        nominal.first_lane = place * w.block.lanes
    elif not is_affine(r):
        restore(w.block, at(w.points, slot), &nominal.about)


cdef inline void shift_lanes(Belief* view, int lanes) noexcept nogil:
    cdef Py_ssize_t size = lanes * <Py_ssize_t>itemsize(view.mean.single)
    view.mean.data, view.chol.data = <char*>view.mean.data + size, <char*>view.chol.data + size
    view.stored.data = <char*>view.stored.data + size


cdef inline bint is_forecast(const Workspace* w, Py_ssize_t slot) noexcept nogil:
    """Whether the slot comes after some lane's last measurement, in passes that may converge."""
    cdef int lane
    if w.passes_done and w.series.tol > 0:
        for lane in range(w.block.lanes):
            if slot > w.monitor.courses[lane].last_seen:
                return True
    return False


cdef inline void follow_forecast(Workspace* w, Nominal* nominal, Py_ssize_t slot) noexcept nogil:
    """There the fixed point is the state itself, so regress about that.

    Forecasts then need no passes of their own, and padding a track changes nothing.
    """
    cdef Belief state, own
    cdef int lane
    nominal.ready, nominal.about = NULL, w.about[<int>TRANSITION]
    restore(w.block, at(w.points, slot), &nominal.about)
    for lane in range(w.block.lanes):
        if slot > w.monitor.courses[lane].last_seen:
            state = lanes_of_belief(&w.estimate.state, lane, 1)
            own = lanes_of_belief(&nominal.about, lane, 1)
            convert(&own.mean, &state.mean)
            convert(&own.chol, &state.chol)
            convert(&own.stored, &state.stored)


cdef inline Status regress_span(Workspace* w, Ahead* ahead, Py_ssize_t first_row) noexcept nogil:
    """Regress one map for the next `span` rows."""
    cdef const Series* series = w.series
    cdef bint observing = ahead.regressor.caller.side == OBSERVATION
    cdef Py_ssize_t row, earliest = not (observing or series.predict_first)
    cdef int lanes = w.block.lanes, k, lane
    if not ahead.used or earliest >= series.steps:
        return OK
    cdef Belief about = lanes_of_belief(&ahead.about, 0, lanes)
    for k in range(w.span):
        row = min(max(first_row + k, earliest), series.steps - 1)
        for lane in range(lanes):
            ahead.block.track[k * lanes + lane] = w.block.track[lane]
            ahead.block.row[k * lanes + lane] = row
        restore(w.block, at(w.points, row + series.predict_first - (not observing)), &about)
        shift_lanes(&about, lanes)
    if observing and load_measurement(&ahead.regressor, &ahead.y, &series.y):
        return w.track.fault.status
    ahead.regressor.unrounds = is_short_of_digits(w.estimate) and not observing
    return find_slope(&ahead.regressor, &ahead.about)


cdef inline Belief lanes_of_belief(const Belief* belief, int first, int lanes) noexcept nogil:
    return Belief(lanes_of(&belief.mean, first, lanes), lanes_of(&belief.chol, first, lanes),
                  lanes_of(&belief.stored, first, lanes))


cdef inline void recall_verdicts(Workspace* w, Py_ssize_t row) noexcept nogil:
    cdef int lanes = w.block.lanes, lane
    if w.verdicts == NULL or w.passes_done < FREE_PASSES:
        return
    cdef const char* verdicts = w.verdicts + row * verdicts_size(w)
    w.sensor.gates.gating = ADDING
    for lane in range(lanes):
        w.sensor.scores[lane].rejected = verdicts[lane]
    if w.sensor.gates.of_parts:
        memcpy(w.sensor.gates.refused, verdicts + lanes, verdicts_size(w) - lanes)

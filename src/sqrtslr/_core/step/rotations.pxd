# What a step does besides, if the state or the measurement has rotations.

from ..base.codes cimport INTERRUPTED, OK, Status
from ..base.kernels cimport INVERSE, IS_FACTOR, Belief, Kernels, M, assign, clear, get, put
from ..precision.checks cimport check_rotations
from ..precision.exact cimport move_exact_axes
from ..regress.evaluate cimport is_silent, mask_rows
from ..regress.geometry cimport change_chart, reset_belief
from ..regress.marginals cimport take_marginal, trade_flags
from ..regress.regressor cimport Marginal, Regressor
from ..regress.symmetry cimport find_coupling, find_symmetry
from ..state.estimate cimport Estimate
from ..state.resets cimport add_reset, start_resets
from ..state.sensor cimport Sensor


cdef inline Status learn_coupling(Estimate* e, Regressor* r) noexcept nogil:
    """At predictions 1, 2, 4, ..., since a step of no length shows none."""
    cdef Marginal* m
    cdef int k
    e.predictions += 1
    if e.predictions & (e.predictions - 1):
        return OK
    if not r.marginal_count:
        return find_coupling(r, &e.state, &e.symmetry)
    for k in range(r.marginal_count):
        m = &r.marginals[k]
        clear(&m.flags)
        if m.flags.rows and not take_marginal(r, k, &e.state):
            if find_coupling(m.regressor, &m.about, &m.flags):
                return INTERRUPTED
            trade_flags(r, m, &e.symmetry)
    return OK


cdef inline Status learn_symmetry(Estimate* e, Sensor* sensor, const Belief* near) noexcept nogil:
    """Fill `e.next_symmetry`, once the sensor has its measurement."""
    if sensor.regressor.marginal_count:
        return learn_from_marginals(e, &sensor.regressor, near)
    cdef Status status = find_symmetry(&sensor.symmetry, &sensor.regressor, near)
    cdef int k, lane
    for k in range(e.symmetry.rows):
        for lane in range(e.block.lanes):
            put(&e.next_symmetry, k, 0, lane,
                <int>get(&e.symmetry, k, 0, lane) | <int>get(&sensor.symmetry.found, k, 0, lane))
    return status


cdef inline Status learn_from_marginals(Estimate* e, Regressor* r,
                                        const Belief* near) noexcept nogil:
    cdef Marginal* m
    cdef Status status
    cdef int k
    assign(&e.next_symmetry, &e.symmetry)
    for k in range(r.marginal_count):
        m = &r.marginals[k]
        if not m.flags.rows:
            continue
        if not m.symmetry.complete:
            status = take_marginal(r, k, near)
            if not (status or is_silent(&r.caller, m.restriction.start, m.map.output.dim)):
                status = find_symmetry(&m.symmetry, m.regressor, &m.about)
            if status:
                return status
        assign(&m.flags, &m.symmetry.found)
        trade_flags(r, m, &e.next_symmetry)
    for k in range(r.marginal_count):
        trade_flags(r, &r.marginals[k], &e.next_symmetry)
    return OK


cdef inline void flatten_measurement(Sensor* sensor) noexcept nogil:
    """Put y into its prediction's chart. Its noise turns about y's own axes, and goes with it."""
    cdef Regressor* r = &sensor.regressor
    cdef const Kernels* kernels = r.block.kernels
    kernels.flatten(&sensor.y, &sensor.stored_y, &r.embedding.chart, &r.output.rotations)
    mask_rows(&r.caller, &sensor.y, 0)
    kernels.reset(&r.noise, NULL, &sensor.y, &r.output.rotations, NULL, INVERSE | IS_FACTOR)
    if r.non_gaussian:
        kernels.reset(&r.leftover, NULL, &sensor.y, &r.output.rotations, NULL, INVERSE | IS_FACTOR)
    if r.own_noise.any_exact:
        move_exact_axes(r)
        r.own_noise.cached = False


cdef inline void arrive_in_chart(Estimate* e, M chart) noexcept nogil:
    """After a prediction, whose mean is in the chart of the transition's values."""
    assign(&e.state.stored, chart)
    reset_state(e)
    start_keeping_resets(e)


cdef inline void reset_after_update(Estimate* e) noexcept nogil:
    assign(&e.symmetry, &e.next_symmetry)
    if e.keeps_resets:
        add_reset(&e.resets, e.block, &e.space, &e.state.mean, &e.symmetry)
    if e.chart == NULL:
        reset_state(e)
    else:
        check_rotations(e)


cdef inline void reset_state(Estimate* e) noexcept nogil:
    cdef M reverse = &e.reverse.slope if e.smooths else NULL
    if e.chart == NULL:
        reset_belief(e.block.kernels, &e.space, &e.state, &e.symmetry, reverse)
    else:
        change_chart(e.block.kernels, &e.space, &e.state, e.chart, &e.symmetry, reverse, &e.shift)
    check_rotations(e)


cdef inline void start_keeping_resets(const Estimate* e) noexcept nogil:
    if e.keeps_resets:
        start_resets(&e.resets, e.block, &e.space, &e.state, &e.reverse.slope, e.scratch)


cdef inline const Belief* reset_posterior(const Estimate* e) noexcept nogil:
    if not e.space.rotations.count:
        return &e.next
    assign(&e.iterate.mean, &e.next.mean)
    assign(&e.iterate.chol, &e.next.chol)
    assign(&e.iterate.stored, &e.next.stored)
    reset_belief(e.block.kernels, &e.space, &e.iterate, &e.next_symmetry, NULL)
    return &e.iterate

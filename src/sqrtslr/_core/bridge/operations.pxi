# Corollary 1 and Lemma 1 on one Gaussian.


def operate(CoreMap map, CoreRule rule, state, mean, chol, bint single, bint lapack, bint inverted):
    """(failure, loss, arrays): value, noise and slope, then the reversed factor if
    `inverted`, in which case the noise is the marginal's and the slope the reversed one."""
    cdef OneState s
    cdef Sensor sensor
    cdef Regressor* r = &sensor.regressor
    cdef Matrix slope
    cdef const Kernels* kernels = kernel_table(lapack, single, False, map.map.n)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Space space = space_of(&arena, state)
    try:
        open_one_state(&s, kernels, single, &space, False)
        open_sensor(&sensor, &s.arena, &s.estimate, &map.map, &rule.rule, NULL, 1)
        slope = new_matrix(&s.arena, &s.block, space.dof, r.output.dof) if inverted else r.slope
        if s.arena.failed:
            raise MemoryError
        fill(&s.block, stored_mean(&s.estimate.state), mean)
        fill(&s.block, &s.estimate.state.chol, chol)
        with Signals():
            status = invert_alone(&s, &sensor, &slope) if inverted else regress_alone(&s, &sensor)
        if status:
            return failure_of(&s.fault), None, ()
        return None, loss_of(s.block.doubts), (
            fetch(&s.block, stored_value(r), True), fetch(&s.block, &r.noise, False),
            fetch(&s.block, &slope, False), fetch(&s.block, &s.estimate.posterior.chol, False),
        )
    finally:
        release(&s.arena)
        release(&arena)

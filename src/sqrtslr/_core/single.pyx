"""Corollary 1 and Lemma 1 on one Gaussian, outside any time loop."""

from libc.string cimport memset

from .angles cimport wrap
from .backends cimport Listener, listen, listen_for_signals, table
from .block cimport SOUND, assign, load, new_matrix, open_block, open_fault, release
from .bound cimport BoundMap, BoundRule, failure_of, loss_of
from .kernels cimport LEFT_LOWER, Matrix
from .linearise cimport linearise, linearise_about
from .numbers cimport address_of, describe
from .precision cimport audit_regression
from .problem cimport Array
from .rank cimport row_peak
from .regressor cimport Regressor
from .steps cimport open_estimate, open_sensor, restart, weigh

import numpy as np

cdef object empty = np.empty
cdef tuple DTYPES = (np.dtype(np.float64), np.dtype(np.float32))


cdef void open_single(Single* s, const Kernels* kernels, bint single, int n, Angles angles,
                      bint linked) noexcept nogil:
    """Check `arena.failed` before use, and release the arena in the end."""
    memset(s, 0, sizeof(Single))
    open_fault(&s.fault, &s.arena, n)
    open_block(&s.block, &s.arena, kernels, 1, single, &s.fault)
    open_estimate(&s.estimate, &s.arena, &s.block, n, angles, linked)


cdef Status regress_alone(Single* s, Sensor* sensor) noexcept nogil:
    """The regressor's value, slope and noise about the state."""
    cdef Status status = linearise_about(&sensor.regressor, &s.estimate.state, &s.estimate.state)
    if not status:
        audit_regression(&s.estimate, &sensor.regressor)
    return status


cdef Status invert_alone(Single* s, Sensor* sensor, M slope) noexcept nogil:
    """The marginal is the regressor's value and noise. The reversed conditional has the
    posterior's factor and  slope = L K S^-1,  which is standard and n x size."""
    cdef Regressor* r = &sensor.regressor
    cdef Estimate* e = &s.estimate
    cdef Status status = linearise(r, &e.state)
    if not status:
        wrap(&r.value, r.map.angles)
        assign(&sensor.y, &r.value)
        status = weigh(e, sensor)
    if is_zero(&e.state.chol):
        s.block.doubts.cause = SOUND  # Nothing is learnt, and no innovation is scored.
    if not status:
        s.block.kernels.divide(slope, &sensor.gain, &r.noise, r.scratch)
        assign(&sensor.gain, slope)
        s.block.kernels.multiply(slope, NULL, &e.state.chol, &sensor.gain, LEFT_LOWER)
    return status


cdef bint is_zero(M chol) noexcept nogil:
    cdef int i
    for i in range(chol.rows):
        if row_peak(chol, i, 0):
            return False
    return True


cdef void fill(const Block* block, M m, object array) except *:
    cdef Array source = describe(array, False, False)
    load(block, m, &source)


cdef object fetch(const Block* block, M m, bint column):
    dtype = DTYPES[m.single]
    array = empty(m.rows, dtype) if column else empty((m.rows, m.cols), dtype)
    block.kernels.store(address_of(array), m, 0)
    return array


def operate(BoundMap map, BoundRule rule, mean, chol, bint single, bint lapack, bint inverted):
    """(failure, loss, arrays): value, noise and slope, then the reversed factor if
    `inverted`, in which case the noise is the marginal's and the slope the reversed one."""
    cdef Single s
    cdef Sensor sensor
    cdef Regressor* r = &sensor.regressor
    cdef Matrix slope
    cdef const Kernels* kernels = table(lapack, single, False, map.map.n)
    cdef list caught = []
    cdef Listener before = listen_for_signals(caught)
    try:
        open_single(&s, kernels, single, map.map.n, Angles(0, NULL), False)
        open_sensor(&sensor, &s.arena, &s.estimate, &map.map, &rule.rule)
        slope = new_matrix(&s.arena, &s.block, map.map.n, map.map.size) if inverted else r.slope
        if s.arena.failed:
            raise MemoryError
        fill(&s.block, &s.estimate.state.mean, mean)
        fill(&s.block, &s.estimate.state.chol, chol)
        restart(&s.estimate)
        status = invert_alone(&s, &sensor, &slope) if inverted else regress_alone(&s, &sensor)
        if caught:
            raise caught[0]
        if status:
            return failure_of(&s.fault, map.map.n), None, ()
        return None, loss_of(s.block.doubts), (
            fetch(&s.block, &r.value, True), fetch(&s.block, &r.noise, False),
            fetch(&s.block, &slope, False), fetch(&s.block, &s.estimate.posterior.chol, False),
        )
    finally:
        listen(before)
        release(&s.arena)

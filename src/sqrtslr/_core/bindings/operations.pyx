"""The method's two operations on one Gaussian, outside any track."""

from libc.string cimport memset

from ..base.arena cimport Arena, release
from ..base.block cimport new_matrix
from ..base.native cimport kernel_table
from ..recursion cimport compiled
from ..regress.geometry cimport stored_mean
from ..regress.regressor cimport Regressor, stored_value
from ..state.sensor cimport Sensor
from ..track.state cimport Track
from .arrays cimport fetch, fill, import_numpy, space_of
from .maps cimport CoreMap, CoreRule
from .reports cimport diagnosis_of, failure_of
from .signals cimport listen_for_signals, stop_listening

import_numpy()


def operate(CoreMap map, CoreRule rule, state, mean, chol, bint single, bint lapack, bint inverted):
    """Corollary 1, or if `inverted` Lemma 1, on one Gaussian. Returns (failure, diagnosis, arrays).

    Those are the value, the noise, the slope and the cross-covariance with the whitened state; or
    the marginal's mean and factor, and the reversed conditional's slope and factor.
    """
    cdef Track t
    cdef Sensor sensor
    cdef Regressor* r = &sensor.regressor
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    memset(&t, 0, sizeof(Track))
    try:
        space = space_of(&arena, state)
        if compiled.open_track(&t, &arena, kernel_table(lapack, single, False, map.map.n), 1,
                               single, &space, NULL, False):
            raise MemoryError
        e = &t.modes.estimate
        compiled.open_sensor(&sensor, &arena, e, &map.map, &rule.rule, NULL, 1)
        slope = new_matrix(&arena, t.block, space.dim, r.output.dim) if inverted else r.slope
        if arena.failed:
            raise MemoryError
        fill(t.block, stored_mean(&e.state), mean)
        fill(t.block, &e.state.chol, chol)
        caught = []
        before = listen_for_signals(caught)
        status = compiled.invert(e, &sensor, &slope) if inverted else compiled.regress(e, &sensor)
        stop_listening(before, caught)
        if status:
            return failure_of(&t.fault), None, ()
        return None, diagnosis_of(t.block.diagnostics), (
            fetch(t.block, stored_value(r), True), fetch(t.block, &r.noise, False),
            fetch(t.block, &slope, False),
            fetch(t.block, &e.next.chol if inverted else &r.cross, False),
        )
    finally:
        release(&arena)

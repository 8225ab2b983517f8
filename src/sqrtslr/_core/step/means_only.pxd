# A step of an affine model whose gain has been computed before, so that only its means are left.
#
# These are the means of the ordinary step, from the same kernels. Where that would take more
# care, they give up and leave the state as it was.

from libc.math cimport fabs

from ..base.kernels cimport Belief, M, clear, get, swap
from ..regress.geometry cimport normalise
from ..regress.means cimport apply_linear, load_slope
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from .update cimport commit_means
from .whole_steps cimport correct


cdef inline bint step_means(Estimate* e, Regressor* transition, Sensor* sensor,
                            double ratio) noexcept nogil:
    """Predict, unless `transition` is NULL, and update by the gain that is in the sensor."""
    cdef Regressor* r = &sensor.regressor
    if transition != NULL:
        if not apply_affine(transition, &e.state):
            return False
        swap(&e.state.mean, &transition.value)
        normalise(&e.space, &e.state.mean)
        if e.smooths:
            clear(&e.reverse.offset)
    cdef bint done = (
        apply_affine(r, &e.state) and correct(e, sensor, ratio) if sensor.measured
        else is_resolved(&e.state.mean, &sensor.whole.gain.state_pivots, 2 * ratio)
    )
    if transition != NULL and done:
        e.round_off.steps += 1
    elif transition != NULL:
        swap(&e.state.mean, &transition.value)
    if done and sensor.measured:
        commit_means(e, sensor)
    return done


cdef inline bint apply_affine(Regressor* r, const Belief* state) noexcept nogil:
    """False if its matrices cannot be had. A value that is not finite fails the later tests."""
    if not r.slope_cached and load_slope(r):
        return False
    apply_linear(r, &state.mean)
    return True


cdef inline bint is_resolved(M mean, M pivots, double ratio) noexcept nogil:
    """Whether each pivot is above `ratio` times its mean. A zero one needs only a finite mean."""
    cdef double size, pivot
    cdef int i, lane
    for i in range(mean.rows):
        for lane in range(mean.lanes):
            size, pivot = ratio * fabs(get(mean, i, 0, lane)), get(pivots, i, 0, lane)
            if not (size < pivot or 0 * size == pivot):
                return False
    return True

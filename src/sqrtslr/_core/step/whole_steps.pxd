# Ordinary steps, each taken whole by a kernel.
#
# They are Lemma 1 too, as `predict` and `update` write it out. A kernel declines a step whose
# factors fail the quick test of their resolution, and that is then composed of its parts.

from ..base.codes cimport TRANSITION
from ..base.kernels cimport Kernels, M, Matrix, Update, rarely
from ..precision.resolution cimport screen
from ..regress.geometry cimport has_thin_rotation, normalise
from ..regress.regressor cimport LINEAR, Nominal, Regressor, samples_axes, without_probe
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from .scores cimport innovate, score_whole


cdef inline bint is_ordinary(const Estimate* e, const Regressor* r) noexcept nogil:
    """Whether a step needs no precision check but the quick test, and no care for its rank."""
    if e.unresolved or e.round_off.simulating or r.in_float32:
        return False
    if r.caller.side == TRANSITION:
        return not (r.own_noise.any_exact
                    and e.block.kernels.thin(&e.state.chol, &e.state.chol, NULL, 0))
    if rarely(r.output.rotations.count) and has_thin_rotation(&r.output, &r.noise, screen(r)):
        return False
    return not r.own_noise.any_exact


cdef inline bint needs_slope(const Estimate* e, const Regressor* r,
                             const Nominal* nominal) noexcept nogil:
    """A filter's prediction does not, and can go from the function's values to the new factor."""
    return e.smooths or r.unrounds or nominal != NULL or not samples_axes(r)


cdef inline bint predict_whole(Estimate* e, Regressor* r) noexcept nogil:
    """Once the transition has been sampled. This and those below say whether they are done."""
    cdef Matrix room
    cdef M values = without_probe(&r.sample, &r.sample.values, &room)
    if is_ordinary(e, r) and e.block.kernels.predict(&e.next, &r.noise, values,
                                                     &r.sample.rule, screen(r), r.scratch):
        e.next_unresolved, r.own_noise.intact = False, True
        return True
    return False


cdef inline bint marginalise_whole(Estimate* e, Regressor* r) noexcept nogil:
    """Once the transition has been regressed."""
    cdef const Kernels* kernels = e.block.kernels
    if kernels.marginalise == NULL or r.own_noise.any_exact or not is_ordinary(e, r):
        return False
    if not kernels.marginalise(&e.next, &e.next_reverse if e.smooths else NULL, &r.value, &r.cross,
                               &r.noise, screen(r)):
        return False
    e.next_unresolved, r.own_noise.intact = False, r.method == LINEAR and not r.non_gaussian
    return True


cdef inline bint update_whole(Estimate* e, Sensor* sensor) noexcept nogil:
    """Once the sensor has been regressed."""
    cdef double ratio = screen(&sensor.regressor)
    return (is_ordinary(e, &sensor.regressor) and e.block.kernels.factorise(&sensor.whole, ratio)
            and correct(e, sensor, ratio))


cdef inline bint correct(Estimate* e, Sensor* sensor, double ratio) noexcept nogil:
    """The posterior's mean and the scores, from a whole update's gain."""
    cdef const Update* u = &sensor.whole
    innovate(e, sensor)
    if not (e.block.kernels.correct(u, ratio, False) and score_whole(sensor)):
        return False
    normalise(&e.space, &e.next.mean)
    sensor.chol, e.next_unresolved = &u.gain.chol, False
    return True

# A tall measurement with independent noises D, folded into the state's size by one QR.
#
# The regression says  innovation = residual e + cross u + D e'  with e, u, e' ~ N(0, I). Then
#
#     [I, 0, 0; D^-1 (residual, cross, innovation)] ~ [E, *, *; 0, B, z; 0, 0, rest]
#
# says of u what  z = B u + e'  does, and Lemma 1 is applied to that.

from libc.math cimport isfinite

from ..base.block cimport absorb_columns
from ..base.kernels cimport Kernels, M, Matrix, Update, clear, get, part_of, put_ones, transpose_of
from ..precision.resolution cimport screen
from ..regress.geometry cimport normalise
from ..regress.noise cimport as_square
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale
from ..state.sensor cimport Fold, Score, Sensor
from .gate cimport rejects
from .scores cimport innovate
from .whole_steps cimport is_ordinary

cdef extern from *:
    # Reflections blur a column by its largest entry, which must stay far below 1 / epsilon.
    const double FOLDED_SHARPNESS_SINGLE "(300.0)"
    const double FOLDED_SHARPNESS_DOUBLE "(1e6)"


cdef inline bint update_folded(Estimate* e, Sensor* sensor) noexcept nogil:
    """Once the sensor has been regressed. Like a whole update, it declines all but the ordinary."""
    cdef const Regressor* r = &sensor.regressor
    cdef const Kernels* kernels = e.block.kernels
    cdef const Update* u = &sensor.fold.whole
    cdef Matrix noise = as_square(&r.deviations)
    cdef double ratio = screen(r)
    if (sensor.fold.needs_gaps and not r.caller.gaps) or not is_ordinary(e, r):
        return False
    if kernels.unresolved(&noise, &r.value, &r.cross, 2 * ratio, &sensor.pivots):
        return False
    innovate(e, sensor)
    if not (fold(&sensor.fold, r, &sensor.innovation) and kernels.factorise(u, ratio)
            and kernels.correct(u, ratio, False) and score_folded(sensor)):
        return False
    normalise(&e.space, &e.next.mean)
    sensor.chol, e.next_unresolved = NULL, False
    return True


cdef inline bint fold(Fold* f, const Regressor* r, M innovation) noexcept nogil:
    """Fill `cross` and `innovation`, unless some row is too sharp."""
    cdef const Kernels* kernels = r.block.kernels
    cdef int m = r.output.dim, n = r.input.dim, first = f.columns.cols - n - 1, i, lane
    cdef double limit = FOLDED_SHARPNESS_SINGLE if r.block.single else FOLDED_SHARPNESS_DOUBLE
    cdef Matrix part = part_of(&f.columns, 0, 0, m, first)
    if first:
        kernels.copy(&part, &r.sample.residual)
        kernels.rescale(&part, &part, &r.deviations)
    part = part_of(&f.columns, 0, first, m, n)
    kernels.rescale(&part, &r.cross, &r.deviations)
    part = part_of(&f.columns, 0, first + n, m, 1)
    kernels.rescale(&part, innovation, &r.deviations)

    clear(&f.triangle)
    put_ones(&f.triangle, first)
    part = transpose_of(&f.columns)
    absorb_columns(kernels, &f.triangle, &part, NULL, f.whole.scratch)
    kernels.deviations(&f.norms, &f.triangle)
    for lane in range(r.block.lanes):
        for i in range(f.norms.rows):
            if not get(&f.norms, i, 0, lane) <= limit:
                return False

    cdef Matrix upper = transpose_of(&f.triangle)
    part = part_of(&upper, first, first, n, n)
    kernels.copy(&f.cross, &part)
    part = part_of(&upper, first, first + n, n, 1)
    kernels.copy(&f.innovation, &part)
    return True


cdef inline bint score_folded(const Sensor* sensor) noexcept nogil:
    """The NIS gains rest^2, and det S the pivots of D and E. False if it fails the gate."""
    cdef const Regressor* r = &sensor.regressor
    cdef const Fold* f = &sensor.fold
    cdef int last = f.triangle.rows - 1, lanes = r.block.lanes, observed, i, lane
    cdef Likelihood likelihood
    cdef Score* score
    for lane in range(lanes):
        score, likelihood, observed = &sensor.scores[lane], Likelihood(0, 1), 0
        for i in range(r.output.dim):
            observed += not r.caller.missing[i * lanes + lane]
            rescale(&likelihood, get(&r.deviations, i, 0, lane))
        for i in range(last - r.input.dim):
            rescale(&likelihood, get(&f.triangle, i, i, lane))
        for i in range(r.input.dim):
            rescale(&likelihood, get(&f.gain.chol, i, i, lane))
        score.nis = f.whole.nis[lane] + get(&f.triangle, last, last, lane) ** 2
        likelihood.partial -= 0.5 * score.nis + observed * LOG_ROOT_TWO_PI
        score.likelihood, score.observed, score.contradicted = likelihood, observed, -1
        if sensor.gates.used:
            score.rejected = rejects(&sensor.gates, score)
        if score.rejected or not isfinite(score.nis):
            return False
    return True

# How a measurement compares with its prediction: the innovation, the NIS and the likelihood.

from cython cimport floating
from libc.math cimport isfinite

from ..base.kernels cimport Kernels, get, rarely
from ..precision.exact cimport score_contradictions
from ..regress.evaluate cimport mask_rows
from ..regress.geometry cimport difference
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale
from ..state.sensor cimport Score, Sensor
from .gate cimport rejects
from .tails cimport take_heavy_score


cdef inline void innovate(const Estimate* e, const Sensor* sensor) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    difference(e.block.kernels, &r.output, &sensor.innovation, &sensor.y, &r.value)
    mask_rows(&r.caller, &sensor.innovation, 0)


cdef inline void score(const Estimate* e, Sensor* sensor) noexcept nogil:
    """whitened = S^-1 (y - value), and each lane's NIS and likelihood."""
    cdef const Kernels* kernels = e.block.kernels
    cdef const Regressor* r = &sensor.regressor
    cdef int lane
    innovate(e, sensor)
    kernels.copy(&sensor.whitened, &sensor.innovation)
    kernels.solve(&sensor.whitened, &r.noise, r.scratch)
    if e.block.single:
        score_lanes(sensor.scores, <float*>r.noise.data, <float*>sensor.whitened.data, r)
    else:
        score_lanes(sensor.scores, <double*>r.noise.data, <double*>sensor.whitened.data, r)
    if r.non_gaussian:
        for lane in range(e.block.lanes):
            take_heavy_score(sensor, lane)
    if r.own_noise.any_exact:
        score_contradictions(e, sensor)


cdef inline void score_lanes(Score* scores, floating* chol, floating* whitened,
                             const Regressor* r) noexcept nogil:
    """NIS = |whitened|^2,  log-likelihood = -NIS / 2 - log det(chol sqrt(2 pi))."""
    cdef Py_ssize_t lanes = r.block.lanes, diagonal = lanes + r.noise.col_step, i, lane
    cdef Likelihood likelihood
    cdef double nis, pivot, residual
    cdef int observed
    for lane in range(lanes):
        likelihood, nis, observed = Likelihood(0, 1), 0, 0
        for i in range(r.noise.rows):
            pivot, residual = chol[i * diagonal + lane], whitened[i * lanes + lane]
            if pivot != 0 and not r.caller.missing[i * lanes + lane]:
                observed += 1
                nis += residual * residual
                rescale(&likelihood, pivot)
        likelihood.partial -= 0.5 * nis + observed * LOG_ROOT_TWO_PI
        scores[lane].nis, scores[lane].likelihood = nis, likelihood
        scores[lane].observed, scores[lane].contradicted = observed, -1


cdef inline bint score_whole(const Sensor* sensor) noexcept nogil:
    """The same from a whole update's sums. False if a NIS fails the gate, or overflows."""
    cdef const Regressor* r = &sensor.regressor
    cdef const double* nis = sensor.whole.nis
    cdef const double* determinant = sensor.whole.determinant
    cdef Score* scores = sensor.scores
    cdef Score* score
    cdef int size = r.output.dim, lanes = r.block.lanes, lane
    cdef double total = 0, constant = size * LOG_ROOT_TWO_PI
    cdef bint plain = not (r.caller.gaps or r.non_gaussian) and not sensor.gates.used
    for lane in range(lanes):
        score = &scores[lane]
        score.nis, score.observed, score.contradicted = nis[lane], size, -1
        score.likelihood = Likelihood(-0.5 * score.nis - constant, determinant[lane])
        total += score.nis
        plain &= 1e-150 < score.likelihood.scale < 1e150
    if rarely(not plain) and not rescore(sensor):
        return False
    return isfinite(total)


cdef inline bint rescore(const Sensor* sensor) noexcept nogil:
    """For gaps, a determinant that is out of range, heavy tails and the gate."""
    cdef const Regressor* r = &sensor.regressor
    cdef Score* score
    cdef int size = r.output.dim, lanes = r.block.lanes, i, lane
    for lane in range(lanes):
        score = &sensor.scores[lane]
        for i in range(size):
            score.observed -= r.caller.missing[i * lanes + lane]
        score.likelihood.partial = -0.5 * score.nis - score.observed * LOG_ROOT_TWO_PI
        if not 1e-150 < score.likelihood.scale < 1e150:
            score.likelihood.scale = 1
            for i in range(size):
                rescale(&score.likelihood, get(&sensor.whole.gain.chol, i, i, lane))
        if r.non_gaussian:
            take_heavy_score(sensor, lane)
            if not isfinite(score.likelihood.partial):
                return False
        if sensor.gates.used:
            score.rejected = rejects(&sensor.gates, score)
            if score.rejected:
                return False
    return True

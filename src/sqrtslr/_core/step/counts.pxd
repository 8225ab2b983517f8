# Sensors that count. Each count is replaced by its site, and the update is then an ordinary one.
#
# A row's counts are taken in turn, each against its predictor given the components before it. A
# later pass takes the smoothed predictor less the count's own site, which is expectation
# propagation.

from libc.math cimport floor, sqrt

from ..base.block cimport fail
from ..base.codes cimport BAD_COUNT, OK, Status
from ..base.kernels cimport RIGHT_LOWER, Belief, Kernels, M, assign, epsilon, get, put
from ..base.pivots cimport drop_pivot, eliminate
from ..base.problem cimport POISSON, Mean
from ..precision.exact cimport rounding_of
from ..regress.regressor cimport SIGMA_POINTS, Regressor, is_exact
from ..state.count_density cimport Count, Site, find_site
from ..state.estimate cimport Estimate
from ..state.likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale
from ..state.sensor cimport MadeUp, Score, Sensor, Tails


cdef inline Status make_up(const Estimate* e, Sensor* sensor, const Belief* about) noexcept nogil:
    """Given the innovation, leave the sites in `y` and in the regressor's noise, and the scores in
    `tails`. Until now, a count's place on that noise's diagonal has held its trials."""
    cdef const Kernels* kernels = e.block.kernels
    cdef Regressor* r = &sensor.regressor
    cdef Tails* t = &sensor.tails
    cdef bint recalls = about != NULL and sensor.counts.recalls
    cdef const Mean* part
    cdef int i, k, lane
    set_trials_aside(r, t)
    assign(&t.spread, &r.cross)
    if recalls:
        kernels.multiply(&t.shift, NULL, &r.slope, &r.shift, 0)
        kernels.multiply(&sensor.counts.smoothed, NULL, &r.slope, &about.chol, RIGHT_LOWER)
    for lane in range(e.block.lanes):
        t.scores[lane].nis, t.scores[lane].likelihood = 0, Likelihood(0, 1)
        for k in range(r.map.mean_count):
            part = &r.map.means[k]
            for i in range(part.start, part.start + part.size):
                put(&t.whitened, i, 0, lane, 0)
                if r.caller.missing[i * e.block.lanes + lane]:
                    continue
                if part.family and take_count(sensor, part, i, lane, recalls):
                    return fail(e.block, BAD_COUNT, lane, i - part.start + part.stored_start)
                take_component(e, sensor, i, lane, part.family)
    if r.method == SIGMA_POINTS:
        kernels.absorb(&r.noise, &r.leftover, NULL, r.scratch)
    return OK


cdef inline void set_trials_aside(const Regressor* r, const Tails* t) noexcept nogil:
    """They go to `t.noise`. What is left starts the innovation's factor, `t.unweighted`."""
    cdef const Mean* part
    cdef int i, k, lane
    assign(&t.noise, &r.noise)
    for k in range(r.map.mean_count):
        part = &r.map.means[k]
        if part.family:
            for i in range(part.start, part.start + part.size):
                for lane in range(r.block.lanes):
                    put(&r.noise, i, i, lane, r.caller.missing[i * r.block.lanes + lane])
    assign(&t.unweighted, &r.noise)
    if r.method == SIGMA_POINTS:
        r.block.kernels.absorb(&t.unweighted, &r.leftover, NULL, r.scratch)


cdef inline Status take_count(Sensor* sensor, const Mean* part, int i, int lane,
                              bint recalls) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    cdef Tails* t = &sensor.tails
    cdef Count c = Count(part.family,
                         get(&sensor.counts.given, i - part.start + part.stored_start, 0, lane),
                         get(&t.noise, i, i, lane))
    if not (0 <= c.value == floor(c.value) and c.trials == floor(c.trials)
            and (c.family == POISSON or c.value <= c.trials)):
        return BAD_COUNT
    cdef double mean = get(&r.value, i, 0, lane) + foretold(t, i, lane)
    cdef double variance = get(&t.unweighted, i, i, lane) ** 2 + square_of(&t.spread, i, lane)
    cdef MadeUp cavity = find_cavity(sensor, i, lane) if recalls else MadeUp(mean, variance)
    cdef Site site = find_site(c, cavity.value, cavity.variance)
    cdef double own = cavity.variance + site.variance, whole = variance + site.variance
    cdef MadeUp made_up = MadeUp(cavity.value + own * site.slope, site.variance)
    if sensor.counts.kept != NULL:
        kept_site(sensor, i, lane)[0] = made_up
    # The site's density under the prediction, over that under the cavity, with no large terms.
    cdef double apart = cavity.value - mean, pull = own * site.slope
    t.scores[lane].likelihood.partial += site.log_probability + 0.5 * (
        (pull * site.slope * (variance - cavity.variance) - apart * (2 * pull + apart)) / whole
    )
    rescale(&t.scores[lane].likelihood, sqrt(whole / own))
    put(&sensor.y, i, 0, lane, made_up.value)
    put(&sensor.innovation, i, 0, lane, made_up.value - get(&r.value, i, 0, lane))
    put(&r.noise, i, i, lane, sqrt(site.variance))
    add_noise(t, i, lane, sqrt(site.variance))
    return OK


cdef inline MadeUp find_cavity(const Sensor* sensor, int i, int lane) noexcept nogil:
    """The predictor, given all measurements but this. The regression's residual is a part of it."""
    cdef const Regressor* r = &sensor.regressor
    cdef MadeUp site = kept_site(sensor, i, lane)[0]
    cdef double mean = get(&r.value, i, 0, lane) - get(&sensor.tails.shift, i, 0, lane)
    cdef double variance = square_of(&sensor.counts.smoothed, i, lane)
    cdef double residual = square_of(&r.leftover, i, lane), noise = site.variance + residual
    # If the site is all that is known, rounding is all that is left.
    variance /= max(1 - variance / noise, sqrt(epsilon(r.block.single)))
    return MadeUp(mean + variance * (mean - site.value) / noise, variance + residual)


cdef inline MadeUp* kept_site(const Sensor* sensor, int i, int lane) noexcept nogil:
    cdef Py_ssize_t row = sensor.regressor.block.row[lane]
    return sensor.counts.kept + (row * sensor.y.rows + i) * sensor.y.lanes + lane


cdef inline void add_noise(const Tails* t, int i, int lane, double deviation) noexcept nogil:
    cdef int k
    for k in range(i, t.chol.rows):
        put(&t.chol, k, 0, lane, deviation if k == i else 0)
    for k in range(i, t.chol.rows):
        eliminate(&t.unweighted, k, &t.chol, 0, NULL, lane)


cdef inline void take_component(const Estimate* e, const Sensor* sensor, int i, int lane,
                                bint is_count) noexcept nogil:
    """One row of Lemma 1, and its score."""
    cdef const Regressor* r = &sensor.regressor
    cdef const Tails* t = &sensor.tails
    cdef Score* score = <Score*>&t.scores[lane]
    cdef int j
    for j in range(t.spread.cols):
        eliminate(&t.unweighted, i, &t.spread, j, NULL, lane)
    cdef double pivot = get(&t.unweighted, i, i, lane)
    if is_exact(r, i, lane) and pivot <= rounding_of(r, &e.state, i, lane):
        drop_pivot(&t.unweighted, NULL, NULL, i, lane)
        return
    cdef double whitened = (get(&sensor.innovation, i, 0, lane) - foretold(t, i, lane)) / pivot
    put(&t.whitened, i, 0, lane, whitened)
    score.nis += whitened * whitened
    if not is_count:
        score.likelihood.partial -= 0.5 * whitened * whitened + LOG_ROOT_TWO_PI
        rescale(&score.likelihood, pivot)


cdef inline double foretold(const Tails* t, int i, int lane) noexcept nogil:
    """Of its innovation, by the components before it."""
    cdef double total = 0
    cdef int j
    for j in range(i):
        total += get(&t.unweighted, i, j, lane) * get(&t.whitened, j, 0, lane)
    return total


cdef inline double square_of(M m, int i, int lane) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(m.cols):
        total += get(m, i, j, lane) ** 2
    return total

# Sensors whose noise is Student's t: Gaussian, but for a weight w that divides its covariance.
#
#     w = (dof + m) / (dof + E|N^-1 (y - h(x))|^2)
#
# The regression says  y - value = signal s + N e / sqrt(w)  with s, e ~ N(0, I), so the expectation
# is that of |e|^2 / w. Lemma 1 gives the posterior of e from matrices of the sensors' size alone.

from cython cimport floating
from libc.math cimport sqrt

from ..base.block cimport solve_columns
from ..base.codes cimport TRANSITION
from ..base.kernels cimport M, Matrix, assign, get, part_of
from ..base.pivots cimport drop_pivot, rank_ratio, row_peak
from ..base.problem cimport Mean
from ..precision.exact cimport rounding_of
from ..regress.evaluate cimport mask_rows
from ..regress.regressor cimport SIGMA_POINTS, Regressor, is_exact
from ..state.estimate cimport Estimate
from ..state.likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale
from ..state.sensor cimport Sensor, Tails
from ..state.student cimport log_density

cdef enum:
    # Always this many, so that the likelihood is smooth in a model's parameters.
    REWEIGHTINGS = 8


cdef inline void weigh(const Estimate* e, Sensor* sensor) noexcept nogil:
    """Given the innovation, leave the weighted noise in the regressor and the scores in `tails`.

    The weights are those under this update's own posterior.
    """
    cdef Regressor* r = &sensor.regressor
    cdef Tails* t = &sensor.tails
    cdef int k
    start_weighing(e, sensor)
    score_part(r, t, 0)
    for k in range(REWEIGHTINGS):
        if k:
            try_weights(e, sensor, r.map.mean_count)
        reweigh(r, t)
    # Each part is scored given the earlier ones, which an outlier among them must not mislead.
    for k in range(1, r.map.mean_count):
        try_weights(e, sensor, k)
        score_part(r, t, k)
    apply_weights(r, t.widening)


cdef inline void start_weighing(const Estimate* e, Sensor* sensor) noexcept nogil:
    """The trial with every weight 1, which gives the NIS."""
    cdef Regressor* r = &sensor.regressor
    cdef Tails* t = &sensor.tails
    cdef int i, lane
    for i in range(r.map.mean_count * e.block.lanes):
        t.widening[i] = 1
    find_signal(r, t, &r.cross)
    try_weights(e, sensor, 0)
    assign(&t.unweighted, &t.chol)
    for lane in range(r.block.lanes):
        t.scores[lane].nis, t.scores[lane].likelihood = 0, Likelihood(0, 1)
        for i in range(r.output.dim):
            t.scores[lane].nis += get(&t.whitened, i, 0, lane) ** 2
    t.corrects = False


cdef inline void find_signal(const Regressor* r, Tails* t, M cross) noexcept nogil:
    assign(&t.signal, &r.leftover)
    r.block.kernels.absorb(&t.signal, cross, NULL, r.scratch)


cdef inline void try_weights(const Estimate* e, const Sensor* sensor, int parts) noexcept nogil:
    cdef const Tails* t = &sensor.tails
    try_noise(e, &sensor.regressor, t, parts)
    assign(&t.whitened, &sensor.innovation)
    e.block.kernels.solve(&t.whitened, &t.chol, sensor.regressor.scratch)


cdef inline void try_noise(const Estimate* e, const Regressor* r, const Tails* t,
                           int parts) noexcept nogil:
    """[noise, signal; I, 0] ~ [chol, 0; gain, rest],  with the weights of the first few parts."""
    cdef double floor
    cdef int i, lane
    widen_noise(r, t.widening, &t.noise, parts)
    assign(&t.chol, &t.signal)
    e.block.kernels.invert(&t.chol, &t.noise, &t.gain, &t.rest, r.scratch)
    if r.own_noise.any_exact:
        for lane in range(e.block.lanes):
            for i in range(r.output.dim):
                if not is_exact(r, i, lane):
                    continue
                if r.caller.side == TRANSITION:
                    floor = rank_ratio(r.block.single) * row_peak(&t.chol, i, lane)
                else:
                    floor = rounding_of(r, &e.state, i, lane)
                if get(&t.chol, i, i, lane) <= floor:
                    drop_pivot(&t.chol, &t.gain, &t.rest, i, lane)


cdef inline void apply_weights(const Regressor* r, const double* widening) noexcept nogil:
    """Complete the regression's noise. With no `widening`, the weights are all 1."""
    if widening != NULL:
        widen_noise(r, widening, &r.noise, r.map.mean_count)
    if r.method == SIGMA_POINTS:
        r.block.kernels.absorb(&r.noise, &r.leftover, NULL, r.scratch)


cdef inline void widen_noise(const Regressor* r, const double* widening, M out,
                             int parts) noexcept nogil:
    """out <- the sensors' own noise, with the weights of the first few parts."""
    cdef const Mean* part
    cdef int k
    if out != &r.noise:
        assign(out, &r.noise)
    for k in range(parts):
        part = &r.map.means[k]
        if part.dof and out.single:
            scale_block(<float*>out.data, out, r, part, widening + k * out.lanes)
        elif part.dof:
            scale_block(<double*>out.data, out, r, part, widening + k * out.lanes)


cdef inline void scale_block(floating* data, M m, const Regressor* r, const Mean* part,
                             const double* scales) noexcept nogil:
    """A missing component keeps its unit noise."""
    cdef Py_ssize_t lanes = m.lanes, end = part.start + part.size, i, j, lane
    for j in range(part.start, end):
        for lane in range(lanes):
            if not (r.caller.gaps and r.caller.missing[j * lanes + lane]):
                for i in range(j, end):
                    data[j * m.col_step + i * lanes + lane] *= scales[lane]


cdef inline void reweigh(const Regressor* r, Tails* t) noexcept nogil:
    """After a trial,  e = gain whitened + rest u.  A missing component's is zero."""
    cdef int k, lane
    cdef double widening
    r.block.kernels.multiply(&t.shift, NULL, &t.gain, &t.whitened, 0)
    for k in range(r.map.mean_count):
        if r.map.means[k].dof:
            for lane in range(r.block.lanes):
                widening = t.widening[k * r.block.lanes + lane]
                set_weight(r, t, k, lane, widening * widening, &t.shift, &t.rest, False)


cdef inline void infer_noise(const Regressor* r, const Tails* t, M spread) noexcept nogil:
    """After `try_noise`, for a residual  whitened + noise u:  e = shift + spread u + rest u'."""
    solve_columns(r.block, &t.whitened, &t.chol, r.scratch)
    solve_columns(r.block, &t.noise, &t.chol, r.scratch)
    r.block.kernels.multiply(&t.shift, NULL, &t.gain, &t.whitened, 0)
    r.block.kernels.multiply(spread, NULL, &t.gain, &t.noise, 0)


cdef inline void set_weight(const Regressor* r, Tails* t, int k, int lane, double scale, M mean,
                            M chol, bint skips_exact) noexcept nogil:
    """For part k, whose whitened noise is sqrt(scale) N(mean, chol chol')."""
    cdef const Mean* part = &r.map.means[k]
    cdef double square = 0
    cdef int count = 0, i, j
    for i in range(part.start, part.start + part.size):
        if not (r.caller.missing[i * mean.lanes + lane] or (skips_exact and is_exact(r, i, lane))):
            count += 1
            square += get(mean, i, 0, lane) ** 2
            for j in range(i + 1):
                square += get(chol, i, j, lane) ** 2
    t.widening[k * mean.lanes + lane] = sqrt((part.dof + scale * square) / (part.dof + count))


cdef inline void score_part(const Regressor* r, Tails* t, int k) noexcept nogil:
    """Add the log density of part k's innovation, after a trial in which its own weight was 1."""
    cdef const Mean* part = &r.map.means[k]
    cdef Likelihood* likelihood
    cdef double square, pivot
    cdef int i, lane
    if part.dof:
        find_axes(r, t, k)
    for lane in range(r.block.lanes):
        likelihood, square = &t.scores[lane].likelihood, 0
        for i in range(part.start, part.start + part.size):
            pivot = get(&t.chol, i, i, lane)
            if pivot != 0 and not r.caller.missing[i * r.block.lanes + lane]:
                likelihood.partial -= LOG_ROOT_TWO_PI
                square += get(&t.whitened, i, 0, lane) ** 2
                rescale(likelihood, pivot)
        if part.dof:
            find_shares(t, part, k, lane)
            likelihood.partial += log_density(&t.students[k], t.shares, t.shares + part.size,
                                              part.size)
        else:
            likelihood.partial -= 0.5 * square


cdef inline void find_axes(const Regressor* r, const Tails* t, int k) noexcept nogil:
    """The noise's share of the whitened innovation's covariance is  gain' gain."""
    cdef const Mean* part = &r.map.means[k]
    cdef Matrix own = part_of(&t.gain, part.start, part.start, part.size, part.size)
    r.block.kernels.copy(&t.blocks[2 * k], &own)
    mask_rows(&r.caller, &t.blocks[2 * k], part.start)
    r.block.kernels.orthogonalise(&t.blocks[2 * k], &t.blocks[2 * k + 1])


cdef inline void find_shares(const Tails* t, const Mean* part, int k, int lane) noexcept nogil:
    """`shares` <- the noise's on each axis, and then the whitened innovation's squares."""
    cdef double* shares = <double*>t.shares
    cdef double share
    cdef int i, j
    for j in range(part.size):
        share = 0
        for i in range(part.size):
            share += get(&t.blocks[2 * k], i, j, lane) ** 2
        shares[j], shares[part.size + j] = min(share, 1.0), along_axis(t, part, k, j, lane) ** 2


cdef inline double along_axis(const Tails* t, const Mean* part, int k, int j,
                              int lane) noexcept nogil:
    cdef double along = 0
    cdef int i
    for i in range(part.size):
        along += get(&t.blocks[2 * k + 1], i, j, lane) * get(&t.whitened, part.start + i, 0, lane)
    return along


cdef inline void take_heavy_score(const Sensor* sensor, int lane) noexcept nogil:
    """Once the weighted Gaussian's is there."""
    sensor.scores[lane].nis = sensor.tails.scores[lane].nis
    if sensor.tails.corrects:
        sensor.scores[lane].likelihood.partial += sensor.tails.scores[lane].likelihood.partial
    else:
        sensor.scores[lane].likelihood = sensor.tails.scores[lane].likelihood

# Student's t in a later pass, which weighs a measurement by the smoothed state.
#
# Such weights have seen the later data, so a prediction that rests on them flatters the model. The
# likelihood is instead the weighted Gaussian one, corrected as in expectation propagation: each
# part's true density over its Gaussian one, both under the smoothed state less that part.

from libc.math cimport log

from ..base.block cimport solve_columns
from ..base.kernels cimport (
    RIGHT_LOWER, Belief, Kernels, Matrix, assign, clear, part_of, transpose_of,
)
from ..base.problem cimport Mean
from ..regress.evaluate cimport mask_rows
from ..regress.geometry cimport normalise
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor, Tails
from ..state.student cimport log_density
from .tails cimport (
    apply_weights, find_shares, find_signal, infer_noise, set_weight, start_weighing, try_noise,
)

cdef extern from *:
    # Where the other data give less of the precision than this, it is lost in the change from pass
    # to pass. The two densities are then alike, and the correction fades out.
    const double FAINT_SHARE "(0.02)"


cdef inline void weigh_again(const Estimate* e, Sensor* sensor, const Belief* about) noexcept nogil:
    """As `weigh`. The map has been regressed about that Gaussian."""
    cdef Regressor* r = &sensor.regressor
    cdef Tails* t = &sensor.tails
    cdef int k
    start_weighing(e, sensor)
    find_residual(sensor, about)
    weigh_residual(r, t)
    assign(&t.signal, &r.leftover)
    try_noise(e, r, t, r.map.mean_count)
    clear(&t.noise)
    e.block.kernels.absorb(&t.noise, &t.spread, NULL, r.scratch)
    infer_noise(r, t, &t.signal)
    e.block.kernels.absorb(&t.rest, &t.signal, NULL, r.scratch)
    assign(&t.whitened, &t.shift)
    for k in range(r.map.mean_count):
        if r.map.means[k].dof:
            correct_part(r, t, k)
    t.corrects = True
    apply_weights(r, t.widening)


cdef inline void find_residual(const Sensor* sensor, const Belief* about) noexcept nogil:
    """Under that Gaussian it is  whitened + spread u.  `r.shift` leads from there to the state."""
    cdef const Regressor* r = &sensor.regressor
    cdef const Tails* t = &sensor.tails
    r.block.kernels.multiply(&t.whitened, &sensor.innovation, &r.slope, &r.shift, 0)
    normalise(&r.output, &t.whitened)
    r.block.kernels.multiply(&t.spread, NULL, &r.slope, &about.chol, RIGHT_LOWER)
    mask_rows(&r.caller, &t.whitened, 0)
    mask_rows(&r.caller, &t.spread, 0)


cdef inline void weigh_residual(const Regressor* r, Tails* t) noexcept nogil:
    cdef int k, lane
    find_signal(r, t, &t.spread)
    assign(&t.shift, &t.whitened)
    solve_columns(r.block, &t.shift, &r.noise, r.scratch)
    solve_columns(r.block, &t.signal, &r.noise, r.scratch)
    for k in range(r.map.mean_count):
        if r.map.means[k].dof:
            for lane in range(r.block.lanes):
                set_weight(r, t, k, lane, 1, &t.shift, &t.signal, True)


cdef inline void correct_part(const Regressor* r, Tails* t, int k) noexcept nogil:
    """Its weighted noise is N(0, I) before any data, and N(whitened, rest rest') given them all."""
    cdef const Kernels* kernels = r.block.kernels
    cdef const Mean* part = &r.map.means[k]
    cdef Matrix rows = part_of(&t.rest, part.start, 0, part.size, part.start + part.size)
    cdef Matrix* factor = &t.blocks[2 * k + 1]
    cdef int lane
    clear(factor)
    kernels.absorb(factor, &rows, NULL, r.scratch)
    mask_rows(&r.caller, factor, part.start)  # so a missing component keeps an axis to itself
    rows = transpose_of(factor)
    kernels.copy(&t.blocks[2 * k], &rows)
    kernels.orthogonalise(&t.blocks[2 * k], &t.blocks[2 * k + 1])
    for lane in range(r.block.lanes):
        t.scores[lane].likelihood.partial += correction(r, t, k, lane)


cdef inline double correction(const Regressor* r, const Tails* t, int k, int lane) noexcept nogil:
    """On an axis where the noise keeps the variance `own`, the other data have taken the rest."""
    cdef const Mean* part = &r.map.means[k]
    cdef double* shares = <double*>t.shares
    cdef double* squares = shares + part.size
    cdef double weight = t.widening[k * r.block.lanes + lane] ** -2, total = 0
    cdef double own, others, fading, square, whole
    cdef int j
    find_shares(t, part, k, lane)
    for j in range(part.size):
        own = shares[j]
        if not own < 1 or r.caller.missing[(part.start + j) * r.block.lanes + lane]:
            shares[j] = squares[j] = 0
            continue
        fading = min(1.0, (1 - own) / FAINT_SHARE) ** 2
        square = fading * squares[j] / (1 - own)
        others = fading * (1 - own)
        whole = weight * others + (own if fading == 1 else 1 - others)  # `own` may be tiny
        shares[j], squares[j] = weight * others / whole, square / whole
        total += 0.5 * (square - log(whole))
    return total + log_density(&t.students[k], shares, squares, part.size)

# An update by Student's t that keeps the exact posterior's mean and covariance.
#
# Variational weights leave the state too sure of itself, which misleads a fit. Given the weight,
# the update is Gaussian. So the posterior is that of one typical weight, widened by the scatter of
# the means over all weights. That is exact for one component, or several with equal shares of
# noise.

from libc.math cimport sqrt

from ..base.block cimport solve_columns
from ..base.kernels cimport LEFT_LOWER, assign, clear, get, put
from ..base.problem cimport Mean
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor, Tails
from ..state.student cimport typical_weight
from .tails cimport (
    along_axis, apply_weights, find_shares, score_part, start_weighing, try_weights,
)


cdef inline void match_moments(const Estimate* e, Sensor* sensor) noexcept nogil:
    """As `weigh`. The parts are taken in turn, and each leaves a column of `scatter`."""
    cdef Regressor* r = &sensor.regressor
    cdef Tails* t = &sensor.tails
    cdef int k, lane
    start_weighing(e, sensor)
    clear(&t.nudges)
    for k in range(r.map.mean_count):
        score_part(r, t, k)
        if r.map.means[k].dof:
            for lane in range(e.block.lanes):
                match_part(t, &r.map.means[k], k, lane)
        try_weights(e, sensor, k + 1)
    find_scatter(e, r, t)
    apply_weights(r, t.widening)


cdef inline void match_part(const Tails* t, const Mean* part, int k, int lane) noexcept nogil:
    """Its column of `nudges` is the change in the innovation that scatters the mean as much."""
    cdef double* spreads = <double*>t.shares + 2 * part.size
    cdef double whitened
    cdef int i, j
    find_shares(t, part, k, lane)
    cdef double weight = typical_weight(&t.students[k], t.shares, t.shares + part.size, spreads,
                                        part.size)
    (<double*>t.widening)[k * t.chol.lanes + lane] = 1 / sqrt(weight)
    for j in range(part.size):
        spreads[j] *= along_axis(t, part, k, j, lane)
    for i in range(part.size):
        whitened = 0
        for j in range(part.size):
            whitened += get(&t.blocks[2 * k + 1], i, j, lane) * spreads[j]
        for j in range(part.start + i, part.start + part.size):
            put(&t.nudges, j, k, lane,
                get(&t.nudges, j, k, lane) + get(&t.chol, j, part.start + i, lane) * whitened)


cdef inline void find_scatter(const Estimate* e, const Regressor* r, const Tails* t) noexcept nogil:
    """scatter = L (chol^-1 cross)' chol^-1 nudges,  after the trial with all the weights."""
    cdef double total
    cdef int i, j, k, lane
    assign(&t.spread, &r.cross)
    solve_columns(r.block, &t.spread, &t.chol, r.scratch)
    solve_columns(r.block, &t.nudges, &t.chol, r.scratch)
    for k in range(t.nudges.cols):
        for j in range(t.spread.cols):
            for lane in range(e.block.lanes):
                total = 0
                for i in range(t.spread.rows):
                    total += get(&t.spread, i, j, lane) * get(&t.nudges, i, k, lane)
                put(&t.pulls, j, k, lane, total)
    e.block.kernels.multiply(&t.scatter, NULL, &e.state.chol, &t.pulls, LEFT_LOWER)


cdef inline void add_scatter(const Estimate* e, const Sensor* sensor) noexcept nogil:
    """To the posterior. No smoother can go back over this."""
    e.block.kernels.absorb(&e.next.chol, &sensor.tails.scatter, NULL, sensor.regressor.scratch)

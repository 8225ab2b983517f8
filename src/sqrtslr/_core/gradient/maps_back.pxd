# Back through a whole map, which may have been regressed about marginals of the state.

from ..base.codes cimport TRANSITION
from ..base.kernels cimport Belief, M, get, put, transpose_of
from ..regress.evaluate cimport is_silent
from ..regress.regressor cimport SIGMA_POINTS, Marginal, Regressor
from ..regress.restricted cimport output_row
from .adjoints cimport Adjoint, add, add_product, combine, multiply, symmetrise, transpose
from .regression_back cimport has_sigma_points, regress_back
from .reversal cimport Reversal
from .rotations_back cimport take_rotations


cdef inline void map_back(const Reversal* b, const Belief* about, const Adjoint* a) noexcept nogil:
    """Add to the adjoint of the state that it was regressed about."""
    cdef const Regressor* r = b.regressor
    cdef int k
    if not r.marginal_count:
        regress_back(b, about)
        add(&a.mean, b.joint.mean, 1)
        add(&a.chol, b.joint.chol, 1)
        if has_sigma_points(r):
            symmetrise(a, &about.chol)
        return
    for k in range(r.marginal_count):
        if not is_silent(&r.caller, r.marginals[k].restriction.start, b.marginals[k].value.rows):
            take_rows(b, &b.marginals[k], &r.marginals[k])
            marginal_back(&b.marginals[k], &r.marginals[k])
            add_rows(&b.marginals[k], &r.marginals[k], a)
    if r.caller.side == TRANSITION:  # which leaves the other rows as they were
        take_rotations(&r.output, &b.value, &b.chart)
        add(&a.mean, b.value, 1)
        add(&a.chol, b.cross, 1)


cdef inline void take_rows(const Reversal* b, const Reversal* own,
                           const Marginal* m) noexcept nogil:
    """Move a marginal's share of the given adjoints to its own."""
    cdef const Regressor* r = b.regressor
    cdef int row, i, j, lane
    for lane in range(r.block.lanes):
        for i in range(own.value.rows):
            row = output_row(r, m, i, lane)
            move_row(&own.value, i, &b.value, row, lane)
            move_row(&own.chart, i, &b.chart, row, lane)
            move_row(&own.picked, i, &b.cross, row, lane)
            for j in range(own.value.rows):
                put(&own.noise, i, j, lane, get(&b.noise, row, output_row(r, m, j, lane), lane))


cdef inline void move_row(M out, int i, M m, int row, int lane) noexcept nogil:
    cdef int j
    for j in range(m.cols):
        put(out, i, j, lane, get(m, row, j, lane))
        put(m, row, j, lane, 0)


cdef inline void marginal_back(const Reversal* b, const Marginal* m) noexcept nogil:
    """Its rows of the state's factor are  K = M gain',  and those of the cross-covariance are
    slope K  with  slope M = its own.  Fills `b.rows`, the adjoint of K."""
    cdef const Regressor* r = b.regressor
    cdef const Adjoint* a = &b.marginal
    multiply(a.kernels, &b.cross, &b.picked, m.gain)
    regress_back(b, &m.about)
    if r.method == SIGMA_POINTS:
        a.kernels.divide(&r.slope, &r.cross, &m.about.chol, r.scratch)
    transpose(a.kernels, &b.marginal_slope, &r.slope)
    multiply(a.kernels, &a.chol, &b.marginal_slope, b.cross)
    combine(a.chol, -1, b.joint.chol, 1)
    symmetrise(a, &m.about.chol)
    multiply(a.kernels, &b.rows, &b.marginal_slope, b.picked)
    add_product(a.kernels, &b.rows, &a.chol, transpose_of(&m.gain))


cdef inline void add_rows(const Reversal* b, const Marginal* m, const Adjoint* a) noexcept nogil:
    cdef int lanes = a.mean.lanes, row, i, j, lane
    for lane in range(lanes):
        for i in range(b.rows.rows):
            row = m.rows[i * lanes + lane]
            put(&a.mean, row, 0, lane, get(&a.mean, row, 0, lane) + get(&b.joint.mean, i, 0, lane))
            for j in range(b.rows.cols):
                put(&a.chol, row, j, lane, get(&a.chol, row, j, lane) + get(&b.rows, i, j, lane))

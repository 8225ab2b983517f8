# A map's mean at a few points beside those of a regression, which then reuses their memory.

from ..base.codes cimport Status
from ..base.kernels cimport M, Matrix, by_rows, epsilon, get, put
from .geometry cimport size_at
from .means cimport evaluate_mean
from .regressor cimport Regressor

cdef struct Probe:
    Matrix points, values  # flat


cdef inline Probe probe_at(const Regressor* r, M mean, int count) noexcept nogil:
    """Copies of a flat mean, with w = 0. There is room for four, and twelve with a rotation."""
    cdef int lanes = r.block.lanes, i, p, lane
    cdef Probe probe = Probe(
        by_rows(r.sample.points.data, r.dimension, count, lanes, r.block.single),
        by_rows(r.sample.values.data, r.output.dof, count, lanes, r.block.single),
    )
    for i in range(r.dimension):
        for p in range(count):
            for lane in range(lanes):
                put(&probe.points, i, p, lane, get(mean, i, 0, lane) if i < mean.rows else 0)
    return probe


cdef inline void shift_point(const Probe* probe, int i, int p, double step) noexcept nogil:
    cdef int lane
    for lane in range(probe.points.lanes):
        put(&probe.points, i, p, lane, get(&probe.points, i, p, lane) + step)


cdef inline Status evaluate_probe(Regressor* r, const Probe* probe, M chart) noexcept nogil:
    """The function need not be defined there, so only an interruption should end the step."""
    r.embedding.origin = chart[0]
    return evaluate_mean(r, &probe.points, &probe.values, True)


cdef inline double blur_at(const Regressor* r, const Probe* probe, int i, int lane) noexcept nogil:
    """One rounding of component i."""
    return epsilon(r.block.single or r.coarse) * size_at(&r.output, &probe.values, i, lane)

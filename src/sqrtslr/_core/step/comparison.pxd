# A measurement is scored against its prediction, however often its update is done again.
#
# A regression about the posterior depends on y, so the density that it gives y is no density.

from libc.string cimport memcpy

from ..base.kernels cimport assign
from ..state.sensor cimport Score, Sensor, innovation_chol


cdef inline void keep_comparison(const Sensor* sensor) noexcept nogil:
    assign(&sensor.first.innovation, &sensor.innovation)
    assign(&sensor.first.chol, innovation_chol(sensor))
    memcpy(sensor.first.scores, sensor.scores, sensor.y.lanes * sizeof(Score))


cdef inline void keep_likelihoods(const Sensor* sensor) noexcept nogil:
    cdef int lane
    for lane in range(sensor.y.lanes):
        sensor.first.scores[lane].likelihood = sensor.scores[lane].likelihood


cdef inline void restore_comparison(Sensor* sensor) noexcept nogil:
    """A contradiction that only the iteration has found still stands."""
    cdef int lane
    assign(&sensor.innovation, &sensor.first.innovation)
    sensor.chol = &sensor.first.chol
    if sensor.regressor.non_gaussian:
        assign(&sensor.tails.unweighted, &sensor.first.chol)
    for lane in range(sensor.y.lanes):
        if sensor.scores[lane].contradicted < 0:
            sensor.scores[lane].nis = sensor.first.scores[lane].nis
            sensor.scores[lane].likelihood = sensor.first.scores[lane].likelihood

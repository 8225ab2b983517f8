from .block cimport Belief, Block, epsilon
from .estimate cimport Estimate, Sensor
from .kernels cimport M
from .regressor cimport Regressor

cdef enum:
    LEAST = 32   # roundings that a standard deviation must span
    SCREEN = 96  # the same for the quick test, which leaves room for sums

cdef void estimate_slope(Regressor* r, const Belief* state) noexcept nogil
cdef void estimate_slope_after_update(const Estimate* e, Sensor* sensor) noexcept nogil
cdef double error_of_value(const Estimate* e, const Regressor* r, int i, int lane,
                           bint with_mean) noexcept nogil
cdef void audit_prediction(Estimate* e, const Regressor* r) noexcept nogil
cdef void audit_update(Estimate* e, Sensor* sensor) noexcept nogil
cdef void audit_regression(Estimate* e, const Regressor* r) noexcept nogil
cdef void audit_smoothing(const Estimate* e, const Belief* filtered, const Belief* whitened,
                          const Belief* marginal) noexcept nogil
cdef bint may_be_rounding(const Estimate* e, int lane) noexcept nogil
cdef void doubt(Block* block, const Regressor* r, int cause, int component, int lane) noexcept nogil


cdef inline double rounding(const Regressor* r) noexcept nogil:
    """The relative error of the regression's value."""
    return epsilon(r.block.single or r.coarse) * r.amplification


cdef inline bint is_suspect(const Regressor* r, M chol, M mean, M beside, M pivots) noexcept nogil:
    """The quick test, which an ordinary step passes. So does none that has overflowed."""
    return r.block.kernels.unresolved(chol, mean, beside, SCREEN * rounding(r), pivots) or r.coarse

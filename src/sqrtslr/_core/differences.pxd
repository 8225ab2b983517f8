from .block cimport Belief, Status
from .regressor cimport Regressor

cdef double probe_step(double mean, double spread, bint single) noexcept nogil
cdef Status differentiate(Regressor* r, const Belief* about) noexcept nogil
cdef Status sharpen(Regressor* r, const Belief* about) noexcept nogil

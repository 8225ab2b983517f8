from .block cimport Belief, Status
from .kernels cimport M
from .regressor cimport Regressor

cdef Status linearise(Regressor* r, const Belief* state) noexcept nogil
cdef Status linearise_about(Regressor* r, const Belief* about, const Belief* state) noexcept nogil
cdef Status find_slope(Regressor* r, const Belief* about) noexcept nogil
cdef bint too_thin(const Regressor* r, const Belief* about, const Belief* state) noexcept nogil
cdef void adopt(Regressor* r, const Regressor* other, int first_lane) noexcept nogil
cdef void recentre(Regressor* r, M centre, const Belief* state) noexcept nogil
cdef bint is_affine(const Regressor* r) noexcept nogil

from .block cimport Belief, Status
from .kernels cimport M
from .regressor cimport Regressor

cdef Status evaluate_mean(Regressor* r, M points, M values) noexcept nogil
cdef Status evaluate_centre(Regressor* r, const Belief* about) noexcept nogil
cdef Status load_slope(Regressor* r) noexcept nogil
cdef Status blame_mean(Regressor* r, M points, M values, M value) noexcept nogil
cdef bint looks_coarse(const Regressor* r, M points, M values) noexcept nogil

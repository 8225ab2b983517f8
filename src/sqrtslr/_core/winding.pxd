from .block cimport Arena, Status
from .kernels cimport M
from .regressor cimport Regressor, Sample

cdef void open_winding(Regressor* r, Arena* arena, size_t points) noexcept nogil
cdef void place_points(const Regressor* r, const Sample* sample, M mean, M chol) noexcept nogil
cdef Status fit_sample(Regressor* r, const Sample* sample, M value, M effect) noexcept nogil

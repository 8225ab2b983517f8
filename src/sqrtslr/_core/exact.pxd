from .block cimport Belief
from .kernels cimport M
from .regressor cimport Regressor

cdef bint has_exact(const Regressor* r, int lane) noexcept nogil

cdef void clean_effect(const Regressor* r, const Belief* state) noexcept nogil
cdef void drop_predicted(const Regressor* r, const Belief* state, M gain, M rest) noexcept nogil

cdef void keep_effect(Regressor* r) noexcept nogil
cdef void drop_determined(Regressor* r, const Belief* state, M gain, M rest) noexcept nogil
cdef int find_contradiction(
    const Regressor* r, const Belief* state, M innovation, M whitened, int lane
) noexcept nogil
cdef void enforce_determined(
    Regressor* r, const Belief* state, M innovation, M rest, const Belief* posterior, int lane
) noexcept nogil
cdef void clean_posterior(
    const Regressor* r, const Belief* state, M pivots, M rest, M shift, const Belief* posterior,
    int lane,
) noexcept nogil

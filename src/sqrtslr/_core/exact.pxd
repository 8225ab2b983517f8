from .block cimport Belief
from .kernels cimport M
from .regression cimport Regressor

cdef void drop_determined(Regressor* r, const Belief* state, M gain, M rest) noexcept nogil
cdef int find_contradiction(
    const Regressor* r, const Belief* state, M innovation, M whitened, int lane
) noexcept nogil
cdef void clean_posterior(
    const Regressor* r, const Belief* state, M rest, M shift, const Belief* posterior
) noexcept nogil

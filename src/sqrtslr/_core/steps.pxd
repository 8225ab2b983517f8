from .block cimport Arena, Block, Status
from .estimate cimport Estimate, Likelihood, Sensor
from .kernels cimport Matrix
from .problem cimport Angles, Array, Map, Rule
from .regressor cimport Regressor

cdef void open_estimate(
    Estimate* e, Arena* arena, Block* block, int n, Angles angles, bint linked
) noexcept nogil
cdef void open_sensor(
    Sensor* sensor, Arena* arena, Estimate* e, const Map* map, const Rule* rule
) noexcept nogil

cdef Status measure(Regressor* r, const Matrix* y, const Array* array) noexcept nogil
cdef void restart(Estimate* e) noexcept nogil
cdef Status predict(Estimate* e, Regressor* r) noexcept nogil
cdef void commit_prediction(Estimate* e, const Regressor* r) noexcept nogil
cdef Status weigh(Estimate* e, Sensor* sensor) noexcept nogil
cdef Status weigh_iterated(Estimate* e, Sensor* sensor) noexcept nogil
cdef void commit(Estimate* e, const Sensor* sensor) noexcept nogil
cdef Status check_range(Block* block, const Matrix* column) noexcept nogil
cdef double total(Likelihood likelihood) noexcept nogil


cdef inline bint unobserved(const Regressor* r) noexcept nogil:
    return r.caller.gaps == r.map.size * r.block.lanes

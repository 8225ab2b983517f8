from .block cimport Arena, Block
from .estimate cimport Drift, Estimate, Sensor
from .kernels cimport swap
from .regressor cimport Regressor

cdef void open_drift(Drift* d, Arena* arena, const Block* block, int n) noexcept nogil
cdef void restart_drift(Drift* d) noexcept nogil
cdef void review(Estimate* e, const Regressor* r, const Sensor* sensor) noexcept nogil
cdef void trace_prediction(Estimate* e, const Regressor* r) noexcept nogil
cdef void trace_update(Estimate* e, Sensor* sensor) noexcept nogil


cdef inline void count_step(Estimate* e, const Regressor* r, const Sensor* sensor) noexcept nogil:
    """After a step is committed. An update gets the first chance, as it can see its sensor too."""
    e.drift.steps += 1
    if e.drift.tracing:
        swap(&e.drift.error, &e.drift.next)
    if e.drift.steps - 8 * (sensor == NULL) >= e.drift.review:
        review(e, r, sensor)

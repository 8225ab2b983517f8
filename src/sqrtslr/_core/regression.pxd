from .block cimport Arena, Belief, Block, Side, Status
from .problem cimport Angles, Map, Rule
from .regressor cimport Regressor

cdef void open_regressor(
    Regressor* r, Arena* arena, Block* block, Side side, const Map* map, const Rule* rule,
    Angles state_angles,
) noexcept nogil
cdef Status regress(Regressor* r, const Belief* about) noexcept nogil

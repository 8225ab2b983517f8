from .block cimport Status
from .workspace cimport Workspace

cdef Status simulate(Workspace* w) noexcept nogil

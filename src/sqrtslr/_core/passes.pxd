from .block cimport Status
from .workspace cimport Workspace

cdef Status run(Workspace* w) noexcept nogil

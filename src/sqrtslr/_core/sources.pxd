from .block cimport Arena, Block, Role, Side, Status
from .kernels cimport M
from .problem cimport Map, Source

# Evaluates the sources of one map in one block.
cdef struct Caller:
    Block* block
    Side side
    Role role
    int part
    int size
    char* missing  # size x lanes
    int gaps       # how many of those are set
    const double** inputs
    void* points   # room to change precision, and to retry one point
    void* values

cdef void open_caller(
    Caller* caller, Arena* arena, Block* block, Side side, const Map* map, int points
) noexcept nogil
cdef Status evaluate(Caller* caller, const Source* source, M points, M out, int cols) noexcept nogil
cdef bint all_missing(const Caller* caller, int lane) noexcept nogil
cdef void zero_missing(const Caller* caller, M m, int start) noexcept nogil
cdef Status blame(
    Caller* caller, Status status, M points, int point, int lane, int component
) noexcept nogil
cdef Status blame_value(Caller* caller, M values, M points) noexcept nogil


cdef inline void turn_to(Caller* caller, Role role, int part) noexcept nogil:
    """Say what is being evaluated, in case it fails."""
    caller.role = role
    caller.part = part


cdef inline void mask_rows(const Caller* caller, M m, int start) noexcept nogil:
    """Zero the rows of missing components. The matrix begins at component `start`."""
    if caller.gaps:
        zero_missing(caller, m, start)

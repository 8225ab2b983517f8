# Blocks of problems: their matrices, and the record of what went wrong in them.

from cython cimport floating
from libc.math cimport isfinite

from .arena cimport Arena, take, take_dirty
from .codes cimport INTERRUPTED, OK, OVERFLOWED, Role, Side, Status
from .kernels cimport Belief, Kernels, M, Matrix, get, itemsize, part_of, prefetch, rarely
from .native cimport interrupted
from .problem cimport Array, Space, entry, locate

ctypedef fused given:
    float
    double

# What went wrong, and where.
cdef struct Fault:
    Status status
    Side side
    Role role
    int mode, restriction, part, component
    Py_ssize_t track, row
    int point_size  # 0 if it has no point
    const double* point

# A result that may not be right, and where.
cdef struct Diagnostic:
    int cause
    int component
    Py_ssize_t track, row
    bint in_float32  # a function computed in float32, though the run is in float64
    bint amplified   # the rule magnifies rounding

cdef enum:
    WHOLE_ROW = -1
    PART = 1024  # columns

# Measurements that a gate has rejected, one after another.
cdef struct LockOut:
    Py_ssize_t length, first_row
    int component  # of y, or WHOLE_ROW

# Problems that advance together, one to a lane.
cdef struct Block:
    const Kernels* kernels
    int lanes
    bint single
    Py_ssize_t* track
    Py_ssize_t* row
    Fault* fault
    Diagnostic* diagnostics  # each lane's first
    char* exact  # the lanes in which some measurement had no noise
    bint any_exact


cdef inline void open_block(Block* block, Arena* arena, const Kernels* kernels, int lanes,
                            bint single, Fault* fault) noexcept nogil:
    block[0] = Block(kernels, lanes, single, NULL, NULL, fault, NULL, NULL, False)
    block.diagnostics = <Diagnostic*>take(arena, lanes, sizeof(Diagnostic))
    block.exact = <char*>take(arena, lanes, 1)
    block.track = <Py_ssize_t*>take(arena, lanes, sizeof(Py_ssize_t))
    block.row = <Py_ssize_t*>take(arena, lanes, sizeof(Py_ssize_t))


cdef inline Matrix new_matrix(Arena* arena, const Block* block, int rows, int cols) noexcept nogil:
    """A standard matrix of zeros."""
    cdef int width = block.kernels.width
    cdef Py_ssize_t column = <Py_ssize_t>rows * block.lanes
    column = (column + width - 1) // width * width
    cdef void* data = take(arena, column * cols, itemsize(block.single))
    return Matrix(data, rows, cols, block.lanes, block.single, block.lanes, column)


cdef inline Belief new_belief(Arena* arena, const Block* block, const Space* space) noexcept nogil:
    return Belief(new_matrix(arena, block, space.dim, 1),
                  new_matrix(arena, block, space.dim, space.dim),
                  new_matrix(arena, block, chart_size(space), 1))


cdef inline int chart_size(const Space* space) noexcept nogil:
    return space.size if space.rotations.count else 0


cdef inline size_t factors_size(int dim, int rotations) noexcept nogil:
    """The numbers that a smoother keeps of one slot's factors."""
    return <size_t>dim * (2 * dim + 1) + (dim + rotations if rotations else 0)


cdef inline void* new_scratch(Arena* arena, const Block* block, int rows, int cols) noexcept nogil:
    """Enough for any of its kernels on a triangle of `rows` and `cols` more columns."""
    cdef size_t cell = 1 if block.lanes == 1 else block.kernels.width
    cdef size_t cells = (<size_t>rows + 4) * (<size_t>rows + cols + block.kernels.margin)
    return take_dirty(arena, cells * cell, itemsize(block.single))


cdef inline void load(const Block* block, M out, const Array* array) noexcept nogil:
    """Fill each lane with the array's matrix for that lane's track and row."""
    if out.single:
        load_as(<float*>out.data, block, out[0], array[0])
    else:
        load_as(<double*>out.data, block, out[0], array[0])


cdef inline void load_as(floating* data, const Block* block, Matrix out,
                         Array array) noexcept nogil:
    cdef int first = 0, lane, i, j
    cdef size_t address
    # A band of rows at a time, since arrays are mostly stored by rows.
    while first < out.rows:
        for lane in range(out.lanes):
            address = locate(&array, block.track[lane], block.row[lane])
            for j in range(out.cols):
                for i in range(first, min(first + 16, out.rows)):
                    data[i * out.row_step + j * out.col_step + lane] = <floating>entry(
                        &array, address, i, j
                    )
        first += 16


cdef inline bint load_column(const Block* block, M out, const Array* array) noexcept nogil:
    """The same for a column, saying whether all of it is finite."""
    if out.single:
        if array.single:
            return read_column(<float*>out.data, <float*>array.address, block, out.rows, array)
        return read_column(<float*>out.data, <double*>array.address, block, out.rows, array)
    if array.single:
        return read_column(<double*>out.data, <float*>array.address, block, out.rows, array)
    return read_column(<double*>out.data, <double*>array.address, block, out.rows, array)


cdef inline bint read_column(floating* out, given* start, const Block* block, int rows,
                             const Array* array) noexcept nogil:
    cdef Py_ssize_t lanes = block.lanes, step = array.i_step, lane, i
    cdef const char* entries
    cdef floating value, zero = 0
    for lane in range(lanes):
        entries = <char*>start + block.track[lane] * array.track_step
        entries += block.row[lane] * array.row_step
        prefetch(entries, 256)
        for i in range(rows):
            out[i * lanes + lane] = value = <floating>(<const given*>(entries + i * step))[0]
            zero += value - value
    return zero == 0


cdef inline Status fail(Block* block, Status status, int lane, int component) noexcept nogil:
    block.fault.status = status
    block.fault.track = block.track[lane]
    block.fault.row = block.row[lane]
    block.fault.component = component
    block.fault.point_size = 0
    return status


cdef inline void note_diagnostic(Block* block, int cause, int component, int lane, bint in_float32,
                                 bint amplified) noexcept nogil:
    """Record a lane's first diagnostic."""
    if not block.diagnostics[lane].cause:
        block.diagnostics[lane] = Diagnostic(cause, component, block.track[lane], block.row[lane],
                                             in_float32, amplified)


cdef inline Status blame_overflow(Block* block, M m) noexcept nogil:
    """Record the first entry that is not finite. There must be one."""
    cdef int i, j, lane
    for lane in range(m.lanes):
        for i in range(m.rows):
            for j in range(m.cols):
                if not isfinite(get(m, i, j, lane)):
                    return fail(block, OVERFLOWED, lane, i)
    return fail(block, OVERFLOWED, 0, 0)


cdef inline Status check_range(Block* block, const Matrix* column) noexcept nogil:
    return OK if block.kernels.finite(column) else blame_overflow(block, column)


cdef inline Status checkpoint(Block* block, M m) noexcept nogil:
    """Give up here if asked to, unless matrices like this one take no time."""
    if rarely(<Py_ssize_t>m.rows * m.cols > 100000) and interrupted():
        return fail(block, INTERRUPTED, 0, 0)
    return OK


cdef inline void absorb_columns(const Kernels* kernels, M chol, M columns, const void* weights,
                                void* scratch) noexcept nogil:
    """In parts, as one QR of a million columns would sum their squares in the working precision."""
    cdef int first = 0, length = max(PART, 2 * chol.rows)
    cdef Matrix part
    if columns.cols <= length:
        kernels.absorb(chol, columns, weights, scratch)
        return
    while first < columns.cols and not (first and interrupted()):
        part = part_of(columns, 0, first, columns.rows, min(length, columns.cols - first))
        kernels.absorb(chol, &part, weights, scratch)
        if weights != NULL:
            weights = <const char*>weights + part.cols * itemsize(chol.single)
        first += length


cdef inline void solve_columns(const Block* block, M columns, M chol, void* scratch) noexcept nogil:
    """columns <- chol^-1 columns."""
    cdef Matrix column
    cdef int j
    for j in range(columns.cols):
        column = part_of(columns, 0, j, columns.rows, 1)
        block.kernels.solve(&column, chol, scratch)

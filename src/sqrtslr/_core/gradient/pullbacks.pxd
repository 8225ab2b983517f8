# Taking the adjoint of a source's result, its *seeds*, back to the state and to its parameters.

from cython cimport floating
from libc.string cimport memset

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport Block
from ..base.kernels cimport M, Matrix, by_rows, itemsize, lanes_of, part_of
from ..base.problem cimport SUCCESS, Array, Callback, locate
from ..regress.evaluate cimport convert

# Its program takes a point and then the seeds. It gives the adjoint of the flat point, and then
# that of the parameters. With no program, the seeds are themselves the parameters' adjoint.
cdef struct Pullback:
    Callback call
    void* data
    bint by_lane  # it takes one lane's points at a time, in float64
    const Array* inputs
    int input_count
    int takes, seeds, gives  # rows, apart from the parameters'
    int first, count         # of its parameters, among the model's

# Room to call any of a map's pullbacks.
cdef struct Puller:
    const Block* block
    double* totals  # the model's parameters x lanes
    const double** inputs
    void* arguments
    void* results
    double* own  # one lane's of both


cdef inline Puller new_puller(Arena* arena, const Block* block, double* totals,
                              const Pullback* pullbacks, int count, int points) noexcept nogil:
    cdef size_t arguments = 0, results = 0, inputs = 0, cells = padded(block, points) * block.lanes
    cdef int k
    for k in range(count):
        if pullbacks[k].call != NULL:
            arguments = max(arguments, <size_t>pullbacks[k].takes + pullbacks[k].seeds)
            results = max(results, <size_t>pullbacks[k].gives + pullbacks[k].count)
            inputs = max(inputs, <size_t>pullbacks[k].input_count)
    return Puller(block, totals, <const double**>take_dirty(arena, cells * inputs, sizeof(void*)),
                  take(arena, cells * arguments, itemsize(block.single)),
                  take(arena, cells * results, itemsize(block.single)),
                  <double*>take_dirty(arena, points * (arguments + results), sizeof(double)))


cdef inline Py_ssize_t padded(const Block* block, int points) noexcept nogil:
    """A program is quickest on whole vectors. What it gives for the padding is not read."""
    cdef int width = block.kernels.width if block.lanes == 1 and points > 1 else 1
    return (points + width - 1) // width * width


cdef inline Matrix rows_in(const Puller* p, void* data, int rows, int points) noexcept nogil:
    cdef Matrix m = by_rows(data, rows, <int>padded(p.block, points), p.block.lanes, p.block.single)
    m.cols = points
    return m


cdef inline Matrix seeds_for(const Puller* p, const Pullback* back, int points) noexcept nogil:
    """Where to put them, with a column for each point."""
    cdef Matrix arguments = rows_in(p, p.arguments, back.takes + back.seeds, points)
    return part_of(&arguments, back.takes, 0, back.seeds, points)


cdef inline Matrix pull(const Puller* p, const Pullback* back, Matrix points) noexcept nogil:
    """Once the seeds are in place. Adds to the totals, and returns the points' adjoint."""
    cdef const Block* block = p.block
    cdef Matrix taken = rows_in(p, p.arguments, back.takes, points.cols)
    cdef Matrix results = rows_in(p, p.results, back.gives + back.count, points.cols)
    block.kernels.copy(&taken, &points)
    if back.by_lane:
        taken.rows += back.seeds
        call_by_lane(p, back, &taken, &results)
    else:
        point_at_inputs(p, back, <int>results.row_step, 0, block.lanes)
        back.call(<int>results.row_step, back.takes + back.seeds, results.rows, p.arguments,
                  p.inputs, p.results, back.data)
    add_to_totals(p, back.first, part_of(&results, back.gives, 0, back.count, points.cols), True)
    return part_of(&results, 0, 0, back.gives, points.cols)


cdef inline void point_at_inputs(const Puller* p, const Pullback* back, int count, int first,
                                 int lanes) noexcept nogil:
    cdef const double* address
    cdef int k, lane, place
    for k in range(back.input_count):
        for lane in range(first, first + lanes):
            address = <const double*>locate(&back.inputs[k], p.block.track[lane], p.block.row[lane])
            place = lane - first
            while place < count:
                p.inputs[k * count + place] = address
                place += lanes


cdef inline void call_by_lane(const Puller* p, const Pullback* back, M arguments,
                              M results) noexcept nogil:
    """A failure leaves NaN, and so differences are taken instead."""
    cdef int count = arguments.cols, lane
    cdef Matrix taken = by_rows(p.own, arguments.rows, count, 1, False), own
    cdef Matrix given = by_rows(p.own + arguments.rows * count, results.rows, count, 1, False)
    for lane in range(arguments.lanes):
        own = lanes_of(arguments, lane, 1)
        convert(&taken, &own)
        point_at_inputs(p, back, count, lane, 1)
        if back.call(count, taken.rows, given.rows, taken.data, p.inputs, given.data,
                     back.data) != SUCCESS:
            memset(given.data, 0xFF, <size_t>given.rows * count * sizeof(double))
        own = lanes_of(results, lane, 1)
        convert(&own, &given)


cdef inline void pull_matrix(const Puller* p, const Pullback* back, Matrix seeds,
                             Matrix point) noexcept nogil:
    """For a source that does not read the state. Its seeds are the entries, column by column."""
    cdef Matrix place
    if back.call == NULL and back.count:
        add_to_totals(p, back.first, seeds, False)
    elif back.count:
        place = seeds_for(p, back, 1)
        place = shaped(place, seeds.rows, seeds.cols)
        p.block.kernels.copy(&place, &seeds)
        pull(p, back, point)


cdef inline Matrix shaped(Matrix column, int rows, int cols) noexcept nogil:
    return Matrix(column.data, rows, cols, column.lanes, column.single, column.row_step,
                  rows * column.row_step)


cdef inline void add_to_totals(const Puller* p, int first, Matrix m, bint summed) noexcept nogil:
    """Its entries column by column, or else the sum of its columns."""
    cdef double* totals = p.totals + <Py_ssize_t>first * m.lanes
    if m.single:
        add_entries(totals, <float*>m.data, &m, 0 if summed else m.rows * m.lanes)
    else:
        add_entries(totals, <double*>m.data, &m, 0 if summed else m.rows * m.lanes)


cdef inline void add_entries(double* totals, const floating* data, M m,
                             Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t rows = m.rows, lanes = m.lanes, row_step = m.row_step, i, j, lane
    cdef const floating* column
    for j in range(m.cols):
        column = data + j * m.col_step
        if row_step == lanes:
            for i in range(rows * lanes):
                totals[j * step + i] += column[i]
            continue
        for lane in range(lanes):
            for i in range(rows):
                totals[j * step + i * lanes + lane] += column[i * row_step + lane]

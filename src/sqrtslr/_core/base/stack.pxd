# One lane's matrices, stacked and transposed for geqrf, whose triangles are upper.

from cython cimport floating
from libc.math cimport fabs
from libc.string cimport memset

from .kernels cimport Kernels, M, prefetch
from .routines cimport iamax

cdef enum:
    GROUP = 8   # columns that are copied together, to use whole lines of the cache
    LEEWAY = 8  # a pivot may be this much below its row's largest entry, with digits to spare

# A matrix of `height` rows and `width` columns, stored by rows. Its QR's work space follows.
cdef struct Stack:
    Py_ssize_t height, width
    int lane
    const Kernels* native
    int* place  # where each column is, or NULL if they are in order


cdef inline void clear_stack(floating* a, const Stack* s, int row, int col) noexcept nogil:
    """From (row, col) on."""
    cdef Py_ssize_t i
    for i in range(row, s.height):
        memset(a + i * s.width + col, 0, (s.width - col) * sizeof(floating))


cdef inline void stack(floating* a, const Stack* s, int row, int col, M m) noexcept nogil:
    """Put m at (row, col)."""
    cdef Py_ssize_t width = s.width, row_step = m.row_step, i, k
    cdef const floating* column[GROUP]
    cdef Py_ssize_t place[GROUP]
    cdef floating* out
    cdef int first = 0, j
    if s.place == NULL:
        s.native.store_apart(a + row * width + col, width, m, s.lane)
        return
    while first < m.cols:
        for k in range(GROUP):
            j = min(first + <int>k, m.cols - 1)
            column[k] = <const floating*>m.data + j * m.col_step + s.lane
            place[k] = s.place[col + j]
        for i in range(m.rows):
            out = a + (row + i) * width
            for k in range(GROUP):
                out[place[k]] = column[k][i * row_step]
        first += GROUP


cdef inline void unstack(const floating* a, const Stack* s, int row, int col, M m) noexcept nogil:
    """Fill m from (row, col) of the lower factor, whose diagonal is made not negative."""
    cdef Py_ssize_t width = s.width, row_step = m.row_step, top, zeros, i, k
    cdef floating* column[GROUP]
    cdef Py_ssize_t place[GROUP]
    cdef floating sign[GROUP]
    cdef const floating* entries
    cdef int first = 0, j
    while first < m.cols:
        top = min(max(0, col + first + GROUP - 1 - row), m.rows)
        for k in range(GROUP):
            j = min(first + <int>k, m.cols - 1)
            column[k], place[k] = <floating*>m.data + j * m.col_step + s.lane, col + j
            sign[k] = -1 if a[place[k] * (width + 1)] < 0 else 1
            zeros = min(max(0, place[k] - row), top)
            if row_step > 1:
                for i in range(zeros):
                    column[k][i * row_step] = 0
            if row_step == 1:
                memset(column[k], 0, zeros * sizeof(floating))
            for i in range(zeros, top):
                column[k][i * row_step] = sign[k] * a[(row + i) * width + place[k]]
        for i in range(top, m.rows):
            entries = a + (row + i) * width
            prefetch(entries + place[GROUP - 1], GROUP * sizeof(floating))
            for k in range(GROUP):
                column[k][i * row_step] = sign[k] * entries[place[k]]
        first += GROUP


cdef inline void lead_with_large(floating* a, Stack* s, int dense) noexcept nogil:
    """Reorder the columns of [dense, lower triangle], so that each row has a large pivot.

    The factor is the same, but a reflection keeps small entries accurate only with such a pivot.
    A column moves only for a large gain, since geqrf skips the zeros that end a row. `place` has
    room for the width and twice the height, and says where each column has gone, or becomes NULL.
    """
    cdef int* swaps = s.place + s.width
    cdef floating* row
    cdef floating least
    cdef int count = 0, i, j, early, late, best
    for i in range(s.height):
        row = a + i * s.width
        for j in range(count):
            swap_entries(row, swaps + 2 * j)
        early, late = i + iamax(row + i, dense - i), max(i, dense)
        late += iamax(row + late, dense + i + 1 - late)
        least = max(fabs(row[early]), fabs(row[late])) / (1 if sizeof(floating) == 4 else LEEWAY)
        if fabs(row[i]) < least:
            best = late if fabs(row[early]) < least else early
            swaps[2 * count], swaps[2 * count + 1] = i, best
            for j in range(i + 1):
                swap_entries(a + j * s.width, swaps + 2 * count)
            count += 1
    if not count:
        s.place = NULL
        return
    for j in range(s.width):
        s.place[j] = j
    for j in range(count - 1, -1, -1):
        s.place[swaps[2 * j]], s.place[swaps[2 * j + 1]] = (
            s.place[swaps[2 * j + 1]], s.place[swaps[2 * j]]
        )


cdef inline void swap_entries(floating* row, const int* pair) noexcept nogil:
    row[pair[0]], row[pair[1]] = row[pair[1]], row[pair[0]]

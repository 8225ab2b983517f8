# One lane's matrices, stacked and transposed for geqrf, whose triangles are upper.

from cython cimport floating
from libc.math cimport fabs
from libc.string cimport memset

from .kernels cimport M

cdef enum:
    LEEWAY = 8  # a pivot may be this much smaller than the largest entry of its row

# A matrix of `height` rows and `width` columns, stored by rows. Its QR's work space follows.
cdef struct Stack:
    Py_ssize_t height, width
    int lane
    int* place  # where each column is, or NULL if they are in order


cdef inline void clear_stack(floating* a, const Stack* s) noexcept nogil:
    memset(a, 0, s.height * s.width * sizeof(floating))


cdef inline void stack(floating* a, const Stack* s, int row, int col, M m,
                       bint lower) noexcept nogil:
    """Put m at (row, col). Columns go four at a time, so that each line of the cache fills up."""
    cdef Py_ssize_t width = s.width, row_step = m.row_step, i, k
    cdef const floating* column[4]
    cdef Py_ssize_t place[4]
    cdef floating* out
    cdef int first = 0, j
    while first < m.cols:
        for k in range(4):
            j = min(first + <int>k, m.cols - 1)
            column[k] = <const floating*>m.data + j * m.col_step + s.lane
            place[k] = s.place[col + j] if s.place else col + j
        for i in range(first if lower else 0, m.rows):
            out = a + (row + i) * width
            for k in range(4):
                out[place[k]] = column[k][i * row_step]
        first += 4


cdef inline void unstack(const floating* a, const Stack* s, int row, int col, M m) noexcept nogil:
    """Fill m from (row, col) of the lower factor, whose diagonal is made not negative."""
    cdef Py_ssize_t width = s.width, row_step = m.row_step, top, i, k
    cdef floating* column[4]
    cdef Py_ssize_t place[4]
    cdef floating sign[4]
    cdef const floating* entries
    cdef int first = 0, j
    while first < m.cols:
        top = min(max(0, col + first + 3 - row), m.rows)
        for k in range(4):
            j = min(first + <int>k, m.cols - 1)
            column[k], place[k] = <floating*>m.data + j * m.col_step + s.lane, col + j
            sign[k] = -1 if a[place[k] * (width + 1)] < 0 else 1
            for i in range(top):
                column[k][i * row_step] = (
                    sign[k] * a[(row + i) * width + place[k]] if row + i >= place[k] else 0
                )
        for i in range(top, m.rows):
            entries = a + (row + i) * width
            for k in range(4):
                column[k][i * row_step] = sign[k] * entries[place[k]]
        first += 4


cdef inline void lead_with_large(floating* a, Stack* s, int dense) noexcept nogil:
    """Reorder the columns of [dense, lower triangle], so that each row has a large pivot.

    The factor is the same, but a reflection keeps small entries accurate only with such a pivot.
    A column moves only for a large gain, since geqrf skips the zeros that end a row. `place` has
    room for the width and twice the height, and says where each column has gone.
    """
    cdef int* swaps = s.place + s.width
    cdef floating* row
    cdef floating least
    cdef int count = 0, i, j, early, late, best
    for i in range(s.height):
        row = a + i * s.width
        for j in range(count):
            swap_entries(row, swaps + 2 * j)
        early, late = largest(row, i, dense), largest(row, max(i, dense), dense + i + 1)
        least = max(fabs(row[early]), fabs(row[late])) / LEEWAY
        if fabs(row[i]) < least:
            best = late if fabs(row[early]) < least else early
            swaps[2 * count], swaps[2 * count + 1] = i, best
            for j in range(i + 1):
                swap_entries(a + j * s.width, swaps + 2 * count)
            count += 1
    for j in range(s.width):
        s.place[j] = j
    for j in range(count - 1, -1, -1):
        s.place[swaps[2 * j]], s.place[swaps[2 * j + 1]] = (
            s.place[swaps[2 * j + 1]], s.place[swaps[2 * j]]
        )


cdef inline int largest(const floating* row, int first, int end) noexcept nogil:
    cdef floating peak = -1
    cdef int best = first, j
    for j in range(first, end):
        if fabs(row[j]) > peak:
            best, peak = j, fabs(row[j])
    return best


cdef inline void swap_entries(floating* row, const int* pair) noexcept nogil:
    row[pair[0]], row[pair[1]] = row[pair[1]], row[pair[0]]

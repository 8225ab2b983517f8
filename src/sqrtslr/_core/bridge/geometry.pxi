# The geometry of means, on C-ordered arrays of one precision whose last axis is the state's.


def combine_with_means(array, means, angles, bint moving):
    """Overwrite steps with the means moved by them, or else states with the steps to them.

    The means repeat along leading axes.
    """
    cdef int n = means.shape[means.ndim - 1]
    cdef bint single = means.itemsize == 4
    cdef Py_ssize_t count = array.size // n, period = means.size // n, k
    cdef char* rows = address_of(array)
    cdef char* centres = address_of(means)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Space space = space_of(&arena, n, angles)
    cdef Matrix row, mean
    for k in range(count):
        row = by_rows(rows + k * n * itemsize(single), n, 1, 1, single)
        mean = by_rows(centres + k % period * n * itemsize(single), n, 1, 1, single)
        if moving:
            move_lane(&space, &row, &mean, &row, 1, 0)
        else:
            difference(native_table(single, False), &space, &row, &row, &mean)
    release(&arena)

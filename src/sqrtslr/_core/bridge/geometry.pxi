# The geometry of means, on C-ordered arrays of one precision whose last axis is the state's.


def combine_with_means(array, means, space_given, bint moving):
    """The means moved by some steps; or else the steps from them to some states.

    The means repeat along leading axes. A rotation with a NaN in it has three.
    """
    cdef bint single = means.itemsize == 4
    cdef const Kernels* kernels = native_table(single, False)
    cdef Block block = Block(kernels, 1, single, NULL, NULL, NULL, NULL, NULL, False)
    cdef int size = space_given.size, taken = array.shape[array.ndim - 1]
    cdef int made = size if moving else space_given.dof
    result = array if made == taken else empty((*array.shape[:array.ndim - 1], made), array.dtype)
    cdef Py_ssize_t period = means.size // size, item = itemsize(single), k
    cdef char* rows = address_of(array)
    cdef char* centres = address_of(means)
    cdef char* results = address_of(result)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Space space = space_of(&arena, space_given)
    cdef Belief centre = new_belief(&arena, &block, &space)
    cdef Belief state = new_belief(&arena, &block, &space)
    cdef Matrix row, mean, out
    try:
        if arena.failed:
            raise MemoryError
        for k in range(array.size // taken):
            row = by_rows(rows + k * taken * item, taken, 1, 1, single)
            out = by_rows(results + k * made * item, made, 1, 1, single)
            mean = by_rows(centres + k % period * size * item, size, 1, 1, single)
            kernels.copy(stored_mean(&centre), &mean)
            take_stored(kernels, &space, &centre)
            if moving:
                move_lane(&space, &centre.mean, &centre.mean, &row, 1, 0)
                settle_mean(kernels, &space, &centre.mean, &centre.stored)
                kernels.copy(&out, stored_mean(&centre))
            else:
                kernels.copy(stored_mean(&state), &row)
                step_between(kernels, &space, &out, &state, &centre)
    finally:
        release(&arena)
    return result

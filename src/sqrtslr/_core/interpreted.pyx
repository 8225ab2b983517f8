"""Python functions behind the callback interface.

Their two inputs are not pointers but the track and the row, with which they look up the
user's own objects.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.sequence cimport PySequence_ITEM

from .kernels cimport Matrix, by_rows, get, put
from .numbers cimport address_of, read_numbers
from .problem cimport ABORT, SUCCESS

import threading

import numpy as np

cdef type ndarray = np.ndarray
cdef object empty = np.empty
cdef object pending = threading.local()


class Abort(Exception):
    """Wraps an error in a function itself, which no other track would escape."""


cdef class Interpreted:
    """Calls a function through `host`, which knows its arguments and tidies odd results.

    host.at(track, row) and host.across(tracks, rows) give the function of the points alone.
    host.tidy(result, count) gives an array of the right shape, or raises Abort.
    host.vet(function, points, result) checks a vectorized function until `vetted` is set;
    the result is None if the call raised.
    """

    cdef object host, dtype
    cdef object function  # None if it depends on the row
    cdef bint vectorized, single
    cdef public bint vetted
    cdef int ndim
    cdef Py_ssize_t shape[2]

    def __init__(self, host, function, tuple shape, bint vectorized, bint single):
        self.host = host
        self.function = function
        self.vectorized = vectorized
        self.single = single
        self.dtype = np.dtype(np.float32 if single else np.float64)
        self.ndim = len(shape)
        for axis in range(self.ndim):
            self.shape[axis] = shape[axis]

    cdef void evaluate(self, const Matrix* x, const size_t* where, const Matrix* out,
                       double* results) except *:
        cdef int count = x.cols, size = out.rows, i, p
        # A new array each time: the function may keep or overwrite what it is given.
        points = empty((count, x.rows), self.dtype)
        cdef Matrix copy = by_rows(address_of(points), count, x.rows, 1, self.single)
        for p in range(count):
            for i in range(x.rows):
                put(&copy, p, i, 0, get(x, i, p, 0))
        cdef Matrix read = Matrix(results, size, count, 1, False, 1, size)
        if not self.vectorized:
            self.call_each(points, where, count, size, results)
        elif self.call_once(points, where, count, results):
            read = by_rows(results, size, count, 1, False)
        for i in range(size):
            for p in range(count):
                put(out, i, p, 0, get(&read, i, p, 0))

    cdef void call_each(self, points, const size_t* where, int count, Py_ssize_t size,
                        double* results) except *:
        cdef int p
        function = self.function
        if function is None:
            function = self.host.at(where[0], where[count])
        for p in range(count):
            result = function(PySequence_ITEM(points, p))
            if not read_numbers(result, self.ndim, self.shape, results + p * size):
                read_numbers(self.host.tidy(result, None), self.ndim, self.shape,
                             results + p * size)

    cdef bint call_once(self, points, const size_t* where, int count, double* results) except -1:
        """Returns whether the results are stored by component, not by point."""
        cdef Py_ssize_t shape[3]
        cdef Py_ssize_t apart[2]
        shape[0], shape[1], shape[2] = count, self.shape[0], self.shape[1]
        apart[0], apart[1] = self.shape[0], count
        function = self.function
        if function is None:
            function = self.bind(where, count)
        given = points if self.vetted else points.copy()
        try:
            result = function(given)
        except Exception:
            if not self.vetted:
                self.host.vet(self.bind(where, count, True), points, None)
            raise
        if self.vetted and self.ndim == 1:
            # A tuple of components, or the only one, as is common.
            parts = result if type(result) is tuple else (result,)
            if parts and type(parts[0]) is ndarray and read_numbers(parts, 2, apart, results):
                return True
        if not (type(result) is ndarray and read_numbers(result, self.ndim + 1, shape, results)):
            result = self.host.tidy(result, count)
            read_numbers(result, self.ndim + 1, shape, results)
        if not self.vetted and count > 1:
            self.host.vet(self.bind(where, count, True), points, np.array(result))
            self.vetted = True
        return False

    cdef object bind(self, const size_t* where, int count, bint first_alone=False):
        cdef size_t[:, ::1] index
        cdef int p
        for p in range(1 if first_alone else count):
            if where[p] != where[0] or where[count + p] != where[count]:
                break
        else:
            return self.host.at(where[0], where[count])
        index = array = empty((2, count), np.uintp)
        for p in range(count):
            index[0, p], index[1, p] = where[p], where[count + p]
        return self.host.across(array[0], array[1])


cdef int call_interpreted(
    int count, int n, int size, const void* x, const double* const* inputs, void* out, void* data
) noexcept nogil:
    cdef Matrix points, values
    cdef double* results
    with gil:
        results = <double*>PyMem_Malloc(<size_t>count * size * sizeof(double))
        points = by_rows(<void*>x, n, count, 1, (<Interpreted>data).single)
        values = by_rows(out, size, count, 1, points.single)
        try:
            if results == NULL:
                raise MemoryError
            (<Interpreted>data).evaluate(&points, <const size_t*>inputs, &values, results)
            return SUCCESS
        except BaseException as error:
            fatal = isinstance(error, (Abort, MemoryError)) or not isinstance(error, Exception)
            pending.error = error.args[0] if isinstance(error, Abort) else error
            return ABORT if fatal else 0
        finally:
            PyMem_Free(results)


cdef object take_exception():
    """The last exception that a function raised in this thread, or None."""
    return pending.__dict__.pop("error", None)

"""Python functions behind the callback interface.

Their three inputs are not pointers to numbers. They are the track, the row, and the run's
PythonCallback, which looks up the user's own objects with those. A negative n marks points at
which the function may fail without harm.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.sequence cimport PySequence_ITEM
from libc.string cimport memcpy

from ..base.kernels cimport Matrix, by_rows, get, put
from ..base.problem cimport ABORT, SUCCESS
from .arrays cimport address_of, copy_numbers, import_numpy, is_array, read_numbers

import threading

import numpy as np

import_numpy()

cdef object empty = np.empty
cdef object pending = threading.local()


class Abort(Exception):
    """Wraps an error in a function itself, which no other track would escape."""


cdef class PythonCallback:
    """Calls a function through `host`, which knows its arguments and tidies odd results.

    host.at(track, row) and host.across(tracks, rows) give the function of the points alone.
    host.tidy(result, count) gives an array of the right shape, or raises Abort.
    host.vet(points, result, ends, level) checks a vectorized function, once at level 1, where
    all points share their inputs, and once at 2, where they do not. `ends` has the (track, row)
    of the first and last point, and the result is the exception if the call raised.
    """

    cdef object host, dtype
    cdef object function  # None if it depends on the row
    cdef bint vectorized, single
    cdef public int vetted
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

    cdef void probe(self, const Matrix* x, const size_t* where, const Matrix* out,
                    double* results) except *:
        with np.errstate(all="ignore"):
            self.evaluate(x, where, out, results)

    cdef void call_each(self, points, const size_t* where, int count, Py_ssize_t size,
                        double* results) except *:
        cdef int p
        function = self.function
        if function is None:
            function = self.host.at(where[0], where[count])
        for p in range(count):
            result = function(PySequence_ITEM(points, p))
            if not read_numbers(result, self.ndim, self.shape, results + p * size):
                copy_numbers(self.host.tidy(result, None), self.ndim, self.shape,
                             results + p * size)

    cdef bint call_once(self, points, const size_t* where, int count, double* results) except -1:
        """Returns whether the results are stored by component, not by point."""
        cdef Py_ssize_t shape[3]
        cdef Py_ssize_t apart[2]
        shape[0], shape[1], shape[2] = count, self.shape[0], self.shape[1]
        apart[0], apart[1] = self.shape[0], count
        cdef int level = 1 if self.function is not None or in_one_step(where, count) else 2
        function = self.function
        if function is None:
            function = self.host.at(where[0], where[count]) if level == 1 else self.across(
                where, count
            )
        if self.vetted < level:
            result = self.call_vetted(function, points, where, count, level)
        else:
            result = function(points)
        if self.ndim == 1:
            # A tuple of components, or the only one, as is common.
            parts = result if type(result) is tuple else (result,)
            if parts and is_array(parts[0]) and read_numbers(parts, 2, apart, results):
                return True
        if not (is_array(result) and read_numbers(result, self.ndim + 1, shape, results)):
            copy_numbers(self.host.tidy(result, count), self.ndim + 1, shape, results)
        return False

    cdef object call_vetted(self, function, points, const size_t* where, int count, int level):
        ends = [(where[0], where[count]), (where[count - 1], where[2 * count - 1])]
        try:
            result = function(points.copy())
        except Exception as error:
            self.host.vet(points, error, ends, level)
            raise
        result = np.array(self.host.tidy(result, count))
        if count > 1:
            self.host.vet(points, result, ends, level)
            self.vetted = level
        return result

    cdef object across(self, const size_t* where, int count):
        index = empty((2, count), np.uintp)
        memcpy(address_of(index), where, 2 * sizeof(size_t) * count)
        return self.host.across(index[0], index[1])


cdef inline bint in_one_step(const size_t* where, int count) noexcept:
    cdef int p
    for p in range(count):
        if where[p] != where[0] or where[count + p] != where[count]:
            return False
    return True


cdef int call_python(
    int count, int n, int size, const void* x, const double* const* inputs, void* out, void* data
) noexcept nogil:
    cdef Matrix points, values
    cdef double* results
    cdef void* callback = <void*>inputs[2 * count]
    with gil:
        results = <double*>PyMem_Malloc(<size_t>count * size * sizeof(double))
        points = by_rows(<void*>x, abs(n), count, 1, (<PythonCallback>callback).single)
        values = by_rows(out, size, count, 1, points.single)
        try:
            if results == NULL:
                raise MemoryError
            if n < 0:
                (<PythonCallback>callback).probe(&points, <const size_t*>inputs, &values, results)
            else:
                (<PythonCallback>callback).evaluate(&points, <const size_t*>inputs, &values,
                                                    results)
            return SUCCESS
        except BaseException as error:
            fatal = isinstance(error, (Abort, MemoryError)) or not isinstance(error, Exception)
            if fatal or n >= 0:
                pending.error = error.args[0] if isinstance(error, Abort) else error
            return ABORT if fatal else 0
        finally:
            PyMem_Free(results)


cdef object take_exception():
    """The last exception that a function raised in this thread, or None."""
    return pending.__dict__.pop("error", None)

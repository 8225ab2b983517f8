"""A bank's tracks: their ids in rising order, and their records as records.pxd lays them out."""

from libc.math cimport isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..base.problem cimport Array, entry
from ..state.estimate cimport ERRORS, RoundOff, restart_round_off
from ..track cimport records as field
from .arrays cimport (
    NPY_BOOL, NPY_DOUBLE, NPY_INT64, NPY_INTP, PyArray_BYTES, PyArray_DIMS, PyArray_NDIM,
    PyArray_STRIDES, PyArrayObject, address_of, as_array, describe, import_numpy, new_array,
    new_zeros,
)

import numpy as np

import_numpy()

# Pickles hold a record's parts under these names.
cdef dict HEAD = {
    "probability": field.PROBABILITY, "log_probability": field.LOG_PROBABILITY,
    "exact": field.EXACT, "predictions": field.PREDICTIONS, "rejections": field.REJECTIONS,
    "starving": field.STARVING, "steps": field.STEPS, "review": field.REVIEW, "since": field.SINCE,
    "simulating": field.SIMULATING, "worst": field.WORST,
}


cdef class Roster:
    """A change replaces `ids` and `records`, which are (K,) and (K, modes, numbers)."""

    cdef public object ids, records
    cdef public int64_t added
    cdef readonly object blank  # a new track's record, but for its state
    cdef readonly dict parts    # of a record, as slices
    cdef int size, dim, modes, width

    def __init__(self, space, int modes):
        cdef RoundOff fresh
        self.size, self.dim, self.modes, self.width = space.size, space.dim, modes, field.HEAD
        self.parts = {name: slice(at, at + 1) for name, at in HEAD.items()}
        sizes = {"mean": self.size, "chol": self.dim * self.dim, "lost_to_rounding": self.dim,
                 "symmetry": len(space.rotations), "simulated_errors": self.dim * ERRORS}
        for name, size in sizes.items():
            self.parts[name] = slice(self.width, self.width + size)
            self.width += size
        restart_round_off(&fresh)
        self.blank = np.zeros((modes, self.width))
        self.blank[:, field.REVIEW] = fresh.review
        self.resize(0)

    cdef void resize(self, Py_ssize_t count) except *:
        self.ids, self.records = (new_array(1, [count], NPY_INT64),
                                  new_array(3, [count, self.modes, self.width], NPY_DOUBLE))

    def add(self, mean, chol):
        """Returns the new ids; or None, unless the means are finite and of the state's size."""
        cdef int ndim = PyArray_NDIM(<PyArrayObject*>mean), i, j
        cdef const Py_ssize_t* shape = PyArray_DIMS(<PyArrayObject*>mean)
        if ndim > 2 or shape[ndim - 1] != self.size:
            return None
        cdef Py_ssize_t count = shape[0] if ndim == 2 else 1, old = len(self.ids), k, mode
        cdef Py_ssize_t length = self.modes * self.width
        cdef Array means = describe(mean, ndim == 2, False)
        cdef Array chols = describe(chol, ndim == 2, False)
        for k in range(count):
            for i in range(self.size):
                if not isfinite(entry(&means, means.address + k * means.track_step, i, 0)):
                    return None
        ids, records, new = self.ids, self.records, new_array(1, [count], NPY_INT64)
        self.resize(old + count)
        cdef int64_t* own = <int64_t*>address_of(self.ids)
        cdef double* record = <double*>address_of(self.records)
        cdef double* numbers
        memcpy(own, address_of(ids), old * sizeof(int64_t))
        memcpy(record, address_of(records), old * length * sizeof(double))
        for k in range(count):
            own[old + k] = (<int64_t*>address_of(new))[k] = self.added + k
            memcpy(record + (old + k) * length, address_of(self.blank), length * sizeof(double))
            for mode in range(self.modes):
                numbers = record + (old + k) * length + mode * self.width + field.HEAD
                for i in range(self.size):
                    numbers[i] = entry(&means, means.address + k * means.track_step, i, 0)
                for i in range(self.dim):
                    for j in range(i + 1):
                        numbers[self.size + i * self.dim + j] = entry(
                            &chols, chols.address + k * chols.track_step, i, j
                        )
        self.added += count
        return new

    def places(self, ids):
        """None, unless they are a vector of int64 with each id known, and none twice."""
        cdef PyArrayObject* given = as_array(ids, NPY_INT64)
        if given == NULL or PyArray_NDIM(given) != 1:
            return None
        cdef Py_ssize_t count = len(ids), tracks = len(self.ids), k, at
        found, seen = new_array(1, [count], NPY_INTP), new_zeros(1, [tracks], NPY_BOOL)
        cdef Py_ssize_t* places = <Py_ssize_t*>address_of(found)
        cdef const int64_t* own = <const int64_t*>address_of(self.ids)
        cdef char* is_seen = address_of(seen)
        cdef int64_t wanted
        for k in range(count):
            wanted = (<int64_t*>(PyArray_BYTES(given) + k * PyArray_STRIDES(given)[0]))[0]
            at = bisect(own, tracks, wanted)
            if at == tracks or own[at] != wanted or is_seen[at]:
                return None
            places[k], is_seen[at] = at, True
        return found

    def remove(self, places):
        """Those that `places` has found."""
        ids, records = self.ids, self.records
        gone = new_zeros(1, [len(ids)], NPY_BOOL)
        cdef char* is_gone = address_of(gone)
        cdef Py_ssize_t length = self.modes * self.width * sizeof(double), kept = 0, k
        for k in range(len(places)):
            is_gone[(<Py_ssize_t*>address_of(places))[k]] = True
        self.resize(len(ids) - len(places))
        for k in range(len(ids)):
            if not is_gone[k]:
                (<int64_t*>address_of(self.ids))[kept] = (<int64_t*>address_of(ids))[k]
                memcpy(address_of(self.records) + kept * length, address_of(records) + k * length,
                       length)
                kept += 1


cdef Py_ssize_t bisect(const int64_t* values, Py_ssize_t count, int64_t wanted) noexcept:
    """The first place whose value is not below it."""
    cdef Py_ssize_t low = 0, middle
    while low < count:
        middle = (low + count) // 2
        if values[middle] < wanted:
            low = middle + 1
        else:
            count = middle
    return low

from cpython.pythread cimport PyThread_type_lock

from ..base.problem cimport Model
from ..series.schedule cimport Layout
from ..series.series cimport Results, Series

cimport cython


@cython.final
cdef class Batch:
    cdef Series series
    cdef Model* models             # one for each mode
    cdef Results results
    cdef Layout layout
    cdef void* kept                # NULL, or a workspace that `work_again` has left
    cdef list referents            # all that the structs point into
    cdef PyThread_type_lock lock
    cdef Py_ssize_t tracks, next_track
    cdef volatile bint stopped
    cdef readonly dict arrays
    cdef readonly object owners    # None, or by track: whose `_factors` are its own too, or -1
    cdef public bint keep_going    # after a track has failed
    cdef public object on_progress
    cdef readonly double done      # in tracks
    cdef readonly dict diagnoses   # each kind's first
    cdef readonly object streak    # the gates' longest, or None
    cdef readonly list failed      # tracks
    cdef readonly object failure   # the first of those tracks', or the one that ends the run
    cdef readonly object interruption

    cdef Model* new_models(self, Py_ssize_t count) except NULL
    cpdef int lay_out(self, bint single, bint lapack, int threads, bint thrifty) except -1
    cdef void work_again(self, bint single, bint lapack) except *

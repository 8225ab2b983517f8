from ..base.arena cimport Arena
from ..base.codes cimport Refusal
from ..base.problem cimport Array, Map, Pattern, Rule, Source

cimport cython


@cython.final
cdef class CoreSource:
    cdef Source source
    cdef object owner, arrays
    cdef Pattern pattern
    cdef public bint derived  # a Jacobian that is not the user's


@cython.final
cdef class CoreMap:
    cdef Map map
    cdef Arena arena
    cdef Array* inputs
    cdef int input_count
    cdef object owners

    cdef Source enrol(self, CoreSource given) noexcept
    cdef CoreMap with_room(self, owners)


@cython.final
cdef class CoreRule:
    cdef Rule rule
    cdef Arena arena
    cdef object owners
    cdef readonly Refusal refusal

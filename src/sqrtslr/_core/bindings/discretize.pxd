from ..flow.doubling cimport Pade

cdef Pade pade

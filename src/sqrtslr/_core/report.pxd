from .kernels cimport M
from .workspace cimport Workspace

cdef void store_row(const Workspace* w, char* array, M m, Py_ssize_t row) noexcept nogil
cdef void report_scores(const Workspace* w, Py_ssize_t row, bint updated) noexcept nogil
cdef void report_likelihood(const Workspace* w) noexcept nogil
cdef void report_smoothed(Workspace* w) noexcept nogil

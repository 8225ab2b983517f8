from .block cimport Status
from .regressor cimport Regressor
from .workspace cimport Workspace

cdef Status regress_ahead(Workspace* w, Py_ssize_t first_row) noexcept nogil
cdef Status relinearise(Workspace* w, Regressor* r, Py_ssize_t row, Py_ssize_t slot) noexcept nogil
cdef bint forecasting(const Workspace* w, Py_ssize_t slot) noexcept nogil
cdef Status relinearise_forecast(Workspace* w, Py_ssize_t slot) noexcept nogil

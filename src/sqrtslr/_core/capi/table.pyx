"""The table that sqrtslr.h describes."""

from cpython.pycapsule cimport PyCapsule_New

from .context cimport close_context, open_context
from .estimators cimport filter_series, iterate_series, smooth_series
from .report cimport report
from .steps cimport (
    invert_step, predict_step, regress_step, update_step, update_with_counts, whole_step,
)

cimport sqrtslr.capi as c

cdef extern from * nogil:
    """const char *slr_status_text(int status);"""
    const char* status_text "slr_status_text"(int status) noexcept

cdef c.sqrtslr_api api
api.version = c.SQRTSLR_API_VERSION
api.oldest_version = 1
api.status_text = status_text
api.open = open_context
api.close = close_context
api.report = report
api.regress = regress_step
api.invert = invert_step
api.predict = predict_step
api.update = update_step
api.step = whole_step
api.filter = filter_series
api.smooth = smooth_series
api.iterated_smooth = iterate_series
api.update_with_counts = update_with_counts

capsule = PyCapsule_New(&api, c.SQRTSLR_CAPSULE, NULL)

"""The C interface: the table that sqrtslr.h describes. It checks, translates and calls the core."""

from cpython.pycapsule cimport PyCapsule_New

cimport sqrtslr.capi as c

include "capi_model.pxi"
include "capi_workspace.pxi"
include "capi_steps.pxi"
include "capi_series.pxi"
include "capi_report.pxi"

cdef c.sqrtslr_api api
api.version = c.SQRTSLR_API_VERSION
api.oldest_version = 1
api.status_text = status_text
api.open = open_door
api.close = close_door
api.report = report
api.regress = regress_step
api.invert = invert_step
api.predict = predict_step
api.update = update_step
api.step = whole_step
api.filter = filter_series
api.smooth = smooth_series
api.iterated_smooth = iterate_series

capsule = PyCapsule_New(&api, c.SQRTSLR_CAPSULE, NULL)

# The table that sqrtslr.h describes.

from cpython.pycapsule cimport PyCapsule_New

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

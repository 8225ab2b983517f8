# The table that sqrtslr.h describes.

cdef extern from * nogil:
    """const char *slr_status_text(int status);"""
    const char* status_text "slr_status_text"(int status) noexcept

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
api.update_with_counts = update_with_counts

capsule = PyCapsule_New(&api, c.SQRTSLR_CAPSULE, NULL)

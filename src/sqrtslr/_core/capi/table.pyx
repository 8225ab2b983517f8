"""The table that sqrtslr.h describes."""

from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport PyObject, Py_INCREF

from ..bindings.maps cimport CoreMap
from .context cimport Context, Handle, close_context, finish_opening, open_context, start_opening
from .estimators cimport filter_series, iterate_series, smooth_series
from .model cimport OwnedMap, open_slots
from .report cimport report
from .steps cimport (
    invert_step, predict_step, regress_step, update_step, update_with_counts, whole_step,
)

cimport sqrtslr.capi as c

cdef extern from * nogil:
    """const char *slr_status_text(int status);"""
    const char* status_text "slr_status_text"(int status) noexcept

cdef object binder


def use_binder(function):
    """Give `open_model` what binds a Python model, which is in a higher layer."""
    global binder
    binder = function


cdef void borrow(Context* d, OwnedMap* out, CoreMap given, list sizes, list taken) except *:
    cdef int k
    out.given, out.map = True, given.map
    out.mean, out.noise = given.map.means[0], given.map.noises[0]
    open_slots(out, &d.arena, len(sizes), len(taken))
    if d.arena.failed:
        return
    for k in range(len(taken)):
        out.inputs[k], out.taken[k] = given.inputs[k], taken[k]
        out.inputs[k].row_step = <Py_ssize_t>sizes[taken[k]] * sizeof(double)


cdef int open_model(Handle* workspace, void* model, const c.sqrtslr_options* options) except 23:
    cdef c.sqrtslr_options own
    cdef Context* d = NULL
    cdef int status = start_opening(&d, workspace, &own, options)
    if status or model == NULL:
        return finish_opening(d, workspace, &own, status or c.SQRTSLR_NULL_ARGUMENT)
    try:
        examples = None if own.example_inputs == NULL else <object>own.example_inputs
        sides = binder(<object>model, examples, d.layout.single)
        borrow(d, &d.transition, sides[0][0], sides[0][1], sides[0][2])
        borrow(d, &d.observation, sides[1][0], sides[1][1], sides[1][2])
    except BaseException:
        close_context(<Handle>d)
        raise
    Py_INCREF(sides)
    d.owner = <PyObject*>sides
    return finish_opening(d, workspace, &own, d.arena.failed and c.SQRTSLR_NO_MEMORY)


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
api.open_model = open_model

capsule = PyCapsule_New(&api, c.SQRTSLR_CAPSULE, NULL)

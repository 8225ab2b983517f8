# The estimators for a whole series: a batch of one track.

from libc.math cimport isfinite

from ..base.arena cimport release
from ..base.codes cimport FILTER, SMOOTH, Task
from ..recursion cimport compiled
from ..series.schedule cimport Resources, plan
from ..series.series cimport Results, Series
from .context cimport SERIES, Context, Handle, enter, leave, status_of
from .model cimport FIRST_SERIES, array_of, feed, read_struct
from .steps cimport take_state

cimport sqrtslr.capi as c


cdef inline int filter_series(Handle workspace, const c.sqrtslr_series* series) noexcept nogil:
    return run_series(<Context*>workspace, series, FILTER, 1, 0, False)


cdef inline int smooth_series(Handle workspace, const c.sqrtslr_series* series) noexcept nogil:
    return run_series(<Context*>workspace, series, SMOOTH, 1, 0, False)


cdef inline int iterate_series(Handle workspace, const c.sqrtslr_series* series, int iterations,
                               double tol, bint damping) noexcept nogil:
    return run_series(<Context*>workspace, series, SMOOTH, iterations, tol, damping != 0)


cdef inline int run_series(Context* d, const c.sqrtslr_series* given, Task task, int passes,
                           double tol, bint damping) noexcept nogil:
    cdef Py_ssize_t track = 0
    cdef c.sqrtslr_series own
    cdef int status = enter(d)
    if status:
        return status
    if passes < 1 or not (tol >= 0 and isfinite(tol)):
        return leave(d, c.SQRTSLR_BAD_OPTION)
    if given == NULL:
        return leave(d, c.SQRTSLR_NULL_ARGUMENT)
    if not read_struct(&own, sizeof(own), given, FIRST_SERIES):
        return leave(d, c.SQRTSLR_BAD_STRUCT_SIZE)
    status = read_series(d, &own, task) or make_room(d, &own, task, passes, damping)
    if status:
        return leave(d, status)
    d.call, d.series.tol, d.iterations, d.converged = SERIES, tol, 0, False
    compiled.assign_tracks(&d.workspace, &track, 1)
    return leave(d, status_of(d, compiled.run(&d.workspace), &d.workspace.track.fault))


cdef inline int read_series(Context* d, const c.sqrtslr_series* given, Task task) noexcept nogil:
    cdef Results* results = &d.results
    cdef bint single = d.layout.single
    if given.rows < 1:
        return c.SQRTSLR_BAD_SIZE
    if (given.y == NULL or (task == SMOOTH and given.mean == NULL)
            or (given.initial_mean == NULL) != (given.initial_chol == NULL)
            or (given.innovations == NULL) != (given.nis == NULL)
            or (given.innovations == NULL) != (given.rejected == NULL)):
        return c.SQRTSLR_NULL_ARGUMENT
    d.series.y = array_of(given.y, single, 1, d.observation.map.output.size)
    d.model.prior_mean = array_of(given.prior_mean, single, 1, 0)
    d.model.prior_chol = array_of(given.prior_chol, single, d.space.dim, 0)
    results.mean, results.chol = <char*>given.mean, <char*>given.chol
    results.initial_mean = <char*>given.initial_mean
    results.initial_chol = <char*>given.initial_chol
    results.innovations, results.nis = <char*>given.innovations, <char*>given.nis
    results.rejected, results.weights = given.rejected, <char*>given.weights
    results.log_likelihood = &d.log_likelihood
    results.iterations, results.converged = &d.iterations, &d.converged
    return (feed(&d.transition, given.transition_inputs)
            or feed(&d.observation, given.observation_inputs)
            or take_state(d, given.prior_mean, given.prior_chol))


cdef inline int make_room(Context* d, const c.sqrtslr_series* given, Task task, int passes,
                          bint damping) noexcept nogil:
    cdef Series* series = &d.series
    cdef bint predict_first = not given.prior_at_first_row
    if (d.has_workspace and series.task == task and series.steps == given.rows
            and series.predict_first == predict_first and series.passes == passes
            and series.damping == damping):
        return c.SQRTSLR_OK
    series.task, series.steps, series.predict_first = task, given.rows, predict_first
    series.passes, series.damping = passes, damping
    d.layout.schedule = plan(series, 1, Resources(d.layout.wide_kernels.width, d.lapack, 1, False))
    release(&d.workspace.arena)
    d.has_workspace = not compiled.open_workspace(&d.workspace, series, &d.results, &d.layout)
    return c.SQRTSLR_OK if d.has_workspace else c.SQRTSLR_NO_MEMORY

# Single steps on the caller's arrays.

from cython cimport floating
from libc.string cimport memcmp

from .block cimport Belief, clear
from .kernels cimport M
from .linearise cimport linearise
from .single cimport invert_alone, regress_alone
from .steps cimport (
    commit,
    commit_prediction,
    measure,
    predict,
    restart,
    unobserved,
    weigh_iterated,
)

cdef double ZERO = 0


cdef inline bint read_belief(const Belief* state, const floating* mean,
                             const floating* chol) noexcept nogil:
    """Copy a Gaussian in, and say whether it is finite with a proper factor."""
    cdef Py_ssize_t n = state.mean.rows, step = state.chol.col_step, i, j
    cdef floating* to_mean = <floating*>state.mean.data
    cdef floating* to_chol = <floating*>state.chol.data
    cdef floating value
    cdef bint bad = False
    for i in range(n):
        to_mean[i] = value = mean[i]
        bad |= (not isfinite(value)) | (chol[i] < 0)
        for j in range(i + 1):
            to_chol[j * step + i] = value = chol[j]
            bad |= not isfinite(value)
        for j in range(i + 1, n):
            bad |= chol[j] != 0
        chol += n
    return not bad


cdef int take_state(Door* d, const void* mean, const void* chol) noexcept nogil:
    cdef const Belief* state = &d.single.estimate.state
    cdef bint proper
    d.holds_copy = False
    if mean == NULL or chol == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    if d.layout.single:
        proper = read_belief(state, <const float*>mean, <const float*>chol)
    else:
        proper = read_belief(state, <const double*>mean, <const double*>chol)
    return c.SQRTSLR_OK if proper else c.SQRTSLR_BAD_STATE


cdef inline int resume(Door* d, const void* mean, const void* chol) noexcept nogil:
    """Take the state, unless it is the one that the last step gave out and so is still here."""
    cdef size_t length = d.n * itemsize(d.layout.single)
    if (d.holds_copy and mean != NULL and chol != NULL and memcmp(mean, d.mean_copy, length) == 0
            and memcmp(chol, d.chol_copy, d.n * length) == 0):
        d.holds_copy = False
        return c.SQRTSLR_OK
    cdef int status = take_state(d, mean, chol)
    if not status:
        restart(&d.single.estimate)
    return status


cdef inline void give(const Door* d, void* array, M m) noexcept nogil:
    d.layout.kernels.store(array, m, 0)


cdef inline void give_state(Door* d, void* mean, void* chol) noexcept nogil:
    cdef size_t length = d.n * itemsize(d.layout.single)
    give(d, d.mean_copy, &d.single.estimate.state.mean)
    give(d, d.chol_copy, &d.single.estimate.state.chol)
    memcpy(mean, d.mean_copy, length)
    memcpy(chol, d.chol_copy, d.n * length)
    d.holds_copy = True


cdef inline int move(Door* d) noexcept nogil:
    cdef Estimate* e = &d.single.estimate
    cdef Status status = linearise(&d.mover, &e.state) or predict(e, &d.mover)
    if not status:
        commit_prediction(e, &d.mover)
    return outcome(d, status, &d.single.fault)


cdef inline int observe(Door* d, const void* y) noexcept nogil:
    cdef Estimate* e = &d.single.estimate
    cdef Array array = array_of(y, d.layout.single, 1, 0)
    if y == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    cdef Status status = measure(&d.sensor.regressor, &d.sensor.y, &array)
    d.call = EMPTY_UPDATE if unobserved(&d.sensor.regressor) else UPDATE
    if not status and d.call == UPDATE:
        status = weigh_iterated(e, &d.sensor)
        if not status:
            commit(e, &d.sensor)
    return outcome(d, status, &d.single.fault)


cdef int predict_step(c.sqrtslr_workspace* workspace, const double* const* inputs, void* mean,
                      void* chol) noexcept nogil:
    cdef Door* d = <Door*>workspace
    cdef int status = enter(d)
    if status:
        return status
    status = feed(&d.transition, inputs) or resume(d, mean, chol) or move(d)
    if not status:
        give_state(d, mean, chol)
    return leave(d, status)


cdef int update_step(c.sqrtslr_workspace* workspace, const double* const* inputs, void* mean,
                     void* chol, const void* y) noexcept nogil:
    cdef Door* d = <Door*>workspace
    cdef int status = enter(d)
    if status:
        return status
    status = feed(&d.observation, inputs) or resume(d, mean, chol) or observe(d, y)
    if not status:
        give_state(d, mean, chol)
    return leave(d, status)


cdef int whole_step(
    c.sqrtslr_workspace* workspace, const double* const* transition_inputs,
    const double* const* observation_inputs, void* mean, void* chol, const void* y,
) noexcept nogil:
    cdef Door* d = <Door*>workspace
    cdef int status = enter(d)
    if status:
        return status
    status = (feed(&d.transition, transition_inputs) or feed(&d.observation, observation_inputs)
              or resume(d, mean, chol) or move(d) or observe(d, y))
    if not status:
        give_state(d, mean, chol)
    return leave(d, status)


cdef int prepare_operation(Door* d, const double* const* inputs, const void* mean,
                           const void* chol) noexcept nogil:
    cdef Array zeros = Array(<size_t>&ZERO, False, 0, 0, 0, 0)
    cdef int status = feed(&d.observation, inputs) or take_state(d, mean, chol)
    if status:
        return status
    clear(&d.single.estimate.carry)
    d.single.estimate.suspect, d.single.estimate.drift.tracing = True, False
    # Forget the gaps of the last update.
    return outcome(d, measure(&d.sensor.regressor, &d.sensor.y, &zeros), &d.single.fault)


cdef int regress_step(
    c.sqrtslr_workspace* workspace, const double* const* inputs, const void* mean,
    const void* chol, void* value, void* slope, void* noise_chol,
) noexcept nogil:
    cdef Door* d = <Door*>workspace
    cdef int status = enter(d)
    if status:
        return status
    if value == NULL or slope == NULL or noise_chol == NULL:
        return leave(d, c.SQRTSLR_NULL_ARGUMENT)
    status = (prepare_operation(d, inputs, mean, chol)
              or outcome(d, regress_alone(&d.single, &d.sensor), &d.single.fault))
    if not status:
        give(d, value, &d.sensor.regressor.value)
        give(d, slope, &d.sensor.regressor.slope)
        give(d, noise_chol, &d.sensor.regressor.noise)
    return leave(d, status)


cdef int invert_step(
    c.sqrtslr_workspace* workspace, const double* const* inputs, const void* mean,
    const void* chol, void* y_mean, void* y_chol, void* slope, void* noise_chol,
) noexcept nogil:
    cdef Door* d = <Door*>workspace
    cdef int status = enter(d)
    if status:
        return status
    if y_mean == NULL or y_chol == NULL or slope == NULL or noise_chol == NULL:
        return leave(d, c.SQRTSLR_NULL_ARGUMENT)
    status = (prepare_operation(d, inputs, mean, chol)
              or outcome(d, invert_alone(&d.single, &d.sensor, &d.reverse_slope), &d.single.fault))
    if not status:
        give(d, y_mean, &d.sensor.regressor.value)
        give(d, y_chol, &d.sensor.regressor.noise)
        give(d, slope, &d.reverse_slope)
        give(d, noise_chol, &d.single.estimate.posterior.chol)
    return leave(d, status)

# Single steps on the caller's arrays.

from cython cimport floating
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy

from ..base.codes cimport OBSERVATION, TRANSITION, Status
from ..base.kernels cimport Belief, M, itemsize
from ..base.problem cimport Array, is_gaussian
from ..recursion cimport compiled
from ..regress.geometry cimport has_length, stored_mean
from ..regress.regressor cimport stored_value
from .context cimport UPDATE, Context, Handle, InputList, enter, leave, status_of
from .model cimport array_of, feed

cimport sqrtslr.capi as c


cdef inline bint read_belief(const Belief* state, const floating* mean,
                             const floating* chol) noexcept nogil:
    """Copy a Gaussian in, and say whether it is finite with a proper factor."""
    cdef Py_ssize_t n = state.mean.rows, step = state.chol.col_step, i, j
    cdef floating* to_mean = <floating*>stored_mean(state).data
    cdef floating* to_chol = <floating*>state.chol.data
    cdef floating value
    cdef bint bad = False
    for i in range(stored_mean(state).rows):
        to_mean[i] = value = mean[i]
        bad |= not isfinite(value)
    for i in range(n):
        bad |= chol[i] < 0
        for j in range(i + 1):
            to_chol[j * step + i] = value = chol[j]
            bad |= not isfinite(value)
        for j in range(i + 1, n):
            bad |= chol[j] != 0
        chol += n
    return not bad


cdef inline int take_state(Context* d, const void* mean, const void* chol) noexcept nogil:
    cdef const Belief* state = &d.estimate.state
    cdef bint proper
    cdef int k
    d.holds_copy = False
    if mean == NULL or chol == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    if d.layout.single:
        proper = read_belief(state, <const float*>mean, <const float*>chol)
    else:
        proper = read_belief(state, <const double*>mean, <const double*>chol)
    for k in range(d.space.rotations.count):
        proper &= has_length(&state.stored, d.space.rotations.index[k], 0)
    return c.SQRTSLR_OK if proper else c.SQRTSLR_BAD_STATE


cdef inline int resume(Context* d, const void* mean, const void* chol) noexcept nogil:
    """Take the state, unless it is the one that the last step gave out and so is still here."""
    cdef size_t item = itemsize(d.layout.single)
    if (d.holds_copy and mean != NULL and chol != NULL
            and memcmp(mean, d.mean_copy, d.space.size * item) == 0
            and memcmp(chol, d.chol_copy, d.space.dim * d.space.dim * item) == 0):
        d.holds_copy = False
        return c.SQRTSLR_OK
    cdef int status = take_state(d, mean, chol)
    if not status:
        compiled.restart(d.estimate)
    return status


cdef inline void give(const Context* d, void* array, M m) noexcept nogil:
    d.layout.kernels.store(array, m, 0)


cdef inline void give_state(Context* d, void* mean, void* chol) noexcept nogil:
    cdef size_t item = itemsize(d.layout.single)
    give(d, d.mean_copy, stored_mean(&d.estimate.state))
    give(d, d.chol_copy, &d.estimate.state.chol)
    memcpy(mean, d.mean_copy, d.space.size * item)
    memcpy(chol, d.chol_copy, d.space.dim * d.space.dim * item)
    d.holds_copy = True


cdef inline int predict_in_place(Context* d) noexcept nogil:
    cdef Status status = compiled.predict(&d.track, NULL)
    if not status:
        compiled.commit(&d.track, TRANSITION)
    return status_of(d, status, &d.track.fault)


cdef inline int update_in_place(Context* d, const void* y) noexcept nogil:
    cdef Array array = array_of(y, d.layout.single, 1, 0)
    if y == NULL:
        return c.SQRTSLR_NULL_ARGUMENT
    d.call = UPDATE
    cdef Status status = compiled.update(&d.track, &array, NULL)
    if not status:
        compiled.commit(&d.track, OBSERVATION)
    return status_of(d, status, &d.track.fault)


cdef inline int advance(Context* d, bint moves, InputList for_moving, bint observes,
                        InputList for_observing, void* mean, void* chol,
                        const void* y) noexcept nogil:
    """Between `enter` and `leave`."""
    cdef int status = (
        (moves and feed(&d.transition, for_moving))
        or (observes and feed(&d.observation, for_observing)) or resume(d, mean, chol)
        or (moves and predict_in_place(d)) or (observes and update_in_place(d, y))
    )
    if not status:
        give_state(d, mean, chol)
    return status


cdef inline int take_step(Context* d, bint moves, InputList for_moving, bint observes,
                          InputList for_observing, void* mean, void* chol,
                          const void* y) noexcept nogil:
    cdef int status = enter(d)
    if status:
        return status
    return leave(d, advance(d, moves, for_moving, observes, for_observing, mean, chol, y))


cdef inline int predict_step(Handle d, InputList inputs, void* mean, void* chol) noexcept nogil:
    return take_step(<Context*>d, True, inputs, False, NULL, mean, chol, NULL)


cdef inline int update_step(Handle d, InputList inputs, void* mean, void* chol,
                            const void* y) noexcept nogil:
    return take_step(<Context*>d, False, NULL, True, inputs, mean, chol, y)


cdef inline int update_with_counts(Handle workspace, InputList inputs, void* mean, void* chol,
                                   const void* y, c.sqrtslr_counts* counts) noexcept nogil:
    """The caller's count stands in for the workspace's own, for this call."""
    cdef Context* d = <Context*>workspace
    cdef int status = enter(d)
    if status:
        return status
    if counts == NULL:
        return leave(d, c.SQRTSLR_NULL_ARGUMENT)
    if counts.struct_size != sizeof(c.sqrtslr_counts):
        return leave(d, c.SQRTSLR_BAD_STRUCT_SIZE)
    if counts.low_weights < 0 or counts.rejected_in_a_row < 0:
        return leave(d, c.SQRTSLR_BAD_OPTION)
    cdef int* own = d.sensor.tails.starved
    d.sensor.tails.starved = &counts.low_weights
    status = advance(d, False, NULL, True, inputs, mean, chol, y)
    d.sensor.tails.starved = own
    if d.sensor.measured and not status:
        counts.rejected_in_a_row = counts.rejected_in_a_row + 1 if d.sensor.scores.rejected else 0
    return leave(d, status)


cdef inline int whole_step(Handle d, InputList for_moving, InputList for_observing, void* mean,
                           void* chol, const void* y) noexcept nogil:
    return take_step(<Context*>d, True, for_moving, True, for_observing, mean, chol, y)


cdef inline int regress_step(Handle workspace, InputList inputs, const void* mean, const void* chol,
                             void* value, void* slope, void* noise_chol) noexcept nogil:
    cdef Context* d = <Context*>workspace
    cdef int status = enter(d)
    if status:
        return status
    if value == NULL or slope == NULL or noise_chol == NULL:
        return leave(d, c.SQRTSLR_NULL_ARGUMENT)
    if not is_gaussian(&d.observation.map):
        return leave(d, c.SQRTSLR_BAD_NOISE)
    status = (feed(&d.observation, inputs) or take_state(d, mean, chol)
              or status_of(d, compiled.regress(d.estimate, &d.sensor), &d.track.fault))
    if not status:
        give(d, value, stored_value(&d.sensor.regressor))
        give(d, slope, &d.sensor.regressor.slope)
        give(d, noise_chol, &d.sensor.regressor.noise)
    return leave(d, status)


cdef inline int invert_step(Handle workspace, InputList inputs, const void* mean, const void* chol,
                            void* y_mean, void* y_chol, void* slope,
                            void* noise_chol) noexcept nogil:
    cdef Context* d = <Context*>workspace
    cdef int status = enter(d)
    if status:
        return status
    if y_mean == NULL or y_chol == NULL or slope == NULL or noise_chol == NULL:
        return leave(d, c.SQRTSLR_NULL_ARGUMENT)
    if not is_gaussian(&d.observation.map):
        return leave(d, c.SQRTSLR_BAD_NOISE)
    status = (feed(&d.observation, inputs) or take_state(d, mean, chol)
              or status_of(d, compiled.invert(d.estimate, &d.sensor, &d.reverse_slope),
                           &d.track.fault))
    if not status:
        give(d, y_mean, stored_value(&d.sensor.regressor))
        give(d, y_chol, &d.sensor.regressor.noise)
        give(d, slope, &d.reverse_slope)
        give(d, noise_chol, &d.estimate.next.chol)
    return leave(d, status)

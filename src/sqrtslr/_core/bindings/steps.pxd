from ..base.arena cimport Arena
from ..base.codes cimport Side, Status
from ..base.kernels cimport Belief
from ..base.native cimport Listener
from ..state.sensor cimport Sensor, Streak
from ..track.state cimport Pool, Track

cimport cython


@cython.final
cdef class BoundStep:
    cdef object conditional  # as the user named it, or None
    cdef Side side
    cdef int size
    cdef list bounds, maps, rules  # by mode
    cdef object inputs, gate
    cdef object check_degrees  # None, unless an angle's noise may be that wide and none was yet
    cdef dict buffers
    cdef list watched  # (function, its code) for those whose code was read
    cdef list tied     # (components that an input names, the state) if that has rotations
    cdef Arena arena
    cdef Sensor* sensors  # a transition has its regressor alone
    cdef Pool pool
    cdef double* y
    cdef Py_ssize_t lock_out  # the streak of rejections to warn of
    cdef readonly long long used  # when it last was

    cdef void open(self, Track* t, int iterations, bint shortcuts) except *
    cdef void attach(self, Track* t) noexcept
    cdef void judge_angles(self) except *
    cdef bint accept(self, conditional, dict inputs) except -1


cdef class Outcome:
    cdef public bytes _numbers  # the innovation, then its factor
    cdef readonly bint _folded  # or else in its place, what `store_folded` gives
    cdef public bytes _weights  # or None, if all are 1
    cdef public int _size
    cdef public bint _single
    cdef public dict _many      # or else a bank's arrays, by name
    cdef readonly object nis, log_likelihood, rejected

    cdef void take(self, const Track* t) except *


cdef class Stepper:
    cdef Track track
    cdef Arena arena
    cdef object chain  # the arrays that the track's points into
    cdef list steps
    cdef type outcome
    cdef int lag, iterations
    cdef bint busy, shortcuts
    cdef long long calls
    cdef list caught  # what a signal's handler has raised
    cdef Streak streak  # of all sensors together
    cdef public bint _warned, _warned_of_gate
    cdef public double _total
    cdef public Py_ssize_t _predictions
    cdef public Py_ssize_t _held  # slots that a smoother may use, the current one included
    cdef readonly long long _changes  # to the state
    cdef public object _on_predict    # None, or what is told of each prediction's inputs

    cdef Outcome condition(self, y, observation, dict inputs, bint committed)
    cdef void watch_gates(self, BoundStep step) except *
    cdef BoundStep receive(self, y, observation, dict inputs)
    cdef BoundStep new_step(self, conditional, Side side, int size, dict inputs)
    cdef BoundStep bound_step(self, conditional, Side side, int size, dict inputs)
    cdef void report(self, Status status, BoundStep step) except *
    cdef void raise_failure(self, Status status, BoundStep step) except *
    cdef void warn(self, Side side) except *
    cdef Listener begin(self) noexcept
    cdef void end(self, Listener before) noexcept
    cdef void require_open(self) except *
    cdef void require_idle(self) except *
    cdef tuple moments(self, const Belief* belief)
    cdef list held_slots(self)

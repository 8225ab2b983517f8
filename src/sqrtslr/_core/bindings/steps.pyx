"""Single steps from Python, compiled because one costs less than a Python call."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport M_PI, NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..base.arena cimport release
from ..base.block cimport WHOLE_ROW, LockOut
from ..base.codes cimport OBSERVATION, SOUND, TRANSITION, Side, Status
from ..base.kernels cimport Belief, Kernels, Matrix, by_rows, itemsize
from ..base.native cimport Listener, kernel_table, listen
from ..base.problem cimport Array, Chain, Space
from ..recursion cimport compiled
from ..regress.geometry cimport stored_mean, stored_row
from ..state.estimate cimport Estimate
from ..state.likelihood cimport total_of
from ..state.sensor cimport Sensor
from ..step.streaks cimport count_rejections, extend_streak, longest_streak
from ..track.outcome cimport has_weights, store_chol, store_folded, store_innovation, store_weights
from ..track.probabilities cimport probability_of
from ..track.state cimport Mode, Track, new_pool, record, start_probabilities
from .arrays cimport (
    NPY_INT64, PyArray_BYTES, PyArray_DIMS, PyArray_NDIM, PyArray_STRIDES, PyArrayObject,
    address_of, allocate, as_array, chain_of, copy_numbers, fetch, fill, import_numpy, is_array,
    read_numbers, space_of,
)
from .maps cimport CoreMap, CoreRule
from .reports cimport diagnosis_of, failure_of, rejections_of
from .signals cimport listen_for_signals
from .stored cimport load_mode, save_mode

cimport cython

from operator import attrgetter

import numpy as np

import_numpy()

cdef enum:
    KEPT_STEPS = 64


@cython.final
cdef class InputBuffer:
    """The one-row array through which an input reaches the model."""

    cdef object held  # a StepValue
    cdef double* data
    cdef int ndim
    cdef bint has_indices  # a vector of int64, of which `data` is the one copy
    cdef Py_ssize_t shape[2]

    def __init__(self, held):
        array = held.array
        self.held, self.ndim = held, array.ndim - 1
        self.has_indices = (array.dtype == np.int64 and self.ndim == 1
                            and [each.dtype for each in held.copies] == [np.float64])
        if self.has_indices or array.dtype == np.float64 and self.ndim <= 2 and not held.copies:
            self.data = <double*>address_of(held.copies[0] if self.has_indices else array)
            for axis in range(self.ndim):
                self.shape[axis] = array.shape[axis + 1]

    cdef bint accept(self, value) except -1:
        """Take a value of the kind and shape that the buffer was made for."""
        if self.has_indices:
            if self.take_indices(as_array(value, NPY_INT64)):
                return True
        elif self.data != NULL and isinstance(value, float) == (self.ndim == 0):
            if read_numbers(value, self.ndim, self.shape, self.data):
                return True
        return self.held.replace(value)

    cdef bint take_indices(self, PyArrayObject* given) except -1:
        if given == NULL or PyArray_NDIM(given) != 1 or PyArray_DIMS(given)[0] != self.shape[0]:
            return False
        cdef int64_t* own = <int64_t*>address_of(self.held.array)
        cdef Py_ssize_t k
        for k in range(self.shape[0]):
            own[k] = (<int64_t*>(PyArray_BYTES(given) + k * PyArray_STRIDES(given)[0]))[0]
            self.data[k] = <double>own[k]
        return True


@cython.final
cdef class BoundStep:
    """Each mode's transition, or each one's sensor, for inputs with given names and shapes."""

    def __init__(self, conditional, Side side, bounds, rules, inputs, gate, lock_out,
                 check_degrees):
        self.conditional, self.side, self.bounds = conditional, side, bounds
        self.rules, self.inputs, self.gate = rules, inputs, gate
        self.lock_out, self.check_degrees = lock_out, check_degrees
        self.maps = [bound.with_inputs(inputs) for bound in bounds]
        self.size = bounds[0].output.size
        self.watched = [pair for bound in bounds for pair in bound.watched] or None
        self.tied = [(each, bound.state) for bound in bounds for each, _ in bound.restricted
                     if each.name and bound.state.rotations]
        self.buffers = {name: InputBuffer(held) for name, held in inputs.values.items()}

    def __dealloc__(self):
        release(&self.arena)

    cdef void open(self, Track* t, int iterations, bint shortcuts) except *:
        cdef const double* gate = <const double*>address_of(self.gate)
        cdef Estimate* e
        cdef int k
        self.sensors = <Sensor*>allocate(&self.arena, t.count, sizeof(Sensor))
        self.y = <double*>allocate(&self.arena, self.size, sizeof(double))
        for k in range(t.count):
            e = &t.modes[k].estimate
            map, rule = &(<CoreMap?>self.maps[k]).map, &(<CoreRule?>self.rules[k]).rule
            if self.side == TRANSITION:
                compiled.open_regressor(&self.sensors[k].regressor, &self.arena, e.block,
                                        TRANSITION, map, rule, &e.space)
            else:
                compiled.open_sensor(&self.sensors[k], &self.arena, e, map, rule, gate, iterations)
                if shortcuts and not t.switches:
                    compiled.open_shortcuts(self.sensors, &self.arena, e, rule)
        if t.switches and self.side == OBSERVATION:
            self.pool = new_pool(&self.arena, &t.mixture, &self.sensors.regressor.output)
        if self.arena.failed:
            raise MemoryError

    cdef void attach(self, Track* t) noexcept:
        cdef int k
        for k in range(t.count):
            if self.side == TRANSITION:
                t.modes[k].transition = &self.sensors[k].regressor
            else:
                t.modes[k].sensor, t.pool = &self.sensors[k], &self.pool

    cdef void judge_angles(self) except *:
        """Once `y` is there. Only an angle beyond a turn can pass for degrees."""
        cdef const Space* space = &self.sensors.regressor.output
        cdef int k
        for k in range(space.angles.count):
            if fabs(self.y[stored_row(space, space.angles.index[k])]) > 2 * M_PI:
                if self.check_degrees(np.array([self.y[i] for i in range(space.size)])):
                    self.check_degrees = None
                return

    cdef bint accept(self, conditional, dict inputs) except -1:
        if conditional is not self.conditional:
            if type(conditional) not in (tuple, str) or conditional != self.conditional:
                return False
        if len(inputs) != len(self.buffers):
            return False
        if self.watched is not None:
            for function, code in self.watched:
                if function.__code__ is not code:
                    return False
        if not inputs:
            return True
        for name, value in inputs.items():
            buffer = self.buffers.get(name)
            if buffer is None or not (<InputBuffer>buffer).accept(value):
                return False
        for each, state in self.tied:
            if not each.admits(state, self.inputs.values[each.name].array):
                return False
        return True


cdef class Outcome:
    """The base of Update, whose numbers are kept as bytes until arrays are asked for."""

    cdef void take(self, const Track* t) except *:
        cdef const Sensor* sensor = t.modes.sensor
        cdef int size = sensor.y.rows
        cdef Py_ssize_t row = size * itemsize(sensor.y.single)
        self._size, self._single = size, sensor.y.single
        self._folded = sensor.measured and sensor.reporter.chol == NULL
        cdef int rows = sensor.fold.columns.cols if self._folded else size
        self._numbers = PyBytes_FromStringAndSize(NULL, (1 + rows) * row)
        cdef char* numbers = PyBytes_AS_STRING(self._numbers)
        cdef Matrix out = by_rows(numbers + row, rows, size, 1, self._single)
        store_innovation(numbers, sensor, 0)
        memset(out.data, 0, rows * row)
        if self._folded:
            store_folded(&out, sensor)
        elif sensor.measured:
            store_chol(&out, sensor.reporter)
        if has_weights(t):
            self._weights = PyBytes_FromStringAndSize(NULL, row)
            store_weights(PyBytes_AS_STRING(self._weights), t, 0)
        self.nis = sensor.scores.nis if sensor.measured else NAN
        self.log_likelihood = total_of(sensor.scores.likelihood) if sensor.measured else 0.0
        self.rejected = <bint>(sensor.measured
                               and (sensor.scores.rejected or sensor.scores.refusals != 0))

    def _set_scores(self, nis, log_likelihood, rejected):
        self.nis, self.log_likelihood, self.rejected = nis, log_likelihood, rejected


cdef class Stepper:
    """The base of Filter, which binds models, tidies measurements and words errors."""

    def __dealloc__(self):
        release(&self.arena)

    def _open(self, state, chain, bint single, bint lapack, int lag, int iterations, type outcome,
              bint many, bint shortcuts):
        """`chain` is None, or a Switching's (switch, start). `many` is for a vector of lanes."""
        cdef Track* t = &self.track
        cdef Chain modes = chain_of(chain[0], chain[1]) if chain else Chain(0, NULL, NULL)
        if self.steps is not None:
            self.require_idle()
        release(&self.arena)
        memset(t, 0, sizeof(Track))
        self.steps, self.chain = None, chain
        cdef Space space = space_of(&self.arena, state)
        cdef const Kernels* kernels = kernel_table(lapack, single, many, space.size)
        if not compiled.open_track(t, &self.arena, kernels, kernels.width if many else 1, single,
                                   &space, &modes, lag > 0) and lag:
            compiled.open_history(t, &self.arena, lag, True)
        if self.arena.failed:
            raise MemoryError(f"there is not enough memory for a filter with lag={lag}")
        if t.switches:
            start_probabilities(&t.mixture)
        self.lag, self.iterations, self.shortcuts = lag, iterations, shortcuts
        self.outcome, self.steps, self.caught = outcome, [], []

    def predict(self, /, **inputs):
        """Move the state one step through the transition.

        Parameters
        ----------
        **inputs
            This step's value of each input that the transition names.
        """
        self.require_idle()
        cdef Listener before = self.begin()
        try:
            step = self.bound_step(None, TRANSITION, self.track.modes.estimate.space.size, inputs)
            if self.lag:
                record(&self.track, self._predictions % self.lag)
            self.report(compiled.predict(&self.track, NULL), step)
        finally:
            self.end(before)
        compiled.commit(&self.track, TRANSITION)
        self._predictions += 1
        self._changes += 1
        self._held = min(self._held + 1, self.lag)
        if self._on_predict is not None:
            self._on_predict(inputs)

    def update(self, /, y, observation=None, **inputs):
        """Condition the state on a measurement.

        Parameters
        ----------
        y : array_like, shape (m,)
            NaN marks a missing component.
        observation : Conditional or str, optional
            The sensor that made it, of any size, or its name in the model's stack. By default, the
            model's. For a `Switching` model it serves every mode, or give a list with one for each.
        **inputs
            This measurement's value of each input that the sensor names.

        Returns
        -------
        Update
            The innovation, its NIS and this measurement's log-likelihood.
        """
        return self.condition(y, observation, inputs, True)

    def preview(self, /, y, observation=None, **inputs):
        """Score a measurement as `update` would, and leave the filter as it is.

        Parameters
        ----------
        y, observation, **inputs
            As for `update`.

        Returns
        -------
        Update
        """
        return self.condition(y, observation, inputs, False)

    cdef Outcome condition(self, y, observation, dict inputs, bint committed):
        cdef Track* t = &self.track
        cdef BoundStep step
        cdef Array array
        self.require_idle()
        cdef Outcome result = self.outcome()
        if t.switches and (type(observation) is list or type(observation) is tuple):
            observation = self._sensors(observation)
        if y is None:
            return self._nothing(observation, False)
        cdef Listener before = self.begin()
        try:
            step = self.receive(y, observation, inputs)
            if step is None:
                return self._nothing(observation, True)
            array = Array(<size_t>step.y, False, 0, 0, sizeof(double), 0)
            self.report(compiled.update(t, &array, NULL), step)
            result.take(t)
            committed &= step.sensors.measured
            if committed and step.sensors.gates.used and not self._warned_of_gate:
                self.watch_gates(step)
        finally:
            self.end(before)
        if committed:
            compiled.commit(t, OBSERVATION)
            self._changes += 1
            if not step.sensors.scores.rejected:
                self._total += <double>result.log_likelihood
            # A prior that has been updated stands for a row.
            self._held = max(self._held, min(1, self.lag))
        return result

    cdef void watch_gates(self, BoundStep step) except *:
        """A filter that never predicts takes each call for a row."""
        cdef Py_ssize_t row = self._predictions or -self.calls
        count_rejections(step.sensors, row, 0)
        extend_streak(&self.streak, row, step.sensors.scores.rejected)
        cdef LockOut worst = longest_streak(step.sensors, 0)
        if self.streak.length >= worst.length:
            worst = LockOut(self.streak.length, self.streak.first_row, WHOLE_ROW)
        if worst.length >= step.lock_out:
            self._warned_of_gate = True
            self._warn_locked_out(rejections_of(worst, 0))

    cdef BoundStep receive(self, y, observation, dict inputs):
        """The sensor's step, with y in it; None if y is empty."""
        cdef Py_ssize_t size
        cdef BoundStep step
        cdef double plain[64]
        if is_array(y) and y.ndim == 1 or type(y) is tuple or type(y) is list:
            size = len(y)
        else:
            size = 1
        if 0 < size <= 64 and read_numbers(y, 1, &size, plain):
            step = self.bound_step(observation, OBSERVATION, <int>size, inputs)
            for i in range(size):
                step.y[i] = plain[i]
        else:
            y = self._measurement(y)
            size = len(y)
            if size == 0:
                return None
            step = self.bound_step(observation, OBSERVATION, <int>size, inputs)
            copy_numbers(y, 1, &size, step.y)
        if step.check_degrees is not None:
            step.judge_angles()
        return step

    cdef BoundStep new_step(self, conditional, Side side, int size, dict inputs):
        cdef BoundStep step = BoundStep(conditional, side,
                                        *self._bind(conditional, side, size, inputs))
        step.open(&self.track, self.iterations, self.shortcuts)
        return step

    cdef BoundStep bound_step(self, conditional, Side side, int size, dict inputs):
        """Find or make one, and attach it to the track."""
        cdef BoundStep step
        for step in self.steps:
            if step.side == side and step.size == size and step.accept(conditional, inputs):
                break
        else:
            step = self.new_step(conditional, side, size, inputs)
            if len(self.steps) == KEPT_STEPS:
                self.steps.remove(min(self.steps, key=attrgetter("used")))
            self.steps.append(step)
        self.calls += 1
        step.used = self.calls
        step.attach(&self.track)
        return step

    cdef void report(self, Status status, BoundStep step) except *:
        """Raise or warn, before the state changes."""
        self.raise_failure(status, step)
        self.warn(step.side)

    cdef void raise_failure(self, Status status, BoundStep step) except *:
        if self.caught:
            raise self.caught.pop()
        if status:
            self._fail(failure_of(&self.track.fault), step.bounds, step.inputs, step.side)

    cdef void warn(self, Side side) except *:
        if self.track.block.diagnostics.cause and not self._warned:
            self._warned = True
            self._warn(diagnosis_of(self.track.block.diagnostics), side)

    cdef Listener begin(self) noexcept:
        self.busy = True
        if not self._warned:
            self.track.block.diagnostics.cause = SOUND  # of a step that then failed
        return listen_for_signals(self.caught)

    cdef void end(self, Listener before) noexcept:
        self.busy = False
        listen(before)

    cdef void require_open(self) except *:
        if self.steps is None:
            raise RuntimeError("the filter has not been initialised")

    cdef void require_idle(self) except *:
        self.require_open()
        if self.busy:
            raise RuntimeError("the filter is in the middle of a step")

    cdef tuple moments(self, const Belief* belief):
        return (fetch(self.track.block, stored_mean(belief), True),
                fetch(self.track.block, &belief.chol, False))

    def _get_state(self, mode=None):
        """The mean and the factor: one mode's, or the mixture's."""
        self.require_open()
        if mode is None:
            return self.moments(compiled.state_of(&self.track))
        return self.moments(&self.track.modes[<int>mode].estimate.state)

    def _set_state(self, int k, mean, chol):
        self.require_idle()
        cdef Mode* mode = &self.track.modes[k]
        fill(&mode.block, stored_mean(&mode.estimate.state), mean)
        fill(&mode.block, &mode.estimate.state.chol, chol)
        compiled.restart(&mode.estimate)
        self._changes += 1
        mode.block.exact[0] = mode.block.any_exact = False

    def _get_probabilities(self):
        return [self.track.mixture.probabilities[k].value for k in range(self.track.count)]

    def _set_probabilities(self, values):
        self.require_idle()
        self._changes += 1
        for k in range(self.track.count):
            self.track.mixture.probabilities[k] = probability_of(values[k])

    def _smooth(self):
        """The (mean, chol) of each held slot, the newest first."""
        marginals = []
        compiled.start_smoothing(&self.track)
        for slot in self.held_slots():
            if compiled.step_back(&self.track, slot, True):
                self._overflow()
            marginals.append(self.moments(self.track.smoothed))
        self.warn(OBSERVATION)
        return marginals

    cdef list held_slots(self):
        self.require_idle()
        if self.lag:
            record(&self.track, self._predictions % self.lag)
        return [(self._predictions - age) % self.lag for age in range(self._held)]

    def _save(self):
        """All that the steps have changed, as named fields."""
        slots = self.held_slots()
        return {
            "log_likelihood": self._total,
            "predictions": self._predictions,
            "rejections": self.streak,
            "by_mode": [save_mode(&self.track, k, slots) for k in range(self.track.count)],
        }

    def _load(self, dict fields):
        self._total, self._predictions = fields["log_likelihood"], fields["predictions"]
        self.streak, self._held = fields["rejections"], len(fields["by_mode"][0]["history"])
        slots = self.held_slots()
        self._changes += 1
        for k in range(self.track.count):
            load_mode(&self.track, k, slots, fields["by_mode"][k])

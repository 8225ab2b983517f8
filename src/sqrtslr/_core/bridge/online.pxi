# The online filter's steps, compiled because a step costs less than a Python call.

cdef int KEPT_CHANNELS = 64


cdef class Stepper:
    """The base of Filter, which binds models, tidies measurements and words errors."""

    cdef OneState one
    cdef Tape tape
    cdef Smoother smoother
    cdef list channels
    cdef Arena indices  # of the state's angles and rotations
    cdef type outcome
    cdef int lag, iterations
    cdef bint busy
    cdef long long calls
    cdef list caught  # what a signal's handler has raised
    cdef Streak streak  # of all sensors together
    cdef public Modes _modes  # if the model has any, they take its steps
    cdef public bint _warned, _warned_of_gate
    cdef public double _total
    cdef public Py_ssize_t _predictions
    cdef public Py_ssize_t _held  # slots that a smoother may use, the current one included

    def __dealloc__(self):
        release(&self.one.arena)
        release(&self.indices)

    def _open(self, state, bint single, bint lapack, int lag, int iterations, type outcome):
        cdef OneState* s = &self.one
        if self.channels is not None:
            self.require_idle()
        release(&s.arena)
        self.channels = None
        release(&self.indices)
        cdef Space space = space_of(&self.indices, state)
        open_one_state(s, kernel_table(lapack, single, False, space.size), single, &space, lag > 0)
        self.tape = new_tape(&s.arena, &s.estimate, lag, True)
        open_smoother(&self.smoother, &s.arena, &s.estimate)
        if s.arena.failed:
            raise MemoryError(f"there is not enough memory for a filter with lag={lag}")
        self.lag, self.iterations = lag, iterations
        self.outcome, self.channels, self.caught = outcome, [], []

    def predict(self, /, **inputs):
        """Move the state one step through the transition.

        Parameters
        ----------
        **inputs
            This step's value of each input that the transition names.
        """
        cdef Estimate* e = &self.one.estimate
        cdef Regressor* r
        if self._modes is not None:
            self._modes.predict(inputs)
            return
        self.require_idle()
        cdef Listener before = self.begin()
        try:
            channel = self.channel(None, TRANSITION, e.space.size, inputs)
            r = &channel.sensor.regressor
            if self.lag:
                record(&self.tape, self._predictions % self.lag, e)
            self.settle(predict(e, r, NULL), channel)
        finally:
            self.end(before)
        commit_prediction(e, r)
        self._predictions += 1
        self._held = min(self._held + 1, self.lag)

    def update(self, /, y, observation=None, **inputs):
        """Condition the state on a measurement.

        Parameters
        ----------
        y : array_like, shape (m,)
            NaN marks a missing component.
        observation : Conditional, optional
            The sensor that made it, of any size. By default, the model's. For a `Switching` model
            it serves every mode, or else give a list with one for each.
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
        cdef Estimate* e = &self.one.estimate
        cdef Channel channel
        cdef Array array
        if self._modes is not None:
            return self._modes.condition(y, observation, inputs, committed)
        self.require_idle()
        cdef Outcome result = self.outcome()
        if y is None:
            return self._nothing(observation, False)
        cdef Listener before = self.begin()
        try:
            channel = self.receive(y, observation, inputs)
            if channel is None:
                return self._nothing(observation, True)
            array = Array(<size_t>channel.y, False, 0, 0, sizeof(double), 0)
            self.settle(update(e, &channel.sensor, &array, NULL), channel)
            result.take(&channel.sensor)
            committed &= channel.sensor.measured
            if committed and channel.sensor.gates.used and not self._warned_of_gate:
                self.watch_gates(channel)
        finally:
            self.end(before)
        if committed:
            commit_update(e, &channel.sensor)
            if not channel.sensor.scores.rejected:
                self._total += result.log_likelihood
            # A prior that has been updated stands for a row.
            self._held = max(self._held, min(1, self.lag))
        return result

    cdef void watch_gates(self, Channel channel) except *:
        """A filter that never predicts takes each call for a row."""
        cdef Py_ssize_t row = self._predictions or -self.calls
        count_rejections(&channel.sensor, row, 0)
        extend_streak(&self.streak, row, channel.sensor.scores.rejected)
        cdef LockOut worst = longest_streak(&channel.sensor, 0)
        if self.streak.length >= worst.length:
            worst = LockOut(self.streak.length, self.streak.first_row, WHOLE_ROW)
        if worst.length >= channel.lock_out:
            self._warned_of_gate = True
            self._warn_locked_out(rejections_of(worst, 0))

    cdef Channel receive(self, y, observation, dict inputs):
        """The sensor's channel, with y in it; None if y is empty."""
        cdef Py_ssize_t size
        cdef Channel channel
        cdef double plain[64]
        if type(y) is ndarray and y.ndim == 1 or type(y) is tuple or type(y) is list:
            size = len(y)
        else:
            size = 1
        if 0 < size <= 64 and read_numbers(y, 1, &size, plain):
            channel = self.channel(observation, OBSERVATION, <int>size, inputs)
            for i in range(size):
                channel.y[i] = plain[i]
        else:
            y = self._measurement(y)
            size = len(y)
            if size == 0:
                return None
            channel = self.channel(observation, OBSERVATION, <int>size, inputs)
            copy_numbers(y, 1, &size, channel.y)
        if channel.check_degrees is not None:
            channel.judge_angles()
        return channel

    cdef Channel channel(self, conditional, Side side, int size, dict inputs):
        cdef Channel channel
        self.calls += 1
        for channel in self.channels:
            if channel.conditional is conditional and channel.side == side:
                if channel.map.map.output.size == size and channel.accept(inputs):
                    channel.used = self.calls
                    return channel
        channel = Channel(conditional, side, *self._bind(conditional, side, size, inputs))
        channel.connect(&self.one.estimate, self.iterations)
        channel.used = self.calls
        if len(self.channels) == KEPT_CHANNELS:
            self.channels.remove(min(self.channels, key=attrgetter("used")))
        self.channels.append(channel)
        return channel

    cdef inline void settle(self, Status status, Channel channel) except *:
        """Raise or warn, before the state changes."""
        if self.caught:
            raise self.caught.pop()
        if status:
            self._fail(failure_of(&self.one.fault), channel.bound, channel.inputs, channel.side)
        if self.one.block.doubts.cause and not self._warned:
            self._warned = True
            self._warn(loss_of(self.one.block.doubts), channel.side)

    cdef inline Listener begin(self) noexcept:
        self.busy = True
        if not self._warned:
            self.one.block.doubts.cause = SOUND  # of a step that then failed
        return listen_for_signals(self.caught)

    cdef inline void end(self, Listener before) noexcept:
        self.busy = False
        listen(before)

    cdef inline void require_open(self) except *:
        if self.channels is None:
            raise RuntimeError("the filter has not been initialised")

    cdef inline void require_idle(self) except *:
        self.require_open()
        if self.busy:
            raise RuntimeError("the filter is in the middle of a step")

    def _get_state(self):
        cdef OneState* s = &self.one
        self.require_open()
        return (fetch(&s.block, stored_mean(&s.estimate.state), True),
                fetch(&s.block, &s.estimate.state.chol, False))

    def _set_state(self, mean, chol):
        cdef OneState* s = &self.one
        self.require_idle()
        fill(&s.block, stored_mean(&s.estimate.state), mean)
        fill(&s.block, &s.estimate.state.chol, chol)
        restart(&s.estimate)
        s.block.exact[0] = s.block.any_exact = False

    def _get_rejections(self):
        """The length, first row and last row of the run of all sensors together."""
        return self.streak.length, self.streak.first_row, self.streak.last_row

    def _set_rejections(self, length, first_row, last_row):
        self.streak = Streak(length, first_row, last_row, length, first_row)

    def _get_rounding(self):
        """The mean's carry, whether some measurement had no noise, and then the drift."""
        cdef OneState* s = &self.one
        cdef const Drift* d = &s.estimate.drift
        return (fetch(&s.block, &s.estimate.carry, True), s.block.any_exact,
                fetch(&s.block, &d.error, False), d.steps, d.review, d.since, d.tracing, d.worst,
                d.seed)

    def _set_rounding(self, carry, bint exact, error=None, *numbers):
        cdef OneState* s = &self.one
        cdef Drift* d = &s.estimate.drift
        fill(&s.block, &s.estimate.carry, carry)
        s.block.exact[0] = s.block.any_exact = exact
        d.steps = 2 * self._predictions
        if np.shape(error) == (d.error.rows, d.error.cols):
            fill(&s.block, &d.error, error)
            d.steps, d.review, d.since, d.tracing, d.worst, d.seed = numbers

    def _get_symmetry(self):
        return fetch(&self.one.block, &self.one.estimate.symmetry, True)

    def _set_symmetry(self, flags):
        fill(&self.one.block, &self.one.estimate.symmetry, flags)

    def _smooth(self):
        """The (mean, chol) of each held slot, the newest first."""
        cdef OneState* s = &self.one
        cdef Smoother* smoother = &self.smoother
        marginals = []
        start_smoothing(smoother)
        for slot in self.held_slots():
            smooth_slot(smoother, &s.estimate, &self.tape, slot, True)
            marginals.append((fetch(&s.block, stored_mean(&smoother.marginal), True),
                              fetch(&s.block, &smoother.marginal.chol, False)))
        if s.block.doubts.cause and not self._warned:
            self._warned = True
            self._warn(loss_of(s.block.doubts), OBSERVATION)
        return marginals

    def _get_history(self):
        """The filtered mean and factor, the link's three matrices and any curve's four, by slot."""
        cdef OneState* s = &self.one
        cdef Smoother* room = &self.smoother
        history = []
        for slot in self.held_slots():
            exchange(s.block.kernels.unpack, &self.tape, slot, &room.filtered, &room.link)
            parts = [
                fetch(&s.block, stored_mean(&room.filtered), True),
                fetch(&s.block, &room.filtered.chol, False),
                fetch(&s.block, &room.link.offset, True),
                fetch(&s.block, &room.link.slope, False),
                fetch(&s.block, &room.link.noise, False),
            ]
            if s.estimate.curved:
                exchange_curve(s.block.kernels.unpack, &self.tape, slot, &room.curve)
                parts.append(fetch(&s.block, &room.curve.moved, True))
                parts.append(fetch(&s.block, &room.curve.turn, True))
                parts.append(fetch(&s.block, &room.curve.back, False))
                parts.append(fetch(&s.block, &room.curve.gain, False))
            history.append(tuple(parts))
        return history

    def _set_history(self, history):
        """The reverse, which also leaves the newest slot as the state."""
        cdef OneState* s = &self.one
        self._held = len(history)
        for age in reversed(range(self._held)):
            mean, chol, offset, slope, noise, *curve = history[age]
            self._set_state(mean, chol)
            fill(&s.block, &s.estimate.link.offset, offset)
            fill(&s.block, &s.estimate.link.slope, slope)
            fill(&s.block, &s.estimate.link.noise, noise)
            if curve:
                fill(&s.block, &s.estimate.curve.moved, curve[0])
                fill(&s.block, &s.estimate.curve.turn, curve[1])
                fill(&s.block, &s.estimate.curve.back, curve[2])
                fill(&s.block, &s.estimate.curve.gain, curve[3])
            record(&self.tape, (self._predictions - age) % self.lag, &s.estimate)

    cdef list held_slots(self):
        self.require_idle()
        if self.lag:
            record(&self.tape, self._predictions % self.lag, &self.one.estimate)
        return [(self._predictions - age) % self.lag for age in range(self._held)]

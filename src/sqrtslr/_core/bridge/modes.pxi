# The online filter of a model with modes: the mixture over one plain filter for each.


cdef Chain chain_of(switch, start) except *:
    """Of C-ordered float64 arrays, whose owner the caller keeps."""
    return Chain(len(start), <const double*>address_of(switch), <const double*>address_of(start))


def draw_modes(switch, before, uniforms):
    """Walk the chain from each track's mode `before`, by uniform draws (B, T)."""
    bounds = np.cumsum(switch, axis=1)
    bounds /= bounds[:, len(bounds) - 1:]
    modes = empty(uniforms.shape, np.intc)
    cdef const double* limits = <const double*>address_of(bounds)
    cdef const double* draws = <const double*>address_of(uniforms)
    cdef int* out = <int*>address_of(modes)
    cdef Py_ssize_t steps = uniforms.shape[1], count = len(bounds), mode, track, k
    cdef const double* row
    for track, mode in enumerate(before):
        for k in range(track * steps, (track + 1) * steps):
            row, mode = limits + mode * count, 0
            while draws[k] >= row[mode]:
                mode += 1
            out[k] = <int>mode
    return modes


@cython.final
cdef class Modes:
    """The filters bind, and word errors. The first keeps the mixture's likelihood."""

    cdef readonly tuple filters
    cdef Stepper first
    cdef object owners
    cdef Arena arena
    cdef Mixture mixture

    def __init__(self, tuple filters, switch, start):
        cdef Chain chain = chain_of(switch, start)
        self.filters, self.first, self.owners = filters, filters[0], (switch, start)
        open_mixture(&self.mixture, &self.arena, &self.first.one.block,
                     &self.first.one.estimate.space, &chain)
        if self.arena.failed:
            raise MemoryError
        for k, own in enumerate(filters):
            self.mixture.modes[k].estimate = &(<Stepper?>own).one.estimate
        start_chances(&self.mixture)

    def __dealloc__(self):
        release(&self.arena)

    cdef void predict(self, dict inputs) except *:
        cdef Stepper own
        cdef list channels = []
        self.first.require_idle()
        cdef Listener before = self.first.begin()
        try:
            for own in self.filters:
                channel = own.channel(None, TRANSITION, own.one.estimate.space.size, inputs)
                self.mixture.modes[len(channels)].transition = &channel.sensor.regressor
                channels.append(channel)
            self.settle(predict_modes(&self.mixture), channels)
        finally:
            self.first.end(before)
        commit_predictions(&self.mixture)
        for own in self.filters:
            own._predictions += 1

    cdef Outcome condition(self, y, observation, dict inputs, bint committed):
        cdef Stepper own
        cdef Channel channel
        cdef list channels = []
        cdef Array array
        self.first.require_idle()
        cdef Outcome result = self.first.outcome()
        sensors = self.sensors_in(observation)
        if y is None:
            return self.first._nothing(sensors[0], False)
        cdef Listener before = self.first.begin()
        try:
            for own in self.filters:
                channel = own.receive(y, sensors[len(channels)], inputs)
                if channel is None:
                    return self.first._nothing(sensors[0], True)
                self.mixture.modes[len(channels)].sensor = &channel.sensor
                channels.append(channel)
            channel = channels[0]
            if channels[1:] != channel.rivals:
                self.open_pool(channels)
            array = Array(<size_t>channel.y, False, 0, 0, sizeof(double), 0)
            self.settle(update_modes(&self.mixture, &array, &channel.pool), channels)
            result.take(&channel.sensor)
        finally:
            self.first.end(before)
        if committed:
            commit_updates(&self.mixture)
            self.first._total += result.log_likelihood
        return result

    cdef sensors_in(self, observation):
        if type(observation) is list or type(observation) is tuple:
            return self.first._one_for_each_mode(observation)
        return (observation,) * len(self.filters)

    cdef void open_pool(self, list channels) except *:
        cdef Channel channel = channels[0]
        self.first._require_alike([(<Channel>each).bound for each in channels])
        if channel.rivals is None:
            channel.pool = new_pool(&channel.arena, &self.mixture, &channel.map.map.output)
        if channel.arena.failed:
            raise MemoryError
        channel.rivals = channels[1:]

    cdef void settle(self, Status status, list channels) except *:
        cdef Stepper own
        cdef int k
        for k in range(len(channels)):
            own = self.filters[k]
            own.settle(status if k == self.mixture.culprit else OK, channels[k])

    def get_state(self):
        cdef const Belief* moments = combine_states(&self.mixture)
        return (fetch(self.mixture.block, &moments.mean, True),
                fetch(self.mixture.block, &moments.chol, False))

    def get_chances(self):
        """Each mode's chance, and its logarithm."""
        cdef const Chance* chances = self.mixture.chances
        return [(chances[k].value, log_of(chances[k])) for k in range(len(self.filters))]

    def set_chances(self, chances):
        for k in range(len(self.filters)):
            self.mixture.chances[k] = Chance(chances[k][0], chances[k][1])

# Repeating a plain call. On a short track, checking the arguments and setting up the memory
# cost more than the work.

cdef enum:
    MOST_NAMES = 16
    KEPT_SIZE = 16  # a filter's memory is kept for the next call if its matrices are this small

# Where one of a map's inputs comes from.
cdef struct Wire:
    int name
    Array array  # but for its address and the step between its rows


@cython.final
cdef class Desk:
    """What one call at a time works in."""

    cdef Batch batch
    cdef CoreMap transition, observation
    cdef Workspace workspace
    cdef bint is_open
    cdef double numbers[MOST_NAMES]  # the inputs that are no arrays

    def __dealloc__(self):
        close_workspace(&self.workspace)


@cython.final
cdef class Routine:
    """A call on one track that has passed the checks, apart from its numbers and its length.

    It keeps nothing of `y` or the inputs.
    """

    cdef Series series
    cdef Arena arena
    cdef Wire* wires[2]  # by Side
    cdef tuple maps, options, names
    cdef tuple shapes  # of each input at one row, or None for a number
    cdef list checks
    cdef object owners, angles, rotations
    cdef Desk spare
    cdef int kind, ndim, width  # of y
    cdef Sizes sizes
    cdef bint lapack, keep_going, is_small

    def __dealloc__(self):
        release(&self.arena)

    @staticmethod
    def of(Batch batch, setup, y, dict inputs, tuple options):
        """None unless the batch reads `y`, and the arrays of `inputs`, as they are."""
        cdef Routine self = Routine.__new__(Routine)
        cdef int side
        self.kind, self.ndim = NPY_FLOAT if y.itemsize == 4 else NPY_DOUBLE, y.ndim
        if as_array(y, self.kind) == NULL or len(inputs) > MOST_NAMES:
            return None
        if <size_t>PyArray_BYTES(<PyArrayObject*>y) != batch.series.y.address:
            return None
        addresses = []
        for array in inputs.values():
            if as_array(array, NPY_DOUBLE) == NULL or not array.flags.c_contiguous:
                return None
            addresses.append(<size_t>address_of(array))
        part = setup.parts[0]
        self.maps = tuple([part.maps[side] or part.bounds[side].core for side in range(2)])
        for side in range(2):
            if not (part.maps[side] or self.connect(side, batch.owners[side], addresses)):
                return None
        self.series, self.owners = batch.series, (part.rules, setup.priors, setup.gate)
        self.options, self.checks = options, setup.checks
        self.angles, self.rotations = setup.state.angles, setup.state.rotations
        self.sizes, self.width = sizes_of(setup, 0), setup.measured.size
        self.lapack, self.keep_going = setup.lapack, setup.keep_going
        self.is_small = max(self.sizes.n, self.width) <= KEPT_SIZE
        for side in range(2):
            self.is_small &= self.series.rules[side].count < 256
            self.is_small &= self.series.rules[side].dimension <= 2 * KEPT_SIZE
        self.names = tuple(inputs)
        self.shapes = tuple([array.shape[1:] if array.ndim else None for array in inputs.values()])
        return self

    cdef bint connect(self, int side, CoreMap fed, list addresses) except -1:
        cdef int count = (<CoreMap>self.maps[side]).input_count, k
        self.wires[side] = <Wire*>allocate(&self.arena, count, sizeof(Wire))
        for k in range(count):
            if addresses.count(fed.inputs[k].address) != 1:
                return False
            self.wires[side][k].name = addresses.index(fed.inputs[k].address)
            self.wires[side][k].array = fed.inputs[k]
        return True

    def repeat(self, Output output, y, inputs, tuple options):
        """Run, and return a result's fields; or the batch, if it has something to report.

        Returns None for arguments that are not like the first.
        """
        cdef Sizes sizes = self.sizes
        cdef bint reuses = self.is_small and output <= FILTERED
        cdef Desk desk = None
        if not self.serves(options):
            return None
        if reuses:
            desk, self.spare = self.spare, None
        if desk is None:
            desk = self.new_desk()
        cdef Batch batch = desk.batch
        sizes.steps = self.read_rows(y, &batch.series)
        values = self.read_inputs(inputs, sizes.steps, desk) if sizes.steps else None
        if values is None:
            return None
        fields = make_results(output, &sizes, &batch.results)
        batch.series.task = FILTER if output <= FILTERED else SMOOTH
        self.work(desk)
        if (batch.interruption is not None or batch.failure is not None or batch.losses
                or batch.streak is not None):
            batch.arrays = fields
            return batch
        if reuses:
            self.spare = desk
        fields["log_likelihood"] = batch.results.log_likelihood[0]
        fields["angles"], fields["rotations"] = self.angles, self.rotations
        fields["failed"], fields["_index"] = False, None
        return fields

    cdef bint serves(self, tuple options) except -1:
        cdef Py_ssize_t k
        for k in range(len(options)):
            if options[k] is not self.options[k]:
                return False
        for holds in self.checks:
            if not holds():
                return False
        return True

    cdef Desk new_desk(self):
        cdef Desk desk = Desk.__new__(Desk)
        cdef Batch batch = Batch.__new__(Batch)
        desk.batch = batch
        desk.transition, desk.observation = self.maps
        if self.wires[<int>TRANSITION] != NULL:
            desk.transition = desk.transition.with_room(None)
        if self.wires[<int>OBSERVATION] != NULL:
            desk.observation = desk.observation.with_room(None)
        batch.series, batch.tracks, batch.keep_going = self.series, 1, self.keep_going
        batch.series.transition = &desk.transition.map
        batch.series.observation = &desk.observation.map
        return desk

    cdef void work(self, Desk desk) except *:
        cdef Batch batch = desk.batch
        if desk.is_open:
            renew_workspace(&desk.workspace)
            batch.next_track, batch.done = 0, 0
        else:
            batch.lay_out(self.sizes.single, self.lapack, 1, True)
            if open_workspace(&desk.workspace, &batch.series, &batch.results, &batch.layout):
                raise MemoryError(NO_ROOM)
            desk.is_open = True
        batch.work_in(&desk.workspace, True)

    cdef Py_ssize_t read_rows(self, y, Series* series) noexcept:
        """How many there are, or 0 if y is of another form."""
        cdef PyArrayObject* array = as_array(y, self.kind)
        cdef int last = self.ndim - 1
        if array == NULL or PyArray_NDIM(array) != self.ndim:
            return 0
        if last and PyArray_DIMS(array)[1] != self.width:
            return 0
        series.y = Array(<size_t>PyArray_BYTES(array), self.kind == NPY_FLOAT, 0,
                         PyArray_STRIDES(array)[0], PyArray_STRIDES(array)[last], 0)
        series.steps = PyArray_DIMS(array)[0]
        return series.steps

    cdef tuple read_inputs(self, inputs, Py_ssize_t steps, Desk desk):
        """The values, which must be kept through the run; or None if they are of another form."""
        cdef size_t addresses[MOST_NAMES]
        cdef Py_ssize_t row_steps[MOST_NAMES]
        cdef Py_ssize_t k
        if inputs is None:
            return None if self.names else ()
        if type(inputs) is not dict or len(<dict>inputs) != len(self.names):
            return None
        values = tuple([(<dict>inputs).get(name) for name in self.names])
        for k in range(len(values)):
            value, shape = values[k], self.shapes[k]
            if shape is None and isinstance(value, float):
                desk.numbers[k] = PyFloat_AS_DOUBLE(value)
                addresses[k], row_steps[k] = <size_t>&desk.numbers[k], 0
            elif shape is not None and has_rows(as_array(value, NPY_DOUBLE), steps, shape):
                addresses[k] = <size_t>PyArray_BYTES(<PyArrayObject*>value)
                row_steps[k] = PyArray_STRIDES(<PyArrayObject*>value)[0]
            else:
                return None
        feed_wires(desk.transition, self.wires[<int>TRANSITION], addresses, row_steps)
        feed_wires(desk.observation, self.wires[<int>OBSERVATION], addresses, row_steps)
        return values


cdef bint has_rows(PyArrayObject* array, Py_ssize_t steps, tuple shape) except -1:
    cdef Py_ssize_t k
    if array == NULL or PyArray_NDIM(array) != 1 + len(shape) or PyArray_DIMS(array)[0] != steps:
        return False
    for k in range(len(shape)):
        if PyArray_DIMS(array)[1 + k] != <Py_ssize_t>shape[k]:
            return False
    return PyArray_IS_C_CONTIGUOUS(array)


cdef void feed_wires(CoreMap fed, const Wire* wires, const size_t* addresses,
                     const Py_ssize_t* row_steps) noexcept:
    cdef int k
    for k in range(0 if wires == NULL else fed.input_count):
        fed.inputs[k] = wires[k].array
        fed.inputs[k].address = addresses[wires[k].name]
        fed.inputs[k].row_step = row_steps[wires[k].name]

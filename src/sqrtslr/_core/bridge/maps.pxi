# Python objects that own a Source or a Map, and all that it points at.

COMPONENT_LIMIT, POINT_LIMIT = MAX_COMPONENTS, MAX_POINTS
ENTRY_LIMIT, UPDATE_LIMIT = MAX_ENTRIES, MAX_UPDATES

cdef dict FORMS = {"std": STD, "variance": VARIANCE, "chol": CHOL, "factor": FACTOR, "cov": COV}


@cython.final
cdef class CoreSource:
    cdef Source source
    cdef object owner
    cdef public bint derived  # a Jacobian that is not the user's

    @staticmethod
    def of_array(array):
        cdef CoreSource self = CoreSource()
        self.owner = array
        self.source.array, self.source.constant = describe(array, False, False), True
        return self

    @staticmethod
    def of_input(bint constant):
        cdef CoreSource self = CoreSource()
        self.source.input_count, self.source.constant = 1, constant
        return self

    @staticmethod
    def of_callback(size_t address, size_t data, owner, int input_count, Origin origin, *,
                    bint single, bint uses_state=True):
        cdef CoreSource self = CoreSource()
        self.owner = owner
        self.source = Source(<Callback>address, <void*>data, origin, single, uses_state, False,
                             Array(0, False, 0, 0, 0, 0), 0, input_count)
        return self

    @staticmethod
    def of_python(bint vectorized, bint single):
        return CoreSource.of_callback(<size_t><Callback>call_python, 0, None, 3,
                                      VECTORIZED if vectorized else ONE_BY_ONE, single=single)


@cython.final
cdef class CoreMap:
    """means: (stored size, linear, source, jacobian, offset, dof or 0, size of w, gate);
    noises: (first row, rows, width, form, source)."""

    cdef Map map
    cdef Arena arena
    cdef Array* inputs
    cdef int input_count
    cdef object owners

    def __init__(self, state, output, means, noises, wrapped, bint winds, int reach):
        """`state` and `output` are Spaces. `wrapped` and `reach` count flat rows."""
        cdef Mean* mean = <Mean*>allocate(&self.arena, len(means), sizeof(Mean))
        cdef Noise* noise = <Noise*>allocate(&self.arena, len(noises), sizeof(Noise))
        cdef int start = 0
        self.owners = means, noises
        self.map = Map(state.size, 0, bool(state.rotations or output.rotations),
                       space_of(&self.arena, output), len(means), len(noises), mean, noise, NULL,
                       indices_of(&self.arena, wrapped), winds, reach)
        for rows, linear, source, jacobian, offset, tails, noise_size, gate in means:
            mean.stored_start, mean.stored_size = start, rows
            mean.linear, mean.tails = linear, tails
            mean.start = flat_row(&self.map.output.rotations, start)
            mean.size = flat_row(&self.map.output.rotations, start + rows) - mean.start
            mean.noise_start, mean.noise_size = self.map.noise_size, noise_size
            self.map.noise_size += mean.noise_size
            mean.source = self.enrol(source)
            if jacobian is not None:
                mean.jacobian = self.enrol(jacobian)
                mean.derived = (<CoreSource>jacobian).derived
            mean.offset = <const double*>address_of(offset)
            mean.gate = <const double*>address_of(gate)
            start += mean.stored_size
            mean += 1
        for start, rows, width, form, source in noises:
            noise[0] = Noise(start, rows, width, <Form><int>FORMS[form], self.enrol(source))
            noise += 1

    def __dealloc__(self):
        PyMem_Free(self.inputs)
        release(&self.arena)

    cdef Source enrol(self, CoreSource given) noexcept:
        cdef Source source = given.source
        source.first_input = self.input_count
        self.input_count += source.input_count
        return source

    def with_inputs(self, list inputs):
        """The map for one run, from its sources' inputs in the order of the sources above.

        Each is a PythonCallback, or (array, has a track axis, has a row axis).
        """
        cdef CoreMap fed = self.with_room(inputs)
        cdef int k = sum([3 if type(given) is PythonCallback else 1 for given in inputs])
        if k != self.input_count:
            raise SystemError(f"a map of {self.input_count} inputs was given {k}")
        k = 0
        for given in inputs:
            if type(given) is PythonCallback:
                fed.inputs[k] = Array(0, False, 1, 0, 0, 0)
                fed.inputs[k + 1] = Array(0, False, 0, 1, 0, 0)
                fed.inputs[k + 2] = Array(<size_t><void*>given, False, 0, 0, 0, 0)
                k += 3
            else:
                fed.inputs[k] = describe(given[0], given[1], given[2])
                k += 1
        return fed

    cdef CoreMap with_room(self, owners):
        """A copy whose inputs are yet to be filled in."""
        cdef CoreMap fed = CoreMap.__new__(CoreMap)
        fed.map, fed.input_count, fed.owners = self.map, self.input_count, (self, owners)
        fed.map.inputs = fed.inputs = <Array*>PyMem_Malloc(self.input_count * sizeof(Array))
        if fed.inputs == NULL:
            raise MemoryError
        return fed


cdef Space space_of(Arena* arena, space) except *:
    return Space(space.size, space.dof, indices_of(arena, [space.flat(k) for k in space.angles]),
                 indices_of(arena, space.rotations))


cdef Indices indices_of(Arena* arena, values) except *:
    cdef int* index = <int*>allocate(arena, len(values), sizeof(int))
    for k, value in enumerate(values):
        index[k] = value
    return Indices(len(values), index)

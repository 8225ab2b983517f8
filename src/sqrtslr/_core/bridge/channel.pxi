# The online filter's prepared conditionals, and how each step's inputs reach them.


@cython.final
cdef class Slot:
    """The one-row array through which an input reaches the model, and its copies as floats."""

    cdef object array, in_seconds
    cdef list copies
    cdef double* data
    cdef Py_UCS4 kind
    cdef int ndim
    cdef Py_ssize_t shape[2]

    def __init__(self, in_seconds, array, *copies):
        self.in_seconds = in_seconds
        self.array = array
        self.copies = list(copies)
        self.kind = array.dtype.kind
        self.ndim = array.ndim - 1
        if self.kind == "f" and self.ndim <= 2:
            self.data = <double*>address_of(array)
            for axis in range(self.ndim):
                self.shape[axis] = array.shape[axis + 1]

    cdef bint accept(self, value) except -1:
        """Take a value of the kind and shape that the slot was made for."""
        if self.data != NULL and isinstance(value, float) == (self.ndim == 0):
            if read_numbers(value, self.ndim, self.shape, self.data):
                return True
        if np.ma.isMaskedArray(value):
            return False
        try:
            given = np.asarray(value)
        except ValueError:
            return False
        if given.dtype.kind != self.kind or given.shape != self.array.shape[1:]:
            return False
        if self.kind == "O" and (value is None) != (self.array[0] is None):
            return False
        if self.kind not in "fib" and given.dtype != self.array.dtype:
            return False
        number = self.in_seconds(given) if self.copies and self.kind in "mO" else given
        if number is None:
            return False
        self.array[0, ...] = given
        for copy in self.copies:
            copy[0, ...] = number
        return True


@cython.final
cdef class Channel:
    """A transition or a sensor, ready for inputs with given names and shapes."""

    cdef object conditional  # as the user named it, or None
    cdef Side side
    cdef object bound, inputs, gate
    cdef CoreMap map
    cdef CoreRule rule
    cdef dict slots
    cdef list watched        # (function, its code) for those whose code was read
    cdef Arena arena
    cdef Sensor sensor       # a transition has its regressor alone
    cdef Pool pool           # if it is the first of some modes'
    cdef list rivals         # the other modes', when they were last found to be alike
    cdef double* y
    cdef Streak streak
    cdef readonly long long used  # when it last was

    def __init__(self, conditional, Side side, bound, CoreRule rule, inputs, gate, in_seconds):
        self.conditional, self.side, self.bound = conditional, side, bound
        self.rule, self.inputs, self.gate = rule, inputs, gate
        self.map, self.watched = bound.with_inputs(inputs), bound.watched or None
        self.slots = {name: Slot(in_seconds, *copies) for name, copies in inputs.copies.items()}

    def __dealloc__(self):
        release(&self.arena)

    cdef void connect(self, Estimate* e, int iterations) except *:
        cdef const Rule* rule = &self.rule.rule
        cdef const Map* map = &self.map.map
        if self.side == TRANSITION:
            open_regressor(&self.sensor.regressor, &self.arena, e.block, TRANSITION, map, rule,
                           &e.space)
        else:
            open_sensor(&self.sensor, &self.arena, e, map, rule)
            self.sensor.gate = <const double*>address_of(self.gate)
            self.sensor.iterations = iterations
            self.y = <double*>take(&self.arena, map.output.size, sizeof(double))
        if self.arena.failed:
            raise MemoryError

    cdef bint accept(self, dict inputs) except -1:
        if len(inputs) != len(self.slots):
            return False
        if self.watched is not None:
            for function, code in self.watched:
                if function.__code__ is not code:
                    return False
        if not inputs:
            return True
        for name, value in inputs.items():
            slot = self.slots.get(name)
            if slot is None or not (<Slot>slot).accept(value):
                return False
        return True

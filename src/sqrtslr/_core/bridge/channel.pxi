# The online filter's prepared conditionals, and how each step's inputs reach them.


@cython.final
cdef class Slot:
    """The one-row array through which an input reaches the model."""

    cdef object held  # a StepValue
    cdef double* data
    cdef int ndim
    cdef Py_ssize_t shape[2]

    def __init__(self, held):
        array = held.array
        self.held, self.ndim = held, array.ndim - 1
        if array.dtype == np.float64 and self.ndim <= 2 and not held.copies:
            self.data = <double*>address_of(array)
            for axis in range(self.ndim):
                self.shape[axis] = array.shape[axis + 1]

    cdef bint accept(self, value) except -1:
        """Take a value of the kind and shape that the slot was made for."""
        if self.data != NULL and isinstance(value, float) == (self.ndim == 0):
            if read_numbers(value, self.ndim, self.shape, self.data):
                return True
        return self.held.replace(value)


@cython.final
cdef class Channel:
    """A transition or a sensor, ready for inputs with given names and shapes."""

    cdef object conditional  # as the user named it, or None
    cdef Side side
    cdef object bound, inputs, gate
    cdef object check_degrees  # None, unless an angle's noise may be that wide and none was yet
    cdef CoreMap map
    cdef CoreRule rule
    cdef dict slots
    cdef list watched        # (function, its code) for those whose code was read
    cdef Arena arena
    cdef Sensor sensor       # a transition has its regressor alone
    cdef Pool pool           # if it is the first of some modes'
    cdef list rivals         # the other modes', when they were last found to be alike
    cdef double* y
    cdef Py_ssize_t lock_out  # the streak of rejections to warn of
    cdef readonly long long used  # when it last was

    def __init__(self, conditional, Side side, bound, CoreRule rule, inputs, gate, lock_out,
                 check_degrees):
        self.conditional, self.side, self.bound = conditional, side, bound
        self.rule, self.inputs, self.gate = rule, inputs, gate
        self.lock_out, self.check_degrees = lock_out, check_degrees
        self.map, self.watched = bound.with_inputs(inputs), bound.watched or None
        self.slots = {name: Slot(held) for name, held in inputs.values.items()}

    def __dealloc__(self):
        release(&self.arena)

    cdef void connect(self, Estimate* e, int iterations) except *:
        cdef const Rule* rule = &self.rule.rule
        cdef const Map* map = &self.map.map
        if self.side == TRANSITION:
            open_regressor(&self.sensor.regressor, &self.arena, e.block, TRANSITION, map, rule,
                           &e.space)
        else:
            open_sensor(&self.sensor, &self.arena, e, map, rule,
                        <const double*>address_of(self.gate), iterations)
            self.y = <double*>take(&self.arena, map.output.size, sizeof(double))
        if self.arena.failed:
            raise MemoryError

    cdef void judge_angles(self) except *:
        """Once `y` is there. Only an angle beyond a turn can pass for degrees."""
        cdef const Space* space = &self.map.map.output
        cdef int k
        for k in range(space.angles.count):
            if fabs(self.y[stored_row(space, space.angles.index[k])]) > 2 * M_PI:
                if self.check_degrees(np.array([self.y[i] for i in range(space.size)])):
                    self.check_degrees = None
                return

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

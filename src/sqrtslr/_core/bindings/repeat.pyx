"""Repeating a plain call.

On a short track, checking the arguments and setting up the memory cost more than the work.
"""

from cpython.float cimport PyFloat_AS_DOUBLE

from ..base.arena cimport Arena, release
from ..base.codes cimport FILTER, FILTERED, OBSERVATION, SMOOTH, TRANSITION, Output
from ..base.problem cimport Array, Model
from ..series.series cimport Series
from .arrays cimport (
    NPY_DOUBLE, NPY_FLOAT, PyArrayObject, PyArray_BYTES, PyArray_DIMS, PyArray_IS_C_CONTIGUOUS,
    PyArray_NDIM, PyArray_STRIDES, address_of, allocate, as_array, import_numpy,
)
from .batch cimport Batch
from .maps cimport CoreMap
from .results cimport Sizes, make_results, sizes_of

cimport cython

import_numpy()

cdef enum:
    MOST_NAMES = 16
    KEPT_SIZE = 24  # a filter's memory is kept for the next call if its matrices are this small

# Where one of a map's inputs comes from.
cdef struct Route:
    int name
    Array array  # but for its address and the step between its rows


@cython.final
cdef class Room:
    """What one call at a time works in."""

    cdef Batch batch
    cdef CoreMap transition, observation
    cdef double numbers[MOST_NAMES]  # the inputs that are no arrays


@cython.final
cdef class RepeatedCall:
    """A call on one track that has passed the checks, apart from its numbers and its length.

    It keeps nothing of `y` or the inputs.
    """

    cdef Series series
    cdef Model model
    cdef Arena arena
    cdef Route* routes[2]  # by Side
    cdef tuple maps, options, names
    cdef tuple shapes  # of each input at one row, or None for a number
    cdef list checks
    cdef object referents, angles, rotations
    cdef Room spare
    cdef int kind, ndim, width  # of y
    cdef Sizes sizes
    cdef bint lapack, keep_going, is_small

    def __dealloc__(self):
        release(&self.arena)

    @staticmethod
    def of(Batch batch, setup, y, dict inputs, tuple options):
        """None unless the batch reads `y`, and the arrays of `inputs`, as they are."""
        cdef RepeatedCall self = RepeatedCall.__new__(RepeatedCall)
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
        mode, fed = setup.bound_modes[0], batch.referents[0][0]
        self.maps = tuple([mode.maps[side] or mode.bounds[side].core for side in range(2)])
        for side in range(2):
            if not (mode.maps[side] or self.connect(side, fed[side], addresses)):
                return None
        self.series, self.model = batch.series, batch.models[0]
        self.referents = (mode.rules, setup.priors, setup.gate)
        self.options, self.checks = options, setup.checks
        self.angles, self.rotations = setup.state.angles, setup.state.rotations
        self.sizes, self.width = sizes_of(setup, 0), setup.measured.size
        self.lapack, self.keep_going = setup.lapack, setup.keep_going
        self.is_small = not (self.model.transition.restriction_count
                             or self.model.observation.restriction_count)
        self.is_small &= max(self.sizes.n, self.width) <= KEPT_SIZE
        for side in range(2):
            self.is_small &= self.model.rules[side].count < 256
            self.is_small &= self.model.rules[side].dimension <= 2 * KEPT_SIZE
        self.names = tuple(inputs)
        self.shapes = tuple([array.shape[1:] if array.ndim else None for array in inputs.values()])
        return self

    cdef bint connect(self, int side, CoreMap fed, list addresses) except -1:
        cdef int count = (<CoreMap>self.maps[side]).input_count, k
        self.routes[side] = <Route*>allocate(&self.arena, count, sizeof(Route))
        for k in range(count):
            if addresses.count(fed.inputs[k].address) != 1:
                return False
            self.routes[side][k].name = addresses.index(fed.inputs[k].address)
            self.routes[side][k].array = fed.inputs[k]
        return True

    def repeat(self, Output output, y, inputs, tuple options, iteration):
        """Run, and return a result's fields; or the batch, if it has something to report.

        Returns None for arguments that are not like the first.
        """
        cdef Sizes sizes = self.sizes
        cdef bint reuses = self.is_small and output <= FILTERED
        cdef Room room = None
        if not self.serves(options):
            return None
        if reuses:
            room, self.spare = self.spare, None
        if room is None:
            room = self.new_room()
        cdef Batch batch = room.batch
        sizes.steps = self.read_rows(y, &batch.series)
        values = self.read_inputs(inputs, sizes.steps, room) if sizes.steps else None
        if values is None:
            return None
        fields = make_results(output, &sizes, &batch.results)
        batch.series.task = FILTER if output <= FILTERED else SMOOTH
        batch.series.passes, batch.series.tol, batch.series.damping = 1, 0, False
        if iteration is not None:
            batch.series.passes, batch.series.tol, batch.series.damping = iteration[:3]
        batch.work_again(sizes.single, self.lapack)
        if (batch.interruption is not None or batch.failure is not None or batch.diagnoses
                or batch.streak is not None):
            batch.arrays = fields
            return batch
        if reuses:
            self.spare = room
        fields["log_likelihood"] = batch.results.log_likelihood[0]
        if iteration is not None:
            fields["iterations"] = batch.results.iterations[0]
            fields["converged"] = batch.results.converged[0] != 0
        fields["angles"], fields["rotations"] = self.angles, self.rotations
        fields["failed"], fields["_index"] = False, None
        return fields

    cdef bint serves(self, tuple options) except -1:
        cdef Py_ssize_t k
        if len(options) != len(self.options):
            return False
        for k in range(len(options)):
            if options[k] is not self.options[k]:
                return False
        for holds in self.checks:
            if not holds():
                return False
        return True

    cdef Room new_room(self):
        cdef Room room = Room.__new__(Room)
        cdef Batch batch = Batch.__new__(Batch)
        room.batch = batch
        room.transition, room.observation = self.maps
        if self.routes[<int>TRANSITION] != NULL:
            room.transition = room.transition.with_room(None)
        if self.routes[<int>OBSERVATION] != NULL:
            room.observation = room.observation.with_room(None)
        batch.series, batch.tracks, batch.keep_going = self.series, 1, self.keep_going
        batch.new_models(1)[0] = self.model
        batch.models.transition = &room.transition.map
        batch.models.observation = &room.observation.map
        return room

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

    cdef tuple read_inputs(self, inputs, Py_ssize_t steps, Room room):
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
                room.numbers[k] = PyFloat_AS_DOUBLE(value)
                addresses[k], row_steps[k] = <size_t>&room.numbers[k], 0
            elif shape is not None and has_rows(as_array(value, NPY_DOUBLE), steps, shape):
                addresses[k] = <size_t>PyArray_BYTES(<PyArrayObject*>value)
                row_steps[k] = PyArray_STRIDES(<PyArrayObject*>value)[0]
            else:
                return None
        feed_inputs(room.transition, self.routes[<int>TRANSITION], addresses, row_steps)
        feed_inputs(room.observation, self.routes[<int>OBSERVATION], addresses, row_steps)
        return values


cdef bint has_rows(PyArrayObject* array, Py_ssize_t steps, tuple shape) except -1:
    cdef Py_ssize_t k
    if array == NULL or PyArray_NDIM(array) != 1 + len(shape) or PyArray_DIMS(array)[0] != steps:
        return False
    for k in range(len(shape)):
        if PyArray_DIMS(array)[1 + k] != <Py_ssize_t>shape[k]:
            return False
    return PyArray_IS_C_CONTIGUOUS(array)


cdef void feed_inputs(CoreMap fed, const Route* routes, const size_t* addresses,
                      const Py_ssize_t* row_steps) noexcept:
    cdef int k
    if routes == NULL:
        return
    for k in range(fed.input_count):
        fed.inputs[k] = routes[k].array
        fed.inputs[k].address = addresses[routes[k].name]
        fed.inputs[k].row_step = row_steps[routes[k].name]

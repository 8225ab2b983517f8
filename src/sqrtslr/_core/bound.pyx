"""Python objects that own the structs of problem.pxd, and all that those point at.

An `array` argument is a triple: the array, and whether it has a track axis and a row axis.
"""

from .block cimport CALLBACK_FAILED, INTERRUPTED, release, take
from .interpreted cimport call_interpreted, take_exception
from .numbers cimport address_of, describe
from .problem cimport (
    AXES,
    BUILT_IN,
    CENTRE,
    CHOL,
    COV,
    FACTOR,
    FOREIGN,
    INTERPRETED,
    NODES,
    STD,
    TAYLOR,
    VARIANCE,
    Angles,
    Array,
    Callback,
    Form,
    Mean,
    Noise,
)

from collections import namedtuple

Failure = namedtuple("Failure", "status side role part component track row point exception")
Loss = namedtuple("Loss", "cause component track row coarse amplified")

cdef dict FORMS = {"std": STD, "variance": VARIANCE, "chol": CHOL, "factor": FACTOR, "cov": COV}


cdef void* allocate(Arena* arena, size_t count, size_t size) except NULL:
    cdef void* start = take(arena, max(count, <size_t>1), size)
    if start == NULL:
        raise MemoryError
    return start


cdef class BoundSource:
    def __dealloc__(self):
        release(&self.arena)

    @staticmethod
    def of_array(array):
        cdef BoundSource self = BoundSource()
        self.owners = array
        self.source.array = describe(array[0], array[1], array[2])
        self.source.constant = not (array[1] or array[2])
        return self

    @staticmethod
    def of_callback(size_t address, size_t data, inputs, owners, *, bint single, bint foreign,
                    bint uses_state):
        cdef BoundSource self = BoundSource()
        cdef Array* arrays = <Array*>allocate(&self.arena, len(inputs), sizeof(Array))
        for k, array in enumerate(inputs):
            arrays[k] = describe(array[0], array[1], array[2])
        self.owners = inputs, owners
        self.source = Source(Array(0, False, 0, 0, 0, 0), False, <Callback>address, <void*>data,
                             FOREIGN if foreign else BUILT_IN, single, uses_state, len(inputs),
                             arrays)
        return self

    @staticmethod
    def of_interpreted(adapter, bint single):
        cdef BoundSource self = BoundSource()
        self.owners = adapter
        self.source = Source(Array(0, False, 0, 0, 0, 0), False, call_interpreted, <void*>adapter,
                             INTERPRETED, single, True, 2, &TRACK_AND_ROW[0])
        return self


cdef Array TRACK_AND_ROW[2]
TRACK_AND_ROW[0] = Array(0, False, 1, 0, 0, 0)
TRACK_AND_ROW[1] = Array(0, False, 0, 1, 0, 0)


cdef class BoundMap:
    """means: (size, linear, source, jacobian, offset); noises: (size, width, form, source)."""

    def __init__(self, int n, int size, means, noises, angles, bint winds, int reach):
        cdef Mean* mean = <Mean*>allocate(&self.arena, len(means), sizeof(Mean))
        cdef Noise* noise = <Noise*>allocate(&self.arena, len(noises), sizeof(Noise))
        cdef int* index = <int*>allocate(&self.arena, len(angles), sizeof(int))
        cdef int start = 0
        self.owners = means, noises
        self.map = Map(n, size, len(means), len(noises), mean, noise, Angles(len(angles), index),
                       winds, reach)
        for rows, linear, source, jacobian, offset in means:
            mean.start, mean.size, mean.linear = start, rows, linear
            mean.source = (<BoundSource?>source).source
            if jacobian is not None:
                mean.jacobian = (<BoundSource?>jacobian).source
            mean.offset = <const double*>address_of(offset)
            start += mean.size
            mean += 1
        start = 0
        for rows, width, form, source in noises:
            noise[0] = Noise(start, rows, width, <Form><int>FORMS[form],
                             (<BoundSource?>source).source)
            start += noise.size
            noise += 1
        for k, angle in enumerate(angles):
            index[k] = angle

    def __dealloc__(self):
        release(&self.arena)


cdef class BoundRule:
    @staticmethod
    def of_axes(double radius, double outer, double gamma):
        cdef BoundRule self = BoundRule()
        self.rule = Rule(AXES, radius, outer, gamma, 0, NULL, NULL, NULL)
        return self

    @staticmethod
    def of_nodes(nodes, weights):
        cdef BoundRule self = BoundRule()
        roots = weights ** 0.5
        self.owners = nodes, weights, roots
        self.rule = Rule(NODES, 0, 0, 0, len(weights), <const double*>address_of(nodes),
                         <const double*>address_of(weights), <const double*>address_of(roots))
        return self

    @staticmethod
    def of_centre(bint differentiated):
        cdef BoundRule self = BoundRule()
        self.rule.kind = TAYLOR if differentiated else CENTRE
        return self


cdef object failure_of(const Fault* fault, int n):
    exception = take_exception()
    point = [fault.point[i] for i in range(n)]
    return Failure(
        fault.status, fault.side, fault.role, fault.part, fault.component, fault.track, fault.row,
        point if fault.at_point else None,
        exception if fault.status in (CALLBACK_FAILED, INTERRUPTED) else None,
    )


cdef object loss_of(const Doubt* doubt):
    if not doubt.cause:
        return None
    return Loss(doubt.cause, doubt.component, doubt.track, doubt.row, doubt.coarse, doubt.amplified)

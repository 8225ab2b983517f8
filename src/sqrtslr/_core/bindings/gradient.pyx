"""A model's pullbacks for one run, which turn a batch's filter into one with a gradient."""

from ..base.arena cimport Arena, release
from ..base.codes cimport DIFFERENTIATE
from ..base.problem cimport Array, Callback
from ..gradient.pullbacks cimport Pullback
from ..gradient.sweep cimport differentiate, open_sweep
from ..series.series cimport Gradient
from .arrays cimport allocate, describe, import_numpy
from .batch cimport Batch

import_numpy()


cdef class CorePullbacks:
    cdef Arena arena
    cdef Gradient gradient
    cdef list owners

    def __init__(self, list pullbacks, int size):
        """Each is (a CoreProgram, a CoreFlow or None, its inputs, takes, seeds, gives, first,
        count), for each map in turn: those of its means, of their slopes and of its noises."""
        cdef Pullback* each = <Pullback*>allocate(&self.arena, len(pullbacks), sizeof(Pullback))
        cdef Array* arrays
        self.owners, self.gradient = pullbacks, Gradient(open_sweep, differentiate, each, size)
        for program, inputs, takes, seeds, gives, first, count in pullbacks:
            arrays = <Array*>allocate(&self.arena, len(inputs), sizeof(Array))
            for k, (array, per_track, per_row) in enumerate(inputs):
                arrays[k] = describe(array, per_track, per_row)
            each[0] = Pullback(NULL, NULL, False, arrays, len(inputs), takes, seeds, gives, first,
                               count)
            if program is not None:
                each.call, each.by_lane = <Callback><size_t>program.callback, program.by_lane
                each.data = <void*><size_t>program.address
            each += 1

    def __dealloc__(self):
        release(&self.arena)

    def join(self, Batch batch):
        """Once it has its measurements."""
        batch.referents.append(self)
        batch.series.task, batch.series.gradient = DIFFERENTIATE, &self.gradient

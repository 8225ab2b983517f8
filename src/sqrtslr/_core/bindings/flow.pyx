"""One thing to ask of a differential equation, behind the callback interface."""

from libc.math cimport pow
from libc.stdlib cimport free, malloc

from ..base.arena cimport Arena, release
from ..base.codes cimport ABORTED, FOLLOWED, NOISE_BACK, NOISE_FACTOR, OWN, Ask
from ..base.problem cimport ABORT, SUCCESS, Array, Callback, locate
from ..flow.equation cimport Equation, Group, Term
from ..flow.substeps cimport MAX_SUBSTEPS
from ..flow.tasks cimport Call, Job, do_job
from .arrays cimport address_of, describe, import_numpy
from .callbacks cimport take_exception
from .discretize cimport pade
from .maps cimport CoreSource
from .signals cimport listen_for_signals, stop_listening

import numpy as np

from .callbacks import PythonCallback

import_numpy()

SUBSTEP_LIMIT = MAX_SUBSTEPS


cdef int respond(int count, int n, int size, const void* x, const double* const* inputs, void* out,
                 void* data) noexcept nogil:
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Call call = Call(count, <const double*>x, inputs, <double*>out)
    cdef Group group
    cdef bint done = do_job(<const Job*>data, &call, &group, &arena)
    release(&arena)
    return SUCCESS if done else ABORT if group.trouble.ending == ABORTED else 0


cdef Term term_of(given) except *:
    cdef CoreSource core
    if given is None:
        return Term(NULL, NULL, OWN, 0, 0, 0, -1)
    core, size, first_input, clock = given
    return Term(core.source.call, core.source.data, core.source.origin, size, first_input,
                core.source.input_count, clock)


cdef class CoreFlow:
    """Each term is None, or (a CoreSource, the size of its result, its first input, its clock)."""

    cdef Job job
    cdef object owners
    by_lane = True

    def __init__(self, Ask ask, int n, int parameters, terms, int noises, bint is_diagonal,
                 settings):
        cdef Equation* e = &self.job.equation
        self.owners, self.job.ask, self.job.n, self.job.parameters = terms, ask, n, parameters
        self.job.pade = &pade
        e.drift, e.jacobian, e.diffusion = term_of(terms[0]), term_of(terms[1]), term_of(terms[2])
        e.n, e.noises, e.is_diagonal = e.drift.size, noises, is_diagonal
        is_named = isinstance(settings.dt, str)
        e.dt, e.dt_input = (0, 0) if is_named else (settings.dt, -1)
        e.time_input = -1 if settings.time is None else is_named
        e.rtol, e.atol, e.spread_tol = settings.rtol, settings.atol, pow(settings.rtol, 2. / 3)
        e.least_size = e.atol / e.rtol
        if ask in (NOISE_FACTOR, NOISE_BACK):  # The path then serves only to place the Jacobians.
            e.rtol = max(e.rtol, e.spread_tol / 10)
        e.starts_stiff, e.may_turn_stiff = settings.stiff is True, settings.stiff == "auto"

    @property
    def callback(self):
        return <size_t><Callback>respond

    @property
    def address(self):
        return <size_t>&self.job

    def source(self, int input_count, bint uses_state):
        cdef const Equation* e = &self.job.equation
        cdef CoreSource core = CoreSource.of_callback(
            self.callback, self.address, self, input_count, max(e.drift.origin, e.diffusion.origin),
            single=False, uses_state=uses_state,
        )
        core.source.by_lane = True
        return core

    def trouble(self, point, list fed, Py_ssize_t track, Py_ssize_t row):
        """Follow one point: (its ending, whether in the diffusion, the time elapsed, the state).

        `fed` is as for `CoreMap.with_inputs`.
        """
        cdef const double** inputs = <const double**>malloc((3 * len(fed) + 1) * sizeof(void*))
        cdef Arena arena = Arena(NULL, NULL, 0, False)
        cdef Group group
        cdef Array array
        cdef int k = 0
        out, caught = np.empty(self.job.n ** 2), []
        cdef Call call = Call(1, <const double*>address_of(point), inputs, <double*>address_of(out))
        if inputs == NULL:
            raise MemoryError
        before = listen_for_signals(caught)
        try:
            for given in fed:
                if type(given) is PythonCallback:
                    inputs[k], inputs[k + 1] = <const double*>track, <const double*>row
                    inputs[k + 2] = <const double*><void*>given
                    k += 3
                else:
                    array = describe(given[0], given[1], given[2])
                    inputs[k] = <const double*>locate(&array, track, row)
                    k += 1
            if do_job(&self.job, &call, &group, &arena):
                return FOLLOWED, False, 0.0, point
            if arena.failed:
                raise MemoryError
            if (error := take_exception()) is not None:
                raise error
            state = np.array([group.trouble.state[k] for k in range(self.job.n)])
            return group.trouble.ending, group.trouble.of_diffusion, group.trouble.elapsed, state
        finally:
            release(&arena)
            free(<void*>inputs)
            stop_listening(before, caught)

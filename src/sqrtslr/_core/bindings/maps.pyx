"""Python objects that own a source, a map or a rule of the core, and all that it points at."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc

from ..base.arena cimport release
from ..base.codes cimport ONE_BY_ONE, VECTORIZED, Origin
from ..base.kernels cimport Entry, Indices
from ..base.problem cimport (
    AXES, BINOMIAL, CENTRE, CHOL, CONTINUOUS, COV, FACTOR, MAX_COMPONENTS, MAX_ENTRIES, MAX_POINTS,
    MAX_UPDATES, POISSON, STD, SUCCESS, TAYLOR, VARIANCE, Array, Callback, Family, Form, Map, Mean,
    Noise, Pattern, Restriction, Rule, Source,
)
from ..regress.geometry cimport flat_row
from ..regress.rules cimport (
    check_rule, entries_of, find_errors, made_exact, plain_rule, rule_of_nodes, unscented_rule,
)
from .arrays cimport address_of, allocate, describe, import_numpy, indices_of, space_of
from .callbacks cimport call_python
from .signals cimport listen_for_signals, stop_listening

import numpy as np

from ..base.native import model_address
from .callbacks import PythonCallback

import_numpy()

COMPONENT_LIMIT, POINT_LIMIT = MAX_COMPONENTS, MAX_POINTS
ENTRY_LIMIT, UPDATE_LIMIT = MAX_ENTRIES, MAX_UPDATES

cdef dict FORMS = {"std": STD, "variance": VARIANCE, "chol": CHOL, "factor": FACTOR, "cov": COV}
cdef dict FAMILIES = {None: CONTINUOUS, "poisson": POISSON, "binomial": BINOMIAL}


cdef class CoreSource:
    @staticmethod
    def of_array(array):
        cdef CoreSource self = CoreSource()
        self.owner = array
        self.source.array, self.source.constant = describe(array, False, False), True
        return self

    @staticmethod
    def of_input(bint constant, bint is_parameter):
        cdef CoreSource self = CoreSource()
        self.source.input_count, self.source.constant = 1, constant
        self.source.is_parameter = is_parameter
        return self

    @staticmethod
    def of_callback(size_t address, size_t data, owner, int input_count, Origin origin, *,
                    bint single, bint uses_state=True):
        cdef CoreSource self = CoreSource()
        self.owner = owner
        self.source = Source(<Callback>address, <void*>data, origin, single, uses_state, False,
                             Array(0, False, 0, 0, 0, 0), 0, input_count, NULL, False, False)
        return self

    @property
    def input_count(self):
        return self.source.input_count

    @property
    def single(self):
        return self.source.single

    def set_pattern(self, groups, int width, entries, size_t average=0):
        """`groups` is an array of int, and `entries` is laid out as the core's are."""
        self.arrays, self.source.pattern = (groups, entries), &self.pattern
        self.pattern = Pattern(Indices(len(groups), <const int*>address_of(groups)), width,
                               len(entries), <const Entry*>address_of(entries), <Callback>average)

    @staticmethod
    def of_python(bint vectorized, bint single):
        return CoreSource.of_callback(<size_t><Callback>call_python, 0, None, 3,
                                      VECTORIZED if vectorized else ONE_BY_ONE, single=single)


cdef class CoreMap:
    """means: (stored size, linear, source, jacobian, offset, dof or 0, counts or None, size of w,
    gate, reach);
    noises: (first row, rows, width, form, source)."""

    def __init__(self, state, output, means, noises, wrapped, bint winds, int reach):
        """`state` and `output` are Spaces. `wrapped` and `reach` count flat rows."""
        cdef Mean* mean = <Mean*>allocate(&self.arena, len(means), sizeof(Mean))
        cdef Noise* noise = <Noise*>allocate(&self.arena, len(noises), sizeof(Noise))
        cdef int start = 0
        self.owners = means, noises
        self.map = Map(state.size, 0, bool(state.rotations or output.rotations),
                       space_of(&self.arena, output), len(means), len(noises), mean, noise, NULL,
                       indices_of(&self.arena, wrapped), winds, reach, 0, NULL)
        for rows, linear, source, jacobian, offset, dof, counts, noise_size, gate, read in means:
            mean.stored_start, mean.stored_size = start, rows
            mean.linear, mean.dof, mean.reach = linear, dof, read
            mean.family = <Family><int>FAMILIES[counts]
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

    @staticmethod
    def of_restrictions(state, output, list restricted):
        """Each is (a map of some components, their Space, their indices, whether those vary).

        It lists their parts as its own, so that it can be judged like any map.
        """
        cdef CoreMap self = CoreMap(state, output, [], [], (), False, 0), own
        cdef Map* map = &self.map
        cdef Restriction* each = <Restriction*>allocate(&self.arena, len(restricted),
                                                        sizeof(Restriction))
        cdef int start = 0, stored_start = 0, means = 0, noises = 0
        for own, _, _, _ in restricted:
            means, noises = means + own.map.mean_count, noises + own.map.noise_count
        map.means = <Mean*>allocate(&self.arena, means, sizeof(Mean))
        map.noises = <Noise*>allocate(&self.arena, noises, sizeof(Noise))
        self.owners, map.restrictions, map.restriction_count = restricted, each, len(restricted)
        for own, space, on, varies in restricted:
            each[0] = Restriction(&own.map, space_of(&self.arena, space),
                                  indices_of(&self.arena, on).index, varies, self.input_count,
                                  start, stored_start)
            list_parts(map, each)
            self.input_count += own.input_count + varies
            start, stored_start = start + own.map.output.dim, stored_start + own.map.output.size
            each += 1
        return self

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


cdef void list_parts(Map* whole, const Restriction* restriction) noexcept:
    cdef Mean* mean
    cdef Noise* noise
    cdef int k
    for k in range(restriction.map.mean_count):
        mean = <Mean*>&whole.means[whole.mean_count]
        mean[0], whole.mean_count = restriction.map.means[k], whole.mean_count + 1
        mean.start += restriction.start
        mean.stored_start += restriction.stored_start
        mean.source.first_input += restriction.first_input
        mean.jacobian.first_input += restriction.first_input
    for k in range(restriction.map.noise_count):
        noise = <Noise*>&whole.noises[whole.noise_count]
        noise[0], whole.noise_count = restriction.map.noises[k], whole.noise_count + 1
        noise.source.first_input += restriction.first_input


cdef class CoreRule:
    def __dealloc__(self):
        release(&self.arena)

    @staticmethod
    def of_kind(str kind, int dimension):
        cdef CoreRule self = CoreRule()
        self.rule = plain_rule({"axes": AXES, "taylor": TAYLOR, "centre": CENTRE}[kind], dimension)
        return self

    @staticmethod
    def of_restrictions(list rules, int dimension):
        """One for each of a map's."""
        cdef CoreRule self = CoreRule.of_kind("centre", dimension)
        cdef Rule* each = <Rule*>allocate(&self.arena, len(rules), sizeof(Rule))
        self.owners, self.rule.restricted = rules, each
        for k, rule in enumerate(rules):
            each[k] = (<CoreRule?>rule).rule
        return self

    @staticmethod
    def unscented(int dimension, double alpha, double beta, double kappa):
        cdef CoreRule self = CoreRule()
        self.refusal = unscented_rule(&self.rule, dimension, alpha, beta, kappa)
        return self

    @staticmethod
    def of_nodes(nodes, weights, bint exact):
        """C-ordered (p, n) and (p,). If they are not yet `exact`, they are made so."""
        cdef CoreRule self = CoreRule()
        self.owners = nodes, weights
        self.rule = rule_of_nodes(&self.arena, nodes.shape[1], len(weights),
                                  <const double*>address_of(nodes),
                                  <const double*>address_of(weights))
        if not exact:
            caught = []
            before = listen_for_signals(caught)
            self.rule = made_exact(&self.rule, &self.arena)
            stop_listening(before, caught)
        if self.arena.failed:
            raise MemoryError
        return self

    @property
    def gamma(self):
        return self.rule.gamma

    def moment_errors(self):
        """As `find_errors` gives them, (n + 1, n + 1)."""
        errors = np.empty((self.rule.dimension + 1,) * 2)
        cdef double* out = <double*>address_of(errors)
        caught = []
        before = listen_for_signals(caught)
        find_errors(&self.rule, out)
        stop_listening(before, caught)
        return errors

    def check(self, CoreMap map):
        """Whether it can regress the map, and how many numbers that evaluates."""
        return check_rule(&self.rule, &map.map), entries_of(&self.rule, &map.map)


cdef extern from "program.h":
    const char* OPERATION_NAMES "SLR_OPERATION_NAMES"

    ctypedef struct Instruction "slr_instruction":
        pass

    ctypedef struct ProgramData "slr_program":
        const Instruction* code
        int length, registers, states
        bint derivative, single

OPERATIONS = tuple(OPERATION_NAMES.decode().split())


cdef class CoreProgram:
    """The data of the compiled model "program", over an array of instructions."""

    cdef ProgramData data
    cdef object code
    by_lane = False

    def __init__(self, code, int registers, bint derivative, bint single):
        if code.itemsize != sizeof(Instruction):
            raise SystemError("an instruction is not laid out as the core's are")
        self.code = code
        states = np.argmax(code["operation"] != OPERATIONS.index("state"))
        self.data = ProgramData(<const Instruction*>address_of(code), len(code), registers, states,
                                derivative, single)

    @property
    def callback(self):
        return model_address("program", False)

    @property
    def address(self):
        return <size_t>&self.data

    def at(self, points, int size):
        """Its results (size, k) at C-ordered points (n, k), with no inputs; None if it fails."""
        cdef Callback run = <Callback><size_t>self.callback
        results = np.empty((size, points.shape[1]))
        if run(points.shape[1], len(points), size, address_of(points), NULL, address_of(results),
               &self.data) == SUCCESS:
            return results
        return None

# What the recursion carries from step to step, and the room for a step.

from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.block cimport Block, new_belief, new_matrix, new_scratch
from ..base.codes cimport OBSERVATION
from ..base.kernels cimport Belief, Gain, Link, M, Matrix, Update
from ..base.problem cimport Map, Rule, Space, has_own_gates
from ..regress.regression cimport open_regressor
from ..regress.regressor cimport Regressor, Symmetry
from ..regress.symmetry cimport open_symmetry
from .curve cimport Curve, new_curve
from .likelihood cimport Likelihood, fill_t_constants

cdef enum:
    TRACES = 5

# Errors such as rounding could have left in the state, carried along beside it.
cdef struct Drift:
    Py_ssize_t steps   # predictions and updates so far
    Py_ssize_t review  # the step at which to look again
    Py_ssize_t since   # the step at which tracing last began, or 0
    bint tracing
    double worst       # lately, in standard deviations
    unsigned int seed
    Matrix error, next  # whitened, n x TRACES
    Matrix spare, transposed

cdef struct Estimate:
    Block* block
    Space space
    Belief state
    Likelihood* likelihood
    bint linked     # `link` is kept, for smoothing
    Link link
    bint curved     # and so is `curve`, for rotations
    Curve curve
    M chart         # NULL, or the one that a later pass keeps the state in, instead of its mean's
    Py_ssize_t predictions
    Matrix symmetry  # of each rotation, from the sensors that have reported so far
    Matrix carry    # what rounding has kept out of the mean
    bint draft      # the pass only finds where the next regresses, so it needs no scores or audits
    bint suspect    # the state has not passed the quick test of its resolution
    Drift drift

    # The step in hand, until it is committed.
    Belief posterior
    Belief settled  # a copy of it in its own chart, if there are rotations
    Matrix next_carry, next_symmetry
    bint next_suspect
    Link next_link
    Matrix rest, shift  # u = shift + rest u', in an update by parts
    Matrix std, next_std
    double* extent  # 2 n
    void* scratch

# How one lane's measurement fared.
cdef struct Score:
    double nis
    int observed
    int contradicted  # a component that cannot be as measured, or -1
    Likelihood likelihood
    bint rejected  # all of it, by any gate
    int refusals   # the parts that their own gates reject
    bint refused   # and the update in hand is to be rejected for them

# What the gate does with the scores' earlier verdicts. Iteration could otherwise cycle for ever.
cdef enum Gating:
    AFRESH
    ADDING   # what was rejected stays so
    SETTLED  # and nothing more is

# Measurements in a row that a gate has rejected.
cdef struct Streak:
    Py_ssize_t length, first_row, last_row
    Py_ssize_t longest, longest_from

# The gate of a whole row, and the state of those of its parts.
cdef struct Gates:
    bint used, of_parts
    const double* limits  # the largest NIS of a row, by how many components are observed; or NULL
    Gating gating
    char* refused         # parts x lanes
    char* hidden          # components x lanes: measured, but taken for gaps
    Belief* trials        # each part's innovation, whitened, and its factor
    Streak* streaks       # lanes x (components and then the row)

# How a measurement compared with its prediction, kept while the update is done again.
cdef struct Comparison:
    Matrix innovation, chol
    Score* scores

# Room to weigh sensors with heavy tails. A part is one of the sensors that are stacked.
cdef struct Tails:
    double* widening    # parts x lanes: what each one's noise is multiplied by, or weight^-1/2
    int* starved        # parts x lanes: its recent measurements with next to no weight
    double* constants   # of each part's log density, for 0, 1, ... observed components
    Score* scores       # the NIS and the likelihood
    Matrix signal       # the innovation's factor, had the sensors no noise of their own
    Matrix unweighted   # and with every weight 1
    Matrix chol, noise, gain, rest, whitened, shift  # of one trial
    Matrix spread

cdef struct Sensor:
    Regressor regressor
    Matrix stored_y     # as it was given; the same as the flat `y` if it has no rotations
    Matrix y, innovation, whitened
    M chol              # the innovation's
    Update whole        # the arguments of the kernels for a whole update
    Gain own_gain       # which those fill
    Matrix gain         # K, in an update by parts
    Matrix pivots       # of the noise
    Matrix errors       # for the drift
    Score* scores
    Tails tails
    Symmetry symmetry   # if the state has rotations
    bint measured       # something was, in some lane
    bint rivalled       # it is one mode's, so a contradiction only rules that out
    bint suspect        # its noise has not passed the quick test of its resolution
    Gates gates
    int iterations
    Comparison first    # if it iterates, or its parts have gates


cdef inline void open_estimate(Estimate* e, Arena* arena, Block* block, const Space* space,
                               bint linked) noexcept nogil:
    cdef int n = space.dof
    e.block = block
    e.space = space[0]
    e.linked = linked
    e.state = new_belief(arena, block, space)
    e.posterior = new_belief(arena, block, space)
    e.posterior.stored = e.state.stored  # An update stays in this chart until it is committed.
    e.likelihood = <Likelihood*>take(arena, block.lanes, sizeof(Likelihood))
    e.link = new_link(arena, block, n * linked)
    e.next_link = new_link(arena, block, n * linked)
    e.curved = linked and space.rotations.count
    if e.curved:
        e.curve = new_curve(arena, block, space)
    if space.rotations.count:
        e.settled = new_belief(arena, block, space)
        e.symmetry = new_matrix(arena, block, space.rotations.count, 1)
        e.next_symmetry = new_matrix(arena, block, space.rotations.count, 1)
    e.rest = new_matrix(arena, block, n, n)
    e.shift = new_matrix(arena, block, n, 1)
    e.carry = new_matrix(arena, block, n, 1)
    e.next_carry = new_matrix(arena, block, n, 1)
    e.std = new_matrix(arena, block, n, 1)
    e.next_std = new_matrix(arena, block, n, 1)
    e.extent = <double*>take(arena, 2 * n, sizeof(double))
    e.drift.error = new_matrix(arena, block, n, TRACES)
    e.drift.next = new_matrix(arena, block, n, TRACES)
    e.drift.spare = new_matrix(arena, block, n, TRACES)
    e.drift.transposed = new_matrix(arena, block, n, n)
    restart_drift(&e.drift)
    e.scratch = new_scratch(arena, block, n, n)


cdef inline Link new_link(Arena* arena, const Block* block, int n) noexcept nogil:
    return Link(new_matrix(arena, block, n, 1), new_matrix(arena, block, n, n),
                new_matrix(arena, block, n, n))


cdef inline void restart_drift(Drift* d) noexcept nogil:
    d.steps, d.review, d.since, d.tracing, d.seed = 0, 3, 0, False, 1


cdef inline void open_sensor(Sensor* sensor, Arena* arena, Estimate* e, const Map* map,
                             const Rule* rule, const double* gate, int iterations) noexcept nogil:
    cdef int size = map.output.dof
    memset(sensor, 0, sizeof(Sensor))
    open_regressor(&sensor.regressor, arena, e.block, OBSERVATION, map, rule, &e.space)
    sensor.y = sensor.stored_y = new_matrix(arena, e.block, map.output.size, 1)
    if map.output.rotations.count:
        sensor.y = new_matrix(arena, e.block, size, 1)
    sensor.innovation = new_matrix(arena, e.block, size, 1)
    sensor.whitened = new_matrix(arena, e.block, size, 1)
    sensor.errors = new_matrix(arena, e.block, size, TRACES)
    sensor.gain = new_matrix(arena, e.block, e.space.dof, size)
    sensor.scores = <Score*>take(arena, e.block.lanes, sizeof(Score))
    sensor.iterations = iterations
    open_gates(&sensor.gates, arena, e.block, map, gate)
    if iterations > 1 or sensor.gates.of_parts:
        sensor.first = Comparison(new_matrix(arena, e.block, size, 1),
                                  new_matrix(arena, e.block, size, size),
                                  <Score*>take(arena, e.block.lanes, sizeof(Score)))
    sensor.chol = &sensor.regressor.noise
    open_whole(sensor, arena, e)
    if sensor.regressor.heavy:
        open_tails(&sensor.tails, arena, e, map)
    if e.space.rotations.count:
        open_symmetry(&sensor.symmetry, arena, &sensor.regressor)
        sensor.regressor.symmetry, sensor.symmetry.of_state = &sensor.symmetry, &e.next_symmetry


cdef inline void open_gates(Gates* g, Arena* arena, const Block* block, const Map* map,
                            const double* limits) noexcept nogil:
    cdef int size, k
    g.limits, g.of_parts, g.gating = limits, has_own_gates(map), AFRESH
    g.used = g.of_parts or limits != NULL
    if g.used:
        g.streaks = <Streak*>take(arena, <size_t>(map.output.dof + 1) * block.lanes, sizeof(Streak))
    if not g.of_parts:
        return
    g.refused = <char*>take(arena, map.mean_count, block.lanes)
    g.hidden = <char*>take(arena, map.output.dof, block.lanes)
    g.trials = <Belief*>take(arena, map.mean_count, sizeof(Belief))
    for k in range(map.mean_count):
        if map.means[k].gate != NULL and not arena.failed:
            size = map.means[k].size
            g.trials[k].mean = new_matrix(arena, block, size, 1)
            g.trials[k].chol = new_matrix(arena, block, size, size)


cdef inline void open_tails(Tails* t, Arena* arena, const Estimate* e,
                            const Map* map) noexcept nogil:
    cdef const Block* block = e.block
    cdef int size = map.output.dof, k
    t.widening = <double*>take(arena, <size_t>map.mean_count * block.lanes, sizeof(double))
    t.starved = <int*>take(arena, <size_t>map.mean_count * block.lanes, sizeof(int))
    t.constants = <double*>take(arena, size + map.mean_count, sizeof(double))
    t.scores = <Score*>take(arena, block.lanes, sizeof(Score))
    t.signal = new_matrix(arena, block, size, size)
    t.unweighted = new_matrix(arena, block, size, size)
    t.chol, t.noise = new_matrix(arena, block, size, size), new_matrix(arena, block, size, size)
    t.gain, t.rest = new_matrix(arena, block, size, size), new_matrix(arena, block, size, size)
    t.whitened, t.shift = new_matrix(arena, block, size, 1), new_matrix(arena, block, size, 1)
    t.spread = new_matrix(arena, block, size, e.space.dof)
    for k in range(0 if arena.failed else map.mean_count):
        if map.means[k].tails:
            fill_t_constants(t.constants + map.means[k].start + k, map.means[k].tails,
                             map.means[k].size)


cdef inline void open_whole(Sensor* sensor, Arena* arena, const Estimate* e) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    cdef Update* u = &sensor.whole
    cdef int n = e.space.dof, size = r.output.dof
    u.state, u.carried, u.link = &e.state, &e.carry, &e.link if e.linked else NULL
    u.value, u.effect, u.noise, u.innovation = &r.value, &r.effect, &r.noise, &sensor.innovation
    u.whitened = &sensor.whitened
    sensor.own_gain = new_gain(arena, e, size)
    u.gain, sensor.pivots = &sensor.own_gain, sensor.own_gain.sensor_pivots
    u.posterior, u.lost, u.next_link = &e.posterior, &e.next_carry, &e.next_link
    u.nis = <double*>take(arena, e.block.lanes, sizeof(double))
    u.determinant = <double*>take(arena, e.block.lanes, sizeof(double))
    u.scratch = new_scratch(arena, e.block, size + 2 * n, 0) if e.linked else r.scratch


cdef inline Gain new_gain(Arena* arena, const Estimate* e, int size) noexcept nogil:
    cdef int n = e.space.dof
    return Gain(new_matrix(arena, e.block, size, size), new_matrix(arena, e.block, n, size),
                new_matrix(arena, e.block, n, size * e.linked), new_matrix(arena, e.block, n, 1),
                new_matrix(arena, e.block, size, 1))


cdef inline bint is_scored(const Estimate* e, const Sensor* sensor) noexcept nogil:
    """Scoring is also what finds that a sensor with no noise is contradicted."""
    return not e.draft or sensor.regressor.own_noise.any_exact


cdef inline bint is_refused(const Sensor* sensor, int part, int lane) noexcept nogil:
    """Whether the part's own gate has rejected it."""
    return sensor.gates.of_parts and sensor.gates.refused[part * sensor.y.lanes + lane]

# Setting up a sensor's memory.

from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.block cimport Block, new_matrix, new_scratch
from ..base.codes cimport OBSERVATION
from ..base.kernels cimport Belief, Update
from ..base.problem cimport Map, Rule, has_own_gates
from ..regress.marginals cimport open_regressor
from ..regress.regressor cimport Regressor
from ..regress.symmetry cimport open_symmetry
from .estimate cimport ERRORS, Estimate
from .likelihood cimport fill_t_constants
from .sensor cimport AFRESH, Comparison, Gates, Score, Sensor, Streak, Tails, new_gain


cdef inline void open_sensor(Sensor* sensor, Arena* arena, Estimate* e, const Map* map,
                             const Rule* rule, const double* gate, int iterations) noexcept nogil:
    cdef int size = map.output.dim
    memset(sensor, 0, sizeof(Sensor))
    open_regressor(&sensor.regressor, arena, e.block, OBSERVATION, map, rule, &e.space)
    sensor.y = sensor.stored_y = new_matrix(arena, e.block, map.output.size, 1)
    if map.output.rotations.count:
        sensor.y = new_matrix(arena, e.block, size, 1)
    sensor.innovation = new_matrix(arena, e.block, size, 1)
    sensor.whitened = new_matrix(arena, e.block, size, 1)
    sensor.errors = new_matrix(arena, e.block, size, ERRORS)
    sensor.gain = new_matrix(arena, e.block, e.space.dim, size)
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
        g.streaks = <Streak*>take(arena, <size_t>(map.output.dim + 1) * block.lanes, sizeof(Streak))
    if not g.of_parts:
        return
    g.refused = <char*>take(arena, map.mean_count, block.lanes)
    g.hidden = <char*>take(arena, map.output.dim, block.lanes)
    g.trials = <Belief*>take(arena, map.mean_count, sizeof(Belief))
    for k in range(map.mean_count):
        if map.means[k].gate != NULL and not arena.failed:
            size = map.means[k].size
            g.trials[k].mean = new_matrix(arena, block, size, 1)
            g.trials[k].chol = new_matrix(arena, block, size, size)


cdef inline void open_tails(Tails* t, Arena* arena, const Estimate* e,
                            const Map* map) noexcept nogil:
    cdef const Block* block = e.block
    cdef int size = map.output.dim, k
    t.widening = <double*>take(arena, <size_t>map.mean_count * block.lanes, sizeof(double))
    t.starved = <int*>take(arena, <size_t>map.mean_count * block.lanes, sizeof(int))
    t.constants = <double*>take(arena, size + map.mean_count, sizeof(double))
    t.scores = <Score*>take(arena, block.lanes, sizeof(Score))
    t.signal = new_matrix(arena, block, size, size)
    t.unweighted = new_matrix(arena, block, size, size)
    t.chol, t.noise = new_matrix(arena, block, size, size), new_matrix(arena, block, size, size)
    t.gain, t.rest = new_matrix(arena, block, size, size), new_matrix(arena, block, size, size)
    t.whitened, t.shift = new_matrix(arena, block, size, 1), new_matrix(arena, block, size, 1)
    t.spread = new_matrix(arena, block, size, e.space.dim)
    for k in range(map.mean_count):
        if map.means[k].dof and not arena.failed:
            fill_t_constants(t.constants + map.means[k].start + k, map.means[k].dof,
                             map.means[k].size)


cdef inline void open_whole(Sensor* sensor, Arena* arena, const Estimate* e) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    cdef Update* u = &sensor.whole
    cdef int n = e.space.dim, size = r.output.dim
    u.state, u.lost_before, u.reverse = &e.state, &e.lost, &e.reverse if e.smooths else NULL
    u.value, u.cross, u.noise, u.innovation = &r.value, &r.cross, &r.noise, &sensor.innovation
    u.whitened = &sensor.whitened
    sensor.own_gain = new_gain(arena, e, size)
    u.gain, sensor.pivots = &sensor.own_gain, sensor.own_gain.sensor_pivots
    u.posterior, u.lost, u.next_reverse = &e.next, &e.next_lost, &e.next_reverse
    u.nis = <double*>take(arena, e.block.lanes, sizeof(double))
    u.determinant = <double*>take(arena, e.block.lanes, sizeof(double))
    u.scratch = new_scratch(arena, e.block, size + 2 * n, 0) if e.smooths else r.scratch

# Setting up a sensor's memory.

from libc.string cimport memset

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport Block, new_matrix, new_scratch
from ..base.codes cimport OBSERVATION
from ..base.kernels cimport Belief, Indices, Matrix, Update, put_ones
from ..base.problem cimport Map, Mean, Noise, Rule, has_counts, has_own_gates
from ..regress.marginals cimport open_regressor
from ..regress.regressor cimport SIGMA_POINTS, Regressor
from ..regress.symmetry cimport open_symmetry
from .estimate cimport ERRORS, Estimate
from .sensor cimport AFRESH, Comparison, Fold, Gates, Score, Sensor, Streak, Tails, new_gain
from .student cimport Student, new_student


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
    sensor.iterations, sensor.reporter = iterations, sensor
    open_gates(&sensor.gates, arena, e.block, map, gate)
    if iterations > 1 or sensor.gates.of_parts:
        sensor.first = Comparison(new_matrix(arena, e.block, size, 1),
                                  new_matrix(arena, e.block, size, size),
                                  <Score*>take(arena, e.block.lanes, sizeof(Score)))
    sensor.chol = &sensor.regressor.noise
    open_whole(sensor, arena, e)
    if sensor.regressor.non_gaussian:
        open_tails(&sensor.tails, arena, e, map)
    if has_counts(map):
        sensor.counts.used = True
        sensor.counts.given = new_matrix(arena, e.block, map.output.size, 1)
        sensor.counts.smoothed = new_matrix(arena, e.block, size, e.space.dim)
    if e.space.rotations.count:
        open_symmetry(&sensor.symmetry, arena, &sensor.regressor)
        sensor.regressor.symmetry, sensor.symmetry.of_state = &sensor.symmetry, &e.next_symmetry


cdef inline void open_shortcuts(Sensor* sensor, Arena* arena, Estimate* e,
                                const Rule* rule) noexcept nogil:
    """Let it update on fewer rows than it has, if nobody needs the whole innovation's factor."""
    cdef const Map* map = sensor.regressor.map
    if arena.failed or map.restriction_count or map.noise_size or map.output.rotations.count:
        return
    open_fold(sensor, arena, e)
    if map.mean_count > 1 and not (e.space.rotations.count or sensor.counts.used):
        open_parts(sensor, arena, e, rule)


cdef inline void open_fold(Sensor* sensor, Arena* arena, const Estimate* e) noexcept nogil:
    cdef Regressor* r = &sensor.regressor
    cdef const Block* block = e.block
    cdef Fold* f = &sensor.fold
    cdef int m = r.output.dim, n = e.space.dim
    cdef int cols = n + 1 + (r.sample.residual.cols if r.method == SIGMA_POINTS else 0)
    r.tall = (m >= max(16, 2 * cols) and r.own_noise.diagonal and not r.non_gaussian
              and not sensor.gates.of_parts and sensor.iterations == 1)
    if not r.tall:
        return
    r.deviations, r.own_noise.cache = new_matrix(arena, block, m, 1), new_matrix(arena, block, m, 1)
    f.columns, f.triangle = new_matrix(arena, block, m, cols), new_matrix(arena, block, cols, cols)
    f.norms, f.value = new_matrix(arena, block, cols, 1), new_matrix(arena, block, n, 1)
    f.cross, f.noise = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    f.innovation, f.whitened = new_matrix(arena, block, n, 1), new_matrix(arena, block, n, 1)
    f.gain, f.whole = new_gain(arena, e, n), sensor.whole
    f.whole.value, f.whole.cross, f.whole.noise = &f.value, &f.cross, &f.noise
    f.whole.innovation, f.whole.whitened, f.whole.gain = &f.innovation, &f.whitened, &f.gain
    f.whole.scratch = new_scratch(arena, block, cols + 2 * n, m)
    if not arena.failed:
        put_ones(&f.noise, n)


cdef inline void open_parts(Sensor* stack, Arena* arena, Estimate* e,
                            const Rule* rule) noexcept nogil:
    cdef const Map* whole = stack.regressor.map
    cdef Sensor* parts = <Sensor*>take_dirty(arena, whole.mean_count, sizeof(Sensor))
    cdef int lanes = e.block.lanes, first_noise = 0, k
    cdef const Map* map
    cdef Sensor* part
    for k in range(whole.mean_count):
        map = map_of_part(arena, whole, k, first_noise)
        if arena.failed:
            return
        part = &parts[k]
        open_sensor(part, arena, e, map, rule, stack.gates.limits, stack.iterations)
        part.regressor.caller.first_mean, part.regressor.caller.first_noise = k, first_noise
        part.regressor.caller.first_row, part.scores = whole.means[k].start, stack.scores
        if part.gates.of_parts:
            part.gates.refused = stack.gates.refused + k * lanes
        if part.regressor.non_gaussian:
            part.tails.widening = stack.tails.widening + k * lanes
        first_noise += map.noise_count
    stack.parts = parts


cdef inline const Map* map_of_part(Arena* arena, const Map* whole, int k,
                                   int first_noise) noexcept nogil:
    cdef int start = whole.means[k].start, size = whole.means[k].size, count = 0, j
    while first_noise + count < whole.noise_count:
        if whole.noises[first_noise + count].start >= start + size:
            break
        count += 1
    cdef Map* map = <Map*>take(arena, 1, sizeof(Map))
    cdef Mean* mean = <Mean*>take(arena, 1, sizeof(Mean))
    cdef Noise* noises = <Noise*>take(arena, count, sizeof(Noise))
    if arena.failed:
        return NULL
    map[0], mean[0] = whole[0], whole.means[k]
    mean.start = mean.stored_start = 0
    for j in range(count):
        noises[j] = whole.noises[first_noise + j]
        noises[j].start -= start
    map.means, map.mean_count, map.noises, map.noise_count = mean, 1, noises, count
    map.output.size = map.output.dim = size
    map.output.angles = indices_within(arena, whole.output.angles, start, size)
    map.wrapped = indices_within(arena, whole.wrapped, start, size)
    map.winds, map.reach = whole.winds and map.wrapped.count, mean.reach
    return map


cdef inline Indices indices_within(Arena* arena, Indices given, int start, int size) noexcept nogil:
    cdef int* index = <int*>take(arena, size, sizeof(int))
    cdef int count = 0, k
    for k in range(given.count):
        if start <= given.index[k] < start + size and not arena.failed:
            index[count] = given.index[k] - start
            count += 1
    return Indices(count, index)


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
    t.students = <Student*>take(arena, map.mean_count, sizeof(Student))
    t.blocks = <Matrix*>take(arena, 2 * map.mean_count, sizeof(Matrix))
    t.shares = <double*>take(arena, 4 * size, sizeof(double))
    t.scores = <Score*>take(arena, block.lanes, sizeof(Score))
    t.signal = new_matrix(arena, block, size, size)
    t.unweighted = new_matrix(arena, block, size, size)
    t.chol, t.noise = new_matrix(arena, block, size, size), new_matrix(arena, block, size, size)
    t.gain, t.rest = new_matrix(arena, block, size, size), new_matrix(arena, block, size, size)
    t.whitened, t.shift = new_matrix(arena, block, size, 1), new_matrix(arena, block, size, 1)
    t.spread = new_matrix(arena, block, size, e.space.dim)
    t.nudges = new_matrix(arena, block, size, map.mean_count)
    t.pulls = new_matrix(arena, block, e.space.dim, map.mean_count)
    t.scatter = new_matrix(arena, block, e.space.dim, map.mean_count)
    for k in range(map.mean_count):
        if map.means[k].dof and not arena.failed:
            size = map.means[k].size
            t.students[k] = new_student(map.means[k].dof, size)
            t.blocks[2 * k] = new_matrix(arena, block, size, size)
            t.blocks[2 * k + 1] = new_matrix(arena, block, size, size)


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

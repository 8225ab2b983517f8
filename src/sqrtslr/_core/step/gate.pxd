# Turning away measurements that are too far from their prediction.
#
# A part with a gate of its own is judged alone, before the update. If others of the row remain, it
# is then hidden as a gap, and the row's gate judges those.

from libc.string cimport memset

from ..base.kernels cimport Belief, Kernels, M, Matrix, clear, get, part_of, put
from ..base.pivots cimport drop_pivot
from ..base.problem cimport Mean
from ..precision.exact cimport find_contradiction, rounding_of
from ..regress.regressor cimport SIGMA_POINTS, Regressor, is_exact
from ..state.estimate cimport Estimate
from ..state.sensor cimport ADDING, AFRESH, FIXED, Gates, Score, Sensor, is_refused


cdef inline void apply_gate(const Estimate* e, const Sensor* sensor) noexcept nogil:
    """Between scoring and applying: make the update of each lane that fails do nothing."""
    cdef int lane
    for lane in range(e.block.lanes):
        sensor.scores[lane].rejected = rejects(&sensor.gates, &sensor.scores[lane])
        if sensor.scores[lane].rejected:
            ignore(&sensor.whitened, &e.rest, lane)


cdef inline bint rejects(const Gates* gates, const Score* score) noexcept nogil:
    if score.refused or (keeps_rejections(gates) and score.rejected):
        return True
    if gates.gating == FIXED or gates.limits == NULL:
        return False
    return score.nis > gates.limits[score.observed]


cdef inline bint keeps_rejections(const Gates* gates) noexcept nogil:
    return gates.gating in (ADDING, FIXED)


cdef inline void ignore(M whitened, M rest, int lane) noexcept nogil:
    cdef int i, j
    for i in range(whitened.rows):
        put(whitened, i, 0, lane, 0)
    for i in range(rest.rows):
        for j in range(i + 1):
            put(rest, i, j, lane, i == j)


cdef inline bint judge_parts(const Estimate* e, const Sensor* sensor) noexcept nogil:
    """Given the innovation. Says whether some lane has both refused parts and others."""
    cdef const Regressor* r = &sensor.regressor
    cdef char* refused
    cdef Score* score
    cdef bint mixed = False
    cdef int k, lane
    if sensor.gates.gating == AFRESH:
        memset(sensor.gates.refused, False, r.map.mean_count * e.block.lanes)
    for k in range(r.map.mean_count):
        if r.map.means[k].gate != NULL and sensor.gates.gating in (AFRESH, ADDING):
            whiten_part(e, sensor, k)
            refused = sensor.gates.refused + k * e.block.lanes
            for lane in range(e.block.lanes):
                refused[lane] |= is_too_far(e, sensor, k, lane)
    for lane in range(e.block.lanes):
        score = &sensor.scores[lane]
        score.refusals = 0
        for k in range(r.map.mean_count):
            score.refusals += is_refused(sensor, k, lane)
        score.refused = score.refusals > 0
        if keeps_rejections(&sensor.gates) and score.rejected:
            score.refusals = 0  # The row stays rejected as a whole.
        mixed |= is_mixed(sensor, lane)
    return mixed


cdef inline void whiten_part(const Estimate* e, const Sensor* sensor, int k) noexcept nogil:
    """chol ~ its rows of [noise, cross],  and  mean = chol^-1 its innovation."""
    cdef const Regressor* r = &sensor.regressor
    cdef const Kernels* kernels = e.block.kernels
    cdef const Belief* trial = &sensor.gates.trials[k]
    cdef int start = r.map.means[k].start, size = r.map.means[k].size, i, lane
    cdef Matrix rows = part_of(&r.noise, start, 0, size, start + size)
    clear(&trial.chol)
    kernels.absorb(&trial.chol, &rows, NULL, r.scratch)
    rows = part_of(&r.cross, start, 0, size, r.cross.cols)
    kernels.absorb(&trial.chol, &rows, NULL, r.scratch)
    if r.non_gaussian and r.method == SIGMA_POINTS:
        rows = part_of(&r.leftover, start, 0, size, start + size)
        kernels.absorb(&trial.chol, &rows, NULL, r.scratch)
    if r.own_noise.any_exact:
        for lane in range(e.block.lanes):
            for i in range(size):
                if is_exact(r, start + i, lane):
                    if get(&trial.chol, i, i, lane) <= rounding_of(r, &e.state, start + i, lane):
                        drop_pivot(&trial.chol, NULL, NULL, i, lane)
    rows = part_of(&sensor.innovation, start, 0, size, 1)
    kernels.copy(&trial.mean, &rows)
    kernels.solve(&trial.mean, &trial.chol, r.scratch)


cdef inline bint is_too_far(const Estimate* e, const Sensor* sensor, int k,
                            int lane) noexcept nogil:
    cdef const Regressor* r = &sensor.regressor
    cdef const Mean* part = &r.map.means[k]
    cdef const Belief* trial = &sensor.gates.trials[k]
    cdef double nis = 0
    cdef int observed = 0, i
    for i in range(part.size):
        if get(&trial.chol, i, i, lane) != 0:
            observed += not r.caller.missing[(part.start + i) * e.block.lanes + lane]
            nis += get(&trial.mean, i, 0, lane) ** 2
    if r.own_noise.any_exact:
        if find_contradiction(r, &e.state, &sensor.innovation, part.start, trial, lane) >= 0:
            return True
    return nis > part.gate[observed]


cdef inline bint is_mixed(const Sensor* sensor, int lane) noexcept nogil:
    """Whether some part is refused, and another is measured and is not."""
    cdef const Regressor* r = &sensor.regressor
    cdef int i, k
    if not sensor.scores[lane].refusals:
        return False
    for k in range(r.map.mean_count):
        for i in range(r.map.means[k].start, r.map.means[k].start + r.map.means[k].size):
            if not (is_refused(sensor, k, lane) or r.caller.missing[i * r.block.lanes + lane]):
                return True
    return False


cdef inline void hide_refused(Sensor* sensor) noexcept nogil:
    """Make gaps of the refused parts of each mixed lane, which is then no longer rejected."""
    cdef Regressor* r = &sensor.regressor
    cdef int cell, i, k, lane
    for lane in range(r.block.lanes):
        if not is_mixed(sensor, lane):
            continue
        sensor.scores[lane].refused = sensor.scores[lane].rejected = False
        for k in range(r.map.mean_count):
            for i in range(r.map.means[k].start, r.map.means[k].start + r.map.means[k].size):
                cell = i * r.block.lanes + lane
                if is_refused(sensor, k, lane) and not r.caller.missing[cell]:
                    r.caller.missing[cell] = sensor.gates.hidden[cell] = True
                    r.caller.gaps += 1


cdef inline void reveal_refused(Sensor* sensor) noexcept nogil:
    cdef Regressor* r = &sensor.regressor
    cdef int cell
    for cell in range(r.output.dim * r.block.lanes):
        if sensor.gates.hidden[cell]:
            r.caller.missing[cell] = sensor.gates.hidden[cell] = False
            r.caller.gaps -= 1

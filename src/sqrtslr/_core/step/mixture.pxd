# The interacting multiple model filter: each mode's own predict and update, with a mixing before
# the one and a weighing after the other. As there, a step changes nothing until it is committed.

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY

from ..base.arena cimport Arena, take
from ..base.block cimport Block, fail, new_belief
from ..base.codes cimport CONTRADICTION, OK, Status
from ..base.kernels cimport Belief, assign, get, put, swap
from ..base.problem cimport Array, Space
from ..regress.regressor cimport Regressor
from .blend cimport Blender, blend, drop_rounding, new_blender, weigh_parts
from .chances cimport Chain, Chance, arrive, chance_of, new_chances, revise_chances
from .estimate cimport Estimate, Score, Sensor
from .likelihood cimport Likelihood
from .predict cimport commit_prediction, predict
from .update cimport commit_update, update

cdef struct Mode:
    Estimate* estimate
    Regressor* transition
    Sensor* sensor

cdef struct Mixture:
    Block* block
    Chain chain
    Mode* modes
    Chance* chances  # lanes x modes
    Chance* next_chances
    double* origins  # lanes x modes x modes: given mode j at the next row, the chance of i now
    Blender blender
    Belief* mixed    # where each mode starts its prediction
    Belief moments
    Likelihood* evidence
    double* room
    int culprit      # the mode of the last fault

# Room for the moments of the modes' innovations.
cdef struct Pool:
    Blender blender
    Belief moments


cdef inline void open_mixture(Mixture* m, Arena* arena, Block* block, const Space* space,
                              const Chain* chain) noexcept nogil:
    """Its `modes` are yet to be filled in."""
    cdef int count = chain.count, k
    m.block, m.chain = block, chain[0]
    m.modes = <Mode*>take(arena, count, sizeof(Mode))
    m.chances = new_chances(arena, chain, block.lanes)
    m.next_chances = new_chances(arena, chain, block.lanes)
    m.origins = <double*>take(arena, <size_t>count * count * block.lanes, sizeof(double))
    m.blender = new_blender(arena, block, space, count)
    m.moments = new_belief(arena, block, space)
    m.evidence = <Likelihood*>take(arena, count, sizeof(Likelihood))
    m.room = <double*>take(arena, count, sizeof(double))
    m.mixed = <Belief*>take(arena, count, sizeof(Belief))
    for k in range(0 if arena.failed else count):
        m.mixed[k] = new_belief(arena, block, space)


cdef inline Pool new_pool(Arena* arena, const Mixture* m, const Space* measured) noexcept nogil:
    return Pool(new_blender(arena, m.block, measured, m.chain.count),
                new_belief(arena, m.block, measured))


cdef inline void start_chances(Mixture* m) noexcept nogil:
    cdef int k
    for k in range(m.chain.count * m.block.lanes):
        m.chances[k] = chance_of(m.chain.start[k % m.chain.count])


cdef inline void mix(Mixture* m, const Chance* chances, bint suspect) noexcept nogil:
    """From the states that are the blender's parts, fill `mixed`, `origins` and `next_chances`."""
    cdef int count = m.chain.count, j, lane
    cdef double* origins
    for j in range(count):
        for lane in range(m.block.lanes):
            origins = m.origins + (lane * count + j) * count
            m.next_chances[lane * count + j] = arrive(&m.chain, chances + lane * count, j, origins)
            weigh_parts(&m.blender, origins, lane)
        blend(&m.blender, &m.mixed[j])
        if suspect:
            drop_rounding(&m.blender, &m.mixed[j])


cdef inline Status predict_modes(Mixture* m) noexcept nogil:
    cdef Status status = OK
    cdef Estimate* e
    cdef bint suspect = False
    cdef int k
    for k in range(m.chain.count):
        m.blender.parts[k] = m.modes[k].estimate.state
        suspect |= m.modes[k].estimate.suspect
    mix(m, m.chances, suspect)
    for k in range(m.chain.count):
        m.culprit, e = k, m.modes[k].estimate
        e.suspect = suspect
        swap_beliefs(&e.state, &m.mixed[k])
        status = predict(e, m.modes[k].transition, NULL)
        swap_beliefs(&e.state, &m.mixed[k])
        if status:
            break
    return status


cdef inline void swap_beliefs(Belief* a, Belief* b) noexcept nogil:
    swap(&a.mean, &b.mean)
    swap(&a.chol, &b.chol)


cdef inline void commit_predictions(Mixture* m) noexcept nogil:
    cdef int k
    for k in range(m.chain.count):
        commit_prediction(m.modes[k].estimate, m.modes[k].transition)
    m.chances, m.next_chances = m.next_chances, m.chances


cdef inline Status update_modes(Mixture* m, const Array* y, const Pool* pool) noexcept nogil:
    """The first mode's sensor gets the mixture's likelihood, and with a `pool` its innovation."""
    cdef Status status
    cdef int count = m.chain.count, k, lane
    for k in range(count):
        m.culprit, m.modes[k].sensor.rivalled = k, True
        status = update(m.modes[k].estimate, m.modes[k].sensor, y, NULL)
        if status or not m.modes[k].sensor.measured:
            return status
    if pool != NULL:
        pool_innovations(m, pool)
    for lane in range(m.block.lanes):
        if gather_evidence(m, lane):
            return CONTRADICTION
        m.modes.sensor.scores[lane].likelihood = revise_chances(
            count, m.chances + lane * count, m.evidence, m.next_chances + lane * count, m.room
        )
    return OK


cdef inline Status gather_evidence(Mixture* m, int lane) noexcept nogil:
    """A mode that knew a component exactly, and rightly, beats any that only had a density."""
    cdef const Chance* chances = m.chances + lane * m.chain.count
    cdef const Score* score
    cdef int fewest = INT_MAX, contradicted = -1, k
    for k in range(m.chain.count):
        score = &m.modes[k].sensor.scores[lane]
        contradicted = max(contradicted, score.contradicted)
        if score.contradicted < 0 and (chances[k].value or chances[k].log > -INFINITY):
            fewest = min(fewest, score.observed)
    if fewest == INT_MAX:  # The fault is noted where the last mode to update looks for it.
        return fail(m.modes[m.culprit].estimate.block, CONTRADICTION, lane, contradicted)
    for k in range(m.chain.count):
        score = &m.modes[k].sensor.scores[lane]
        m.evidence[k] = score.likelihood if score.observed <= fewest else Likelihood(-INFINITY, 1)
    return OK


cdef inline void pool_innovations(const Mixture* m, const Pool* pool) noexcept nogil:
    cdef Sensor* first = m.modes.sensor
    cdef int i, k, lane
    for k in range(m.chain.count):
        pool.blender.parts[k].mean = m.modes[k].sensor.innovation
        pool.blender.parts[k].chol = m.modes[k].sensor.chol[0]
    weigh_by_chances(&pool.blender, m.chances)
    blend(&pool.blender, &pool.moments)
    first.chol = &pool.moments.chol
    assign(&first.innovation, &pool.moments.mean)
    m.block.kernels.solve(&pool.moments.mean, first.chol, pool.blender.scratch)
    for lane in range(m.block.lanes):
        first.scores[lane].nis = 0
        for i in range(first.y.rows):
            first.scores[lane].nis += get(&pool.moments.mean, i, 0, lane) ** 2


cdef inline void commit_updates(Mixture* m) noexcept nogil:
    cdef int k
    if m.modes.sensor.measured:
        for k in range(m.chain.count):
            commit_update(m.modes[k].estimate, m.modes[k].sensor)
        m.chances, m.next_chances = m.next_chances, m.chances


cdef inline const Belief* combine_states(Mixture* m) noexcept nogil:
    cdef int k
    for k in range(m.chain.count):
        m.blender.parts[k] = m.modes[k].estimate.state
    return combine(m)


cdef inline const Belief* combine(Mixture* m) noexcept nogil:
    """The moments of the blender's parts. Its weights are left as the modes' chances."""
    weigh_by_chances(&m.blender, m.chances)
    blend(&m.blender, &m.moments)
    return &m.moments


cdef inline void weigh_by_chances(const Blender* b, const Chance* chances) noexcept nogil:
    cdef int k, lane
    for lane in range(b.weights.lanes):
        for k in range(b.weights.rows):
            put(&b.weights, k, 0, lane, chances[lane * b.weights.rows + k].value)

# The interacting multiple model filter: each mode's own predict and update, with a mixing before
# the one and a weighing after the other. As there, a step changes nothing until it is committed.

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..base.arena cimport Arena, take
from ..base.block cimport Block, fail, new_belief, note_diagnostic
from ..base.codes cimport CONTRADICTION, NEAR_MISS, OK, Side, Status
from ..base.kernels cimport Belief, assign, get, put, swap
from ..base.problem cimport Array, Chain, Space
from ..state.estimate cimport Estimate
from ..state.likelihood cimport Likelihood
from ..state.sensor cimport Score, Sensor, innovation_chol
from ..step.predict cimport predict
from .blend cimport Blender, blend, drop_disagreement, drop_rounding, new_blender, weigh_parts
from .modes cimport agree_on_gates, commit_mode, update_each
from .probabilities cimport (
    Probability, arrive, is_possible, new_probabilities, revise_probabilities,
)
from .state cimport Mixture, Mode, Pool


cdef inline void open_mixture(Mixture* m, Arena* arena, Mode* modes,
                              const Chain* chain) noexcept nogil:
    cdef Block* block = &modes.block
    cdef const Space* space = &modes.estimate.space
    cdef int count = chain.count, k
    m.block, m.chain, m.modes = block, chain[0], modes
    m.probabilities = new_probabilities(arena, chain, block.lanes)
    m.next_probabilities = new_probabilities(arena, chain, block.lanes)
    m.origins = <double*>take(arena, <size_t>count * count * block.lanes, sizeof(double))
    m.blender = new_blender(arena, block, space, count)
    m.moments = new_belief(arena, block, space)
    m.evidence = <Likelihood*>take(arena, count, sizeof(Likelihood))
    m.room = <double*>take(arena, count, sizeof(double))
    m.mixed = <Belief*>take(arena, count, sizeof(Belief))
    if not arena.failed:
        for k in range(count):
            m.mixed[k] = new_belief(arena, block, space)


cdef inline void mix(Mixture* m, const Probability* probabilities, bint unresolved) noexcept nogil:
    """From the blender's parts, fill `mixed`, `origins` and `next_probabilities`."""
    cdef int count = m.chain.count, j, lane
    cdef double* origins
    cdef bint any_exact = False
    for j in range(count):
        any_exact |= m.modes[j].block.any_exact
    for j in range(count):
        for lane in range(m.block.lanes):
            origins = m.origins + (lane * count + j) * count
            m.next_probabilities[lane * count + j] = arrive(&m.chain, probabilities + lane * count,
                                                            j, origins)
            weigh_parts(&m.blender, origins, lane)
        blend(&m.blender, &m.mixed[j])
        if unresolved:
            drop_rounding(&m.blender, &m.mixed[j])
        if any_exact:
            drop_disagreement(&m.blender, &m.mixed[j])


cdef inline Status predict_modes(Mixture* m) noexcept nogil:
    cdef Status status = OK
    cdef Estimate* e
    cdef bint unresolved = False
    cdef int k
    for k in range(m.chain.count):
        m.blender.parts[k] = m.modes[k].estimate.state
        unresolved |= m.modes[k].estimate.unresolved
    mix(m, m.probabilities, unresolved)
    for k in range(m.chain.count):
        m.block.fault.mode, e = k, &m.modes[k].estimate
        e.unresolved = unresolved
        swap_beliefs(&e.state, &m.mixed[k])
        status = predict(e, m.modes[k].transition, NULL)
        swap_beliefs(&e.state, &m.mixed[k])
        if status:
            break
    return status


cdef inline void swap_beliefs(Belief* a, Belief* b) noexcept nogil:
    swap(&a.mean, &b.mean)
    swap(&a.chol, &b.chol)


cdef inline Status update_modes(Mixture* m, const Array* y, const Pool* pool) noexcept nogil:
    """The first mode's sensor gets the mixture's likelihood, and with a `pool` its innovation."""
    cdef int count = m.chain.count, lane
    cdef Status status = update_each(m.modes, count, y)
    if status or not m.modes.sensor.measured:
        return status
    if m.modes.sensor.gates.used and agree_on_gates(m.modes, count, m.probabilities, y):
        return m.block.fault.status
    if pool != NULL:
        pool_innovations(m, pool)
    for lane in range(m.block.lanes):
        if weigh_modes(m, lane):
            return CONTRADICTION
    return OK


cdef inline Status weigh_modes(Mixture* m, int lane) noexcept nogil:
    """Bayes' rule, unless the measurement is rejected."""
    cdef int count = m.chain.count
    cdef const Probability* before = m.probabilities + lane * count
    cdef Probability* after = m.next_probabilities + lane * count
    cdef Score* score = &m.modes.sensor.scores[lane]
    cdef int contradicted = gather_evidence(m, lane)
    if contradicted < 0:
        score.likelihood = revise_probabilities(count, before, m.evidence, after, m.room)
    elif not score.rejected:
        return fail(m.block, CONTRADICTION, lane, contradicted)
    if score.rejected:
        memcpy(after, before, count * sizeof(Probability))
    return OK


cdef inline int gather_evidence(Mixture* m, int lane) noexcept nogil:
    """Returns -1, or a contradicted component if no mode can be right.

    A mode that knew a component exactly, and rightly, beats any that only had a density.
    """
    cdef const Score* score
    cdef int fewest = INT_MAX, most = 0, contradicted = -1, k
    for k in range(m.chain.count):
        score = &m.modes[k].sensor.scores[lane]
        contradicted = max(contradicted, score.contradicted)
        if score.contradicted < 0 and is_possible(m.probabilities[lane * m.chain.count + k]):
            fewest, most = min(fewest, score.observed), max(most, score.observed)
    for k in range(m.chain.count):
        score = &m.modes[k].sensor.scores[lane]
        m.evidence[k] = score.likelihood if score.observed <= fewest else Likelihood(-INFINITY, 1)
        if score.observed == fewest < most and score.contradicted < 0 <= score.near_miss:
            note_diagnostic(m.block, NEAR_MISS, score.near_miss, lane, False, False)
    return contradicted if fewest == INT_MAX else -1


cdef inline void pool_innovations(const Mixture* m, const Pool* pool) noexcept nogil:
    cdef Sensor* first = m.modes.sensor
    cdef int i, k, lane
    for k in range(m.chain.count):
        pool.blender.parts[k].mean = m.modes[k].sensor.innovation
        pool.blender.parts[k].chol = innovation_chol(m.modes[k].sensor)[0]
    weigh_by_mode(&pool.blender, m.probabilities)
    blend(&pool.blender, &pool.moments)
    first.chol = &pool.moments.chol
    if first.regressor.non_gaussian:
        assign(&first.tails.unweighted, first.chol)
    assign(&first.innovation, &pool.moments.mean)
    m.block.kernels.solve(&pool.moments.mean, first.chol, pool.blender.scratch)
    for lane in range(m.block.lanes):
        first.scores[lane].nis = 0
        for i in range(first.y.rows):
            first.scores[lane].nis += get(&pool.moments.mean, i, 0, lane) ** 2


cdef inline void commit_modes(Mixture* m, Side side) noexcept nogil:
    cdef int k
    for k in range(m.chain.count):
        commit_mode(&m.modes[k], side)
    for k in range(m.chain.count * m.block.lanes):
        m.probabilities[k] = m.next_probabilities[k]


cdef inline const Belief* combine_states(Mixture* m) noexcept nogil:
    cdef int k
    for k in range(m.chain.count):
        m.blender.parts[k] = m.modes[k].estimate.state
    return combine(m, m.probabilities)


cdef inline const Belief* combine(Mixture* m, const Probability* probabilities) noexcept nogil:
    """The moments of the blender's parts. Its weights are left as the probabilities."""
    weigh_by_mode(&m.blender, probabilities)
    blend(&m.blender, &m.moments)
    return &m.moments


cdef inline void weigh_by_mode(const Blender* b, const Probability* probabilities) noexcept nogil:
    cdef int k, lane
    for lane in range(b.weights.lanes):
        for k in range(b.weights.rows):
            put(&b.weights, k, 0, lane, probabilities[lane * b.weights.rows + k].value)

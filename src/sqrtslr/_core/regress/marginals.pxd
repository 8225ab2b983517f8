# The marginal of the components that a map is restricted to.
#
# Lemma 1 gives its factor, and what its whitened state v says of the state's u:
#
#     [those rows of L, 0; I, 0] ~ [factor, 0; gain, rest].
#
# In a large state `rest` would cost the most, so a factor that is far from singular is solved with.

from ..base.arena cimport Arena, take
from ..base.block cimport Block, fail, new_belief, new_matrix, new_scratch
from ..base.codes cimport BAD_INDEX, NO_MEMORY, OBSERVATION, OK, Side, Status
from ..base.kernels cimport Belief, Indices, M, Matrix, clear, get, put, put_ones, transpose_of
from ..base.pivots cimport drop_thin_pivots_of_joint, is_singular
from ..base.problem cimport Array, Map, Restriction, Rule, Space, entry, input_count_of, locate
from .evaluate cimport all_missing, is_silent
from .geometry cimport flat_row, is_angle, is_rotation, stored_row
from .regression cimport open_regression
from .regressor cimport DERIVATIVE, DIFFERENCES, LINEAR, Marginal, Regressor
from .symmetry cimport open_symmetry

cdef enum:
    LARGE = 12  # a state, for which a solve is the quicker way to the gain


cdef inline Status take_marginal(Regressor* r, int k, const Belief* about) noexcept nogil:
    """Fill marginal k's Gaussian and its gain, and tell it what is missing."""
    cdef Marginal* m = &r.marginals[k]
    cdef Regressor* own = m.regressor
    cdef int lanes = r.block.lanes, i, j, row, lane
    r.block.fault.restriction, own.unrounds, own.caller.gaps = k, r.unrounds, 0
    for i in range(own.output.dim * lanes):
        own.caller.missing[i] = r.caller.missing[m.restriction.start * lanes + i]
        own.caller.gaps += own.caller.missing[i]
    if is_silent(&own.caller, 0, own.output.dim):
        return OK
    if find_components(r, m):
        return BAD_INDEX
    clear(&m.columns)
    for lane in range(lanes):
        for i in range(m.about.stored.rows):
            row = m.stored[i * lanes + lane]
            put(&m.about.stored, i, 0, lane, get(&about.stored, row, 0, lane))
        for i in range(own.input.dim):
            row = m.rows[i * lanes + lane]
            put(&m.about.mean, i, 0, lane, get(&about.mean, row, 0, lane))
            for j in range(row + 1):
                put(&m.columns, j, i, lane, get(&about.chol, row, j, lane))
    cdef Matrix picked = transpose_of(&m.columns), inverse = transpose_of(&m.inverse)
    if r.input.dim >= LARGE:
        clear(&m.about.chol)
        r.block.kernels.absorb(&m.about.chol, &picked, NULL, r.scratch)
        if not r.block.kernels.thin(&m.about.chol, &m.about.chol, NULL,
                                    0.1 if r.block.single else 1e-3):
            r.block.kernels.divide(&m.inverse, &m.identity, &m.about.chol, r.scratch)
            r.block.kernels.multiply(&m.gain, NULL, &m.columns, &inverse, 0)
            return OK
    r.block.kernels.copy(&m.picked, &picked)
    clear(&m.about.chol)
    r.block.kernels.invert(&m.about.chol, &m.picked, &m.gain, &r.rest, r.scratch)
    for lane in range(lanes):
        if is_singular(&about.chol, lane) or is_singular(&m.about.chol, lane):
            drop_thin_pivots_of_joint(&m.about.chol, &m.gain, &r.rest, lane)
    return OK


cdef inline Status find_components(Regressor* r, Marginal* m) noexcept nogil:
    cdef Space* own = &m.regressor.input
    cdef int lanes = r.block.lanes, count, i, lane
    for lane in range(lanes):
        for i in range(own.size):
            m.stored[i * lanes + lane] = m.restriction.on[i]
        if m.restriction.varies and not all_missing(&m.regressor.caller, lane):
            if not read_components(r, m, lane):
                r.block.fault.side = r.caller.side
                return fail(r.block, BAD_INDEX, lane, 0)
        for i in range(own.dim):
            m.rows[i * lanes + lane] = flat_row(&r.input.rotations,
                                                m.stored[stored_row(own, i) * lanes + lane])
    own.angles = Indices(0, m.angles)
    for i in range(own.dim):
        count = 0
        for lane in range(lanes):
            count += is_angle(&r.input, m.rows[i * lanes + lane])
        if count == lanes:
            m.angles[own.angles.count] = i
            own.angles.count += 1
    return OK


cdef inline bint read_components(const Regressor* r, Marginal* m, int lane) noexcept nogil:
    """False unless they are distinct components, with any rotations where they were bound."""
    cdef const Array* array = &m.map.inputs[input_count_of(&m.map)]
    cdef size_t address = locate(array, r.block.track[lane], r.block.row[lane])
    cdef const int* bound = m.restriction.on
    cdef int lanes = r.block.lanes, index, i, j
    cdef double value
    for i in range(m.restriction.input.size):
        value = entry(array, address, i, 0)
        if not (0 <= value < r.input.size and value == <int>value):
            return False
        m.stored[i * lanes + lane] = index = <int>value
        if index != bound[i] and (is_turning(&r.input, index) or is_turning(&r.input, bound[i])):
            return False
        for j in range(i):
            if m.stored[j * lanes + lane] == index:
                return False
    return True


cdef inline bint is_turning(const Space* space, int stored) noexcept nogil:
    return is_rotation(space, flat_row(&space.rotations, stored))


cdef inline void trade_flags(const Regressor* r, const Marginal* m, M whole) noexcept nogil:
    """Give the flags of a marginal's rotations, and those of the state's, each other's."""
    cdef int j, k, lane, flags
    for j in range(m.flags.rows):
        k = m.restriction.on[m.restriction.input.rotations.index[j]]
        k -= flat_row(&r.input.rotations, k)
        for lane in range(whole.lanes):
            flags = <int>get(&m.flags, j, 0, lane) | <int>get(whole, k, 0, lane)
            put(&m.flags, j, 0, lane, flags)
            put(whole, k, 0, lane, flags)


cdef inline void open_regressor(Regressor* r, Arena* arena, Block* block, Side side, const Map* map,
                                const Rule* rule, const Space* state) noexcept nogil:
    cdef int k
    open_regression(r, arena, block, side, map, rule, state)
    if not map.restriction_count:
        return
    r.marginals = <Marginal*>take(arena, map.restriction_count, sizeof(Marginal))
    r.method, r.rest = LINEAR, new_matrix(arena, block, state.dim, state.dim)
    r.scratch = new_scratch(arena, block, r.output.dim + 2 * state.dim, state.dim)
    for k in range(map.restriction_count):
        if arena.failed or open_marginal(r, arena, k, &rule.restricted[k]):
            return
    r.marginal_count = map.restriction_count
    if r.method == LINEAR:  # which would promise a matrix of the whole map's own
        r.method = DERIVATIVE
    if r.method == DIFFERENCES:
        r.differences.error = new_matrix(arena, block, r.output.dim, state.dim)


cdef inline Status open_marginal(Regressor* r, Arena* arena, int k,
                                 const Rule* rule) noexcept nogil:
    cdef Marginal* m = &r.marginals[k]
    cdef const Restriction* restriction = &r.map.restrictions[k]
    cdef const Space* space = &restriction.input
    cdef Block* block = r.block
    cdef Regressor* own = <Regressor*>take(arena, 1, sizeof(Regressor))
    if own == NULL:
        return NO_MEMORY
    m.restriction, m.regressor, m.map = restriction, own, restriction.map[0]
    m.map.inputs = r.map.inputs + restriction.first_input
    open_regression(own, arena, block, r.caller.side, &m.map, rule, space)
    m.stored = <int*>take(arena, space.size * block.lanes, sizeof(int))
    m.rows = <int*>take(arena, space.dim * block.lanes, sizeof(int))
    m.angles = <int*>take(arena, space.dim, sizeof(int))
    m.was_sound = <char*>take(arena, block.lanes, 1)
    m.about = new_belief(arena, block, space)
    m.picked = new_matrix(arena, block, space.dim, r.input.dim)
    m.columns = new_matrix(arena, block, r.input.dim, space.dim)
    m.identity = new_matrix(arena, block, space.dim, space.dim)
    m.inverse = new_matrix(arena, block, space.dim, space.dim)
    if not arena.failed:
        put_ones(&m.identity, space.dim)
    m.gain = new_matrix(arena, block, r.input.dim, space.dim)
    m.cross = new_matrix(arena, block, own.output.dim, r.input.dim)
    m.flags = new_matrix(arena, block, space.rotations.count, 1)
    if space.rotations.count and r.caller.side == OBSERVATION:
        open_symmetry(&m.symmetry, arena, own)
        own.symmetry, m.symmetry.of_state = &m.symmetry, &m.flags
    r.method = max(r.method, own.method)
    r.amplification = max(r.amplification, own.amplification)
    r.sample.rule.radius = max(r.sample.rule.radius, own.sample.rule.radius)
    return OK

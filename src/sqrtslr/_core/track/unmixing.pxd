# A smoother's step back through the mixing.
#
# Mode j's reversed conditional gives the state that it started from, given all the measurements.
# That is its mixed Gaussian times a likelihood of what came later, which holds whichever mode i
# the state came from. So it updates each mode's own filtered state, and weighs that origin:
#
#     p(x, i | j, all) ~ origin(i | j) filtered_i(x) likelihood_j(x).
#
# Whitened by the mixed Gaussian and turned to its principal axes, the smoothed one is
# N(centre, width^2) on each. The likelihood there is that of measuring  h t + width e  to be
# centre / h,  with  h^2 = 1 - width^2.  Lemma 1 does the rest.

from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy, memset

from ..base.arena cimport Arena, take
from ..base.block cimport Block, new_belief, new_matrix, new_scratch
from ..base.kernels cimport RIGHT_LOWER, Belief, Indices, Matrix, clear, get, put, transpose_of
from ..base.problem cimport Space
from ..regress.geometry cimport difference
from ..state.likelihood cimport Likelihood, rescale, total_of
from ..step.history cimport Smoother, exchange
from .blend cimport blend, new_blender, weigh_parts
from .mixture cimport mix
from .probabilities cimport Probability, from_log, log_of, new_probabilities, share_logs
from .state cimport Mixture, Unmixer

cdef extern from *:
    # Below this h, centre / h would be too large. The likelihood is then written as that of
    # measuring  h centre,  times exp(centre t).
    const double FAINT "(0.03)"


cdef inline void open_unmixer(Unmixer* u, Arena* arena, const Mixture* m) noexcept nogil:
    cdef const Block* block = m.block
    cdef int n = m.blender.space.dim, k
    cdef size_t count = m.chain.count
    cdef Space whitened = Space(n, n, Indices(0, NULL), Indices(0, NULL))
    u.blender = new_blender(arena, block, &whitened, m.chain.count)
    u.smoothed = new_probabilities(arena, &m.chain, block.lanes)
    u.odds = <double*>take(arena, count * count * block.lanes, sizeof(double))
    u.scatter = <double*>take(arena, count * block.lanes, sizeof(double))
    u.columns, u.axes = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    u.to_axes, u.slope = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    u.noise, u.gain = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    u.centre, u.width = new_matrix(arena, block, n, 1), new_matrix(arena, block, n, 1)
    u.reach, u.step = new_matrix(arena, block, n, 1), new_matrix(arena, block, n, 1)
    u.offset, u.innovation = new_matrix(arena, block, n, 1), new_matrix(arena, block, n, 1)
    u.scratch = new_scratch(arena, block, 2 * n, n)
    u.pairs = <Belief*>take(arena, count * count, sizeof(Belief))
    if not arena.failed:
        for k in range(m.chain.count * m.chain.count):
            u.pairs[k] = new_belief(arena, block, &whitened)


cdef inline void start_unmixing(Unmixer* u, const Mixture* m) noexcept nogil:
    memcpy(u.smoothed, m.probabilities, m.chain.count * m.block.lanes * sizeof(Probability))
    memset(u.scatter, 0, m.chain.count * m.block.lanes * sizeof(double))


cdef inline void unmix(Unmixer* u, Mixture* m, const Probability* filtered,
                       Py_ssize_t slot) noexcept nogil:
    """Take each mode's whitened state, and the smoothed probabilities, back to this slot."""
    cdef Smoother* s
    cdef int i, j, lane
    for i in range(m.chain.count):
        s = &m.modes[i].smoother
        exchange(m.block.kernels.unpack, &m.modes[i].history, slot, &s.filtered, &s.reverse)
        m.blender.parts[i] = s.filtered
    mix(m, filtered, True)
    for j in range(m.chain.count):
        find_likelihood(u, m, &m.modes[j].smoother.whitened, j)
        for i in range(m.chain.count):
            update_origin(u, m, i, j)
        for lane in range(m.block.lanes):
            weigh_origins(u, m, j, lane)
    for i in range(m.chain.count):
        merge_pairs(u, m, &m.modes[i].smoother.whitened, i)


cdef inline void find_likelihood(Unmixer* u, const Mixture* m, const Belief* smoothed,
                                 int j) noexcept nogil:
    """A blend can be wider than its prior, which no likelihood makes it. Such a width is cut
    back, and so far that the likelihood peaks near the centre, but not for want of scatter."""
    cdef Matrix turned = transpose_of(&smoothed.chol)
    cdef double variance, centre, least
    cdef int n = turned.rows, i, k, lane
    m.block.kernels.copy(&u.columns, &turned)
    m.block.kernels.orthogonalise(&u.columns, &u.axes)
    turned = transpose_of(&u.axes)
    m.block.kernels.copy(&u.slope, &turned)
    m.block.kernels.multiply(&u.centre, NULL, &u.slope, &smoothed.mean, 0)
    m.block.kernels.divide(&u.to_axes, &u.slope, &m.mixed[j].chol, u.scratch)
    for lane in range(m.block.lanes):
        for k in range(n):
            variance, centre = 0, get(&u.centre, k, 0, lane)
            for i in range(n):
                variance += get(&u.columns, i, k, lane) ** 2
            least = min(centre ** 2 / (1 + centre ** 2), u.scatter[lane * m.chain.count + j])
            variance = min(variance, 1 - least)
            put(&u.width, k, 0, lane, sqrt(variance))
            put(&u.reach, k, 0, lane, sqrt(1 - variance))


cdef inline void update_origin(Unmixer* u, const Mixture* m, int i, int j) noexcept nogil:
    """Fill the pair, and its odds with the logarithm of origin times evidence."""
    cdef const Block* block = m.block
    cdef int count = m.chain.count, lane
    cdef const Belief* origin = &m.blender.parts[i]
    cdef const Belief* pair = &u.pairs[i * count + j]
    difference(block.kernels, &m.blender.space, &u.step, &origin.mean, &m.mixed[j].mean)
    block.kernels.multiply(&u.offset, NULL, &u.to_axes, &u.step, 0)
    block.kernels.multiply(&u.slope, NULL, &u.to_axes, &origin.chol, RIGHT_LOWER)
    clear(&u.noise)
    clear(&pair.mean)
    for lane in range(block.lanes):
        u.odds[(lane * count + i) * count + j] = pose(
            u, pair, m.origins[(lane * count + j) * count + i], lane
        )
    block.kernels.invert(&u.noise, &u.slope, &u.gain, &pair.chol, u.scratch)
    block.kernels.solve(&u.innovation, &u.noise, u.scratch)
    block.kernels.multiply(&pair.mean, &pair.mean, &u.gain, &u.innovation, 0)
    for lane in range(block.lanes):
        u.odds[(lane * count + i) * count + j] += evidence_of(u, lane)


cdef inline double pose(Unmixer* u, const Belief* pair, double origin, int lane) noexcept nogil:
    """Set one lane's update up. A factor exp(centre t) moves the pair's mean, and weighs it."""
    cdef double odds = log(origin), reach, centre, seen
    cdef int n = u.slope.rows, c, k
    if origin:
        for k in range(n):
            if get(&u.reach, k, 0, lane) < FAINT:
                centre = get(&u.centre, k, 0, lane)
                odds += centre * get(&u.offset, k, 0, lane)
                for c in range(n):
                    put(&pair.mean, c, 0, lane,
                        get(&pair.mean, c, 0, lane) + centre * get(&u.slope, k, c, lane))
    for k in range(n):
        odds += 0.5 * get(&pair.mean, k, 0, lane) ** 2
        reach, centre = get(&u.reach, k, 0, lane), get(&u.centre, k, 0, lane)
        seen = get(&u.offset, k, 0, lane)
        for c in range(n):
            seen += get(&u.slope, k, c, lane) * get(&pair.mean, c, 0, lane)
            put(&u.slope, k, c, lane, reach * get(&u.slope, k, c, lane) if origin else 0)
        centre = centre * reach if reach < FAINT else centre / reach
        put(&u.innovation, k, 0, lane, centre - reach * seen if origin else 0)
        put(&u.noise, k, k, lane, get(&u.width, k, 0, lane))
    return odds


cdef inline double evidence_of(const Unmixer* u, int lane) noexcept nogil:
    cdef Likelihood likelihood = Likelihood(0, 1)
    cdef int k
    for k in range(u.noise.rows):
        if get(&u.noise, k, k, lane):
            likelihood.partial -= 0.5 * get(&u.innovation, k, 0, lane) ** 2
            rescale(&likelihood, get(&u.noise, k, k, lane))
    return total_of(likelihood)


cdef inline void weigh_origins(Unmixer* u, const Mixture* m, int j, int lane) noexcept nogil:
    """Share mode j's smoothed probability among its origins."""
    cdef int count = m.chain.count, i
    cdef double* odds = u.odds + lane * count * count + j
    for i in range(count):
        m.room[i] = odds[i * count]
    cdef double scale = log_of(u.smoothed[lane * count + j]) - share_logs(m.room, count)
    for i in range(count):
        odds[i * count] += scale if odds[i * count] > -INFINITY else 0


cdef inline void merge_pairs(Unmixer* u, Mixture* m, const Belief* whitened, int i) noexcept nogil:
    cdef int count = m.chain.count, j, k, lane
    cdef const Belief* pairs = u.pairs + i * count
    cdef double* shares
    cdef double scatter
    for j in range(count):
        u.blender.parts[j] = pairs[j]
    for lane in range(m.block.lanes):
        shares = u.odds + (lane * count + i) * count
        u.smoothed[lane * count + i] = from_log(share_logs(shares, count))
        weigh_parts(&u.blender, shares, lane)
    blend(&u.blender, whitened)
    for lane in range(m.block.lanes):
        scatter = 0
        for j in range(count):
            for k in range(whitened.mean.rows):
                scatter += get(&u.blender.weights, j, 0, lane) * (
                    get(&pairs[j].mean, k, 0, lane) - get(&whitened.mean, k, 0, lane)
                ) ** 2
        u.scatter[lane * count + i] = scatter

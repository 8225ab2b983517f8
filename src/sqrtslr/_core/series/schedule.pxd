# How tracks and rows are shared out among lanes and threads.

from ..base.codes cimport (
    COMPILED, OBSERVATION, ONE_BY_ONE, SERIAL, SIMULATE, SMOOTH, TRANSITION, VECTORIZED, Origin,
)
from ..base.kernels cimport Kernels
from ..base.problem cimport (
    Map, Model, has_linear_mean, has_own_gates, input_count_of, is_diagonal, is_gaussian,
    slowest_origin, varying_entries,
)
from ..regress.rules cimport entries_of
from .series cimport Series, has_later_passes, mode_count

cdef enum:
    THREAD_WORK = 400000     # in roughly nanoseconds; a thread for less costs more than it saves
    LANE_SIZE = 24           # lanes pay while a block's matrices stay in the cache
    LANE_ENTRIES = 1 << 18
    SHARED_ENTRIES = 1 << 22  # in the gains that a thread keeps for its blocks
    CHUNK_ENTRIES = 1 << 16  # numbers that a vectorized Python function is asked for in one call

cdef struct Resources:
    int width     # of a vector
    bint lapack
    int threads   # at most
    bint thrifty  # fewer for small work

cdef struct Schedule:
    int lanes  # tracks to a block
    int span   # if not 0, later passes regress this many rows at once
    int threads
    bint shares  # blocks may take their factors from an earlier one

cdef struct Layout:
    bint single
    Schedule schedule
    const Kernels* kernels
    const Kernels* wide_kernels  # for a span of rows


cdef inline Schedule plan(const Series* series, Py_ssize_t tracks, Resources given) noexcept nogil:
    cdef Schedule schedule = divide_work(series, tracks, given)
    cdef double n = series.model.transition.n, m = series.model.observation.output.size
    cdef double gains = series.steps * (schedule.lanes * (n + m) * (2 * m + 1) + 80)
    schedule.shares = (
        tracks > <Py_ssize_t>schedule.lanes * schedule.threads and gains <= SHARED_ENTRIES
        and series.task <= SMOOTH and not (has_later_passes(series) or series.chain.count)
        and series.model.prior_chol.track_step == 0
        and is_shared(series.model.transition) and is_shared(series.model.observation)
        and not is_always_folded(series) and series.packing.spans == NULL
    )
    return schedule


cdef inline bint is_shared(const Map* map) noexcept nogil:
    """Whether the map is affine, with the same matrices for every track."""
    cdef int k
    for k in range(input_count_of(map)):
        if map.inputs[k].track_step:
            return False
    if varying_entries(map) or has_own_gates(map) or not is_gaussian(map):
        return False
    return has_linear_mean(map) and slowest_origin(map) <= COMPILED


cdef inline bint is_always_folded(const Series* series) noexcept nogil:
    """Such an update has the state's size, and leaves no gain to use again. A gain's time grows
    with the square of the rows, so it is the quicker up to some size."""
    cdef const Map* map = series.model.observation
    cdef int k
    if map.output.dim < max(32, 8 * (map.n + 1)) or series.chain.count or series.task >= SIMULATE:
        return False
    for k in range(map.noise_count):
        if not is_diagonal(&map.noises[k]):
            return False
    return (has_linear_mean(map) and is_gaussian(map) and not has_own_gates(map)
            and series.update_iterations == 1)


cdef inline Schedule divide_work(const Series* series, Py_ssize_t tracks,
                                 Resources given) noexcept nogil:
    cdef Origin origin = origin_of(series)
    cdef Py_ssize_t size = max(series.model.transition.n, series.model.observation.output.size)
    cdef Py_ssize_t entries = most_entries(series)
    cdef Py_ssize_t room = max(entries, size * size), rows = rows_ahead(series)
    cdef int width = given.width, threads = 1, lanes
    if is_always_folded(series):
        size = series.model.transition.n
    if origin == ONE_BY_ONE:
        return Schedule(1, 0, 1, False)
    if origin == VECTORIZED:
        # Python is the cost here, so lanes are as many as a call can use, on either backend.
        lanes = even_lanes(tracks, CHUNK_ENTRIES // room, width)
        room = CHUNK_ENTRIES // room // lanes
        return Schedule(lanes, span_of(rows, room, lanes, width), 1, False)

    cdef double work = <double>tracks * series.steps * max(series.passes, series.chain.count) * (
        50 + 2 * entries + size * size * max(size, series.model.observation.output.size) // 2
    )
    if origin != SERIAL:
        threads = <int>min(given.threads, tracks)
        if given.thrifty and work < <double>threads * THREAD_WORK:
            threads = max(1, <int>(work / THREAD_WORK))
    if given.lapack or size > LANE_SIZE or room * width > LANE_ENTRIES:
        return Schedule(1, 0, threads, False)
    # The kernels are quickest on exactly one vector of lanes, if most of it is in use.
    if 2 * tracks <= <Py_ssize_t>width * threads or width == 1:
        return Schedule(1, span_of(rows, width, 1, width), threads, False)
    return Schedule(width, 0, <int>min(threads, parts_of(tracks, width)), False)


cdef inline Origin origin_of(const Series* series) noexcept nogil:
    cdef Origin origin = COMPILED
    cdef int k
    for k in range(mode_count(series)):
        origin = max(origin, slowest_origin(series.model[k].transition),
                     slowest_origin(series.model[k].observation))
    return origin


cdef inline size_t most_entries(const Series* series) noexcept nogil:
    cdef const Model* own
    cdef size_t most = 0
    cdef int k
    for k in range(mode_count(series)):
        own = &series.model[k]
        most = max(most, entries_of(own.rules[<int>TRANSITION], own.transition),
                   entries_of(own.rules[<int>OBSERVATION], own.observation))
    return most


cdef inline Py_ssize_t rows_ahead(const Series* series) noexcept nogil:
    """The rows whose regressions are known before their pass begins."""
    cdef const Model* model = series.model
    if has_linear_mean(model.transition) and has_linear_mean(model.observation):
        if not (varying_entries(model.transition) or varying_entries(model.observation)):
            return 0
    return series.steps if has_later_passes(series) and series.task < SIMULATE else 0


cdef inline int even_lanes(Py_ssize_t tracks, Py_ssize_t most, int width) noexcept nogil:
    """Whole vectors of lanes, for blocks of about equal size."""
    if most < width or 2 * tracks <= width or tracks == 1:
        return 1
    return <int>parts_of(tracks, parts_of(tracks, most // width * width) * width) * width


cdef inline int span_of(Py_ssize_t rows, Py_ssize_t most, int lanes, int width) noexcept nogil:
    cdef int step = width if lanes == 1 else 1
    cdef int span = <int>min(most // step, parts_of(rows, step)) * step
    return span if span > 1 and rows > 1 else 0


cdef inline Py_ssize_t parts_of(Py_ssize_t whole, Py_ssize_t part) noexcept nogil:
    return (whole + part - 1) // part

# All that lasts of one track from step to step, as a row of float64 for each mode.
#
# A bank's tracks live in such records, and take turns in the lanes of one block.

from cython cimport floating

from ..base.kernels cimport M, Matrix
from ..regress.geometry cimport stored_mean
from ..state.estimate cimport ERRORS, Estimate, RoundOff
from .probabilities cimport Probability
from .state cimport Mode, Track

# Then come the mean, its factor by rows, what rounding has lost, the symmetry and the errors.
cdef enum:
    PROBABILITY, LOG_PROBABILITY, EXACT, PREDICTIONS, REJECTIONS, STARVING
    STEPS, REVIEW, SINCE, SIMULATING, WORST, HEAD


cdef inline Py_ssize_t record_size(const Estimate* e) noexcept nogil:
    cdef Py_ssize_t n = e.space.dim
    return HEAD + e.space.size + n * (n + 1 + ERRORS) + e.space.rotations.count


cdef inline void exchange_as(floating* data, Matrix m, double* numbers, bint is_lower,
                             bint loads) noexcept nogil:
    cdef int i, j
    for j in range(m.cols):
        for i in range(j if is_lower else 0, m.rows):
            if loads:
                data[i * m.row_step + j * m.col_step] = <floating>numbers[i * m.cols + j]
            else:
                numbers[i * m.cols + j] = data[i * m.row_step + j * m.col_step]


cdef inline double* exchange_matrix(M m, double* numbers, int lane, bint is_lower,
                                    bint loads) noexcept nogil:
    if m.single:
        exchange_as(<float*>m.data + lane, m[0], numbers, is_lower, loads)
    else:
        exchange_as(<double*>m.data + lane, m[0], numbers, is_lower, loads)
    return numbers + m.rows * m.cols


cdef inline void load_states(Track* t, int k, double* const* records) noexcept nogil:
    """Mode k of each lane. The estimate is then to be restarted, and `load_rest` called."""
    cdef Estimate* e = &t.modes[k].estimate
    cdef Py_ssize_t start = k * record_size(e) + HEAD
    cdef Matrix mean = stored_mean(&e.state)[0], chol = e.state.chol
    if mean.single:
        load_lanes(<float*>mean.data, mean, records, start)
        load_lanes(<float*>chol.data, chol, records, start + mean.rows)
    else:
        load_lanes(<double*>mean.data, mean, records, start)
        load_lanes(<double*>chol.data, chol, records, start + mean.rows)


cdef inline void load_lanes(floating* data, Matrix m, double* const* records,
                            Py_ssize_t start) noexcept nogil:
    """A column, or a lower triangle."""
    cdef floating* cell
    cdef int i, j, lane
    for j in range(m.cols):
        for i in range(j, m.rows):
            cell = data + i * m.row_step + j * m.col_step
            for lane in range(m.lanes):
                cell[lane] = <floating>records[lane][start + i * m.cols + j]


cdef inline void load_rest(Track* t, int k, double* const* records) noexcept nogil:
    """Lanes share the timing of their checks, so each is checked as soon as any is due."""
    cdef Mode* mode = &t.modes[k]
    cdef RoundOff* d = &mode.estimate.round_off
    cdef double* head
    cdef double wait = 1e18
    cdef int lane
    d.steps, d.since, d.simulating, d.worst, mode.block.any_exact = 0, 0, False, 0, False
    for lane in range(t.block.lanes):
        head = records[lane] + k * record_size(&mode.estimate)
        d.steps, wait = max(d.steps, <Py_ssize_t>head[STEPS]), min(wait, head[REVIEW] - head[STEPS])
        d.since, d.worst = max(d.since, <Py_ssize_t>head[SINCE]), max(d.worst, head[WORST])
        d.simulating |= head[SIMULATING] != 0
        mode.block.exact[lane] = head[EXACT] != 0
        mode.block.any_exact |= mode.block.exact[lane]
        # The youngest track's, since a transition is examined at the first predictions.
        if not lane or head[PREDICTIONS] < mode.estimate.predictions:
            mode.estimate.predictions = <Py_ssize_t>head[PREDICTIONS]
        if t.switches:
            t.mixture.probabilities[lane * t.count + k] = Probability(head[PROBABILITY],
                                                                      head[LOG_PROBABILITY])
    d.review = d.steps + <Py_ssize_t>wait
    for lane in range(t.block.lanes):
        exchange_rounding(&mode.estimate, records[lane] + k * record_size(&mode.estimate), lane,
                          True)


cdef inline void exchange_rounding(const Estimate* e, double* head, int lane,
                                   bint loads) noexcept nogil:
    cdef double* numbers = head + HEAD + e.space.size + e.space.dim * e.space.dim
    numbers = exchange_matrix(&e.lost, numbers, lane, False, loads)
    numbers = exchange_matrix(&e.symmetry, numbers, lane, False, loads)
    if e.round_off.simulating:
        exchange_matrix(&e.round_off.error, numbers, lane, False, loads)


cdef inline void save_lane(const Track* t, int k, int lane, double* record) noexcept nogil:
    """After one step."""
    cdef const Estimate* e = &t.modes[k].estimate
    cdef const RoundOff* d = &e.round_off
    cdef double* head = record + k * record_size(e)
    cdef double* numbers = exchange_matrix(stored_mean(&e.state), head + HEAD, lane, False, False)
    exchange_matrix(&e.state.chol, numbers, lane, True, False)
    exchange_rounding(e, head, lane, False)
    head[STEPS] += 1
    head[REVIEW], head[SINCE] = head[STEPS] + d.review - d.steps, min(<double>d.since, head[STEPS])
    head[SIMULATING], head[WORST], head[EXACT] = d.simulating, d.worst, t.modes[k].block.exact[lane]
    if t.switches:
        head[PROBABILITY] = t.mixture.probabilities[lane * t.count + k].value
        head[LOG_PROBABILITY] = t.mixture.probabilities[lane * t.count + k].log

# The filter, and then the sweep. That keeps only the filtered states, and makes each row's
# regressions again as it comes back to them.

from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.block cimport Block, new_belief, new_matrix
from ..base.codes cimport OBSERVATION, OK, TRANSITION, Status
from ..base.kernels cimport (
    LEFT_LOWER, RIGHT_LOWER, Belief, Kernels, Matrix, Reverse, assign, clear, get, transpose_of,
)
from ..precision.exact cimport clean_cross, drop_predicted
from ..precision.resolution cimport screen
from ..recursion cimport compiled
from ..regress.geometry cimport normalise, reset_belief
from ..regress.marginals cimport trade_flags
from ..regress.regression cimport square_noise
from ..regress.regressor cimport Regressor
from ..series.workspace cimport Workspace, go_to_row, tick
from ..series.write_results cimport write_likelihood
from ..state.estimate cimport Estimate
from ..state.sensor cimport Sensor
from ..step.history cimport Records, at, belief_size, new_records, restore, save
from ..step.measurement cimport measure
from ..step.rotations cimport flatten_measurement
from ..step.scores cimport innovate
from .adjoints cimport Adjoint, find_cov, multiply, new_adjoint
from .maps_back cimport map_back
from .pullbacks cimport Pullback
from .resets_back cimport measurement_back, reset_back
from .reversal cimport Reversal, open_reversal
from .rotations_back cimport take_rotations
from .update_back cimport Conditioning, condition_again, new_conditioning, update_back

cdef struct Sweep:
    Records states      # before each row, and after the last
    Records symmetries  # after each prediction and each update
    Belief before       # the row
    Belief predicted, posterior  # until they are reset
    Adjoint adjoint
    Reversal transition, sensor
    Conditioning conditioning
    Matrix gain, rest  # the prediction's
    Matrix chart       # the adjoint of the prediction's, while the update is taken back
    Matrix noise       # the sensor's, before a measured rotation has turned it
    double* totals     # parameters x lanes


cdef inline void open_sweep(void* workspace) noexcept nogil:
    cdef Workspace* w = <Workspace*>workspace
    cdef Arena* arena = &w.arena
    cdef const Block* block = w.block
    cdef Estimate* e = w.estimate
    cdef int n = e.space.dim, m = w.sensor.y.rows
    cdef Sweep* s = <Sweep*>take(arena, 1, sizeof(Sweep))
    if arena.failed:
        return
    w.sweep = s
    s.states = new_records(arena, block, w.series.steps + 1, belief_size(&e.space))
    s.symmetries = new_records(arena, block, 2 * w.series.steps, e.space.rotations.count)
    s.before, s.predicted = new_belief(arena, block, &e.space), new_belief(arena, block, &e.space)
    s.posterior, s.adjoint = new_belief(arena, block, &e.space), new_adjoint(arena, block, n)
    s.conditioning = new_conditioning(arena, block, n, m)
    s.gain, s.rest = new_matrix(arena, block, n, n), new_matrix(arena, block, n, n)
    s.chart = new_matrix(arena, block, n, 1)
    if w.sensor.regressor.output.rotations.count:
        s.noise = new_matrix(arena, block, m, m)
    s.totals = <double*>take(arena, <size_t>w.series.gradient.size * block.lanes, sizeof(double))
    cdef const Pullback* pullbacks = <const Pullback*>w.series.gradient.pullbacks
    pullbacks = open_reversal(&s.transition, arena, w.transition, s.totals, pullbacks)
    open_reversal(&s.sensor, arena, &w.sensor.regressor, s.totals, pullbacks)


cdef inline Status differentiate(void* workspace) noexcept nogil:
    cdef Workspace* w = <Workspace*>workspace
    cdef Sweep* s = <Sweep*>w.sweep
    cdef Py_ssize_t row
    cdef Status status = OK
    compiled.start_at_prior(w)
    save(w.block, at(s.states, 0), &w.estimate.state)
    for row in range(w.series.steps):
        status = filter_and_keep(w, s, row) or tick(w, row)
        if status:
            return status
    write_likelihood(w)
    clear(&s.adjoint.mean)
    clear(&s.adjoint.chol)
    memset(s.totals, 0, <size_t>w.series.gradient.size * w.block.lanes * sizeof(double))
    for row in range(w.series.steps - 1, -1, -1):
        status = row_back(w, s, row) or tick(w, w.series.steps)
        if status:
            return status
    write_gradient(w, s)
    return OK


cdef inline Status filter_and_keep(Workspace* w, const Sweep* s, Py_ssize_t row) noexcept nogil:
    cdef const Estimate* e = w.estimate
    cdef Status status
    go_to_row(w.block, row)
    if row > 0 or w.series.predict_first:
        status = compiled.predict(&w.track, NULL)
        if status:
            return status
        compiled.commit(&w.track, TRANSITION)
    if e.symmetry.rows:
        w.block.kernels.pack(at(s.symmetries, 2 * row), &e.symmetry, False)
    status = compiled.update(&w.track, &w.series.y, NULL)
    if status:
        return status
    compiled.commit(&w.track, OBSERVATION)
    if e.symmetry.rows:
        w.block.kernels.pack(at(s.symmetries, 2 * row + 1), &e.symmetry, False)
    save(w.block, at(s.states, row + 1), &e.state)
    return OK


cdef inline Status row_back(Workspace* w, Sweep* s, Py_ssize_t row) noexcept nogil:
    cdef Estimate* e = w.estimate
    cdef bint predicts = row > 0 or w.series.predict_first
    cdef Status status = OK
    go_to_row(w.block, row)
    if e.symmetry.rows:
        recall_symmetry(w, s, row)
    restore(w.block, at(s.states, row), &s.before if predicts else &e.state)
    if predicts:
        status = predict_again(e, w.transition, s)
    status = status or measure(w.sensor, &w.series.y)
    if w.sensor.measured and not status:
        restore(w.block, at(s.states, row + 1), &s.posterior)
        status = sensor_back(e, w.sensor, s)
    if predicts and not status:
        predict_back(e, s)
    return status


cdef inline void recall_symmetry(Workspace* w, const Sweep* s, Py_ssize_t row) noexcept nogil:
    cdef const Regressor* r = &w.sensor.regressor
    cdef int k
    w.block.kernels.unpack(at(s.symmetries, 2 * row), &w.estimate.symmetry, False)
    w.block.kernels.unpack(at(s.symmetries, 2 * row + 1), &w.estimate.next_symmetry, False)
    for k in range(r.marginal_count):
        clear(&r.marginals[k].flags)
        trade_flags(r, &r.marginals[k], &w.estimate.next_symmetry)


cdef inline Status predict_again(Estimate* e, Regressor* r, Sweep* s) noexcept nogil:
    """With Lemma 1's gain, which a filter has no use for. It leaves the prediction as the state."""
    cdef const Kernels* kernels = e.block.kernels
    cdef Reverse reverse = Reverse(s.chart, s.gain, s.rest)
    r.unrounds = False
    cdef Status status = compiled.linearise(r, &s.before, NULL)
    if status:
        return status
    if r.own_noise.any_exact or kernels.marginalise == NULL or not kernels.marginalise(
        &s.predicted, &reverse, &r.value, &r.cross, &r.noise, screen(r)
    ):
        if r.own_noise.any_exact:
            clean_cross(r, &s.before)
        kernels.invert(&r.noise, &r.cross, &s.gain, &s.rest, r.scratch)
        if r.own_noise.any_exact:
            drop_predicted(r, &s.before, &s.gain, &s.rest)
        assign(&s.predicted.mean, &r.value)
        assign(&s.predicted.chol, &r.noise)
    normalise(&e.space, &s.predicted.mean)
    assign(&e.state.mean, &s.predicted.mean)
    assign(&e.state.chol, &s.predicted.chol)
    if e.symmetry.rows:
        assign(&e.state.stored, &r.embedding.chart)
        reset_belief(kernels, &e.space, &e.state, &e.symmetry, NULL)
    return OK


cdef inline void predict_back(const Estimate* e, const Sweep* s) noexcept nogil:
    """[cross, noise] ~ [L', 0]  and  m' = value."""
    cdef const Reversal* b = &s.transition
    cdef const Adjoint* a = &s.adjoint
    if e.symmetry.rows:
        reset_back(a, &b.chart, &e.space, &s.predicted, &e.symmetry, &b.in_world)
    find_cov(a, &s.predicted.chol)
    assign(&b.value, &a.mean)
    assign(&b.noise, &a.cov)
    multiply(a.kernels, &b.cross, &a.chol, transpose_of(&s.gain))
    clear(&a.mean)
    clear(&a.chol)
    map_back(b, &s.before, a)


cdef inline Status sensor_back(Estimate* e, Sensor* sensor, Sweep* s) noexcept nogil:
    cdef Regressor* r = &sensor.regressor
    cdef Conditioning* c = &s.conditioning
    cdef const Reversal* b = &s.sensor
    cdef Status status = compiled.linearise(r, &e.state, NULL)
    if status:
        return status
    if r.output.rotations.count:
        square_noise(r)
        assign(&s.noise, &r.noise)
        flatten_measurement(sensor)
    innovate(e, sensor)
    condition_again(c, r, &e.state, &sensor.innovation)
    if e.symmetry.rows:
        c.kernels.multiply(&s.posterior.mean, &e.state.mean, &e.state.chol, &c.shift, LEFT_LOWER)
        c.kernels.multiply(&s.posterior.chol, NULL, &e.state.chol, &c.rest,
                           LEFT_LOWER | RIGHT_LOWER)
        reset_back(&s.adjoint, &s.chart, &e.space, &s.posterior, &e.next_symmetry, &b.in_world)
    update_back(c, b, &s.adjoint, &e.state.chol, &s.posterior.chol)
    take_rotations(&e.space, &s.adjoint.mean, &s.chart)
    if r.output.rotations.count:
        clear(&b.chart)
        measurement_back(b, &sensor.y, &s.noise, &c.inverse, &c.spare)
    map_back(b, &e.state, &s.adjoint)
    return OK


cdef inline void write_gradient(const Workspace* w, const Sweep* s) noexcept nogil:
    """Each track's begins with the prior's flat mean, and then its factor by rows."""
    cdef Py_ssize_t size = w.series.gradient.size, n = s.adjoint.mean.rows, i, lane
    cdef double* out
    for lane in range(w.active):
        out = w.results.gradient + w.block.track[lane] * (n + n * n + size)
        for i in range(n):
            out[i] = get(&s.adjoint.mean, <int>i, 0, <int>lane)
        for i in range(n * n):
            out[n + i] = get(&s.adjoint.chol, <int>(i // n), <int>(i % n), <int>lane)
        for i in range(size):
            out[n + n * n + i] = s.totals[i * w.block.lanes + lane]

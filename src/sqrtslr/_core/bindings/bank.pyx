"""Single steps for many tracks, which take turns in the lanes of one block."""

from libc.math cimport M_PI, NAN, isfinite, rint
from libc.string cimport memcpy

from ..base.block cimport WHOLE_ROW, LockOut
from ..base.codes cimport OBSERVATION, SOUND, TRANSITION, Side, Status
from ..base.kernels cimport Belief, Matrix, by_rows, get, itemsize, put
from ..base.native cimport Listener, interrupted
from ..base.problem cimport Array, Space, has_own_gates, is_gaussian
from ..recursion cimport compiled
from ..regress.evaluate cimport all_missing
from ..regress.geometry cimport stored_mean
from ..state.likelihood cimport LOG_ROOT_TWO_PI, Likelihood, rescale, total_of
from ..state.sensor cimport Score, Sensor, innovation_chol
from ..track.outcome cimport has_weights, store_innovation, store_weights
from ..track.records cimport (
    PREDICTIONS, REJECTIONS, STARVING, load_rest, load_states, record_size, save_lane,
)
from ..track.state cimport Track
from .arrays cimport (
    NPY_BOOL, NPY_DOUBLE, NPY_FLOAT, address_of, import_numpy, new_array, new_zeros,
)
from .reports cimport diagnosis_of, rejections_of
from .steps cimport BoundStep, Outcome, Stepper

import numpy as np

import_numpy()

cdef enum:
    MOST_LANES = 16

# The tracks of one call.
cdef struct Visit:
    double* records
    const Py_ssize_t* chosen  # their places among the records, or NULL for all
    Py_ssize_t count
    double* changed           # NULL, or copies of their records, to take the step

# Where an update's results go. Each array has `step` entries for a track.
cdef struct Scores:
    Py_ssize_t step, first
    bint wants_values  # the predictions, in place of the innovations
    char* innovations
    char* chols
    char* weights
    double* nis
    double* log_likelihood
    char* rejected


cdef class Bank(Stepper):
    """The base of FilterBank. A call that fails changes no record."""

    # Without a field, Python would allocate a subclass as a Stepper, which lacks these methods.
    cdef public bint _has_lanes

    def _move(self, records, dict inputs):
        """Returns the new records."""
        self.require_idle()
        changed = records.copy()
        cdef Visit visit = Visit(<double*>address_of(records), NULL, len(records),
                                 <double*>address_of(changed))
        cdef int size = self.track.modes.estimate.space.size
        cdef Listener before = self.begin()
        try:
            self.run(self.step_for(None, TRANSITION, size, inputs), &visit, NULL, NULL)
        finally:
            self.end(before)
        return changed

    def _condition(self, records, chosen, ys, sensor, dict inputs):
        """Returns an Update, and changes the chosen tracks' records."""
        self.require_idle()
        cdef Py_ssize_t length = self.track.count * record_size(&self.track.modes.estimate), k
        cdef Py_ssize_t row = ys.shape[1] * sizeof(double), size = length * sizeof(double)
        changed = new_array(2, [len(chosen), length], NPY_DOUBLE)
        cdef const Py_ssize_t* places = <const Py_ssize_t*>address_of(chosen)
        cdef Visit visit = Visit(<double*>address_of(records), places, len(chosen),
                                 <double*>address_of(changed))
        for k in range(visit.count):
            memcpy(visit.changed + k * length, record_of(&self.track, &visit, k), size)
        cdef Array y = Array(<size_t>address_of(ys), False, row, 0, sizeof(double), 0)
        cdef Scores scores
        cdef Listener before = self.begin()
        try:
            step = self.sensor_for(sensor, ys, inputs)
            result = self.new_outcome(visit.count, -1, &scores)
            self.run(step, &visit, &y, &scores)
        finally:
            self.end(before)
        for k in range(visit.count):
            memcpy(record_of(&self.track, &visit, k), visit.changed + k * length, size)
        return result

    def _compare(self, records, ys, sensor, dict inputs):
        """An Update for every track against each measurement."""
        self.require_idle()
        cdef Visit visit = Visit(<double*>address_of(records), NULL, len(records), NULL)
        cdef Array y = Array(<size_t>address_of(ys), False, 0, 0, sizeof(double), 0)
        cdef Py_ssize_t count = len(ys), size = ys.shape[1], k
        cdef Scores scores
        cdef Listener before = self.begin()
        try:
            step = self.sensor_for(sensor, ys, inputs)
            if self.predicts_alone(step, <const double*>y.address, count * size):
                result = self.compare_quickly(step, &visit, &y, count)
                if result is not None:
                    return result
            result = self.new_outcome(visit.count, count, &scores)
            for k in range(count):
                scores.step, scores.first = count, k
                self.run(step, &visit, &y, &scores)
                y.address += size * sizeof(double)
            return result
        finally:
            self.end(before)

    def _mixtures(self, records, means, chols):
        """Fill in the moments of each track's modes."""
        self.require_idle()
        cdef Visit visit = Visit(<double*>address_of(records), NULL, len(records), NULL)
        cdef Track* t = &self.track
        cdef const Belief* state
        cdef Py_ssize_t first
        cdef int lane
        for first in range(0, visit.count, t.block.lanes):
            load_block(t, &visit, first)
            state = compiled.state_of(t)
            for lane in range(min(t.block.lanes, visit.count - first)):
                t.block.kernels.store(address_of(means[first + lane]), stored_mean(state), lane)
                t.block.kernels.store(address_of(chols[first + lane]), &state.chol, lane)

    cdef BoundStep step_for(self, conditional, Side side, int size, dict inputs):
        if not inputs or self._shares(inputs):
            return self.bound_step(conditional, side, size, inputs)
        cdef BoundStep step = self.new_step(conditional, side, size, inputs)
        step.attach(&self.track)
        return step

    cdef BoundStep sensor_for(self, sensor, ys, dict inputs):
        cdef BoundStep step = self.step_for(sensor, OBSERVATION, ys.shape[1], inputs)
        if step.check_degrees is not None and step.check_degrees(ys):
            step.check_degrees = None
        return step

    cdef Outcome new_outcome(self, Py_ssize_t tracks, Py_ssize_t each, Scores* scores,
                             bint shares=False):
        """With `each` measurements for a track, or no such axis for -1. If a track `shares` one
        prediction among them, that takes the place of their innovations."""
        cdef Outcome result = self.outcome()
        cdef int m = self.track.modes.sensor.y.rows, axes = 1 + (each >= 0)
        cdef int real = NPY_FLOAT if self.track.block.single else NPY_DOUBLE
        cdef Py_ssize_t[4] shape = [tracks, each if each >= 0 else m, m, m]
        result.nis = new_array(axes, shape, NPY_DOUBLE)
        result.log_likelihood = new_array(axes, shape, NPY_DOUBLE)
        result.rejected = new_zeros(axes, shape, NPY_BOOL)
        if shares:
            shape[1] = 1
        innovations, chols = new_array(axes + 1, shape, real), new_zeros(axes + 2, shape, real)
        result._many = {"predicted" if shares else "innovation": innovations, "chol": chols}
        weights = None
        if has_weights(&self.track):
            weights = result._many["weights"] = new_array(axes + 1, shape, real)
        scores[0] = Scores(1, 0, shares, address_of(innovations), address_of(chols),
                           address_of(weights), <double*>address_of(result.nis),
                           <double*>address_of(result.log_likelihood), address_of(result.rejected))
        return result

    cdef void run(self, BoundStep step, const Visit* visit, const Array* y,
                  const Scores* scores) except *:
        cdef Track* t = &self.track
        cdef Py_ssize_t first = 0
        cdef Status status
        cdef int lane, active
        while first < visit.count:
            active = <int>min(t.block.lanes, visit.count - first)
            load_block(t, visit, first)
            if y == NULL:
                status = compiled.predict(t, NULL)
            else:
                load_starving(t, visit, first)
                status = compiled.update(t, y, NULL)
            if first % 1024 == 0:
                interrupted()
            self.raise_failure(status, step)
            for lane in range(active):
                if t.block.diagnostics[lane].cause and not self._warned:
                    self._warned = True
                    self._warn(diagnosis_of(&t.block.diagnostics[lane]), step.side)
                if y != NULL:
                    store_scores(t, scores, first + lane, lane)
            if visit.changed != NULL and (y == NULL or step.sensors.measured):
                compiled.commit(t, step.side)
                for lane in range(active):
                    self.keep_lane(step, visit, first + lane, lane)
            first += active

    cdef void keep_lane(self, BoundStep step, const Visit* visit, Py_ssize_t track,
                        int lane) except *:
        cdef const Track* t = &self.track
        cdef Py_ssize_t size = record_size(&t.modes.estimate)
        cdef double* record = visit.changed + track * t.count * size
        cdef const Score* score = &step.sensors.scores[lane]
        cdef int k
        if step.side == OBSERVATION and all_missing(&step.sensors.regressor.caller, lane):
            return
        for k in range(t.count):
            save_lane(t, k, lane, record)
            record[k * size + PREDICTIONS] += step.side == TRANSITION
            if step.side == OBSERVATION and step.sensors[k].regressor.non_gaussian:
                keep_starving(&step.sensors[k], lane, record + k * size)
        if step.side == OBSERVATION and step.sensors.gates.used:
            record[REJECTIONS] = record[REJECTIONS] + 1 if score.rejected or score.refusals else 0
            if record[REJECTIONS] >= step.lock_out and not self._warned_of_gate:
                self._warned_of_gate = True
                self._warn_locked_out(
                    rejections_of(LockOut(<Py_ssize_t>record[REJECTIONS], 0, WHOLE_ROW), track)
                )

    cdef bint predicts_alone(self, BoundStep step, const double* ys, Py_ssize_t count) noexcept:
        """Whether one prediction and its factor serve for every measurement."""
        cdef const Sensor* sensor = step.sensors
        cdef Py_ssize_t k
        for k in range(count):
            if not isfinite(ys[k]):
                return False
        return (is_gaussian(sensor.regressor.map) and self.iterations == 1
                and not (self.track.switches or has_own_gates(sensor.regressor.map)
                         or sensor.regressor.output.rotations.count))

    cdef Outcome compare_quickly(self, BoundStep step, const Visit* visit, const Array* y,
                                 Py_ssize_t count):
        """None if some innovation's factor is singular."""
        cdef Scores scores
        cdef const Space* space = &step.sensors.regressor.output
        cdef bint single = self.track.block.single
        cdef Py_ssize_t m = space.dim, row = m * itemsize(single), track, i, k
        cdef Outcome result = self.new_outcome(visit.count, count, &scores, True)
        self.run(step, visit, y, &scores)
        columns, room = new_array(2, [m, count], NPY_DOUBLE), new_array(2, [m, count], NPY_DOUBLE)
        cdef double* nis = scores.nis
        cdef double* totals = scores.log_likelihood
        cdef double* measured = <double*>address_of(columns)
        cdef double* whitened = <double*>address_of(room)
        cdef double constant
        cdef Matrix value, chol
        for k in range(count):
            for i in range(m):
                measured[i * count + k] = (<const double*>y.address)[k * m + i]
        for track in range(visit.count):
            value = by_rows(scores.innovations + track * row, <int>m, 1, 1, single)
            chol = by_rows(scores.chols + track * m * row, <int>m, <int>m, 1, single)
            constant = whiten(&value, &chol, space, measured, whitened, nis, count)
            if not isfinite(constant):
                return None
            for k in range(count):
                totals[k] = constant - 0.5 * nis[k]
            nis, totals = nis + count, totals + count
        if step.gate is not None:
            np.greater(result.nis, step.gate[m], out=result.rejected)
        result._many["columns"], result._many["angles"] = columns, step.bounds[0].output.angles
        return result


cdef inline double* record_of(const Track* t, const Visit* visit, Py_ssize_t track) noexcept nogil:
    cdef Py_ssize_t place = track if visit.chosen == NULL else visit.chosen[track]
    return visit.records + place * t.count * record_size(&t.modes.estimate)


cdef void load_block(Track* t, const Visit* visit, Py_ssize_t first) noexcept nogil:
    """Spare lanes repeat the last track."""
    cdef double* records[MOST_LANES]
    cdef int k, lane
    for lane in range(t.block.lanes):
        t.block.track[lane] = min(first + lane, visit.count - 1)
        t.block.diagnostics[lane].cause = SOUND
        records[lane] = record_of(t, visit, t.block.track[lane])
    for k in range(t.count):
        load_states(t, k, records)
        compiled.restart(&t.modes[k].estimate)
        load_rest(t, k, records)


cdef void load_starving(const Track* t, const Visit* visit, Py_ssize_t first) noexcept nogil:
    """A track has one count for all its sensors."""
    cdef const Sensor* sensor
    cdef const double* record
    cdef int k, at
    for k in range(t.count):
        sensor = t.modes[k].sensor
        if sensor.regressor.non_gaussian:
            for at in range(sensor.regressor.map.mean_count * t.block.lanes):
                record = record_of(t, visit, t.block.track[at % t.block.lanes])
                record += k * record_size(&t.modes.estimate)
                sensor.tails.starved[at] = <int>record[STARVING]


cdef void keep_starving(const Sensor* sensor, int lane, double* head) noexcept nogil:
    """It rises if any sensor's has, and else falls."""
    cdef double least = head[STARVING], most = least
    cdef int k
    for k in range(sensor.regressor.map.mean_count):
        least = min(least, <double>sensor.tails.starved[k * sensor.y.lanes + lane])
        most = max(most, <double>sensor.tails.starved[k * sensor.y.lanes + lane])
    head[STARVING] = most if most > head[STARVING] else least


cdef void store_scores(const Track* t, const Scores* out, Py_ssize_t track,
                       int lane) noexcept nogil:
    cdef const Sensor* sensor = t.modes.sensor
    cdef const Score* score = &sensor.scores[lane]
    cdef Py_ssize_t at = track * out.step + out.first, m = sensor.y.rows
    cdef Py_ssize_t row = m * itemsize(t.block.single)
    cdef Matrix chol = by_rows(out.chols + at * m * row, <int>m, <int>m, 1, t.block.single)
    cdef bint measured = not all_missing(&sensor.regressor.caller, lane)
    cdef int i, j
    if out.wants_values:
        t.block.kernels.store(out.innovations + at * row, &sensor.regressor.value, lane)
    else:
        store_innovation(out.innovations + at * row, sensor, lane)
    if out.weights != NULL:
        store_weights(out.weights + at * row, t, lane)
    for i in range(chol.rows):
        if not sensor.regressor.caller.missing[i * t.block.lanes + lane]:
            for j in range(i + 1):
                put(&chol, i, j, 0, get(innovation_chol(sensor), i, j, lane))
    if out.wants_values:
        return
    out.nis[at] = score.nis if measured else NAN
    out.log_likelihood[at] = total_of(score.likelihood) if measured else 0
    out.rejected[at] = measured and (score.rejected or score.refusals != 0)


cdef double whiten(const Matrix* value, const Matrix* chol, const Space* space, const double* ys,
                   double* whitened, double* nis, Py_ssize_t count) noexcept nogil:
    """Score measurements that are stored by components. Returns the log density at the value."""
    cdef Likelihood density = Likelihood(-chol.rows * LOG_ROOT_TWO_PI, 1)
    cdef double factor
    cdef double* row
    cdef Py_ssize_t k
    cdef int i, j
    for k in range(count):
        nis[k] = 0
    for i in range(chol.rows):
        row, factor = whitened + i * count, get(value, i, 0, 0)
        for k in range(count):
            row[k] = ys[i * count + k] - factor
        for j in range(space.angles.count):
            if space.angles.index[j] == i:
                for k in range(count):
                    row[k] -= 2 * M_PI * rint(row[k] / (2 * M_PI))
        for j in range(i):
            factor = get(chol, i, j, 0)
            for k in range(count):
                row[k] -= factor * whitened[j * count + k]
        factor = 1 / get(chol, i, i, 0)
        rescale(&density, get(chol, i, i, 0))
        for k in range(count):
            row[k] *= factor
            nis[k] += row[k] * row[k]
    return total_of(density)

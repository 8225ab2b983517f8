# The numbers of an online update, kept as bytes until arrays are asked for.


cdef class Outcome:
    """The base of Update."""

    cdef public bytes _numbers  # the innovation, then its factor
    cdef public bytes _weights  # or None, if all are 1
    cdef public int _size
    cdef public bint _single
    cdef readonly double nis, log_likelihood
    cdef readonly bint rejected

    cdef void take(self, const Sensor* sensor) except *:
        cdef const char* missing = sensor.regressor.caller.missing
        cdef int size = sensor.y.rows, i, j
        cdef M chol = &sensor.tails.unweighted if sensor.regressor.heavy else sensor.chol
        self._size, self._single = size, sensor.y.single
        self._numbers = PyBytes_FromStringAndSize(
            NULL, <Py_ssize_t>(size + 1) * size * itemsize(self._single)
        )
        cdef Matrix out = by_rows(PyBytes_AS_STRING(self._numbers), size + 1, size, 1, self._single)
        for i in range(size):
            put(&out, 0, i, 0, NAN if missing[i] else get(&sensor.innovation, i, 0, 0))
            for j in range(size):
                put(&out, i + 1, j, 0, 0 if missing[i] else get(chol, i, j, 0))
        if sensor.regressor.heavy or sensor.gates.of_parts:
            self._weights = PyBytes_FromStringAndSize(NULL, size * itemsize(self._single))
            store_weights(PyBytes_AS_STRING(self._weights), sensor, 0)
        self.nis = sensor.scores.nis if sensor.measured else NAN
        self.log_likelihood = total_of(sensor.scores.likelihood) if sensor.measured else 0
        self.rejected = sensor.measured and (sensor.scores.rejected or sensor.scores.refusals)

    def _set_scores(self, double nis, double log_likelihood, bint rejected):
        self.nis, self.log_likelihood, self.rejected = nis, log_likelihood, rejected

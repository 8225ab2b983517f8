# A noise's factor for levels of 1, with its columns multiplied by the levels that an input gives.

cdef struct Levelled:
    Source unit
    int columns
    int levels  # column j takes level j % levels
    bint single


@cython.final
cdef class CoreLevels:
    cdef Levelled data
    cdef CoreSource unit

    @staticmethod
    def source(CoreSource unit, int columns, int levels, bint single):
        """Its inputs are those of `unit`, and then the levels."""
        cdef CoreLevels self = CoreLevels.__new__(CoreLevels)
        self.unit, self.data.unit = unit, unit.source
        self.data.columns, self.data.levels, self.data.single = columns, levels, single
        return CoreSource.of_callback(<size_t><Callback>apply_levels, <size_t>&self.data, self,
                                      unit.source.input_count + 1, OWN, single=single,
                                      uses_state=unit.source.uses_state)


cdef int apply_levels(int count, int n, int size, const void* x, const double* const* inputs,
                      void* out, void* data) noexcept nogil:
    cdef const Levelled* own = <const Levelled*>data
    cdef const Source* unit = &own.unit
    cdef Matrix values = by_rows(out, size, count, 1, own.single)
    cdef double level, value
    cdef int e, p
    if unit.call != NULL and unit.call(count, n, size, x, inputs if unit.input_count else NULL, out,
                                       unit.data) != SUCCESS:
        return 0
    for e in range(size):
        for p in range(count):
            level = inputs[unit.input_count * count + p][e % own.columns % own.levels]
            if level < 0:
                return 0
            value = get(&values, e, p, 0) if unit.call != NULL else entry(
                &unit.array, unit.array.address, e // own.columns, e % own.columns
            )
            put(&values, e, p, 0, level * value)
    return SUCCESS

# The chances of a model's modes, from one row to the next.
#
# A chance is kept as its logarithm once it is small, so none is ever lost to underflow. Until
# then plain arithmetic has all its digits, and is much quicker.

from libc.math cimport INFINITY, exp, log

from ..base.arena cimport Arena, take
from .likelihood cimport Likelihood, total_of

cdef extern from *:
    const double SMALL_CHANCE "(1e-60)"

cdef struct Chain:
    int count             # of modes; 0 for a model that has none
    const double* moves   # by rows: the chance of going from mode i to mode j
    const double* start

cdef struct Chance:
    double value
    double log  # if the value is small


cdef inline Chance* new_chances(Arena* arena, const Chain* chain, Py_ssize_t sets) noexcept nogil:
    """Each set is one lane's, with a chance for each mode."""
    return <Chance*>take(arena, sets, chain.count * sizeof(Chance))


cdef inline Chance chance_of(double value) noexcept nogil:
    return Chance(value, log(value) if value < SMALL_CHANCE else 0)


cdef inline Chance from_log(double logarithm) noexcept nogil:
    return Chance(exp(logarithm), logarithm)


cdef inline double log_of(Chance chance) noexcept nogil:
    return chance.log if chance.value < SMALL_CHANCE else log(chance.value)


cdef inline double share_logs(double* values, int count) noexcept nogil:
    """Turn logarithms into shares of their total, and return its logarithm. Zeros share alike."""
    cdef double top = -INFINITY, total = 0
    cdef int k
    for k in range(count):
        top = max(top, values[k])
    for k in range(count):
        values[k] = 1 if values[k] == top else exp(values[k] - top)
        total += values[k]
    for k in range(count):
        values[k] /= total
    return top + log(total)


cdef inline Chance arrive(const Chain* chain, const Chance* now, int j,
                          double* origins) noexcept nogil:
    """The chance of mode j at the next row; and given that, of each mode now.

    A mode that cannot be reached takes the mixture as it is, so that its state stays sensible.
    """
    cdef double total = 0
    cdef int i
    for i in range(chain.count):
        origins[i] = now[i].value * chain.moves[i * chain.count + j]
        total += origins[i]
    if total >= SMALL_CHANCE:
        for i in range(chain.count):
            origins[i] /= total
        return Chance(total, 0)
    for i in range(chain.count):
        origins[i] = log_of(now[i]) + log(chain.moves[i * chain.count + j])
    total = share_logs(origins, chain.count)
    for i in range(chain.count if total == -INFINITY else 0):
        origins[i] = now[i].value
    return from_log(total)


cdef inline Likelihood revise_chances(int count, const Chance* before, const Likelihood* evidence,
                                      Chance* after, double* room) noexcept nogil:
    """Bayes' rule. Returns the likelihood of the measurement under all modes together."""
    cdef double top = -INFINITY, total = 0
    cdef bint plain = True
    cdef int k
    for k in range(count):
        top = max(top, evidence[k].partial)
    for k in range(count):
        plain &= before[k].value >= SMALL_CHANCE and evidence[k].partial > top - 200
        plain &= 1e-40 < evidence[k].scale < 1e40
    if plain:
        for k in range(count):
            room[k] = before[k].value / evidence[k].scale
            room[k] *= 1 if evidence[k].partial == top else exp(evidence[k].partial - top)
            total += room[k]
        for k in range(count):
            after[k] = chance_of(room[k] / total)
        return Likelihood(top, 1 / total)
    for k in range(count):
        room[k] = after[k].log = log_of(before[k]) + total_of(evidence[k])
    total = share_logs(room, count)
    for k in range(count):
        after[k] = Chance(room[k], after[k].log - total)
    return Likelihood(total, 1)

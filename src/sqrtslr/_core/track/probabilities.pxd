# The probabilities of a model's modes, from one row to the next.
#
# One that is small is kept as its logarithm, so none is ever lost to underflow. Until then
# plain arithmetic has all its digits, and is much quicker.

from libc.math cimport INFINITY, exp, log

from ..base.arena cimport Arena, take
from ..base.problem cimport Chain
from ..state.likelihood cimport Likelihood, total_of

cdef extern from *:
    const double SMALL "(1e-60)"

cdef struct Probability:
    double value
    double log  # if the value is small


cdef inline Probability* new_probabilities(Arena* arena, const Chain* chain,
                                           Py_ssize_t sets) noexcept nogil:
    """Each set is one lane's, with a probability for each mode."""
    return <Probability*>take(arena, sets, chain.count * sizeof(Probability))


cdef inline Probability probability_of(double value) noexcept nogil:
    return Probability(value, log(value) if value < SMALL else 0)


cdef inline Probability from_log(double logarithm) noexcept nogil:
    return Probability(exp(logarithm), logarithm)


cdef inline double log_of(Probability probability) noexcept nogil:
    return probability.log if probability.value < SMALL else log(probability.value)


cdef inline bint is_possible(Probability probability) noexcept nogil:
    return probability.value > 0 or probability.log > -INFINITY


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


cdef inline Probability arrive(const Chain* chain, const Probability* now, int j,
                               double* origins) noexcept nogil:
    """The probability of mode j at the next row; and given that, of each mode now.

    A mode that cannot be reached takes the mixture as it is, so that its state stays sensible.
    """
    cdef double total = 0
    cdef int i
    for i in range(chain.count):
        origins[i] = now[i].value * chain.moves[i * chain.count + j]
        total += origins[i]
    if total >= SMALL:
        for i in range(chain.count):
            origins[i] /= total
        return Probability(total, 0)
    for i in range(chain.count):
        origins[i] = log_of(now[i]) + log(chain.moves[i * chain.count + j])
    total = share_logs(origins, chain.count)
    if total == -INFINITY:
        for i in range(chain.count):
            origins[i] = now[i].value
    return from_log(total)


cdef inline Likelihood revise_probabilities(int count, const Probability* before,
                                            const Likelihood* evidence, Probability* after,
                                            double* room) noexcept nogil:
    """Bayes' rule. Returns the likelihood of the measurement under all modes together."""
    cdef double top = -INFINITY, total = 0
    cdef bint plain = True
    cdef int k
    for k in range(count):
        top = max(top, evidence[k].partial)
    for k in range(count):
        plain &= before[k].value >= SMALL and evidence[k].partial > top - 200
        plain &= 1e-40 < evidence[k].scale < 1e40
    if plain:
        for k in range(count):
            room[k] = before[k].value / evidence[k].scale
            room[k] *= 1 if evidence[k].partial == top else exp(evidence[k].partial - top)
            total += room[k]
        for k in range(count):
            after[k] = probability_of(room[k] / total)
        return Likelihood(top, 1 / total)
    for k in range(count):
        room[k] = after[k].log = log_of(before[k]) + total_of(evidence[k])
    total = share_logs(room, count)
    for k in range(count):
        after[k] = Probability(room[k], after[k].log - total)
    return Likelihood(total, 1)

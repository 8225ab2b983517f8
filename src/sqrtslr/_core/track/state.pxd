# What a track holds. It is apart from the steps, so that the bindings need not read those.

from libc.string cimport memcpy

from ..base.arena cimport Arena
from ..base.block cimport Block, Fault, new_belief
from ..base.kernels cimport Belief, Matrix
from ..base.problem cimport Chain, Space
from ..regress.regressor cimport Regressor
from ..state.estimate cimport Estimate
from ..state.likelihood cimport Likelihood
from ..state.sensor cimport Sensor
from ..step.history cimport History, Smoother, record_estimate
from .blend cimport Blender, new_blender
from .probabilities cimport Probability, probability_of

# A model with no modes counts as one. The driver says which maps the next step takes.
cdef struct Mode:
    Block block  # the track's, but for the record of exact measurements
    Estimate estimate
    Regressor* transition
    Sensor* sensor
    History history
    Smoother smoother

cdef struct Mixture:
    Block* block
    Chain chain
    Mode* modes
    Probability* probabilities  # lanes x modes
    Probability* next_probabilities  # after the step in hand, or else the last
    double* origins  # lanes x modes x modes: given mode j next, the probability of i now
    Blender blender
    Belief* mixed    # where each mode starts its prediction
    Belief moments
    Likelihood* evidence
    double* room

# Room for the moments of the modes' innovations.
cdef struct Pool:
    Blender blender
    Belief moments

cdef struct Unmixer:
    Probability* smoothed  # lanes x modes
    Blender blender   # of whitened states
    Belief* pairs     # modes x modes: mode i's whitened state, given mode j at the next row
    double* odds      # lanes x modes x modes: the logarithm of each pair's probability
    double* scatter   # lanes x modes: the variance that the last blend added
    Matrix columns, axes, to_axes  # the last takes a step in the state to one along the axes
    Matrix centre, width, reach    # the last is h
    Matrix step, offset, slope     # mode i's state on those axes
    Matrix noise, innovation, gain
    void* scratch

# It holds pointers to itself, so it must not move.
cdef struct Track:
    Block* block
    Fault fault
    int count
    Mode* modes  # the first one's sensor and likelihood speak for them all
    const Belief* smoothed  # where a step back leaves it

    bint switches  # else there is one mode, and nothing below
    Mixture mixture
    const Pool* pool  # NULL, or room for the moments of the modes' innovations
    Probability* filtered  # slots x lanes x modes
    Unmixer unmixer
    bint is_newest  # no step back has been taken yet


cdef inline Pool new_pool(Arena* arena, const Mixture* m, const Space* measured) noexcept nogil:
    return Pool(new_blender(arena, m.block, measured, m.chain.count),
                new_belief(arena, m.block, measured))


cdef inline void start_probabilities(Mixture* m) noexcept nogil:
    cdef int k
    for k in range(m.chain.count * m.block.lanes):
        m.probabilities[k] = probability_of(m.chain.start[k % m.chain.count])


cdef inline void record(const Track* t, Py_ssize_t slot) noexcept nogil:
    """Keep the state in the history."""
    cdef int k
    for k in range(t.count):
        record_estimate(&t.modes[k].history, slot, &t.modes[k].estimate)
    if t.switches:
        memcpy(filtered_at(t, slot), t.mixture.probabilities,
               t.count * t.block.lanes * sizeof(Probability))


cdef inline Probability* filtered_at(const Track* t, Py_ssize_t slot) noexcept nogil:
    return t.filtered + slot * t.count * t.block.lanes

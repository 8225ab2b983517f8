# A transition whose noise is Student's t. Later passes weigh it as they do a sensor's.
#
# The measurement is here the smoothed state that the step arrives at. Lemma 1 gives the whitened
# noise given that, so  w = (dof + d) / (dof + E|e|^2 / w).

from libc.math cimport lgamma, log, sqrt

from ..base.codes cimport OK, Status
from ..base.kernels cimport assign, get
from ..base.problem cimport Mean
from ..regress.geometry cimport difference
from ..regress.linearise cimport linearise
from ..regress.regressor cimport Nominal, Regressor, is_exact
from ..state.sensor cimport Tails
from ..step.history cimport at, restore
from ..step.tails cimport find_signal, infer_noise, try_noise
from .workspace cimport Jumps, Workspace

cdef enum:
    REWEIGHTINGS = 3  # in each pass, from the weights of the last


cdef inline Status weigh_transition(Workspace* w, const Nominal* before,
                                    Py_ssize_t slot) noexcept nogil:
    """For the prediction into this slot, which is then made as any other."""
    cdef Regressor* r = w.transition
    cdef Jumps* j = &w.jumps
    cdef Tails* t = &j.tails
    cdef int cells = r.map.mean_count * w.block.lanes, k
    cdef Status status = linearise(r, &w.estimate.state, before)
    if status:
        return status
    r.widening = t.widening = j.kept + slot * cells
    if w.passes_done + w.series.has_init == 1:
        for k in range(cells):
            t.widening[k] = 1
    restore(w.block, at(w.points, slot), &j.after)
    find_signal(r, t, &r.cross)
    for k in range(REWEIGHTINGS):
        try_noise(w.estimate, r, t, r.map.mean_count)
        difference(w.block.kernels, &w.estimate.space, &t.whitened, &j.after.mean, &r.value)
        assign(&t.noise, &j.after.chol)
        infer_noise(r, t, &t.spread)
        reweigh_parts(w, slot, k == REWEIGHTINGS - 1)
    return OK


cdef inline void reweigh_parts(const Workspace* w, Py_ssize_t slot, bint scores) noexcept nogil:
    """A forecast keeps a weight of 1, so that padding a track changes nothing."""
    cdef const Regressor* r = w.transition
    cdef const Tails* t = &w.jumps.tails
    cdef const Mean* part
    cdef double* widening
    cdef double square
    cdef int count, i, j, k, lane
    for k in range(r.map.mean_count):
        part = &r.map.means[k]
        for lane in range(w.block.lanes):
            if not part.dof or slot > w.monitor.courses[lane].last_seen:
                continue
            widening, square, count = <double*>t.widening + k * w.block.lanes + lane, 0, 0
            for i in range(part.start, part.start + part.size):
                if not is_exact(r, i, lane):
                    count, square = count + 1, square + get(&t.shift, i, 0, lane) ** 2
                    for j in range(t.rest.cols):
                        square += get(&t.spread, i, j, lane) ** 2 + get(&t.rest, i, j, lane) ** 2
            widening[0] = sqrt((part.dof + widening[0] ** 2 * square) / (part.dof + count))
            if scores:
                w.estimate.likelihood[lane].partial += bound_term(part.dof, count, widening[0])


cdef inline double bound_term(double dof, int count, double widening) noexcept nogil:
    """What turns the likelihood given the weights into the variational lower bound."""
    cdef double half = 0.5 * dof, shape = half + 0.5 * count, weight = widening ** -2
    cdef double gap = lgamma(shape) - shape * log(shape) + shape
    gap -= lgamma(half) - half * log(half) + half
    if dof > 1e6:  # where that would cancel
        gap = 0.5 * log(half / shape)
    return gap + half * (log(weight) - (weight - 1))

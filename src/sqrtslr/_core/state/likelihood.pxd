# Log-likelihoods that are summed with few logarithms.

from libc.math cimport log

from ..base.kernels cimport rarely

cdef extern from *:
    const double LOG_ROOT_TWO_PI "(0.91893853320467274178)"

# It stands for  partial - log(scale).
cdef struct Likelihood:
    double partial, scale


cdef inline void rescale(Likelihood* likelihood, double factor) noexcept nogil:
    cdef double product = likelihood.scale * factor
    if rarely(not 1e-150 < product < 1e150):
        likelihood.partial -= log(factor) + log(likelihood.scale)
        product = 1
    likelihood.scale = product


cdef inline double total_of(Likelihood likelihood) noexcept nogil:
    return likelihood.partial - log(likelihood.scale)

# Log-likelihoods that are summed with few logarithms.

from libc.math cimport log

# It stands for  partial - log(scale).
cdef struct Likelihood:
    double partial, scale


cdef inline void rescale(Likelihood* likelihood, double factor) noexcept nogil:
    cdef double product = likelihood.scale * factor
    if 1e-150 < product < 1e150:
        likelihood.scale = product
    else:
        likelihood.partial -= log(factor) + log(likelihood.scale)
        likelihood.scale = 1


cdef inline double total_of(Likelihood likelihood) noexcept nogil:
    return likelihood.partial - log(likelihood.scale)

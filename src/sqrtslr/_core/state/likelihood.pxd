# Log-likelihoods that are summed with few logarithms.

from libc.math cimport lgamma, log, log1p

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


cdef inline void fill_t_constants(double* constants, double dof, int size) noexcept nogil:
    """The log of a standard t density at 0 over a standard normal's, for each dimension."""
    cdef int m
    constants[0] = 0
    if dof > 1e3:  # where the difference of two log gammas would cancel
        constants[1] = (1 / (24 * dof * dof) - 0.25) / dof
    else:
        constants[1] = lgamma(0.5 * (dof + 1)) - lgamma(0.5 * dof) - 0.5 * log(0.5 * dof)
    for m in range(2, size + 1):
        constants[m] = constants[m - 2] + log1p((m - 2) / dof)

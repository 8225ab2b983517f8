# The density of a Gaussian plus a Student's t noise, as an integral over the noise's weight w.
#
# In axes where their sum is white at w = 1, the noise has a share of each variance. That variance
# is then  1 - share + share / w.  The integrand is smooth in log w, so the trapezium rule serves.

from libc.math cimport INFINITY, M_PI, exp, expm1, lgamma, log, sqrt

from .likelihood cimport Likelihood, rescale, total_of

cdef extern from *:
    const double NEGLIGIBLE "(27.0)"  # the logarithm of a term below the largest
    const double GAUSSIAN_DOF "(1e10)"

cdef struct Student:
    double dof
    double step      # in log w
    double constant  # the logarithm of that, times the density of log w at 0

# A sum of exponentials, as  exp(peak) sum,  and the nodes that it is over.
cdef struct LogSum:
    double peak, sum
    int first, last


cdef inline Student new_student(double dof, int size) noexcept nogil:
    cdef double half = 0.5 * dof, step = min(0.3, 0.6 / sqrt(half + 0.5 * size))
    cdef double density = half * log(half) - half - lgamma(half)
    if dof > 1e3:  # where that would cancel
        density = 0.5 * log(half / (2 * M_PI)) - (1 - 1 / (30 * half * half)) / (12 * half)
    return Student(dof, step, density + log(step))


cdef inline double log_density(const Student* t, const double* shares, const double* squares,
                               int size) noexcept nogil:
    """Of a whitened innovation with these squares, but for a standard normal's constant."""
    cdef LogSum total = sum_nodes(t, shares, squares, size)
    return total.peak if total.first > total.last else t.constant + total.peak + log(total.sum)


cdef inline double typical_weight(const Student* t, const double* shares, const double* squares,
                                  double* spreads, int size) noexcept nogil:
    """The one at which the gain on an axis, 1 / its variance, is the posterior's mean of that.

    `spreads` <- each gain's standard deviation over that gain. It has room for twice as many.
    """
    cdef LogSum total = sum_nodes(t, shares, squares, size), one
    cdef double* means = spreads + size
    cdef double above = 0, below = 0, probability, weight, gain
    cdef int node, i
    for i in range(size):
        means[i] = spreads[i] = 0
    for node in range(total.first, total.last + 1):
        one = LogSum(-INFINITY, 0, 0, 0)
        add_node(&one, t, node * t.step, shares, squares, size)
        probability, weight = exp(one.peak - total.peak) / total.sum, exp(node * t.step)
        for i in range(size):
            gain = 1 / (1 - shares[i] + shares[i] / weight)
            means[i] += probability * gain
            spreads[i] += probability * gain * gain
            above += probability * shares[i] * gain
            below += probability * shares[i] * gain / weight
    weight = above / below if above > 0 else 1
    for i in range(size):
        gain = 1 / (1 - shares[i] + shares[i] / weight)
        spreads[i] = sqrt(max(0.0, spreads[i] - means[i] ** 2)) / gain
    return weight


cdef inline LogSum sum_nodes(const Student* t, const double* shares, const double* squares,
                             int size) noexcept nogil:
    """Where the noise is as good as Gaussian there are no nodes, and the peak is the density."""
    cdef LogSum total = LogSum(-INFINITY, 0, 0, 0)
    cdef double fixed = 0, whole = 0, most, place
    cdef int node = 0, i
    for i in range(size):
        whole += 0.5 * squares[i]
        fixed += 0 if shares[i] else 0.5 * squares[i]
    if t.dof > GAUSSIAN_DOF or not whole < INFINITY:
        return LogSum(-whole, 1, 0, -1)
    # Each walk ends once no innovation at all could make a term count.
    while node * t.step > -690:
        most = add_node(&total, t, node * t.step, shares, squares, size) - fixed
        total.first = node
        if not most > total.peak - NEGLIGIBLE:
            break
        node -= 1
    while True:
        place = (total.last + 1) * t.step
        if not log_prior(t, place) + 0.5 * size * place - fixed > total.peak - NEGLIGIBLE:
            return total
        add_node(&total, t, place, shares, squares, size)
        total.last += 1


cdef inline double log_prior(const Student* t, double log_weight) noexcept nogil:
    return 0.5 * t.dof * (log_weight - expm1(log_weight))


cdef inline double add_node(LogSum* total, const Student* t, double log_weight,
                            const double* shares, const double* squares, int size) noexcept nogil:
    """Returns what its term would be for no innovation."""
    cdef double excess = expm1(-log_weight), square = 0, variance
    cdef Likelihood determinant = Likelihood(0, 1)
    cdef int i
    for i in range(size):
        variance = 1 + shares[i] * excess
        square += squares[i] / variance
        rescale(&determinant, variance)
    cdef double most = 0.5 * (t.dof * (log_weight + excess / (1 + excess)) + total_of(determinant))
    cdef double term = most - 0.5 * square
    if term > total.peak:
        total.peak, total.sum = term, 1 + total.sum * exp(total.peak - term)
    else:
        total.sum += exp(term - total.peak)
    return most

# A count against the Gaussian of its predictor: its probability, and the *site* that stands for it.
#
# A site is a made-up Gaussian measurement of the predictor, which gives it the posterior's mean and
# variance. The integrals take the trapezium rule, with nodes centred and scaled at the mode.

from libc.math cimport INFINITY, cosh, exp, fabs, lgamma, log, log1p, sinh, sqrt

from ..base.problem cimport POISSON, Family
from .likelihood cimport LOG_ROOT_TWO_PI

cdef struct Count:
    Family family
    double value, trials

# The log-probability of a count but for its constant, and its first two derivatives.
cdef struct Terms:
    double value, slope, bend

# The measurement is  mean + (the predictor's variance + variance) slope.
cdef struct Site:
    double log_probability, slope, variance

# Weighted sums of the offset x from the mode, and of the fall g in the count's slope.
cdef struct Sums:
    double one, x, xx, g, xg


cdef inline Terms terms_at(Count c, double predictor) noexcept nogil:
    cdef double odds, rate
    if c.family == POISSON:
        rate = exp(predictor)
        return Terms(c.value * predictor - rate, c.value - rate, rate)
    # In terms of the rarer outcome, which keeps its digits.
    cdef double rare = c.value if predictor < 0 else c.trials - c.value
    odds = exp(-fabs(predictor))
    rate = c.trials * odds / (1 + odds)
    return Terms(-rare * fabs(predictor) - c.trials * log1p(odds),
                 rare - rate if predictor < 0 else rate - rare, rate / (1 + odds))


cdef inline double constant_of(Count c) noexcept nogil:
    if c.family == POISSON:
        return -lgamma(c.value + 1)
    return lgamma(c.trials + 1) - lgamma(c.value + 1) - lgamma(c.trials - c.value + 1)


cdef inline double middle_of(Count c) noexcept nogil:
    """Near the count's own peak; or if it has none, where it starts to fall."""
    return log(c.value + 0.5) - (0 if c.family == POISSON else log(c.trials - c.value + 0.5))


cdef inline double find_mode(Count c, double mean, double variance) noexcept nogil:
    """Its offset from the mean, by Newton's method within a bracket."""
    cdef double middle = middle_of(c) - mean, reach = 1 + log1p(variance * (c.value + c.trials))
    cdef double low = min(0.0, middle) - reach, high = max(0.0, middle) + reach
    cdef double x = middle * variance / (variance + 1 / terms_at(c, mean + middle).bend)
    cdef double last = INFINITY, excess, step
    cdef Terms t
    cdef int _
    for _ in range(200):
        t = terms_at(c, mean + x)
        excess = variance * t.slope - x
        if excess > 0:
            low = x
        else:
            high = x
        step = excess / (1 + variance * t.bend)
        if step * step * (1 + variance * t.bend) <= 1e-12 * min(variance, 1.0):
            return x + step
        if not (low < x + step < high and fabs(step) < 0.5 * last):
            step = 0.5 * (low + high) - x
        x, last = x + step, fabs(step)
    return x


cdef inline Site find_site(Count c, double mean, double variance) noexcept nogil:
    cdef double mode = find_mode(c, mean, variance) if variance else 0
    cdef Terms peak = terms_at(c, mean + mode)
    cdef double width = sqrt(variance / (1 + variance * peak.bend))
    cdef double widest = 1e12 * max(variance, 1.0)  # A site that only tilts has no end of variance.
    cdef Site site = Site(constant_of(c) + peak.value, peak.slope, min(1 / peak.bend, widest))
    if variance:
        site.log_probability -= 0.5 * mode * mode / variance
    if variance * peak.bend > 1:
        site.slope = mode / variance
    if not width > 1e-5:  # where Laplace's method has all the digits that a sum would keep
        site.log_probability -= 0.5 * log1p(variance * peak.bend)
        return site
    cdef Sums s = integrate(c, mean, variance, mode, width, peak)
    cdef double x = s.x / s.one, g = s.g / s.one
    # By Stein's identity, the narrowing is the covariance of x and g. So nothing is subtracted.
    cdef double narrowing = s.xg / s.one - x * g, spread = s.xx / s.one - x * x
    site.log_probability += log(s.one / sqrt(variance)) - LOG_ROOT_TWO_PI
    site.variance = spread / narrowing if spread < widest * narrowing else widest
    site.slope = (mode + x) / variance if variance > site.variance else peak.slope - g
    return site


cdef inline Sums integrate(Count c, double mean, double variance, double mode, double width,
                           Terms peak) noexcept nogil:
    """A wide posterior may end at a wall. The nodes then crowd there, and spread out by sinh."""
    cdef double wall = middle_of(c) - mean - mode, step = 0.6 * width, x, weight, exponent
    cdef bint is_near = fabs(wall) < 10 * width + 3, crowds = is_near and width > 2
    cdef Sums s = Sums(0, 0, 0, 0, 0)
    cdef Terms t
    cdef int node, way
    if is_near:
        step = 0.06 if crowds else min(step, 0.3)
    for way in range(-1, 2, 2):
        node = way > 0
        while True:
            x = wall + 2 * sinh(node * step) if crowds else node * step
            t = terms_at(c, mean + mode + x)
            exponent = t.value - peak.value - x * (mode + 0.5 * x) / variance
            if exponent > -28:
                weight = exp(exponent) * step * (2 * cosh(node * step) if crowds else 1)
                add_node(&s, weight, x, peak.slope - t.slope)
            elif not x * way < 0:
                break
            node += way
    return s


cdef inline void add_node(Sums* s, double weight, double x, double g) noexcept nogil:
    s[0] = Sums(s.one + weight, s.x + weight * x, s.xx + weight * x * x, s.g + weight * g,
                s.xg + weight * x * g)

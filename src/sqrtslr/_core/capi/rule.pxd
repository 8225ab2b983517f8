# From the public description of a rule to the core's. Each function returns a public status.

from libc.math cimport fabs
from libc.string cimport memcpy

from ..base.arena cimport Arena, take_dirty
from ..base.problem cimport AXES, MAX_POINTS, TAYLOR, Rule
from ..regress.rules cimport find_errors, made_exact, plain_rule, rule_of_nodes, unscented_rule

cimport sqrtslr.capi as c


cdef inline int read_rule(Rule* rule, Arena* arena, const c.sqrtslr_options* options, int n,
                          int widest) noexcept nogil:
    """For n dimensions. A cubature's nodes have the `widest` map's, of which it takes the first."""
    if options.rule == c.SQRTSLR_CUBATURE:
        return read_nodes(rule, arena, options, n, widest)
    if options.rule == c.SQRTSLR_UNSCENTED:
        if unscented_rule(rule, n, options.alpha, options.beta, options.kappa):
            return c.SQRTSLR_BAD_RULE
    elif options.rule in (c.SQRTSLR_SPHERICAL_RADIAL, c.SQRTSLR_TAYLOR):
        rule[0] = plain_rule(TAYLOR if options.rule == c.SQRTSLR_TAYLOR else AXES, n)
    else:
        return c.SQRTSLR_BAD_RULE
    return c.SQRTSLR_OK


cdef inline int read_nodes(Rule* rule, Arena* arena, const c.sqrtslr_options* options, int n,
                           int widest) noexcept nogil:
    cdef Py_ssize_t count = options.node_count, k
    if not 0 < count <= MAX_POINTS or options.nodes == NULL or options.weights == NULL:
        return c.SQRTSLR_BAD_RULE
    for k in range(count):
        if not options.weights[k] > 0:
            return c.SQRTSLR_BAD_RULE
    cdef double* nodes = <double*>take_dirty(arena, count * n, sizeof(double))
    if not arena.failed:
        for k in range(count):
            memcpy(nodes + k * n, options.nodes + k * widest, n * sizeof(double))
    cdef Rule given = rule_of_nodes(arena, n, <int>count, nodes, options.weights)
    cdef double* errors = <double*>take_dirty(arena, (n + 1) * (n + 1), sizeof(double))
    if arena.failed:
        return c.SQRTSLR_NO_MEMORY
    find_errors(&given, errors)
    for k in range((n + 1) * (n + 1)):
        if not fabs(errors[k]) <= 1e-9:
            return c.SQRTSLR_BAD_RULE
    rule[0] = made_exact(&given, arena)
    return c.SQRTSLR_OK

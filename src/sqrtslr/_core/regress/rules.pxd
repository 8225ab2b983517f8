# Building the rules, and what makes one unfit.

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from ..base.arena cimport Arena, take_dirty
from ..base.codes cimport (
    ACCEPTED, BAD_ALPHA, BAD_KAPPA, INDEFINITE, NEGATIVE_WEIGHT, TOO_MANY_ENTRIES, Refusal,
)
from ..base.native cimport interrupted_after
from ..base.problem cimport AXES, CENTRE, MAX_ENTRIES, NODES, Map, Rule, RuleKind, varying_entries


cdef inline Rule plain_rule(RuleKind kind, int dimension) noexcept nogil:
    """With AXES, the spherical-radial rule."""
    return Rule(kind, dimension, sqrt(dimension), 1, 0, 0, NULL, NULL, NULL, NULL)


cdef inline Refusal unscented_rule(Rule* rule, int dimension, double alpha, double beta,
                                   double kappa) noexcept nogil:
    cdef double square = alpha * alpha * (dimension + kappa)
    rule[0] = Rule(AXES, dimension, sqrt(square), dimension / square,
                   beta + alpha * alpha * kappa / dimension, 0, NULL, NULL, NULL, NULL)
    if not 1e-8 <= alpha <= 1e8:
        return BAD_ALPHA
    if not 0 < square < INFINITY:
        return BAD_KAPPA
    return ACCEPTED if 0 <= rule.gamma < INFINITY else INDEFINITE


cdef inline Rule rule_of_nodes(Arena* arena, int dimension, int count, const double* nodes,
                               const double* weights) noexcept nogil:
    """It points at the nodes and the weights, which are positive."""
    cdef double* roots = <double*>take_dirty(arena, count, sizeof(double))
    cdef int p
    if not arena.failed:
        for p in range(count):
            roots[p] = sqrt(weights[p])
    return Rule(NODES, dimension, 0, 0, 0, count, nodes, weights, roots, NULL)


cdef inline void find_errors(const Rule* rule, double* errors) noexcept nogil:
    """The second moments of (z, 1) less the identity, by rows: all zero if exact to degree 2."""
    cdef Py_ssize_t n = rule.dimension, p, i, j
    cdef const double* node
    cdef double* row
    cdef double term
    memset(errors, 0, (n + 1) * (n + 1) * sizeof(double))
    for p in range(rule.count):
        node = rule.nodes + p * n
        if not interrupted_after(n * n):
            for i in range(n + 1):
                row, term = errors + i * (n + 1), rule.weights[p] * (node[i] if i < n else 1)
                if term:
                    for j in range(n):
                        row[j] += term * node[j]
                row[n] += term
    for i in range(n + 1):
        errors[i * (n + 2)] -= 1


cdef inline Rule made_exact(const Rule* given, Arena* arena) noexcept nogil:
    """A copy of a rule that is nearly exact to degree 2, with the rest taken out.

    That rest would be an error of the same share of a vague prior.
    """
    cdef Py_ssize_t n = given.dimension, count = given.count, p, i, j
    cdef double* nodes = <double*>take_dirty(arena, count * n, sizeof(double))
    cdef double* weights = <double*>take_dirty(arena, count, sizeof(double))
    cdef double* errors = <double*>take_dirty(arena, (n + 1) * (n + 2), sizeof(double))
    cdef Rule rule = Rule(NODES, <int>n, 0, 0, 0, <int>count, nodes, weights, NULL, NULL)
    cdef int _
    if arena.failed:
        return rule
    cdef const double* first = errors + n * (n + 1)
    cdef double* change = errors + (n + 1) * (n + 1)
    memcpy(nodes, given.nodes, count * n * sizeof(double))
    memcpy(weights, given.weights, count * sizeof(double))
    # Newton's method, which squares the errors.
    for _ in range(2):
        find_errors(&rule, errors)
        for p in range(count):
            weights[p] /= 1 + first[n]
            for j in range(n):
                change[j] = first[j] - 0.5 * first[n] * nodes[p * n + j]
            if not interrupted_after(n * n):
                for i in range(n):
                    if nodes[p * n + i]:
                        for j in range(n):
                            change[j] += 0.5 * nodes[p * n + i] * errors[i * (n + 1) + j]
            for j in range(n):
                nodes[p * n + j] -= change[j]
    return rule_of_nodes(arena, <int>n, <int>count, nodes, weights)


cdef inline size_t entries_of(const Rule* rule, const Map* map) noexcept nogil:
    """The most numbers that one regression evaluates."""
    cdef size_t points = rule.count if rule.kind == NODES else 2 * rule.dimension
    cdef size_t most = (1 if rule.kind == CENTRE else points + 1) * max(
        varying_entries(map), <size_t>max(map.n + map.noise_size, map.output.size)
    )
    cdef int k
    for k in range(map.restriction_count):
        most = max(most, entries_of(&rule.restricted[k], map.restrictions[k].map))
    return most


cdef inline Refusal check_rule(const Rule* rule, const Map* map) noexcept nogil:
    if entries_of(rule, map) > MAX_ENTRIES:
        return TOO_MANY_ENTRIES
    # An average of factors has no place for a negative weight.
    return NEGATIVE_WEIGHT if rule.outer > 1 + 1e-15 and varying_entries(map) else ACCEPTED

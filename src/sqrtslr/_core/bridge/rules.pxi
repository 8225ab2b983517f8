# The rules, for Python, which words their refusals.


@cython.final
cdef class CoreRule:
    cdef Rule rule
    cdef Arena arena
    cdef object owners
    cdef readonly Refusal refusal

    def __dealloc__(self):
        release(&self.arena)

    @staticmethod
    def of_kind(str kind, int dimension):
        cdef CoreRule self = CoreRule()
        self.rule = plain_rule({"axes": AXES, "taylor": TAYLOR, "centre": CENTRE}[kind], dimension)
        return self

    @staticmethod
    def unscented(int dimension, double alpha, double beta, double kappa):
        cdef CoreRule self = CoreRule()
        self.refusal = unscented_rule(&self.rule, dimension, alpha, beta, kappa)
        return self

    @staticmethod
    def of_nodes(nodes, weights, bint exact):
        """C-ordered (p, n) and (p,). If they are not yet `exact`, they are made so."""
        cdef CoreRule self = CoreRule()
        self.owners = nodes, weights
        self.rule = rule_of_nodes(&self.arena, nodes.shape[1], len(weights),
                                  <const double*>address_of(nodes),
                                  <const double*>address_of(weights))
        if not exact:
            with Signals():
                self.rule = made_exact(&self.rule, &self.arena)
        if self.arena.failed:
            raise MemoryError
        return self

    @property
    def gamma(self):
        return self.rule.gamma

    def moment_errors(self):
        """As `find_errors` gives them, (n + 1, n + 1)."""
        errors = empty((self.rule.dimension + 1,) * 2)
        with Signals():
            find_errors(&self.rule, <double*>address_of(errors))
        return errors

    def check(self, CoreMap map):
        """Whether it can regress the map, and how many numbers that evaluates."""
        return check_rule(&self.rule, &map.map), entries_of(&self.rule, &map.map)

# What rounding may do to a step: the checks, and the rank of singular factors.

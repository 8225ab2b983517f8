# Corollary 1: from a map and a Gaussian to an affine conditional.

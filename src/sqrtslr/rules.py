"""Rules for linearising a function about a Gaussian.

Sigma points are ``mean + chol @ z`` for the rule's nodes z, with the lower Cholesky factor.
"""

from ._rules import Cubature, GaussHermite, Rule, SphericalRadial, Taylor, Unscented
from ._stored import publish as _publish

__all__ = ["Cubature", "GaussHermite", "Rule", "SphericalRadial", "Taylor", "Unscented"]

_publish(globals())

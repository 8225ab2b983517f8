"""Rules for linearising a function about a Gaussian.

Sigma points are ``mean + chol @ z`` for the rule's nodes z, with the lower Cholesky factor.
"""

from ._base.names import publish as _publish
from ._rules import Cubature, GaussHermite, Rule, SphericalRadial, Taylor, Unscented

__all__ = ["Cubature", "GaussHermite", "Rule", "SphericalRadial", "Taylor", "Unscented"]

_publish(globals())

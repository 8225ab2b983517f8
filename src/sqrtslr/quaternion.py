"""The operations on rotations that a model needs, on numbers and under `trace`.

A quaternion is (x, y, z, w), as in SciPy's ``Rotation``. It need not have a length of 1, and q and
-q are the same rotation. Leading axes broadcast.
"""

from ._base.names import publish as _publish
from ._quaternion import conjugate, exp, log, multiply, rotate

__all__ = ["conjugate", "exp", "log", "multiply", "rotate"]

_publish(globals())

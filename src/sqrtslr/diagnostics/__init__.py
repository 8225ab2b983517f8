"""Checks that an estimate's errors are as large as it says, and no larger.

Under a correct linear Gaussian model both statistics are chi-square. Values above the bounds
mean that the estimate is too sure of itself, and values below that it is too cautious.
"""

from .._base.names import publish as _publish
from ._consistency import Consistency, nees, nis

__all__ = ["Consistency", "nees", "nis"]

_publish(globals())

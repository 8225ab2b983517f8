"""Plots of estimates and of their consistency. They need matplotlib: install sqrtslr[plot].

Each draws on the axes that it is given, or on a new figure, and returns the axes.
"""

from .._base.names import publish as _publish
from ._modes import modes
from ._plots import consistency, states, track

__all__ = ["consistency", "modes", "states", "track"]

_publish(globals())

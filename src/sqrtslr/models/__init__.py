"""Ready transitions and sensors, each compiled or linear.

Where a parameter may be a string, the string names a per-step input.
"""

from .._stored import publish as _publish
from ._sensors import bearing, position, range, range_bearing, stack
from ._turn import coordinated_turn

__all__ = ["bearing", "coordinated_turn", "position", "range", "range_bearing", "stack"]

_publish(globals())

"""Ready transitions and sensors, each compiled or linear.

Where a parameter may be a string, the string names a per-step input.
"""

from .._base.names import publish as _publish
from ._attitude import attitude, direction
from ._counts import binomial, poisson
from ._integrators import constant_acceleration, constant_velocity
from ._linear_sde import linear_sde
from ._sde import sde
from ._sensors import bearing, position, range, range_bearing, stack
from ._turn import coordinated_turn

__all__ = [
    "attitude",
    "bearing",
    "binomial",
    "constant_acceleration",
    "constant_velocity",
    "coordinated_turn",
    "direction",
    "linear_sde",
    "poisson",
    "position",
    "range",
    "range_bearing",
    "sde",
    "stack",
]

_publish(globals())

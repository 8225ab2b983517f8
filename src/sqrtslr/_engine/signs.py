"""Noticing a function that tells a quaternion q from -q, which are the same rotation."""

import numpy as np

from .._base.checks import Array
from .._base.errors import InputWarning, warn
from .._base.space import Space
from .._conditional import Part
from .._sources.host import Host, attempt, trial_points
from .._sources.matrices import Fixed, Selection
from .._sources.python import PythonFunction
from .._sources.source import Site


def check_signs(part: Part, site: Site, output: Space) -> None:
    """Warn if an output that is no rotation changes with the sign of one in the state."""
    if not output.plain:
        return
    for first in site.space.rotations:
        _, (point, track, row), _ = trial_points(site, may_be_single=False)
        flipped = point.copy()
        flipped[first : first + 4] *= -1
        one, other = (attempt(_value, part, site, x, track, row) for x in (point, flipped))
        if one is None or other is None or not one.size == other.size == output.size:
            return
        change = np.abs(one - other)
        change[list(output.angles)] = np.abs(np.sin(change[list(output.angles)] / 2))
        for k in output.plain:
            if change[k] > 1e-3 * (abs(one[k]) + abs(other[k])) + 1e-9:
                warn(
                    f"component {k} of {site.label} changes with the sign of the quaternion at "
                    f"component {first} of the state, though q and -q are the same rotation; if it "
                    f"is part of a quaternion, give that conditional rotations=[...]",
                    InputWarning,
                )
                return


def _value(part: Part, site: Site, point: Array, track: int, row: int) -> Array | None:
    mean = part.mean
    if isinstance(mean, PythonFunction):
        host = Host(mean.callee, site.label, mean.reader(site)(site.inputs), ())
        return host.result(point, track, row).ravel()
    if isinstance(mean, Selection):
        return point.take(mean.components or range(len(point)))
    return mean.array @ point if isinstance(mean, Fixed) else None

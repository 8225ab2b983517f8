"""What a gate lets pass, and when its rejections mean that a sensor is locked out."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from .._base.checks import MAX_COMPONENTS, Array, count
from .._base.errors import GateWarning, InputError, warn
from .._conditional import Conditional
from .._core.reports import Rejections


def gate_limits(gate: float | None, size: int) -> Array | None:
    """Return the largest NIS that passes, for each number of observed components."""
    if gate is None:
        return None
    return _quantiles(gate, count(size, "the size of y", 1, MAX_COMPONENTS))


@functools.lru_cache(maxsize=64)
def _quantiles(probability: float, size: int) -> Array:
    from scipy.special import chdtri

    return np.concatenate([[0], chdtri(np.arange(1, size + 1), 1 - probability)])


def require_no_counts(gate: float | None, sensor: Conditional) -> None:
    """Refuse to gate rows with counts."""
    if gate and sensor._has_counts:
        raise InputError(
            "gate cannot judge counts, whose NIS is not chi-square: it would reject every rare "
            "event; give the stack's other sensors gates of their own"
        )


def lock_out(gate: float | None, sensor: Conditional) -> int:
    """Count the rejections in a row that neither chance nor a burst of outliers explains."""
    gates: Iterable[float | None] = gate, *(part.gate for part in sensor._parts)
    chance = 1 - min(filter(None, gates), default=1)
    return max(15, math.ceil(math.log(1e-12) / math.log(min(max(chance, 1e-3), 1 - 1e-9))))


def warn_of_lock_out(streak: Rejections, place: str) -> None:
    """Warn of rejections in a row, the first at this place."""
    which = "" if streak.component is None else f" of y's component {streak.component}"
    warn(
        f"the gate rejected {streak.length} measurements{which} in a row, starting{place}, "
        f"so the filter has probably locked them out and its estimate is wrong; raise the process "
        f"noise, widen the prior, or drop the gate",
        GateWarning,
    )

"""Wording the warnings about a result that was computed, but may be wrong."""

from .._base.errors import GateWarning, PrecisionWarning, RotationWarning, warn
from .._core.base.codes import Cause
from .._core.reports import Diagnosis

# Each cause, and what helps apart from more digits.
_CAUSES = {
    Cause.RESOLUTION: (
        "the spread of the state's component {} is below the resolution of its mean",
        "use a local origin",
    ),
    Cause.SHARP_SENSOR: (
        "the noise of the measurement's component {} is below the resolution of its prediction",
        "narrow a vague prior, or use a local origin",
    ),
    Cause.CANCELLATION: (
        "the spread of the state's component {} is below the rounding of the numbers it came from",
        "narrow a vague prior, or use a local origin",
    ),
    Cause.ROUND_OFF: (
        "the filter forgets so slowly that rounding piles up in the state's component {}",
        "add process noise, or use a local origin",
    ),
    Cause.MEASURED_ROUND_OFF: (
        "the filter forgets so slowly that rounding piles up in the measurement's component {}",
        "add process noise, narrow a vague prior, or use a local origin",
    ),
    Cause.NEAR_MISS: (
        "the measurement's component {} is too near what one mode knows exactly to rule it out",
        "give the sensor its noise, or use a local origin",
    ),
}


def warn_of_diagnosis(diagnosis: Diagnosis, single: bool, place: str) -> None:
    """Warn that rounding, an unheard sensor or a wide rotation may have spoilt a result here."""
    k = diagnosis.component
    if diagnosis.cause == Cause.STARVED:
        warn(
            f"the sensor of the measurement's component {k} has had weights below "
            f"0.01 for most of a long stretch, which shows{place}, so it is faulty or the estimate "
            f"has lost the track; raise the process noise or dof, widen the prior, or iterate",
            GateWarning,
        )
        return
    if diagnosis.cause == Cause.HALF_TURN:
        warn(
            f"the result may be wrong{place}: the angle or rotation at component {k} "
            f"is so uncertain that its sigma points pass a half turn; narrow the prior or the "
            f"noise, measure it more often, or use Taylor() or Unscented with a small alpha",
            RotationWarning,
        )
        return
    cause, remedy = _CAUSES[diagnosis.cause]
    precision = "float32" if single else "float64"
    if diagnosis.in_float32:
        precision, remedy = "float32, which a model's function computes in", f"{remedy} or float64"
    elif single:
        remedy += " or float64"
    if diagnosis.amplified:
        remedy = f"the rule's small alpha magnifies rounding, so raise alpha towards 1, or {remedy}"
    warn(
        f"the result may be inaccurate{place}: {cause.format(k)} in {precision}; {remedy}",
        PrecisionWarning,
    )

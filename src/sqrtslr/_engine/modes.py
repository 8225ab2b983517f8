"""What the engine does only for a model with modes."""

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .._base.space import Space
from .._gaussian import Gaussian
from .binding import BoundConditional


def role_of(mode: int | None, moving: bool) -> str:
    """Name the transition or the observation, of a mode if there are any."""
    return ("the " if mode is None else f"mode {mode}'s ") + (
        "transition" if moving else "observation"
    )


def require_alike(spaces: list[Space], what: str) -> None:
    """Refuse modes whose outputs differ in their size or their angles."""
    shown = [(space.size, sorted(space.angles)) for space in spaces]
    for k, (size, angles) in enumerate(shown):
        if (size, angles) != shown[0]:
            raise InputError(
                f"the modes must share the {what}, but mode 0 has {shown[0][0]} components with "
                f"angles={shown[0][1]}, and mode {k} has {size} with angles={angles}"
            )


def require_alike_sensors(bounds: list[BoundConditional]) -> None:
    """Refuse modes whose sensors differ in what they measure, or in what their own gates judge."""
    require_alike([bound.output for bound in bounds], "measurement")
    first = bounds[0]
    for k, bound in enumerate(bounds):
        if bound.counted != first.counted:
            raise InputError(f"modes 0 and {k} must agree on which components are counts")
        differs = (bound.gated, bound.sizes) != (first.gated, first.sizes)
        if differs and any(first.gated + bound.gated):
            raise InputError(
                f"a sensor's gate rejects only what it does in every mode, so the modes must "
                f"stack sensors of the same sizes, with gates on the same ones; modes 0 and "
                f"{k} do not"
            )


def mixed_prior(priors: list[Gaussian], probabilities: Array) -> Gaussian:
    """Find the moments of the modes' priors."""
    means = np.broadcast_arrays(*(prior.mean for prior in priors))
    mean, columns = np.tensordot(probabilities, means, 1), []
    for root, own, prior in zip(np.sqrt(probabilities), means, priors, strict=True):
        chol = np.broadcast_to(prior.chol, (*own.shape, own.shape[-1]))
        columns += [root * chol, root * (own - mean)[..., None]]
    return Gaussian(mean, factor=np.concatenate(columns, axis=-1))

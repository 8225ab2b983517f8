"""What the engine does only for a model with modes."""

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .._base.space import Space
from .._gaussian import Gaussian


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


def mixed_prior(priors: list[Gaussian], chances: Array) -> Gaussian:
    """Find the moments of the modes' priors."""
    means = np.broadcast_arrays(*(prior.mean for prior in priors))
    mean, columns = np.tensordot(chances, means, 1), []
    for root, own, prior in zip(np.sqrt(chances), means, priors, strict=True):
        chol = np.broadcast_to(prior.chol, (*own.shape, own.shape[-1]))
        columns += [root * chol, root * (own - mean)[..., None]]
    return Gaussian(mean, factor=np.concatenate(columns, axis=-1))

"""State-space models."""

import functools
from typing import Any

from ._base.checks import all_finite, flag, instance
from ._base.errors import InputError
from ._base.stored import Immutable
from ._conditional import Conditional
from ._gaussian import Gaussian
from ._sources.flow import Flow


class Model(Immutable):
    """A prior, a transition and an observation.

    At step k the state moves with the inputs of step k, and then ``y[k]`` observes it.

    Parameters
    ----------
    prior : Gaussian
        Of n components; one for all tracks, or one for each.
    transition : Conditional
        From n components to n.
    observation : Conditional
        From n components to m.
    predict_first : bool, default True
        The prior is one step before ``y[0]``. If False it is at ``y[0]``, and the first transition
        is skipped.

    Attributes
    ----------
    prior : Gaussian
    transition, observation : Conditional
    predict_first : bool
    """

    prior: Gaussian
    transition: Conditional
    observation: Conditional
    predict_first: bool
    # The estimators' last set-up, after the key and options that it was for.
    _recent: tuple[Any, Any, Any] = (None, None, None)
    _last_call: Any = None  # if it was a plain one, which can be repeated

    def __init__(
        self,
        prior: Gaussian,
        transition: Conditional,
        observation: Conditional,
        *,
        predict_first: bool = True,
    ) -> None:
        instance(prior, "prior", Gaussian)
        if prior.mean.dtype != object and not all_finite(prior.mean):
            raise InputError("the prior's mean must be finite; it may come from a failed track")
        instance(transition, "transition", Conditional)
        instance(observation, "observation", Conditional)
        if transition._has_counts:
            raise InputError("poisson and binomial are sensors, and cannot be a transition")
        if transition._is_heavy and (transition._is_restricted or prior.rotations):
            raise InputError(
                "a transition with dof cannot have on or rotations; for heavy tails in some "
                "components alone, stack parts that each take the whole state"
            )
        if transition._is_gated:
            raise InputError("gate is for observations; a transition has no measurement to reject")
        if transition._is_restricted:
            _require_own_components(transition)
        else:
            prior = _suited_prior(prior, transition)
        vars(self).update(
            prior=prior,
            transition=transition,
            observation=observation,
            predict_first=flag(predict_first, "predict_first"),
        )

    @property
    def _modes(self) -> tuple["Model", ...]:
        return (self,)

    def _with_modes(self, modes: list["Model"]) -> "Model":
        return modes[0]

    @functools.cached_property
    def _takes(self) -> frozenset[str]:
        return self.transition._takes | self.observation._takes

    @functools.cached_property
    def _spans_state(self) -> bool:
        return self.transition._spans_state and self.observation._spans_state

    def _prior_for(self, tracks: int | None) -> Gaussian:
        """Return the prior, once it is known to suit a batch of `tracks`, or one track."""
        prior = self.prior
        if prior._maybe_batch and len(prior.mean) == tracks and self.transition._size is None:
            raise InputError(
                f"the prior's mean of shape ({tracks}, 1) could be one state or one for each "
                f"track; pass a flat mean for the first, or std of that shape for the second"
            )
        if prior.mean.ndim == 2 and len(prior.mean) != tracks:
            has = "is one track" if tracks in (None, 1) else f"are {tracks} tracks"
            raise InputError(
                f"the prior is for a batch of {len(prior.mean)}, with a mean of shape "
                f"{prior.mean.shape}, but there {has}"
            )
        return prior

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._fields().items())
        return f"Model({shown})"


def _suited_prior(prior: Gaussian, transition: Conditional) -> Gaussian:
    if prior._maybe_batch and transition._size == 1:
        prior = prior._as_batch()
    n = prior.mean.shape[-1]
    if transition._size not in (None, n):
        raise InputError(
            f"the transition gives {transition._size} components, but the prior has {n}"
        )
    first, *others = transition._parts
    if prior.rotations and isinstance(first.mean, Flow):
        raise InputError("sde cannot follow rotations; give it on, and stack a transition for them")
    if not any(part.rotations for part in others):  # Else their places are not yet known.
        require_same_rotations(prior, first.rotations)
    return prior


def _require_own_components(transition: Conditional) -> None:
    """Refuse a transition with `on` that leaves open what it writes, or the state's angles."""
    parts, written = transition._parts, list[int]()
    for part in parts:
        if isinstance(part.on, tuple):
            written += part.on
            if part.size not in (None, len(part.on)):
                raise InputError(
                    f"the transition gives {part.size} components, but is on {len(part.on)}"
                )
        elif len(parts) > 1:
            raise InputError("if one part of a stacked transition has on, each must list its own")
        elif part.angles or part.rotations:
            raise InputError(
                f"a transition's angles and rotations are the state's, so they cannot move with "
                f"the input {part.on!r}; list the components in on"
            )
    if len(set(written)) < len(written):
        raise InputError(f"the parts of a stacked transition must not share components: {written}")


def require_gaussian_motion(transition: Conditional) -> None:
    """Refuse heavy tails, which only later measurements can tell the weight of."""
    if transition._is_heavy:
        raise InputError(
            "dof on a transition needs iterated_smooth; for a filter, use a Switching model with a "
            "mode for the jumps"
        )


def require_same_rotations(prior: Gaussian, rotations: tuple[int, ...]) -> None:
    """Refuse a transition whose `rotations` are not the prior's."""
    if rotations != prior.rotations:
        raise InputError(
            f"the prior and the transition disagree: the prior has rotations="
            f"{list(prior.rotations)}, and the transition rotations={list(rotations)}"
        )

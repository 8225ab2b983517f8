"""Models that switch between modes."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._base.checks import FLOAT32, FLOAT64, Array, count, finite_array, frozen, instance
from ._base.errors import InputError
from ._base.stored import Immutable
from ._conditional import Conditional
from ._model import Model

_MOST_MODES = 256


class Switching(Immutable):
    """A model that is in one of K modes at each step. The modes follow a Markov chain.

    It goes wherever a `Model` does, and is filtered by the interacting multiple model method.
    Results hold the moments of the mixture, and each mode's probability in `modes`.

    A gate rejects a measurement only if it would in every mode. Rotations, `iterated_smooth`, and
    a smoothed result's `sample` and `cross_cov` are not supported.

    Parameters
    ----------
    models : sequence of K Model
        Their states, and their measurements, have the same components and angles. Each starts
        from its own prior.
    switch : array_like, shape (K, K)
        Entry (i, j) is the probability of a step from mode i to mode j. Each row sums to 1.
    start : array_like, shape (K,), optional
        The probabilities at the prior's time. By default they are equal.

    Attributes
    ----------
    models : tuple of Model
    switch : ndarray, shape (K, K)
    start : ndarray, shape (K,)
    """

    models: tuple[Model, ...]
    switch: Array
    start: Array
    _recent: tuple[Any, Any, Any] = (None, None, None)  # as a Model's

    def __init__(
        self, models: Sequence[Model], switch: ArrayLike, start: ArrayLike | None = None
    ) -> None:
        if not np.iterable(models):
            raise InputError(f"models must be a sequence of Model, got {type(models).__name__}")
        models = tuple(models)
        size = count(len(models), "the number of models", 1, _MOST_MODES)
        for k, model in enumerate(models):
            instance(model, "each of models", Model)
            _require_suited(model, k, models[0])
        start = np.full(size, 1 / size) if start is None else start
        vars(self).update(
            models=models,
            switch=probabilities(switch, "switch", (size, size)),
            start=probabilities(start, "start", (size,)),
        )

    @property
    def _modes(self) -> tuple[Model, ...]:
        return self.models

    def _with_modes(self, modes: list[Model]) -> "Switching":
        return Switching(modes, self.switch, self.start)

    @functools.cached_property
    def _takes(self) -> frozenset[str]:
        return frozenset().union(*(model._takes for model in self.models))

    @functools.cached_property
    def _spans_state(self) -> bool:
        return all(model._spans_state for model in self.models)

    def _fields(self) -> dict[str, Any]:
        return {"models": self.models, "switch": self.switch, "start": self.start}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._fields().items())
        return f"Switching({shown})"


AnyModel: TypeAlias = Model | Switching


def require_model(model: object, name: str = "model") -> None:
    """Check for a Model or a Switching."""
    if not isinstance(model, Switching):
        instance(model, name, Model)


def refuse_with_modes(feature: str, remedy: str = "") -> NoReturn:
    """Say that a Switching model cannot have this."""
    raise InputError(f"a Switching model does not support {feature}{'; ' * bool(remedy)}{remedy}")


def require_suited_sensor(sensor: Conditional, owner: str) -> None:
    """Refuse what a mode's sensor cannot have."""
    if sensor._has_rotations:
        refuse_with_modes(f"rotations, which {owner} has")


def _require_suited(model: Model, k: int, first: Model) -> None:
    if model.prior.rotations:
        refuse_with_modes(f"rotations, which mode {k} has")
    if model.transition._is_heavy:
        refuse_with_modes(f"dof on a transition, which mode {k} has")
    require_suited_sensor(model.observation, f"mode {k}")
    sizes = first.prior.mean.shape[-1], model.prior.mean.shape[-1]
    if sizes[0] != sizes[1]:
        raise InputError(
            f"the modes must share the state, but mode 0 has {sizes[0]} components and mode {k} "
            f"has {sizes[1]}; give each all of them, and let it keep those that it does not use"
        )
    if model.predict_first != first.predict_first:
        raise InputError(f"the modes must agree on predict_first, but modes 0 and {k} do not")


def probabilities(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    """Check for probabilities that sum to 1 along the last axis."""
    given = finite_array(value, name)
    if given.shape != shape:
        raise InputError(f"{name} must have shape {shape}, one for each model, got {given.shape}")
    if (given < 0).any():
        raise InputError(f"{name} must not have a negative probability, got {given.min():g}")
    array = np.array(given, FLOAT64, order="C")
    sums = array.sum(axis=-1, keepdims=True)
    worst = int(np.argmax(abs(sums - 1)))
    if abs(sums.flat[worst] - 1) > (1e-6 if given.dtype == FLOAT32 else 1e-9):
        which = f"each row of switch must sum to 1, but row {worst}" if array.ndim > 1 else name
        hint = "; it may be transposed" * (array.ndim > 1 and np.allclose(array.sum(axis=0), 1))
        demand = "" if array.ndim > 1 else " must sum to 1, but"
        raise InputError(f"{which}{demand} sums to {sums.flat[worst]:.10g}{hint}")
    return frozen(array / np.where(abs(sums - 1) > 1e-15, sums, 1))

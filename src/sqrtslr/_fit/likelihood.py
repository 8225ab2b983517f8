"""The log-likelihood as a function of a model's parameters, at many points at once."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._estimators.series import log_likelihood
from .._sources.inputs import Constant, Inputs, Shared
from .._switching import AnyModel, require_model
from .._tables.table import Table
from .ensemble import Ensemble, Member, member_of

_WORTH_JOINING = 3  # points in a call, for which a new ensemble pays
_MOST_NUMBERS = 1 << 22  # in the matrices of the models that are held at once


class Likelihood:
    """Of y, under the models that `build` makes. `options` go to `log_likelihood`."""

    def __init__(
        self,
        build: Callable[[Array], AnyModel],
        y: Array | Table,
        inputs: Mapping[str, Any] | None,
        options: dict[str, Any],
    ) -> None:
        self.build, self.y, self.inputs, self.options = build, y, inputs, options
        self.failure = ""  # the latest
        self._ensemble: Ensemble | None = None
        # Many tracks fill the vectors by themselves.
        self._may_join = isinstance(y, np.ndarray) and y.ndim < 3

    def model_at(self, params: Array) -> AnyModel:
        """Build a model."""
        model = self.build(params.copy())
        require_model(model, "the result of build")
        return model

    def of(self, model: AnyModel, y: ArrayLike | Table | None = None) -> float:
        """Run one model, and sum over the tracks."""
        rows = self.y if y is None else y
        return float(np.sum(log_likelihood(model, rows, inputs=self.inputs, **self.options)))

    def __call__(self, points: Array) -> Array:
        """Evaluate points of shape (k, p); minus infinity where the model fails."""
        totals, held = np.empty(len(points)), dict[int, Member]()
        for k, params in enumerate(points):
            # A model that cannot join is run at once: the next `build` may change what it reads.
            model = self._attempt(self.model_at, params)
            member = member_of(model) if model and self._may_join else None
            if member and self._joins(member, not k and len(points) >= _WORTH_JOINING):
                held[k] = member
                if len(held) * member.model._modes[0].prior.chol.size > _MOST_NUMBERS:
                    self._run_together(held, points, totals)
            else:
                totals[k] = self._alone(model)
        self._run_together(held, points, totals)
        return totals

    def _attempt(self, function: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return function(argument)
        except MemoryError:
            raise
        except Exception as error:
            self.failure = f"{type(error).__name__}: {error}"
            return None

    def _alone(self, model: AnyModel | None) -> float:
        total = None if model is None else self._attempt(self.of, model)
        return -math.inf if total is None else total

    def _joins(self, member: Member, may_found: bool) -> bool:
        if self._ensemble and member.form == self._ensemble.first.form:
            return True
        if not may_found or self._alone(member.model) == -math.inf:
            return False
        assert isinstance(self.y, np.ndarray)
        y = self.y.reshape(len(self.y), -1)
        self._ensemble = Ensemble(member, y, _for_all_tracks(self.inputs, member, y), self.options)
        # Its functions are traced now, while their globals are this member's.
        self._may_join = bool(np.isfinite(self._together([member])).all())
        return self._may_join

    def _together(self, members: list[Member]) -> Array:
        assert self._ensemble is not None
        try:
            return self._ensemble.log_likelihoods(members)
        except ValueError:  # Alone, each model runs or says why not.
            return np.full(len(members), np.nan)

    def _run_together(self, held: dict[int, Member], points: Array, totals: Array) -> None:
        if held:
            totals[list(held)] = self._together(list(held.values()))
        for k in held:
            if math.isnan(totals[k]):
                totals[k] = self._alone(self._attempt(self.model_at, points[k]))
        held.clear()


def _for_all_tracks(given: Any, member: Member, y: Array) -> dict[str, Any]:
    """Mark one track's inputs, which a batch might read another way."""
    inputs = Inputs(given, None, len(y))
    read = {name: inputs.get(name, "") for name in inputs.names if name in member.model._takes}
    return {name: (Shared if x.per_row else Constant)(x.array) for name, x in read.items()}

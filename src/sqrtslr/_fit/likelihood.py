"""The log-likelihood as a function of a model's parameters, at many points at once."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.errors import InputError
from .._core.base.codes import Output
from .._engine.estimate import estimate
from .._engine.setup import Options
from .._switching import AnyModel, require_model
from .._tables.table import Table
from .ensemble import Ensemble, Member, member_of
from .traced_build import TracedBuild

_WORTH_JOINING = 3  # points in a call, for which a new ensemble pays
_MOST_NUMBERS = 1 << 22  # in the models that are held at once


class Run(NamedTuple):
    """What the filter made of y, with the rows of all tracks along one axis."""

    total: float
    innovations: Array | None = None
    spreads: Array | None = None  # their lower factors

    @classmethod
    def of(cls, fields: dict[str, Any], track: Any = ...) -> "Run":
        """Take one track of the engine's fields, or all."""
        total = float(np.asarray(fields["log_likelihood"])[track].sum())
        if "spreads" not in fields:
            return cls(total)
        size = fields["spreads"].shape[-1]
        innovations, spreads = fields["innovations"][track], fields["spreads"][track]
        return cls(total, innovations.reshape(-1, size), spreads.reshape(-1, size, size))


_FAILED = Run(-math.inf)


class Likelihood:
    """Of y, under the models that `build` makes."""

    def __init__(
        self,
        build: Callable[[Array], AnyModel],
        y: Array | Table,
        inputs: Mapping[str, Any] | None,
        options: Options,
    ) -> None:
        self.build, self.y, self.inputs, self.options = build, y, inputs, options
        self.failure = ""  # the latest
        numbers = y._measured if isinstance(y, Table) else y
        self.row_numbers = numbers.size * (numbers.shape[-1] if numbers.ndim > 1 else 1)  # in a run
        self._ensemble: Ensemble | None = None
        self._traced = TracedBuild(build)
        # Many tracks fill the vectors by themselves.
        self._may_join = isinstance(y, np.ndarray) and y.ndim < 3

    def model_at(self, params: Array) -> AnyModel:
        """Build a model."""
        model = self.build(params.copy())
        require_model(model, "the result of build")
        if model._modes[0].observation._is_gated:
            raise InputError(
                "fit cannot use a sensor's gate, which would reward a model for rejecting "
                "measurements; give that sensor dof instead"
            )
        return model

    def of(self, model: AnyModel, y: ArrayLike | Table | None = None) -> float:
        """Run one model, perhaps on y in another container. A failure is raised."""
        return self._run(model, Output.LIKELIHOOD, y).total

    def runs(self, points: Array, with_rows: bool = False) -> list[Run]:
        """Evaluate points of shape (k, p). Where the model fails, the total is minus infinity."""
        output = Output.INNOVATIONS if with_rows else Output.LIKELIHOOD
        numbers = self._traced.numbers(points)
        runs = [None] if numbers is None else self._together(numbers, output)
        return [run for run in runs if run] if all(runs) else self._built(points, output)

    def _built(self, points: Array, output: Output) -> list[Run]:
        found, held = dict[int, Run](), dict[int, Array]()
        outside = self._traced.outside(points) if self._may_join else None
        for k, params in enumerate(points):
            # A model that cannot join is run at once: the next `build` may change what it reads.
            model = self._attempt(self.model_at, params)
            member = member_of(model) if model and self._may_join else None
            if member and self._joins(member, not k and len(points) >= _WORTH_JOINING):
                held[k], room = member.numbers, _MOST_NUMBERS // member.numbers.size
            else:
                found[k] = self._alone(model, output)
            if held and (k == len(points) - 1 or len(held) >= room):
                numbers = np.array(list(held.values()))
                if len(held) == len(points):
                    self._traced.learn(points, numbers, outside)
                for j, run in zip(held, self._together(numbers, output), strict=True):
                    found[j] = run or self._alone(self._attempt(self.model_at, points[j]), output)
                held.clear()
        return [found[k] for k in range(len(points))]

    def _run(self, model: AnyModel, output: Output, y: ArrayLike | Table | None = None) -> Run:
        rows = self.y if y is None else y
        return Run.of(estimate(output, model, rows, self.inputs, tuple(self.options)))

    def _attempt(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except MemoryError:
            raise
        except Exception as error:
            self.failure = f"{type(error).__name__}: {error}"
            return None

    def _alone(self, model: AnyModel | None, output: Output) -> Run:
        return (model and self._attempt(self._run, model, output)) or _FAILED

    def _joins(self, member: Member, may_found: bool) -> bool:
        if self._ensemble and member.form == self._ensemble.first.form:
            return True
        # Running it alone also traces its functions, while their globals are its own.
        if not may_found or self._alone(member.model, Output.LIKELIHOOD) is _FAILED:
            return False
        assert isinstance(self.y, np.ndarray)
        y = self.y.reshape(len(self.y), -1)
        self._ensemble = Ensemble(member, y, self.inputs, self.options)
        self._traced.forget()
        self._may_join = all(self._together(member.numbers[None], Output.LIKELIHOOD))
        return self._may_join

    def _together(self, numbers: Array, output: Output) -> list[Run | None]:
        """None for those that fail. Alone, each then runs or says why not."""
        assert self._ensemble is not None
        try:
            fields = self._ensemble.run(numbers, output)
        except ValueError:
            return [None] * len(numbers)
        return [None if failed else Run.of(fields, k) for k, failed in enumerate(fields["failed"])]

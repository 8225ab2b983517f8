"""The log-likelihood, with any log-prior, at many points at once."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._base.checks import Array
from .._base.errors import ConvergenceWarning, InputError, warn
from .._core.base.codes import Output
from .._engine.estimate import estimate
from .._engine.run import Iteration
from .._engine.setup import Options
from .._switching import AnyModel, Switching, refuse_with_modes, require_model
from .._tables.table import Table
from .ensemble import Ensemble, Member, member_of, numbers_of
from .parameters import Layout, Params
from .traced_build import TracedBuild

_WORTH_JOINING = 3  # points in a call, for which a new ensemble pays
_MOST_NUMBERS = 1 << 22  # in the models that are held at once
_PASSES = 200


class Problem(NamedTuple):
    """The checked arguments of `Likelihood` and `fit`."""

    build: Callable[[Params], AnyModel]
    given: ArrayLike | Table  # y as it came, with any labels
    y: Array | Table
    inputs: Mapping[str, Any] | None
    options: Options
    method: str | None
    log_prior: Callable[[Params], float] | None


class Evaluation(NamedTuple):
    """What an estimator made of y, with the rows of all tracks along one axis."""

    total: float
    innovations: Array | None = None
    spreads: Array | None = None  # their lower factors

    @classmethod
    def of(cls, fields: dict[str, Any], track: Any = ...) -> "Evaluation":
        """Take one track of the engine's fields, or all."""
        total = float(np.asarray(fields["log_likelihood"])[track].sum())
        if "converged" in fields and not np.asarray(fields["converged"])[track].all():
            warn(
                f"the smoother did not converge in {_PASSES} passes; its likelihood is in doubt",
                ConvergenceWarning,
            )
        if "spreads" not in fields:
            return cls(total)
        size = fields["spreads"].shape[-1]
        innovations, spreads = fields["innovations"][track], fields["spreads"][track]
        return cls(total, innovations.reshape(-1, size), spreads.reshape(-1, size, size))


_FAILED = Evaluation(-math.inf)


class _Refusal(InputError):
    """A fault of `build` itself, which no search should step back from."""


class Evaluator:
    """For parameters of one layout. The method suits all the models that it has built."""

    def __init__(
        self, problem: Problem, layout: Layout, box: Array, tol: float | None = None
    ) -> None:
        """No point outside the `box` is built. `tol` is the smoother's, by default tiny."""
        self.problem, self.layout, self.box, self.tol = problem, layout, box, tol
        self.failure = ""  # the latest
        self.method, self.single = "filter", False
        self.is_linear, self.has_counts, self.is_heavy, self.has_modes = True, False, False, False
        self._first: tuple[Array, Any] | None = None  # a point, and its model's shape
        self._iteration: Iteration | None = None
        self._y = problem.given
        self.ensemble: Ensemble | None = None
        self.traced = TracedBuild(problem.build, layout, numbers_of)
        self._calls = 0
        # Many tracks fill the vectors by themselves.
        self._may_join = isinstance(problem.y, np.ndarray) and problem.y.ndim < 3

    @property
    def row_numbers(self) -> int:
        """About how many are in one run's innovations and their factors."""
        y = self.problem.y
        if isinstance(y, Table):
            return len(y._measured) * (len(y._rows.y_names) + 1) ** 2
        return int(y.size * (1 + (y.shape[-1] if y.ndim > 1 else 1)))

    def model_at(self, x: Array) -> AnyModel:
        """Build a model."""
        model = self.problem.build(self.layout.unpack(x))
        require_model(model, "the result of build")
        for mode in model._modes:
            _require_likelihood(mode)
        if self._first is None:
            y = self.problem.y
            numbers, mean = y._measured if isinstance(y, Table) else y, model._modes[0].prior.mean
            self.single = check.is_single(self.problem.options.dtype, mean, numbers)
            self._first = x.copy(), _shape_of(model)
        elif _shape_of(model) != self._first[1]:
            raise _Refusal(self._changed_shape(x, model))
        self._choose_method(model)
        return model

    def _choose_method(self, model: AnyModel) -> None:
        problem, modes = self.problem, model._modes
        self.has_modes = isinstance(model, Switching)
        self.has_counts |= modes[0].observation._has_counts
        if problem.method == "smoother" and self.has_modes:
            refuse_with_modes('method="smoother"')
        smooths = self.has_counts and not self.has_modes
        self.method = problem.method or ("smoother" if smooths else "filter")
        self.is_linear &= all(m.transition._is_affine and m.observation._is_affine for m in modes)
        self.is_heavy |= any(mode.observation._is_heavy for mode in modes)
        if self.method == "smoother" and not self.is_exact:
            tol = self.tol or (1e-3 if self.single else 1e-8)
            passes = 1 if self.is_linear else _PASSES
            self._iteration = Iteration(passes, tol, True, matches=self.is_heavy)

    @property
    def is_exact(self) -> bool:
        """Whether both methods give the true likelihood of each mode."""
        return self.is_linear and not self.is_heavy

    @property
    def smooths(self) -> bool:
        """An exact likelihood need not, whatever the method."""
        return self._iteration is not None

    def _changed_shape(self, x: Array, model: AnyModel) -> str:
        assert self._first is not None
        first, shape = self._first

        def is_cause(i: int) -> bool:
            point = self.layout.unpack(np.where(np.arange(len(x)) == i, x, first))
            other = self.attempt(self.problem.build, point)
            return other is not None and _shape_of(other) != shape

        causes = np.array([x[i] != first[i] and is_cause(i) for i in range(len(x))])
        names = self.layout.listed(causes if causes.any() else x != first)
        return (
            f"the model's shape must not change with {names}: it had {shape}, and then "
            f"{_shape_of(model)}"
        )

    def log_prior(self, x: Array) -> float:
        """It may be minus infinity."""
        if self.problem.log_prior is None:
            return 0.0
        value = np.asarray(self.problem.log_prior(self.layout.unpack(x)))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise _Refusal(f"log_prior must return one number, got {value!r}; sum its terms")
        if not value < math.inf:
            raise InputError(f"log_prior gave {value} at {self.layout.unpack(x)}")
        return float(value.item())

    def of(self, model: AnyModel) -> float:
        """The log-likelihood alone. A failure is raised."""
        return Evaluation.of(self.fields(model, Output.LIKELIHOOD)).total

    def fields(self, model: AnyModel, output: Output, sweeps: bool = False) -> dict[str, Any]:
        """Run one model. Only the filter gives innovations."""
        problem = self.problem
        options = tuple(problem.options._replace(sweeps=sweeps))
        fields = estimate(output, model, self._y, problem.inputs, options, self._passes(output))
        self._y = problem.y  # Its labels have now been checked.
        return fields

    def _passes(self, output: Output) -> Iteration | None:
        return self._iteration if output == Output.LIKELIHOOD else None

    def totals(self, points: Array) -> Array:
        """At points of shape (k, p), with the log-prior. Minus infinity where either fails."""
        if self.problem.log_prior is None:
            return np.array([run.total for run in self.runs(points)])
        priors = [self.attempt(self.log_prior, x) for x in points]
        totals = np.array([-math.inf if each is None else each for each in priors])
        possible = totals > -math.inf
        if not possible.all() and None not in priors:
            self.failure = "log_prior is minus infinity"
        totals[possible] += [run.total for run in self.runs(points[possible])]
        return totals

    def runs(self, points: Array, with_rows: bool = False) -> list[Evaluation]:
        """The log-likelihoods alone, likewise."""
        output = Output.INNOVATIONS if with_rows else Output.LIKELIHOOD
        self._calls += len(points)
        if self._calls > 1 and self._may_join and len(points) and not self.traced.serves(points[0]):
            self.learn(points[0])
        numbers = self.joined(points)
        runs = [None] if numbers is None else self._together(numbers, output)
        return [run for run in runs if run] if all(runs) else self._built(points, output)

    def joined(self, points: Array) -> Array | None:
        """The numbers of these points' models, if the ensemble can run them unbuilt."""
        traced = self.traced.numbers
        return traced.at(points) if traced and self._may_join and len(points) else None

    def nudged(self, points: Array) -> Array:
        """Move each parameter a little, by no special amount."""
        steps = 1e-7 * (1 + np.sqrt(np.arange(2, self.layout.size + 2)) % 1)
        steps = steps * (abs(points) + 0.01 * (points == 0))
        fits = points + steps <= self.box[:, 1]
        near: Array = np.clip(points + np.where(fits, steps, -steps), *self.box.T)
        return near

    def learn(self, x: Array) -> None:
        """Trace `build`, if it can be, and let the ensemble be of its models' form."""
        if (outside := self.traced.outside()) is None:
            return
        points, members = np.array([x, self.nudged(x)]), []
        for point in points:
            model = self.attempt(self.model_at, point)
            if not (member := model and member_of(model)):
                return
            members.append(member)
        if members[0].form != members[1].form:
            return
        # If the ensemble turns out not to serve at all, the trace still serves the gradient.
        if not self._may_join or self._joins(members[1], True) or not self._may_join:
            self.traced.learn(points, np.array([each.numbers for each in members]), outside)

    def _built(self, points: Array, output: Output) -> list[Evaluation]:
        found, held = dict[int, Evaluation](), dict[int, Array]()
        for k, params in enumerate(points):
            # A model that cannot join is run at once: the next `build` may change what it reads.
            model = self.attempt(self.model_at, params)
            member = member_of(model) if model and self._may_join and len(points) > 1 else None
            if member and self._joins(member, not k and len(points) >= _WORTH_JOINING):
                held[k], room = member.numbers, _MOST_NUMBERS // member.numbers.size
            else:
                found[k] = self._alone(model, output)
            if held and (k == len(points) - 1 or len(held) >= room):
                numbers = np.array(list(held.values()))
                for j, run in zip(held, self._together(numbers, output), strict=True):
                    found[j] = run or self._alone(self.attempt(self.model_at, points[j]), output)
                held.clear()
        return [found[k] for k in range(len(points))]

    def attempt(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Give None in place of an exception, and keep that as the `failure`."""
        try:
            return function(*arguments)
        except (MemoryError, _Refusal):
            raise
        except Exception as error:
            self.failure = f"{type(error).__name__}: {error}"
            return None

    def _alone(self, model: AnyModel | None, output: Output) -> Evaluation:
        fields = model and self.attempt(self.fields, model, output)
        return Evaluation.of(fields) if fields else _FAILED

    def _joins(self, member: Member, may_found: bool) -> bool:
        if self.ensemble and member.form == self.ensemble.first.form:
            return True
        # Running it alone also traces its functions, while their globals are its own.
        if not may_found or self._alone(member.model, Output.LIKELIHOOD) is _FAILED:
            return False
        problem = self.problem
        assert isinstance(problem.y, np.ndarray)
        y = problem.y.reshape(len(problem.y), -1)
        self.ensemble = Ensemble(member, y, problem.inputs, problem.options)
        self.traced.numbers = None
        self._may_join = all(self._together(member.numbers[None], Output.LIKELIHOOD))
        return self._may_join

    def _together(self, numbers: Array, output: Output) -> list[Evaluation | None]:
        """None for those that fail. Alone, each then runs or says why not."""
        assert self.ensemble is not None
        try:
            fields = self.ensemble.run(numbers, output, self._passes(output), False)
        except ValueError:
            return [None] * len(numbers)
        return [
            None if failed else Evaluation.of(fields, k)
            for k, failed in enumerate(fields["failed"])
        ]


def _require_likelihood(mode: Any) -> None:
    if mode.observation._is_gated:
        raise InputError(
            "fit cannot use a sensor's gate, which would reward a model for rejecting "
            "measurements; give that sensor dof instead"
        )
    if mode.transition._is_heavy:
        raise InputError(
            "fit cannot use dof on a transition, since only a lower bound of its likelihood is "
            "known; a Switching model with a mode for the jumps can be fitted"
        )


def _shape_of(model: AnyModel) -> str:
    modes = f"{len(model._modes)} modes and " * isinstance(model, Switching)
    return f"{modes}a state of {model._modes[0].prior.mean.shape[-1]} components"

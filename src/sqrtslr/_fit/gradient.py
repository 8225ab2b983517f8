"""The gradient by the core's sweep, taken on from the model's numbers to the parameters."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import Array
from .._core.base.codes import Output
from .._engine.pullbacks import NoSweep
from .._switching import AnyModel, Switching
from .differences import moved
from .ensemble import Member, member_of
from .evaluator import Evaluation, Evaluator
from .traced_build import Numbers, TracedBuild

_STEP = 1e-5  # of a difference of the numbers
_BEND = 1e-4  # the most by which they may leave a line over two such steps


class Sweeper:
    """It gives NaN for each slope that only differences of the likelihood can find."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.box = evaluator, evaluator.box
        problem, layout = evaluator.problem, evaluator.layout
        self.method = ""  # that of the last call, in words
        self._prior = problem.log_prior and TracedBuild(problem.log_prior, layout, np.ravel)
        self._how = ""  # in which the slopes were taken through build
        self._refusal = ""  # once it is known that there can be no sweep

    def refresh(self) -> None:
        """Between a user's calls, what `build` or `log_prior` reads may have changed."""
        self.evaluator.traced.refresh()
        if self._prior:
            self._prior.refresh()

    def at(self, x: Array) -> tuple[float, Array]:
        """The log-likelihood and the log-prior together, and their slopes. A failure is raised."""
        if (prior := self.evaluator.log_prior(x)) == -np.inf:
            return prior, np.full(len(x), np.nan)
        values, slopes = self._joined(x[None]) or self._alone(x)
        return prior + float(values[0]), self._with_prior(x, prior, slopes[0])

    def at_many(self, points: Array) -> tuple[Array, Array]:
        """The same for points of shape (k, p), with minus infinity where they fail."""
        evaluator, unknown = self.evaluator, np.full(points.shape, np.nan)
        if self._refusal:
            return evaluator.totals(points), unknown
        priors = [evaluator.attempt(evaluator.log_prior, x) for x in points]
        if (
            len(points) > 1
            and not {None, -np.inf} & set(priors)
            and (found := self._joined(points))
        ):
            slopes = list(map(self._with_prior, points, priors, found[1]))
            return found[0] + priors, np.array(slopes)
        each = [evaluator.attempt(self.at, x) or (-np.inf, unknown[0]) for x in points]
        return np.array([value for value, _ in each]), np.array([own for _, own in each])

    def _joined(self, points: Array) -> tuple[Array, Array] | None:
        """With no building. None unless all points take the branches that have been traced."""
        evaluator = self.evaluator
        if self._refusal or not self.method:  # Only a model that is built shows if it can be swept.
            return None
        numbers = evaluator.joined(np.vstack([points, evaluator.nudged(points)]))
        if numbers is None:
            return None
        assert evaluator.ensemble and evaluator.traced.numbers
        numbers = numbers[: len(points)]
        try:
            self._require_sweep(evaluator.ensemble.first.model, evaluator.ensemble.first)
            fields = evaluator.ensemble.run(numbers, Output.LIKELIHOOD, None, True)
        except (ValueError, NoSweep):
            return None
        if fields["failed"].any():
            return None
        adjoints = fields["sweep"].adjoints(fields["gradient"], numbers, evaluator.ensemble.sizes)
        self._how = "traced"
        return fields["log_likelihood"], _pulled(
            evaluator.traced.numbers, points, numbers, adjoints
        )

    def _alone(self, x: Array) -> tuple[Array, Array]:
        evaluator = self.evaluator
        model = evaluator.model_at(x)
        member = None if self._refusal else member_of(model)
        try:
            self._require_sweep(model, member)
            fields = evaluator.fields(model, Output.LIKELIHOOD, sweeps=True)
        except NoSweep as reason:
            self._refusal = str(reason)
            return np.array([evaluator.of(model)]), np.full((1, len(x)), np.nan)
        assert member is not None
        with np.errstate(all="ignore"):
            slopes = self._through_build(x, member, fields)
        return np.array([Evaluation.of(fields).total]), slopes[None]

    def _with_prior(self, x: Array, prior: float, slopes: Array) -> Array:
        """Add its slopes, and say how all were found."""
        if self._refusal:
            self.method = f"differences, since {self._refusal}"
            return slopes
        if self._prior:
            with np.errstate(all="ignore"):
                slopes = slopes + self._of_prior(x, prior)
        self.method = f"a sweep, with build {self._how}"
        if not (is_known := np.isfinite(slopes)).all():
            slopes = np.where(is_known, slopes, np.nan)
            if (left := ~is_known & (self.box[:, 0] < self.box[:, 1])).any():
                self.method += f"; differences in {self.evaluator.layout.listed(left)}"
        return slopes

    def _require_sweep(self, model: AnyModel, member: Member | None) -> None:
        evaluator, sensor = self.evaluator, model._modes[0].observation
        iterates = evaluator.problem.options.update_iterations != 1 and not sensor._is_affine
        for lacks, feature in (
            (isinstance(model, Switching), "modes"),
            (sensor._has_counts, "counts"),
            (sensor._is_heavy, "dof"),
            (evaluator.smooths, 'method="smoother"'),
            (iterates, "update_iterations"),
        ):
            if lacks:
                raise NoSweep(f"the sweep does not cover {feature}")
        if member is None:
            raise NoSweep(self._refusal or _opaque(model))

    def _through_build(self, x: Array, member: Member, fields: dict[str, Any]) -> Array:
        # A branch that a nudge would leave, such as one for a diagonal matrix, hides a slope.
        evaluator, near = self.evaluator, np.array([x, self.evaluator.nudged(x)])
        traced = evaluator.traced.numbers
        if not (traced and traced.gives(near, member.numbers[None])):
            # A function that the models share has been traced since, and keeps its values.
            member = member_of(evaluator.model_at(x)) or member
            evaluator.learn(x)
            traced = evaluator.traced.numbers
        numbers = member.numbers[None]
        adjoints = fields["sweep"].adjoints(fields["gradient"], numbers, member.sizes)
        if traced and traced.gives(near, numbers):
            self._how = "traced"
            return _pulled(traced, x[None], numbers, adjoints)[0]  # type: ignore[no-any-return]

        def numbers_at(point: Array) -> Array | None:
            model = self.evaluator.attempt(self.evaluator.model_at, point)
            other = model and member_of(model)
            return other.numbers if other and other.form == member.form else None

        self._how = "differenced"
        return self._differenced(numbers_at, x, member.numbers, adjoints[0])

    def _of_prior(self, x: Array, value: float) -> Array:
        assert self._prior
        numbers = np.array([value])
        if not self._prior.serves(x) and (outside := self._prior.outside()) is not None:
            self._prior.learn(x[None], np.array([[self.evaluator.log_prior(x)]]), outside)
        if (traced := self._prior.numbers) and traced.gives(x[None], numbers[None]):
            return traced.pull_back(x[None], np.ones((1, 1)))[0]  # type: ignore[no-any-return]

        def value_at(point: Array) -> Array | None:
            found = self.evaluator.attempt(self.evaluator.log_prior, point)
            return None if found in (None, -np.inf) else np.array([found])

        return self._differenced(value_at, x, numbers, np.ones(1), slack=1e-7)

    def _differenced(
        self,
        function: Callable[[Array], Array | None],
        x: Array,
        centre: Array,
        adjoint: Array,
        slack: float = 0,
    ) -> Array:
        """Steps are of the order of 1, or of a smaller parameter's size if that bends less."""
        slopes = np.full(len(x), np.nan)
        for i in np.flatnonzero(self.box[:, 0] < self.box[:, 1]).tolist():
            for size in sorted({max(abs(x[i]), 1), abs(x[i]) or 1e-4}, reverse=True):
                found = self._line(function, x, i, _STEP * size, centre)
                if found and _is_straight(*found, centre, abs(adjoint), slack):
                    slopes[i] = adjoint @ found[0] / (_STEP * size)
                    break
        return slopes

    def _line(
        self,
        function: Callable[[Array], Array | None],
        x: Array,
        i: int,
        step: float,
        centre: Array,
    ) -> tuple[Array, Array] | None:
        """The first and second differences, from one side if the other is barred or fails."""

        @functools.cache
        def at(steps: int) -> Any:
            place = x[i] + steps * step
            return (
                function(moved(x, i, place)) if self.box[i, 0] <= place <= self.box[i, 1] else None
            )

        if at(1) is not None and at(-1) is not None:
            return (at(1) - at(-1)) / 2, at(1) - 2 * centre + at(-1)
        for side in (1, -1):
            if at(side) is not None and at(2 * side) is not None:
                bend = at(2 * side) - 2 * at(side) + centre
                return side * (at(side) - centre - bend / 2), bend
        return None


def _pulled(traced: Numbers, points: Array, numbers: Array, adjoints: Array) -> Array:
    """Where a variance is zero, its root has an infinite slope and no adjoint."""
    found = traced.pull_back(np.vstack([points, points]), np.vstack([adjoints, numbers == 0]))
    return np.where(np.isfinite(found[len(points) :]), found[: len(points)], np.nan)


def _is_straight(rise: Array, bend: Array, centre: Array, weights: Array, slack: float) -> bool:
    """On the whole; and in each zero, which has no weight if it is the root of a variance."""
    excess = abs(bend) - _BEND * abs(rise) - 1e-14 * abs(centre) - slack
    return bool(weights @ excess <= 0 and (excess[centre == 0] <= 0).all())


def _opaque(model: Any) -> str:
    sides = {"transition": model.transition, "observation": model.observation}
    side, source = next((k, s) for k, own in sides.items() for s in own._sources if s.form is None)
    who = f"{source.name}, in the {side}," if source.name else f"the {side}"
    return f"{who} has no graph, or reads what cannot be seen"

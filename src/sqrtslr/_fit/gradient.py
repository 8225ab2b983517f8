"""The gradient by the core's sweep, taken on from the model's numbers to the parameters."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._base.checks import Array
from .._core.base.codes import Output
from .._engine.pullbacks import NoSweep
from .._switching import AnyModel, Switching
from .differences import moved
from .ensemble import Member, member_of, numbers_of
from .evaluator import Evaluator, Run
from .traced_build import TracedBuild

_STEP = 1e-5  # of a difference of the numbers
_BEND = 1e-4  # the most by which they may leave a line over two such steps


class Sweeper:
    """It gives NaN for each slope that only differences of the likelihood can find."""

    def __init__(self, evaluator: Evaluator, box: Array) -> None:
        self.evaluator, self.box = evaluator, box
        problem, layout = evaluator.problem, evaluator.layout
        self.method = ""  # that of the last call, in words
        self._build = TracedBuild(problem.build, layout, numbers_of)
        self._prior = problem.log_prior and TracedBuild(problem.log_prior, layout, np.ravel)
        self._refusal = ""  # once it is known that there can be no sweep
        self._nudge = 1e-9 * (1 + np.sqrt(np.arange(2, layout.size + 2)) % 1)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log-likelihood and the log-prior together. A failure is raised."""
        evaluator, unknown = self.evaluator, np.full(len(x), np.nan)
        if (prior := evaluator.log_prior(x)) == -np.inf:
            return prior, unknown
        model = evaluator.model_at(x)
        member = None if self._refusal else member_of(model)
        try:
            self._require_sweep(model, member)
            fields = evaluator.fields(model, Output.LIKELIHOOD, sweeps=True)
        except NoSweep as reason:
            self._refusal = str(reason)
            self.method = f"differences, since {reason}"
            return prior + evaluator.of(model), unknown
        assert member is not None
        adjoints = fields["sweep"].adjoints(fields["gradient"], model._modes[0].prior)
        with np.errstate(all="ignore"):
            slopes, how = self._through_build(x, member, adjoints)
            if self._prior:
                slopes += self._of_prior(x, prior)
        slopes[~np.isfinite(slopes)] = np.nan
        left = np.isnan(slopes) & (self.box[:, 0] < self.box[:, 1])
        self.method = f"a sweep, with build {how}"
        if left.any():
            self.method += f"; differences in {evaluator.layout.listed(left)}"
        return prior + Run.of(fields).total, slopes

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

    def _through_build(self, x: Array, member: Member, adjoints: list[Array]) -> tuple[Array, str]:
        # A branch that a nudge would leave, such as one for a diagonal matrix, hides a slope.
        near = np.array([x, x + self._nudge * (100 * abs(x) + (x == 0))])
        traced = self._build.numbers
        if not (traced and traced.gives(near, member.numbers[None])):
            # A function that the models share has been traced since, and keeps its values.
            outside = self._build.outside()
            member = member_of(self.evaluator.model_at(x)) or member
            traced = self._build.learn(x, member.numbers, outside)
            if traced and traced.at(near) is None:
                traced = None
        used = [True, True, *map(bool, member.parameters)]
        adjoint = np.concatenate([each for each, kept in zip(adjoints, used, strict=True) if kept])
        if traced:
            # Where a variance is zero, its root has an infinite slope and no adjoint.
            slopes, of_zeros = traced.pull_back(x, np.array([adjoint, member.numbers == 0]))
            return np.where(np.isfinite(of_zeros), slopes, np.nan), "traced"

        def numbers_at(point: Array) -> Array | None:
            model = self.evaluator.attempt(self.evaluator.model_at, point)
            other = model and member_of(model)
            return other.numbers if other and other.form == member.form else None

        return self._differenced(numbers_at, x, member.numbers, adjoint), "differenced"

    def _of_prior(self, x: Array, value: float) -> Array:
        assert self._prior
        traced, numbers = self._prior.numbers, np.array([value])
        if not (traced and traced.gives(x[None], numbers[None])):
            outside: Hashable | None = self._prior.outside()
            self.evaluator.log_prior(x)
            traced = self._prior.learn(x, numbers, outside)
        if traced:
            return traced.pull_back(x, np.ones((1, 1)))[0]  # type: ignore[no-any-return]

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
        for i in np.flatnonzero(self.box[:, 0] < self.box[:, 1]):
            for size in sorted({max(abs(x[i]), 1), abs(x[i]) or 1e-4}, reverse=True):
                found = self._line(function, x, i, _STEP * size, centre)
                if found and _is_straight(*found, centre, abs(adjoint), slack):
                    slopes[i] = adjoint @ found[0] / (_STEP * size)
                    break
        return slopes

    def _line(
        self, function: Callable[[Array], Array | None], x: Array, i: int, step: float, centre: Array
    ) -> tuple[Array, Array] | None:
        """The first and second differences, from one side if the other is out of bounds or fails."""

        @functools.cache
        def at(steps: int) -> Any:
            place = x[i] + steps * step
            return function(moved(x, i, place)) if self.box[i, 0] <= place <= self.box[i, 1] else None

        if at(1) is not None and at(-1) is not None:
            return (at(1) - at(-1)) / 2, at(1) - 2 * centre + at(-1)
        for side in (1, -1):
            if at(side) is not None and at(2 * side) is not None:
                bend = at(2 * side) - 2 * at(side) + centre
                return side * (at(side) - centre - bend / 2), bend
        return None


def _is_straight(rise: Array, bend: Array, centre: Array, weights: Array, slack: float) -> bool:
    """On the whole; and in each zero, which has no weight if it is the root of a variance."""
    excess = abs(bend) - _BEND * abs(rise) - 1e-14 * abs(centre) - slack
    return bool(weights @ excess <= 0 and (excess[centre == 0] <= 0).all())


def _opaque(model: Any) -> str:
    sides = {"transition": model.transition, "observation": model.observation}
    side, source = next((k, s) for k, own in sides.items() for s in own._sources if s.form is None)
    who = f"{source.name}, in the {side}," if source.name else f"the {side}"
    return f"{who} has no graph, or reads what cannot be seen"

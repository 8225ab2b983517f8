"""Minimising a negative log-likelihood, and deciding whether that has worked.

Few parameters start by scoring. Then each round measures the parameters' scales afresh and runs
L-BFGS-B in them. Its verdict is not used: a point is a minimum when the Hessian there is definite
and Newton's step is short.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .differences import EPSILON, Survey, bend_for, moved, sizes_of
from .evaluator import Evaluation, Evaluator
from .gradient import Sweeper
from .hessian import Quadratic, quadratic
from .scoring import Local, score

_FEW = 12  # parameters, for which scoring's few long steps beat the sweep's many quick ones
_MOST_NUMBERS = 1 << 26  # in the rows that scoring holds at once
_SAME_HESSIAN = 0.1  # a distance in standard errors, over which it is not measured again


class Verdict(NamedTuple):
    """What the search found."""

    message: str
    cov: Array | None = None  # at a minimum only


class _Spent(Exception):
    """No evaluations are left."""


class Search:
    """Moves `x` downhill within the evaluator's box. `bar` is a progress bar, or None."""

    def __init__(self, evaluator: Evaluator, x: Array, value: float, most: int, bar: Any) -> None:
        self.evaluator, self.bounds, self.most, self.bar = evaluator, evaluator.box, most, bar
        self.sweeper, self.listed = Sweeper(evaluator), evaluator.layout.listed
        self.x, self.value = self.best = x, value
        self.evaluations, self.has_scored = 1, False

    def run(self, tol: float, judges: bool = True, scores: bool = True) -> Verdict:
        """Search to within `tol` standard errors."""
        stalls, epsilon = 0, EPSILON[self.evaluator.single]
        try:
            size, local = sizes_of(self.x), self._score(tol, epsilon) if scores else None
            size, has_arrived = np.maximum(size, abs(self.x)), local is not None
            steps, noise = 1e-3 * size, epsilon * max(1, abs(self.value))
            if local and not judges:
                return Verdict("")
            if local:
                known = local.scales * math.sqrt(bend_for(noise))
                steps = np.where((known > 0) & (known < size), known, steps)
            while True:
                before = self.value
                # After a stall, only both sides of each axis show what is in the way.
                slopes = None if stalls else self._sweep(self.x[None])[1][0]
                start = self.x, self.value, self.bounds, steps, noise, epsilon
                survey = Survey(self._costs, *start, slopes)
                steps, noise = survey.steps, survey.noise
                # Rounding hides any move that gains less than it, whatever was asked for.
                limit = max(tol, 3 * math.sqrt(noise))
                margin = limit**2 / 2
                if has_arrived:
                    verdict = self._judge(survey, limit)
                    if verdict.cov is not None or stalls >= 2:
                        return verdict
                self._take_best(margin)
                has_arrived = self._descend(survey, limit)
                self._take_best(margin)
                if not self.evaluator.is_linear and self._leap():
                    has_arrived = False
                gain = before - self.value
                has_arrived |= gain < 1 + margin
                stalls = stalls + 1 if gain <= margin else 0
                if has_arrived and not judges:
                    return Verdict("")
        except _Spent:
            self._take_best(0)
            is_walled = self.evaluator.failure.startswith("log_prior")
            hint = "; give the edges of log_prior as bounds" * is_walled
            return Verdict(f"the limit of {self.most} evaluations was reached{hint}")

    def start_from(self, cheaper: Evaluator) -> None:
        """Start from near the minimum of a cheaper cost, if that is a better place."""
        guide = Search(cheaper, self.x, -cheaper.totals(self.x[None])[0], self.most // 4, None)
        if guide.value < math.inf and guide.most > 1:
            guide.run(0.1, judges=False)
            self.evaluations += guide.evaluations
            self._cost(guide.x)
            self._take_best(0)

    def _score(self, tol: float, epsilon: float) -> Local | None:
        """Follow the method of scoring, from `x` and then from any better point far off."""
        evaluator, local = self.evaluator, None
        has_rows = not (evaluator.has_counts or evaluator.smooths or evaluator.problem.log_prior)
        if not has_rows or len(self.x) > min(_FEW, _MOST_NUMBERS / evaluator.row_numbers):
            return None
        self.has_scored = True
        while True:
            for local in score(self._runs, self.x, self.bounds, tol, epsilon):
                self.x, self.value = local.x, local.value
            if local is None or evaluator.is_linear or not self._leap():
                return local if local and local.x is self.x else None

    def _leap(self) -> bool:
        """Scale each parameter up and down. A filter that has lost track has many narrow pits."""
        low, high = self.bounds.T
        axes = np.flatnonzero((low < high) & (self.x != 0)).tolist()
        points = [moved(self.x, i, self.x[i] * factor) for i in axes for factor in (1 / 3, 3)]
        inside = [x for x in points if ((low <= x) & (x <= high)).all()]
        self._costs(np.array(inside).reshape(-1, len(low)))
        before = self.value
        self._take_best(1)
        return self.value < before

    def _costs(self, points: Array) -> Array:
        costs = -self.evaluator.totals(points[: self.most - self.evaluations])
        self._count(points, costs)
        if len(costs) < len(points):
            raise _Spent
        return costs

    def _runs(self, points: Array, with_rows: bool) -> list[Evaluation]:
        runs = self.evaluator.runs(points[: self.most - self.evaluations], with_rows)
        self._count(points, -np.array([run.total for run in runs]))
        if len(runs) < len(points):
            raise _Spent
        return runs

    def _sweep(self, points: Array) -> tuple[Array, Array]:
        if self.evaluations >= self.most:
            raise _Spent
        values, slopes = self.sweeper.at_many(points[: self.most - self.evaluations])
        self._count(points, -values)
        if len(values) < len(points):
            raise _Spent
        return -values, -slopes

    def _count(self, points: Array, costs: Array) -> None:
        self.evaluations += len(costs)
        if len(costs) and costs.min() < self.best[1]:
            self.best = points[costs.argmin()].copy(), float(costs.min())
        if self.bar is not None:
            self.bar.set_postfix_str(f"log-likelihood {-self.best[1]:.3f}", refresh=False)
            self.bar.update(len(costs))

    def _cost(self, x: Array) -> float:
        return float(self._costs(x[None])[0])

    def _take_best(self, margin: float) -> None:
        """Move to the best point seen. Probing finds the way off plateaus and saddles."""
        if self.best[1] < self.value - margin:
            self.x, self.value = self.best

    def _try(self, x: Array, slack: float = 0) -> bool:
        value = self._cost(x)
        if accepted := value <= self.value + slack:
            self.x, self.value = x, value
        return accepted

    def _descend(self, survey: Survey, limit: float) -> bool:
        """Run L-BFGS-B for a while, in units of the standard errors where it starts.

        Says whether it came to rest.
        """
        from scipy.optimize import Bounds, minimize

        origin, base, scales = self.x, self.value, survey.scales
        low, high = survey.low, survey.high
        box = Bounds((low - origin) / scales, (high - origin) / scales)
        latest = np.zeros(len(origin)), 0.0, np.zeros(len(origin))

        def point(u: Array) -> Array:
            inside = np.clip(origin + scales * u, low, high)
            found: Array = np.where(u <= box.lb, low, np.where(u >= box.ub, high, inside))
            return found

        def cost(u: Array) -> tuple[float, Array]:
            nonlocal latest
            (value,), (slopes,) = survey.gradients(self._sweep, point(u)[None], rough=True)
            if value == math.inf:
                # The line search cannot use infinity. Show it a parabola that has climbed back
                # to above the last good point, and it retreats about half way.
                fall = abs(float(latest[2] @ (u - latest[0])))
                return max(latest[1], 0) + 0.1 * fall + limit, -latest[2]
            gradient = scales * slopes
            latest = u.copy(), value - base, gradient
            return value - base, gradient

        def advance(intermediate_result: Any) -> None:
            x, value = point(intermediate_result.x), base + intermediate_result.fun
            gain = self.value - value
            if gain > 0:
                self.x, self.value = x, value
            if gain < survey.noise:
                raise StopIteration

        if not (low < high).any():
            return True
        options = {"maxiter": 15 + 3 * len(origin), "maxls": 10, "ftol": 0, "gtol": limit}
        found = minimize(
            cost,
            latest[0],
            jac=True,
            method="L-BFGS-B",
            bounds=box,
            callback=advance,
            options=options | {"maxcor": 30},
        )
        return bool(found.success)

    def _judge(self, survey: Survey, limit: float) -> Verdict:
        """Decide whether `x` is a minimum, and take Newton's step from it."""
        held = self._hold_at_edges(survey, limit)
        free = ~held & ~survey.flat
        local = quadratic(survey, self._sweep, free) if free.any() else None
        beaten = self.best[1] < self.value - 2 * limit**2
        if local and local.definite and limit < local.distance < _SAME_HESSIAN:
            local = self._polish(survey, local, limit)
            beaten = self.best[1] < self.value - 2 * limit**2
        if local:
            near = local.distance <= limit
            for length in (1,) if near else (1, 0.25, 0.05):
                x = np.clip(self.x + length * local.move, survey.low, survey.high)
                if self._try(x, near * survey.noise):
                    break

        failure = self.evaluator.failure
        if (walled := held & (self.x[:, None] != self.bounds).all(axis=1)).any():
            return Verdict(
                f"the model fails just beyond the value of {self.listed(walled)} ({failure}); "
                f"give bounds that keep it valid"
            )
        if limit > 0.5 and survey.noise > limit**2 / 10:
            return Verdict(
                f"the log-likelihood is too rough, with a noise of {survey.noise:.2g}; "
                f"use float64, and a model that is smooth in its parameters"
            )
        if (flat := survey.flat & ~held).any():
            return Verdict(
                f"the log-likelihood does not change measurably with {self.listed(flat)}"
            )
        if free.any() and local is None:
            return Verdict(f"the model fails too near the best point found ({failure})")
        if beaten or (local and not (local.definite and local.distance <= limit)):
            return Verdict(self._explain(survey, free, local))
        cov = local.root @ local.root.T if local else np.empty((len(held), len(held)))
        cov[held] = cov[:, held] = np.nan
        return Verdict(f"a maximum lies within {limit:.2g} standard errors", cov)

    def _polish(self, survey: Survey, local: Quadratic, limit: float) -> Quadratic:
        """Take Newton's steps with the Hessian in hand."""
        for _ in range(3):
            x = np.clip(self.x + local.move, survey.low, survey.high)
            (value,), (slopes,) = survey.gradients(self._sweep, x[None])
            if not value <= self.value + survey.noise:
                break
            self.x, self.value, local = x, value, local.with_slopes(slopes)
            if local.distance <= limit:
                break
        return local

    def _hold_at_edges(self, survey: Survey, limit: float) -> Array:
        """Move onto each edge that is near and no worse, and say which parameters rest on one."""
        held: Array = survey.low == survey.high
        for i in map(int, np.flatnonzero(~held)):
            for edge, inward in ((survey.low[i], 1), (survey.high[i], -1)):
                if 0 < abs(self.x[i] - edge) < survey.steps[i] and not survey.flat[i]:
                    self._try(moved(self.x, i, edge), limit**2 / 8)
                if self.x[i] == edge:
                    step = min(2 * limit * survey.scales[i], survey.steps[i])
                    place = np.clip(edge + inward * step, survey.low[i], survey.high[i])
                    held[i] = self._cost(moved(self.x, i, place)) > self.value - limit**2 / 2
        ways = 1.0 * (self.x == survey.low) - (self.x == survey.high)
        if np.count_nonzero(ways) > 1:  # Two zeros may each hide the other, as in a product.
            moves = np.outer([0.1, 1], ways * np.maximum(abs(self.x), 1))
            self._costs(np.clip(self.x + moves, survey.low, survey.high))
        survey.x, survey.value = self.x, self.value
        return held

    def _explain(self, survey: Survey, free: Array, local: Quadratic | None) -> str:
        """Say why Newton's test has failed."""
        level = np.zeros(len(free), bool)
        for i in map(int, np.flatnonzero(free)):
            for way in (-1, 1):
                places = self.x[i] + way * survey.steps[i] * np.array([1, 2])
                if survey.low[i] <= places[1] <= survey.high[i]:
                    rises = [self._cost(moved(self.x, i, to)) - self.value for to in places]
                    level[i] |= max(map(abs, rises)) < survey.bend / 4
        if level.any():
            return (
                f"the log-likelihood levels off in {self.listed(level)}, as it does in the "
                f"logarithm of a variance whose best value is zero; give a bound"
            )
        if local and not local.definite:
            return (
                f"the Hessian is not definite: the data do not determine some combination of "
                f"the parameters, chiefly {self.listed(np.arange(len(free)) == local.weakest)}"
            )
        return "the search stalled on a slope; the model may not be smooth in its parameters"

"""Finite differences of a cost whose scales, rounding and domain are all unknown.

The cost is a negative log-likelihood, so it has a natural unit: a move of one standard error
gives a second difference of 1. Steps are sized by that, never by a parameter's own units.
"""

import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._base.checks import Array

Result = TypeVar("Result")
# Of points, shape (k, p); infinite where it cannot be computed. One call for many is quickest.
Cost: TypeAlias = Callable[[Array], Array]
# A computation that yields the points that it needs, and is sent their costs.
Probe: TypeAlias = Generator[list[Array], list[float], Result]


class Quadratic(NamedTuple):
    """The cost near a point, as Newton's method sees it."""

    move: Array  # to the minimum
    distance: float  # the move's length, in standard errors
    root: Array  # root root' is the inverse of the Hessian
    definite: bool  # if not, the rest describe the Hessian with its eigenvalues made positive
    weakest: int  # the parameter with the largest share in the least curved direction


def moved(x: Array, i: int, to: float) -> Array:
    """Copy a point with one entry changed."""
    point = x.copy()
    point[i] = to
    return point


def sizes_of(x: Array) -> Array:
    """Take each parameter's own size for its unit, or 1 if it has none."""
    return np.where(x == 0, 1, np.abs(x))


def bend_for(noise: float) -> float:
    """Choose the second difference that balances truncation against rounding."""
    return max(1e-4, 3 * math.sqrt(noise), 30 * noise)


def together(cost: Cost, probes: Iterable[Probe[Result]]) -> list[Result]:
    """Run probes in step, so that each call of the cost serves them all."""
    running, results = dict(enumerate(probes)), {}
    answers: dict[int, Any] = dict.fromkeys(running)
    while answers:
        asked = {}
        for k, answer in answers.items():
            try:
                asked[k] = running[k].send(answer)
            except StopIteration as stop:
                results[k] = stop.value
        points = [point for own in asked.values() for point in own]
        values = iter(cost(np.array(points)).tolist() if points else ())
        answers = {k: [next(values) for _ in own] for k, own in asked.items()}
    return [results[k] for k in running]


class Survey:
    """The steps, the rounding and the room to move about `x`, where the cost is `value`.

    Attributes
    ----------
    low, high : ndarray
        The bounds, drawn in to wherever a step along an axis was found to fail.
    noise : float
        The standard deviation of the cost's rounding.
    flat : ndarray of bool
        The parameters that have room to move, but in which no step found any curvature.
    """

    def __init__(
        self,
        cost: Cost,
        x: Array,
        value: float,
        bounds: Array,
        steps: Array,
        noise: float,
        epsilon: float,
    ) -> None:
        self.cost, self.x, self.value = cost, x, value
        self.low, self.high = bounds.T.copy()
        self.steps, self.flat = steps.copy(), np.zeros(len(x), bool)
        self.noise, self.epsilon = noise, epsilon
        for _ in range(3):  # The steps depend on the noise, which is measured with the steps.
            assumed = self.bend
            together(cost, map(self._size_step, np.flatnonzero(self.low < self.high).tolist()))
            self._measure_noise()
            if 0.25 < self.bend / assumed < 4:
                break
        self.scales = self.steps / math.sqrt(assumed)

    @property
    def bend(self) -> float:
        """The second difference to aim for."""
        return bend_for(self.noise)

    def gradient(self, x: Array) -> tuple[float, Array]:
        """Return the cost and its gradient. Where rounding allows, that takes p + 1 points."""
        slopes, axes = np.zeros(len(x)), np.flatnonzero(self.low < self.high)
        short = 10 * math.sqrt(self.noise)
        if short > 1e-3:
            axes_left, value = axes, float(self.cost(x[None])[0])
        else:
            steps = np.where(self.high - x > x - self.low, short, -short) * self.scales
            points = np.vstack([x, np.clip(x + np.diag(steps)[axes], self.low, self.high)])
            value, *others = self.cost(points).tolist()
            slopes[axes] = np.subtract(others, value) / (points[1:] - x).sum(axis=1)
            axes_left = np.flatnonzero(~np.isfinite(slopes))
        if value < math.inf:
            probes = (self._slope(x, value, int(i)) for i in axes_left)
            slopes[axes_left] = together(self.cost, probes)
        return value, slopes

    def _slope(self, x: Array, value: float, i: int) -> Probe[float]:
        """Differentiate to second order, from one side if need be; 0 if neither side works."""
        step = self.steps[i]
        for side in (0, 1, -1):
            first, second = yield from self._pair(x, i, step, side)
            if math.isfinite(first + second):
                rise = side * (4 * first - second - 3 * value) if side else first - second
                return float(rise / (2 * step))
        return 0.0

    def quadratic(self, free: Array) -> Quadratic | None:
        """Fit a quadratic in the free parameters; None if the cost fails too near.

        Differences along the axes cannot tell a long valley from a level one. So they are taken
        again along the principal axes, and the Hessian is definite only if it predicts them.
        """
        basis = np.diag(self.steps)[:, free]
        found = None
        for attempt in range(3):
            reach = 2 * np.abs(basis).max(axis=1)
            shrink = min(1.0, np.min((self.high - self.low)[free] / (2 * reach[free])))
            basis, reach = shrink * basis, shrink * reach
            centre = np.clip(self.x, self.low + reach, self.high - reach)
            gradient, hessian = self._derivatives(centre, basis)
            if not np.isfinite(hessian).all():
                break
            gradient += hessian @ np.linalg.solve(basis[free], (self.x - centre)[free])
            curvatures, axes = np.linalg.eigh(hessian)
            ratios = curvatures / (self.bend * shrink**2)
            definite = attempt > 0 and ratios[0] > 0.5 and ratios[-1] < 2
            if definite:  # A level valley that curves rises with the step's fourth power.
                growth = self._bends(centre, 2 * basis)[1] / np.diagonal(hessian)
                definite = np.all((growth > 3) & (growth < 6))
            weakest = found.weakest if found else np.flatnonzero(free)[np.abs(axes[:, 0]).argmax()]
            axes = axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-8 * self.bend))
            root, pull = basis @ axes, gradient @ axes
            found = Quadratic(-root @ pull, math.hypot(*pull), root, bool(definite), int(weakest))
            if definite:
                break
            basis = root * math.sqrt(self.bend)
        return found

    def _derivatives(self, centre: Array, basis: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian in units of the basis's columns."""
        i, j = np.triu_indices(size := basis.shape[1], 1)
        slopes, bends = self._bends(centre, np.hstack([basis, basis[:, i] + basis[:, j]]))
        hessian = np.diag(bends[:size])
        hessian[i, j] = hessian[j, i] = (bends[size:] - bends[i] - bends[j]) / 2
        return slopes[:size], hessian

    def _bends(self, centre: Array, moves: Array) -> tuple[Array, Array]:
        """Return the first and second central differences along each column of `moves`."""
        value = self.value if np.array_equal(centre, self.x) else self.cost(centre[None])[0]
        points = np.clip([centre + moves.T, centre - moves.T], self.low, self.high)
        ahead, behind = self.cost(np.concatenate(points)).reshape(2, -1) - value
        return (ahead - behind) / 2, ahead + behind

    def _pair(self, x: Array, i: int, step: float, side: int) -> Probe[list[float]]:
        """Return the cost a step each way if `side` is 0, or else one and two steps that way."""
        places = x[i] + step * np.array((side, 2 * side) if side else (1, -1))
        if places.min() < self.low[i] or places.max() > self.high[i]:
            return [math.inf, math.inf]
        return (yield [moved(x, i, place) for place in places])

    def _size_step(self, i: int) -> Probe[None]:
        """Find a step whose second difference is near `bend`, or the longest that fits."""
        step, short, long, bend = self.steps[i], 0.0, math.inf, 0.0
        for _ in range(40):
            below, above = self.x[i] - self.low[i], self.high[i] - self.x[i]
            longest = max(below, above) / 2.001
            if longest == 0:
                return
            step = min(step, longest)
            side = 0 if step <= min(below, above) * 0.999 else 1 if above > below else -1
            first, second = yield from self._pair(self.x, i, step, side)
            if not math.isfinite(first + second):
                offsets = (side, 2 * side) if side else (1, -1)
                yield from self._find_edge(i, step * offsets[math.isfinite(first)])
                continue
            bend = abs(self.value - 2 * first + second if side else first - 2 * self.value + second)
            tried, ratio = step, bend / self.bend
            if 0.4 < ratio < 2.5 or (ratio < 1 and step == longest) or long < 1.05 * short:
                self.steps[i] = tried
                break
            short, long = (step, long) if ratio < 1 else (short, step)
            step *= max(1e-3, 1 / math.sqrt(max(ratio, 1e-3)))
            if not short < step < long:
                step = math.sqrt(short) * math.sqrt(long)
        self.flat[i] = bend <= 10 * self.noise

    def _find_edge(self, i: int, failing: float) -> Probe[None]:
        """Bisect for the last offset that works, and make it a bound."""
        working = 0.0
        for _ in range(12):
            middle = (working + failing) / 2
            (value,) = yield [moved(self.x, i, self.x[i] + middle)]
            if math.isfinite(value):
                working = middle
            else:
                failing = middle
        (self.high if failing > 0 else self.low)[i] = self.x[i] + working

    def _measure_noise(self) -> None:
        """Find the roughness that shortening the line does not remove. That is rounding."""
        way = np.where(self.high - self.x > self.x - self.low, self.steps, -self.steps)
        roughness = self._roughness(way)
        least = self.epsilon * max(1, abs(self.value))
        while least < roughness < math.inf:
            way = way / 16
            if np.all(np.abs(way) < 200 * self.epsilon * np.abs(self.x)):
                break
            finer = self._roughness(way)
            if not finer < roughness / 10:
                break
            roughness = finer
        if math.isfinite(roughness):
            self.noise = max(roughness, least)

    def _roughness(self, way: Array) -> float:
        """Fit a quartic along a quarter of `way`, and measure what it leaves."""
        # Even spacing could fall in step with the rounding of the parameters themselves.
        places = (np.arange(12) + 0.3 * np.sin(np.arange(12) ** 2)) / 48
        line = np.clip(self.x + places[:, None] * way, self.low, self.high)
        values = self.cost(line) - self.value
        if not np.isfinite(values).all():
            return math.inf
        rest = values - np.polynomial.Polynomial.fit(places, values, 4)(places)
        return math.hypot(*rest) / math.sqrt(len(places) - 5)

"""Finite differences of a cost whose scales, rounding and domain are all unknown.

The cost is a negative log-likelihood, so it has a natural unit: a move of one standard error
gives a second difference of 1. Steps are sized by that, never by a parameter's own units.
"""

import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._base.checks import Array

EPSILON = 2.0**-52, 2.0**-23  # of float64 and float32
Result = TypeVar("Result")
# Of points, shape (k, p); infinite where it cannot be computed. One call for many is quickest.
Cost: TypeAlias = Callable[[Array], Array]
# Likewise, with the slopes too. Those that are to be differenced are NaN.
Gradients: TypeAlias = Callable[[Array], tuple[Array, Array]]
# A computation that yields the points that it needs, and is sent their costs.
Probe: TypeAlias = Generator[list[Array], list[float], Result]

_SHORT, _LONG = 0.05, 50  # times the second difference that is aimed for, if rounding allows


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
    curvatures, scales : ndarray
        Along each axis, and the standard error that this gives if the other parameters are known.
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
        slopes: Array | None = None,
    ) -> None:
        """Any `slopes` that are known save half of the points."""
        self._known = np.full(len(x), np.nan) if slopes is None else slopes
        self.cost, self.x, self.value = cost, x, value
        self.low, self.high = bounds.T.copy()
        self.steps, self.flat = steps.copy(), np.zeros(len(x), bool)
        self.noise, self.epsilon = noise, epsilon
        self.curvatures = np.zeros(len(x))
        for _ in range(3):  # The steps depend on the noise, which is measured with the steps.
            assumed = self.bend
            together(cost, map(self._size_step, np.flatnonzero(self.low < self.high).tolist()))
            self._measure_noise()
            if 0.25 < self.bend / assumed < 4:
                break
        self.scales = np.maximum(self.curvatures, _SHORT * assumed / self.steps**2) ** -0.5
        self.steps = np.minimum(self.steps, self.scales * math.sqrt(assumed))

    @property
    def bend(self) -> float:
        """The second difference to aim for."""
        return bend_for(self.noise)

    def gradients(
        self, sweep: Gradients, points: Array, rough: bool = False
    ) -> tuple[Array, Array]:
        """Return the costs and their gradients. A `rough` difference takes one point, not two."""
        values, slopes = sweep(points)
        slopes = np.where((self.low < self.high) & (values < math.inf)[:, None], slopes, 0)
        rows, axes = np.nonzero(np.isnan(slopes))
        if len(rows) and rough and (short := 10 * math.sqrt(self.noise)) <= 1e-3:
            steps = np.where(self.high - points > points - self.low, short, -short) * self.scales
            ends = points[rows] + steps[rows] * np.eye(len(self.x))[axes]
            ends = np.clip(ends, self.low, self.high)
            slopes[rows, axes] = (self.cost(ends) - values[rows]) / (ends - points[rows]).sum(
                axis=1
            )
            rows, axes = np.nonzero(~np.isfinite(slopes))
        pairs = zip(rows.tolist(), axes.tolist(), strict=True)
        probes = (self._slope(points[k], values[k], i, self.steps[i]) for k, i in pairs)
        slopes[rows, axes] = together(self.cost, probes)
        return values, np.where(np.isnan(slopes), 0, slopes)

    def slopes(self) -> Array:
        """Differentiate at `x` by Richardson's extrapolation. NaN where there is no room."""
        axes = np.flatnonzero(self.low < self.high).tolist()
        # Shorter steps are of no use if they only bring rounding.
        parts = (1, 0.5, 0.25) if self.noise < 1e-9 else (1,)
        probes = (
            self._slope(self.x, self.value, i, k * self.steps[i]) for k in parts for i in axes
        )
        rows = np.reshape(together(self.cost, probes), (len(parts), -1))
        for power in range(2, len(parts) + 1):
            rows = rows[1:] + (rows[1:] - rows[:-1]) / (2**power - 1)
        found = np.full(len(self.x), np.nan)
        found[axes] = rows[0]
        return found

    def _slope(self, x: Array, value: float, i: int, step: float) -> Probe[float]:
        """Differentiate to second order, on the side that a whole step fits; NaN if none does."""
        below, above = (room >= self.steps[i] for room in (x[i] - self.low[i], self.high[i] - x[i]))
        for side in (0, 1, -1) if below and above else (1, -1) if above else (-1, 1):
            first, second = yield from self._pair(x, i, step, side)
            if math.isfinite(first + second):
                rise = side * (4 * first - second - 3 * value) if side else first - second
                return float(rise / (2 * step))
        return math.nan

    def _pair(self, x: Array, i: int, step: float, side: int) -> Probe[list[float]]:
        """Return the cost a step each way if `side` is 0, or else one and two steps that way."""
        places = x[i] + step * np.array((side, 2 * side) if side else (1, -1))
        if places.min() < self.low[i] or places.max() > self.high[i]:
            return [math.inf, math.inf]
        return (yield [moved(x, i, place) for place in places])

    def _size_step(self, i: int) -> Probe[None]:
        """Find a step whose second difference is near `bend`, or the longest that fits."""
        step, short, long, bend = self.steps[i], 0.0, math.inf, 0.0
        least, most = (_SHORT, _LONG) if self.noise < 1e-9 else (0.4, 2.5)
        if math.isfinite(self._known[i]) and (yield from self._size_by_slope(i, least, most)):
            return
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
            if least < ratio < most or (ratio < 1 and step == longest) or long < 1.05 * short:
                self.steps[i], self.curvatures[i] = tried, bend / tried**2
                break
            short, long = (step, long) if ratio < 1 else (short, step)
            step *= max(1e-3, 1 / math.sqrt(max(ratio, 1e-3)))
            if not short < step < long:
                step = math.sqrt(short) * math.sqrt(long)
        self.flat[i] = bend <= 10 * self.noise

    def _size_by_slope(self, i: int, least: float, most: float) -> Probe[bool]:
        """The same from one side, where nothing is amiss."""
        step = self.steps[i] * (1 if self.high[i] - self.x[i] > self.x[i] - self.low[i] else -1)
        for _ in range(3):
            if not self.low[i] <= self.x[i] + 2.001 * step <= self.high[i]:
                break
            (value,) = yield [moved(self.x, i, self.x[i] + step)]
            bend = 2 * abs(value - self.value - step * self._known[i])
            if least < bend / self.bend < most:
                self.steps[i], self.curvatures[i] = abs(step), bend / step**2
                return True
            if not 1e-5 < bend / self.bend < 1e5:
                break
            step *= math.sqrt(self.bend / bend)
        return False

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

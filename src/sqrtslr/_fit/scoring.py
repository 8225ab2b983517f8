"""Fisher's method of scoring: Newton's, with the expected information for the Hessian.

The runs that give a gradient give that too, from how they move each row's innovation v and its
covariance S:

    I_ij = sum of  dv_i' S^-1 dv_j + tr(S^-1 dS_i S^-1 dS_j) / 2.

It is never indefinite, so it gives a direction downhill even far from the minimum.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .differences import sizes_of
from .evaluator import Evaluation

_ITERATIONS = 40
_TO_THE_BOUND = 0.99  # of the way, at most. On it, a standard deviation would have no slope.
_GROWTH = 4  # the longest move of a parameter that acts on S, in units of its own size

# At points of shape (k, p), and whether with their rows.
Runs = Callable[[Array, bool], list[Evaluation]]


class Local(NamedTuple):
    """The cost, a negative log-likelihood, about a point."""

    x: Array
    value: float
    gradient: Array
    information: Array
    widens: Array  # whether each parameter acts on S, and not on v alone

    @property
    def scales(self) -> Array:
        """Each parameter's standard error if the others were known; 0 if it has no effect."""
        diagonal = np.diagonal(self.information)
        return np.where(diagonal > 0, diagonal, np.inf) ** -0.5


def score(runs: Runs, x: Array, bounds: Array, tol: float, epsilon: float) -> Iterator[Local]:
    """Yield better and better points, until a step is well below `tol` or the method falters."""
    low, high = bounds.T
    fraction = 1e-5 if epsilon < 1e-10 else 0.03  # of a standard error, in a difference

    def about(x: Array, scales: Array) -> Local | None:
        # The scales are the last point's, so a parameter's own size limits its step.
        size, root = sizes_of(x), math.sqrt(epsilon)
        steps = np.where(scales > 0, fraction * scales, 30 * root * size)
        steps = np.where(x == 0, steps, np.clip(steps, 100 * epsilon * size, 1e3 * root * size))
        return _measure(runs, x, np.clip(x + np.where(x + steps <= high, steps, -steps), low, high))

    here = about(x, np.zeros(len(x)))
    if here is None:
        return
    curvature, slow, last = here.information, 0, math.inf
    for _ in range(_ITERATIONS):
        yield here
        # Neither a plateau nor a lost track gives warning, so a spread changes by steps.
        reach = np.where(here.widens, _GROWTH * sizes_of(here.x), np.inf)
        least = np.maximum(_TO_THE_BOUND * (low - here.x), -reach)
        move = _step(here, curvature, least, np.minimum(_TO_THE_BOUND * (high - here.x), reach))
        expected = -(here.gradient + curvature @ move / 2) @ move
        slow, last = slow + (last / 2 < expected < 0.5), expected
        if not expected > max(tol / 4, 2 * fraction) ** 2 / 2 or slow > 3:
            return
        there = about(here.x + move, here.scales)
        gain = here.value - there.value if there else -math.inf
        if gain < 0.1 * expected or (gain > 1.5 * expected > 1):
            best = _along(runs, here, move, gain, low, high)
            if best is not None:
                there = about(best, here.scales)
        if there is None or not there.value < here.value:
            return
        near = expected < 0.5
        curvature = _revised(curvature, here, there) if near else there.information
        here = there


def _measure(runs: Runs, x: Array, ends: Array) -> Local | None:
    """Move each parameter in turn to its entry in `ends`; None if the model fails on the way."""
    axes, steps = np.flatnonzero(ends != x), ends - x
    base, *others = runs(np.vstack([x, np.where(np.eye(len(x), dtype=bool), ends, x)[axes]]), True)
    if not (others and all(math.isfinite(run.total) for run in (base, *others))):
        return None
    gradient, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
    shifts, widenings = (part / steps[axes, None] for part in _changes(base, others))
    widening, widens = widenings @ widenings.T / 2, np.zeros(len(x), bool)
    information[np.ix_(axes, axes)] = shifts @ shifts.T + widening
    widens[axes] = np.diagonal(widening) > 1e-6 * (shifts**2).sum(axis=1)
    gradient[axes] = [base.total - run.total for run in others] / steps[axes]
    gradient -= np.diagonal(information) * steps / 2  # the bias of a one-sided difference
    if not np.isfinite(information).all():
        return None
    return Local(x, -base.total, gradient, information, widens)


def _changes(base: Evaluation, others: list[Evaluation]) -> tuple[Array, Array]:
    """The changes in v and in S, whitened, with a row for each other run."""
    assert base.innovations is not None
    assert base.spreads is not None
    size = base.innovations.shape[-1]
    seen = ~np.isnan(base.innovations) & (np.diagonal(base.spreads, 0, 1, 2) > 0)
    both, identity = seen[:, :, None] & seen[:, None] & np.tri(size, dtype=bool), np.eye(size)
    own = np.where(both, base.spreads, identity)
    whiten = np.linalg.inv(own) if size > 1 else 1 / own
    moves = np.where(seen, np.array([run.innovations for run in others]) - base.innovations, 0)
    ratios = whiten @ np.where(both, np.array([run.spreads for run in others]), identity)
    shifts, widenings = whiten @ moves[..., None], ratios @ ratios.swapaxes(-1, -2) - identity
    return shifts.reshape(len(others), -1), widenings.reshape(len(others), -1)


def _step(here: Local, curvature: Array, least: Array, most: Array) -> Array:
    """Minimise the quadratic, with a move between two limits."""
    from scipy.optimize import lsq_linear

    scales, move = here.scales, np.zeros(len(here.x))
    free = (scales > 0) & (scales < 1e6 * (most - least))  # Others have only rounding to show.
    scales = scales[free]
    values, axes = np.linalg.eigh(scales[:, None] * curvature[np.ix_(free, free)] * scales)
    roots = np.sqrt(np.maximum(values, 1e-7))
    pull = -(scales * here.gradient[free]) @ axes / roots
    least, most = least[free] / scales, most[free] / scales
    found = axes @ (pull / roots)
    if ((found < least) | (found > most)).any():
        found = lsq_linear((axes * roots).T, pull, (least, most), method="bvls").x
    move[free] = scales * np.clip(found, least, most)
    return move


def _along(
    runs: Runs, here: Local, move: Array, gain: float, low: Array, high: Array
) -> Array | None:
    """Find a length for the move that beats its own `gain`. Four lengths cost as much as one."""
    floor, ceiling = (here.x + _TO_THE_BOUND * (side - here.x) for side in (low, high))
    tries = [[2, 4, 8, 16], [1.5, 0.7, 0.5, 0.25]] if gain > 0 else [[0.5, 0.2, 0.05, 0.01]]
    for lengths in [*tries, *(np.logspace(-k, -k - 3, 4) for k in (3, 7) if not gain > 0)]:
        points = np.clip(here.x + np.outer(lengths, move), floor, ceiling)
        gains = here.value + np.array([run.total for run in runs(points, False)])
        if gains.max() > max(gain, 0):
            best: Array = points[gains.argmax()]
            return best
    return None


def _revised(curvature: Array, here: Local, there: Local) -> Array:
    """Near the maximum, learn how the Hessian differs from its expectation, as BFGS does."""
    move, change = there.x - here.x, there.gradient - here.gradient
    foreseen = curvature @ move
    if not change @ move > 0.1 * (foreseen @ move):
        return curvature
    gained, lost = (np.outer(each, each) / (each @ move) for each in (change, foreseen))
    revised: Array = curvature + gained - lost
    return revised

"""The Hessian of a cost, from about one gradient for each parameter."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .differences import Gradients, Survey


class Quadratic(NamedTuple):
    """The cost near a point, as Newton's method sees it."""

    root: Array  # root root' is the inverse of the Hessian
    pull: Array  # root' times the gradient
    definite: bool  # if not, the rest describe the Hessian with its eigenvalues made positive
    weakest: int  # the parameter with the largest share in the least curved direction

    @property
    def move(self) -> Array:
        """To the minimum."""
        return -self.root @ self.pull

    @property
    def distance(self) -> float:
        """The move's length, in standard errors."""
        return math.hypot(*self.pull)

    def with_slopes(self, slopes: Array) -> "Quadratic":
        """At a point nearby."""
        return self._replace(pull=slopes @ self.root)


def quadratic(survey: Survey, sweep: Gradients, free: Array) -> Quadratic | None:
    """Fit one in the free parameters; None if the cost fails too near.

    Differences along the axes cannot tell a long valley from a level one. So they are taken again
    along each valley, and the Hessian is definite only if it predicts the cost's own.
    """
    x, bend = survey.x, survey.bend
    basis = np.diag(survey.scales * math.sqrt(bend))[:, free]
    size = basis.shape[1]
    hessian, stale, found = np.zeros((size, size)), np.ones(size, bool), None
    for attempt in range(3):
        reach = 2 * np.abs(basis).max(axis=1)
        shrink = min(1.0, np.min((survey.high - survey.low)[free] / (2 * reach[free])))
        basis, hessian, unit = shrink * basis, shrink**2 * hessian, shrink**2 * bend
        centre = np.clip(x, survey.low + shrink * reach, survey.high - shrink * reach)
        value, slopes, changes = _changes(survey, sweep, centre, basis[:, stale].T)
        if value == math.inf:
            break
        hessian[stale] = changes @ basis
        hessian[np.ix_(~stale, stale)] = hessian[np.ix_(stale, ~stale)].T
        hessian = (hessian + hessian.T) / 2
        gradient = slopes @ basis + hessian @ np.linalg.solve(basis[free], (x - centre)[free])
        curvatures, axes = np.linalg.eigh(hessian)
        if attempt == 0:
            measured = (survey.curvatures * np.abs(basis).max(axis=1) ** 2)[free]
            agrees = _is_near(np.diagonal(hessian), measured)
            weakest = int(np.flatnonzero(free)[np.abs(axes[:, 0]).argmax()])
            definite = curvatures[0] > 3 * math.sqrt(bend) * unit
        else:
            valleys, expected = basis[:, stale], np.diagonal(hessian)[stale]
            definite = _is_near(curvatures, unit) and _rises(
                survey, centre, value, valleys, expected
            )
        root = basis @ (axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-8 * bend)))
        pull = gradient @ axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-8 * bend))
        found = Quadratic(root, pull, bool(agrees and definite), weakest)
        if definite or not agrees:
            break
        if attempt == 0:
            stale = curvatures <= 3 * math.sqrt(bend) * unit
        else:
            stale = np.linalg.norm(axes[stale], axis=0) > 0.1
        basis, hessian = root * math.sqrt(bend), bend * np.eye(size)
    return found


def _changes(
    survey: Survey, sweep: Gradients, centre: Array, moves: Array
) -> tuple[float, Array, Array]:
    """The cost, or infinity if any fails; the gradient; and its change over each move."""
    share = max(1e-2, 1e5 * survey.noise / survey.bend)
    is_smooth = share < 0.1  # so that a short part of one side will do
    ends = [centre + share * moves] if is_smooth else [centre + moves, centre - moves]
    points = np.clip(np.vstack([centre, *ends]), survey.low, survey.high)
    values, slopes = survey.gradients(sweep, points)
    ahead, behind = np.split(slopes[1:], [len(moves)])
    changes = (ahead - slopes[0]) / share if is_smooth else (ahead - behind) / 2
    return values[0] if values.max() < math.inf else math.inf, slopes[0], changes


def _rises(survey: Survey, centre: Array, value: float, moves: Array, expected: Array) -> bool:
    """A level valley that curves rises with the step's fourth power."""
    points = [centre + k * move for k in (1, -1, 2, -2) for move in moves.T]
    rises = survey.cost(np.clip(points, survey.low, survey.high)).reshape(2, 2, -1) - value
    near, far = rises.sum(axis=1)
    return _is_near(near, expected) and bool(np.all((far > 3 * near) & (far < 6 * near)))


def _is_near(found: Array, expected: Array | float) -> bool:
    return bool(np.all((found > 0.5 * expected) & (found < 2 * expected)))

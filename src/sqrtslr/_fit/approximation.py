"""Noticing a maximum of the filter's likelihood that the smoother's would move."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceWarning, InputWarning, muted, warn
from .evaluator import Evaluator
from .likelihood import PASSING
from .parameters import Layout

_STEP = 0.1  # in standard errors, like the next
_LIMIT = 0.25


class Move(NamedTuple):
    """From the filter's maximum to the smoother's."""

    lengths: Array  # in each parameter's standard errors; not finite if the smoother fails
    failure: str = ""


def move_to_smoother(evaluator: Evaluator, x: Array, cov: Array) -> Move:
    """It is the covariance times the slope of the two likelihoods' difference."""
    free = np.flatnonzero(~np.isnan(np.diagonal(cov)))
    if evaluator.is_exact or evaluator.smooths or evaluator.has_modes or not len(free):
        return Move(np.zeros(len(x)))
    own = cov[np.ix_(free, free)]
    std = np.sqrt(np.diagonal(own))
    # With the other parameters held, a standard error is shorter.
    steps = _STEP * std / np.sqrt(np.diagonal(np.linalg.inv(own / std / std[:, None])))
    low, high = evaluator.box[free].T - x[free]
    steps = np.clip(np.where(high > -low, steps, -steps), low, high)
    points = np.vstack([x, x + np.eye(len(x))[free] * steps[:, None]])
    problem = evaluator.problem._replace(method="smoother")
    smoother = Evaluator(problem, evaluator.layout, evaluator.box, 1e-3)
    with muted(*PASSING, InputWarning), np.errstate(all="ignore"):
        smoother.model_at(x)
        gaps = smoother.totals(points) - evaluator.totals(points)
        moves = np.zeros(len(x))
        moves[free] = abs(own @ ((gaps[1:] - gaps[0]) / steps)) / std
    return Move(moves, smoother.failure)


def warn_of_move(move: Move, layout: Layout) -> None:
    """If it is long, or unknown."""
    if not np.isfinite(longest := move.lengths.max()):
        reason = f"the iterated smoother, which would check it, fails ({move.failure})"
    elif longest > _LIMIT:
        names = layout.listed(move.lengths > _LIMIT)
        reason = f"the smoother's would move {names}, by about {longest:.2g} standard errors"
    else:
        return
    warn(
        f"the filter's likelihood may be too crude for this model: {reason}; try "
        f'method="smoother"',
        ConvergenceWarning,
    )

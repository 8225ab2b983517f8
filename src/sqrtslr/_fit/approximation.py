"""Noticing a maximum of the filter's likelihood that the smoother's would move."""

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceWarning, InputWarning, muted, warn
from .evaluator import Evaluator
from .likelihood import PASSING

_STEP = 0.1  # in standard errors, like the next
_LIMIT = 0.25


def check_against_smoother(evaluator: Evaluator, x: Array, cov: Array) -> None:
    """The move is the covariance times the slope of the two likelihoods' difference."""
    free = np.flatnonzero(~np.isnan(np.diagonal(cov)))
    if not len(free):
        return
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
    if not np.isfinite(moves).all():
        reason = f"the iterated smoother, which would check it, fails ({smoother.failure})"
    elif moves.max() > _LIMIT:
        names = evaluator.layout.listed(moves > _LIMIT)
        reason = f"the smoother's would move {names}, by about {moves.max():.2g} standard errors"
    else:
        return
    warn(
        f"the filter's likelihood may be too crude for this model: {reason}; try "
        f'method="smoother"',
        ConvergenceWarning,
    )

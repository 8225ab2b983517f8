"""Noticing a fit that has been drawn to parameters which shrink a vague prior.

Each component with a vague prior lowers the log-likelihood by the logarithm of the spread that it
gives an innovation. That is harmless only if it is the same for all parameters.
"""

import numpy as np

from .._base.checks import Array
from .._base.errors import InputWarning, muted, warn
from .._sources.source import Source
from .._switching import AnyModel
from .evaluator import Evaluation, Evaluator

_VAGUE = 100  # times an innovation's usual spread
_PULL = 0.25  # in the log-likelihood over one standard error, which moves a maximum by as many


def check_vague_prior(
    evaluator: Evaluator,
    start: tuple[Array, AnyModel],
    end: tuple[Array, AnyModel],
    box: Array,
    cov: Array | None,
) -> None:
    """Warn if the prior's cost is gone at the `end` of a search, or still has a slope there."""
    (first, first_model), (x, model) = start, end
    is_free = box[:, 0] < box[:, 1]
    if (first != x)[is_free].all() and _have_same_means(first_model, model):
        return
    aside = np.clip(x + 0.1 * np.maximum(abs(x), 1), *box.T)
    here, *others = _runs(evaluator, np.array([x, first, aside]))
    if here.spreads is None:
        return
    usual = _usual_spreads(here)
    count, cost = _cost(here, usual)
    is_drawn = False
    if not count:
        is_drawn = any(
            _cost(run, np.fmax(usual, _usual_spreads(run)))[0] > 0
            and _have_same_prior(evaluator.model_at(point), model)
            for point, run in zip((first, aside), others, strict=True)
            if run.spreads is not None
        )
    elif cov is not None:
        steps = np.diag(np.sqrt(np.nan_to_num(np.diagonal(cov))))
        runs = _runs(evaluator, np.clip(np.vstack([x + steps, x - steps]), *box.T))
        costs = [_cost(run, usual) for run in runs if run.spreads is not None]
        is_drawn = any(own == count and abs(other - cost) > _PULL for own, other in costs)
    if is_drawn:
        warn(
            "the fit may be wrong: the prior is vague, and the likelihood rewards parameters that "
            "shrink it before it is measured; put it at the first row with predict_first=False, "
            "or narrow it",
            InputWarning,
        )


def _runs(evaluator: Evaluator, points: Array) -> list[Evaluation]:
    with muted(InputWarning):
        return evaluator.runs(points, with_rows=True)


def _have_same_means(one: AnyModel, other: AnyModel) -> bool:
    """Whether only noises differ, which cannot shrink a prior."""
    for mode, twin in zip(one._modes, other._modes, strict=False):
        parts = [each.transition._parts + each.observation._parts for each in (mode, twin)]
        for first, second in zip(*parts, strict=False):
            if first.mean is not second.mean and not _are_equal(first.mean, second.mean):
                return False
    return True


def _are_equal(one: Source, other: Source) -> bool:
    if one.form is None or one.form != other.form:
        return False
    return all(map(np.array_equal, one.parameters.values(), other.parameters.values()))


def _have_same_prior(one: AnyModel, other: AnyModel) -> bool:
    """A stationary prior, which the parameters give, is rightly wide for some."""
    widest = [model._modes[0].prior.std.max() for model in (one, other)]
    return bool(widest[0] == widest[1])


def _spreads(run: Evaluation) -> Array:
    """The pivots of the innovations' factors, shape (rows, m), with NaN at gaps."""
    assert run.spreads is not None and run.innovations is not None
    return np.where(np.isnan(run.innovations), np.nan, np.diagonal(run.spreads, 0, 1, 2))


def _usual_spreads(run: Evaluation) -> Array:
    seen = [column[~np.isnan(column)] for column in _spreads(run).T]
    return np.array([np.median(column) if len(column) else np.inf for column in seen])


def _cost(run: Evaluation, usual: Array) -> tuple[int, float]:
    """Count the vague innovations, and sum the logarithms of their spreads."""
    spreads = _spreads(run)
    vague = spreads[(spreads > _VAGUE * usual) & (usual > 0)]
    return len(vague), float(np.log(vague).sum())

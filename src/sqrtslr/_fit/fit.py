"""Estimating a model's parameters by maximum likelihood."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import ConvergenceWarning, InputError, InputWarning, muted, warn
from .._base.extras import require
from .._engine.resources import Backend
from .._engine.setup import Options
from .._rules import Rule
from .._switching import AnyModel
from .._tables.table import Table
from .approximation import move_to_smoother, warn_of_move
from .evaluator import Evaluator
from .likelihood import PASSING, Method, checked_problem
from .parameters import Params, packed
from .result import FitResult
from .search import Search, Verdict
from .vague_prior import check_vague_prior

_NEAR = 0.1  # standard errors, within which the filter's maximum is kept for a sensor with dof


def fit(
    build: Callable[[Params], AnyModel],
    start: Params,
    y: ArrayLike | Table,
    *,
    bounds: Any = None,
    log_prior: Callable[[Params], float] | None = None,
    method: Method | None = None,
    tol: float = 1e-3,
    evaluations: int | None = None,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
    workers: int | None = None,
    update_iterations: int = 1,
    progress: bool = False,
) -> FitResult:
    """Find the parameters that maximise the log-likelihood, near a start.

    The parameters need no scaling. The search steps back from any point at which `build` or its
    model raises an exception, except the start, whose exception is passed on.

    Parameters
    ----------
    build, y, log_prior, method
        As for `Likelihood`. With `dof` and no `method`, the search goes on from the filter's
        maximum to the smoother's, if that is over a tenth of a standard error away.
    start : array_like of shape (p,), or a dict of numbers and arrays
        `build` gets the same kind, and so does the result.
    bounds : (low, high), p such pairs, a dict of pairs, or scipy.optimize.Bounds, optional
        None leaves a side open, and equal sides fix a parameter. No point outside is tried.
    tol : float, default 1e-3
        The longest Newton step, in standard errors, that may be left at convergence. It is
        raised to what the log-likelihood's rounding can resolve.
    evaluations : int, optional
        The most points to try; by default 1000 p + 20 p².
    inputs, rule, dtype, backend, workers, update_iterations
        As for `filter`. There is no gate: it would reward a model for rejecting measurements.
    progress : bool, default False
        Show a count of the points tried. Needs tqdm.

    Returns
    -------
    FitResult

    Warns
    -----
    ConvergenceWarning
        If the result was not shown to be a maximum, or if the smoother's likelihood would move the
        filter's maximum by over a quarter of a standard error.
    InputWarning
        If a vague prior has drawn it towards parameters that shrink that prior.
    """
    options = Options(rule, dtype, backend, workers, update_iterations)
    layout, x = packed(start, "start")
    box = layout.box(bounds, x)
    if (tol := check.number(tol, "tol")) <= 0:
        raise InputError(f"tol must be positive, got {tol}")
    most = 1000 * len(x) + 20 * len(x) ** 2 if evaluations is None else evaluations
    most = check.count(most, "evaluations")
    problem = checked_problem(build, y, inputs, options, method, log_prior)
    evaluator = Evaluator(problem, layout, box)

    # The last point is scored again, with its warnings.
    with _counter(progress) as bar, muted(*PASSING), np.errstate(all="ignore"):
        first_model, cost = _start(evaluator, x)
        with muted(InputWarning):
            search = Search(evaluator, x, cost, most, bar)
            if evaluator.smooths:
                search.start_from(Evaluator(problem._replace(method="filter"), layout, box))
            message, cov = search.run(tol)
            if cov is None:
                search, (message, cov) = _retry(search, Verdict(message), x, tol)
            if cov is not None and search.evaluator.single:
                cov = _in_float64(search, cov, tol)
            move = None if cov is None else move_to_smoother(search.evaluator, search.x, cov)
            if (
                move
                and method is None
                and evaluator.is_heavy
                and _NEAR < move.lengths.max() < np.inf
            ):
                search, move = _again(search, search.x, method="smoother"), None
                message, cov = search.run(tol)
                message += '; went on with method="smoother", which is closer for dof'
    evaluator = search.evaluator
    model = evaluator.model_at(search.x)
    total = evaluator.of(model)
    if cov is None:
        warn(f"the fit did not converge: {message}", ConvergenceWarning)
    elif move:
        warn_of_move(move, layout)
    with muted(*PASSING), np.errstate(all="ignore"):
        check_vague_prior(evaluator, (x, first_model), (search.x, model), box, cov)
    at_bound = (search.x[:, None] == box).any(axis=1)
    if cov is not None:
        at_bound = np.isnan(np.diagonal(cov))
    if at_bound.any():
        message += f"; on a bound, with no standard error: {layout.listed(at_bound)}"
    result = FitResult.__new__(FitResult)
    vars(result).update(
        params=layout.unpack(search.x),
        model=model,
        log_likelihood=total,
        converged=cov is not None,
        message=message,
        at_bound=layout.unpack(at_bound),
        evaluations=search.evaluations,
        method=evaluator.method,
        gradient_method=search.sweeper.method,
        _cov=np.full((len(x), len(x)), np.nan) if cov is None else cov,
    )
    return result


def _retry(search: Search, verdict: Verdict, x: Array, tol: float) -> tuple[Search, Verdict]:
    """Search again after a failure.

    Far from the maximum, rounding in float32 can drown the slopes. And scoring's long steps can
    land where the filter loses track.
    """
    options = search.evaluator.problem.options._replace(dtype=FLOAT64)
    is_single, first = search.evaluator.single, search
    for scores in [True] * is_single + [False] * search.has_scored:
        if verdict.cov is None and search.evaluations < search.most:
            other = _again(search, x, options=options)
            found = other.run(tol, scores=scores)
            search.evaluations = other.evaluations
            if scores or found.cov is not None or other.value < search.value - 1:
                search, verdict = other, found
    note = "; searched in float64, after float32 failed to converge"
    return search, verdict._replace(
        message=verdict.message + note * (is_single and search is not first)
    )


def _in_float64(search: Search, cov: Array, tol: float) -> Array:
    """float32 needs differences so long that they miss a valley, and understate its errors."""
    other = _again(
        search, search.x, options=search.evaluator.problem.options._replace(dtype=FLOAT64)
    )
    finer = other.run(tol, scores=False).cov
    search.evaluations = other.evaluations
    return finer if finer is not None and (np.isnan(finer) == np.isnan(cov)).all() else cov


def _again(search: Search, x: Array, **changes: Any) -> Search:
    """Begin on a changed problem, with the evaluations that are left."""
    old = search.evaluator
    evaluator = Evaluator(old.problem._replace(**changes), old.layout, old.box)
    new = Search(evaluator, x, _start(evaluator, x)[1], search.most, search.bar)
    new.evaluations = min(search.most, search.evaluations + 1)
    return new


def _start(evaluator: Evaluator, x: Array) -> tuple[AnyModel, float]:
    """Return the first model and its cost. Any failure is raised."""
    try:
        model = evaluator.model_at(x)
    except Exception as error:
        given = evaluator.layout.unpack(x)
        shown = f"one dict: {given}" if isinstance(given, dict) else f"one array: {x.tolist()}"
        error.add_note(f"raised at the start, by build(params) with {shown}")
        raise
    if (prior := evaluator.log_prior(x)) == -np.inf:
        raise InputError("log_prior is minus infinity at the start")
    return model, -evaluator.of(model) - prior


def _counter(progress: bool) -> Any:
    if not check.flag(progress, "progress"):
        return contextlib.nullcontext()
    return require("tqdm.auto", "progress", "progress=True").tqdm(unit=" points", initial=1)

"""Estimating a model's parameters by maximum likelihood."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import (
    ConvergenceWarning,
    GateWarning,
    InputError,
    InputWarning,
    PrecisionWarning,
    RotationWarning,
    muted,
    warn,
)
from .._base.extras import require
from .._engine.measurements import measured_numbers
from .._engine.resources import Backend
from .._engine.setup import Options
from .._rules import Rule
from .._switching import AnyModel
from .._tables.table import Table
from .likelihood import Likelihood
from .result import FitResult
from .search import Search, listed
from .vague_prior import check_vague_prior

_PASSING = PrecisionWarning, GateWarning, RotationWarning
_EPSILON = 2.0**-52, 2.0**-23  # of float64 and float32


def fit(
    build: Callable[[Array], AnyModel],
    start: ArrayLike,
    y: ArrayLike | Table,
    *,
    bounds: Any = None,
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
    """Find the parameters that maximise the filter's log-likelihood, near a start.

    The parameters need no scaling. The search steps back from any point at which `build` or its
    model raises an exception, except the start, whose exception is passed on.

    Parameters
    ----------
    build : callable
        Makes a `Model` or a `Switching` from parameters of shape (p,). Hand them to a traced or
        Numba function with `functools.partial`, and it is traced or compiled only once.
    start : array_like, shape (p,)
    y : array_like, shape (T, m), (T,) or (B, T, m); or Table
        The tracks share the parameters.
    bounds : (low, high), a sequence of p such pairs, or scipy.optimize.Bounds, optional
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
        If the result was not shown to be a maximum.
    InputWarning
        If a vague prior has drawn it towards parameters that shrink that prior.
    """
    if not callable(build):
        raise InputError(f"build must be a function that makes a Model, got {type(build).__name__}")
    x = np.atleast_1d(check.finite_array(start, "start")).astype(FLOAT64)
    if x.ndim != 1 or not len(x):
        raise InputError(f"start must have shape (p,), with p at least 1, got {x.shape}")
    box = _box(bounds, x)
    if (tol := check.number(tol, "tol")) <= 0:
        raise InputError(f"tol must be positive, got {tol}")
    most = 1000 * len(x) + 20 * len(x) ** 2 if evaluations is None else evaluations
    most = check.count(most, "evaluations")
    numbers = y._measured if isinstance(y, Table) else measured_numbers(y, None)
    if np.isnan(numbers).all():
        raise InputError("y has no measurements to fit")
    options = Options(rule, dtype, backend, workers, update_iterations)
    prepared = y if isinstance(y, Table) else numbers
    likelihood = Likelihood(build, prepared, inputs, options)

    # Warnings about points that are only passed through would mislead. The last is scored again.
    later = contextlib.ExitStack()
    with _counter(progress) as bar, muted(*_PASSING), np.errstate(all="ignore"), later:
        try:
            model = first_model = likelihood.model_at(x)
        except Exception as error:
            error.add_note(f"raised at the start, by build(params) with one array: {x.tolist()}")
            raise
        total = likelihood.of(model, y)  # as it came, so that its labels are checked
        later.enter_context(muted(InputWarning))
        single = check.is_single(dtype, numbers, model._modes[0].prior.mean)
        search = Search(likelihood, x, -total, box, most, bar)
        verdict = search.run(tol, _EPSILON[single], scoring=True)
        # Far from the maximum, rounding in float32 can drown the differences. And scoring's long
        # steps can land where the filter loses track.
        for scoring in (True, False) if single else (False,):
            if verdict.cov is None and search.evaluations < most:
                again = Likelihood(build, prepared, inputs, options._replace(dtype=FLOAT64))
                other = Search(again, x, -again.of(again.model_at(x)), box, most, bar)
                other.evaluations += search.evaluations
                found = other.run(tol, _EPSILON[False], scoring)
                search.evaluations = other.evaluations
                if found.cov is not None or other.value < search.value - 1 or (single and scoring):
                    search, verdict = other, found
    message, cov, likelihood = *verdict, search.likelihood
    if likelihood.options.dtype is FLOAT64 and single:
        message += "; searched in float64, after float32 failed to converge"
    model = likelihood.model_at(search.x)
    total = likelihood.of(model)
    if cov is None:
        warn(f"the fit did not converge: {message}", ConvergenceWarning)
    with muted(*_PASSING), np.errstate(all="ignore"):
        check_vague_prior(likelihood, (x, first_model), (search.x, model), box, cov)
    at_bound = (search.x[:, None] == box).any(axis=1)
    if cov is not None:
        at_bound = np.isnan(np.diagonal(cov))
    if at_bound.any():
        message += f"; on a bound, with no standard error: {listed(at_bound)}"
    result = FitResult.__new__(FitResult)
    vars(result).update(
        params=search.x,
        model=model,
        log_likelihood=total,
        converged=cov is not None,
        message=message,
        at_bound=at_bound,
        evaluations=search.evaluations,
        _cov=np.full((len(x), len(x)), np.nan) if cov is None else cov,
    )
    return result


def _counter(progress: bool) -> Any:
    if not check.flag(progress, "progress"):
        return contextlib.nullcontext()
    return require("tqdm.auto", "progress", "progress=True").tqdm(unit=" points", initial=1)


def _box(bounds: Any, start: Array) -> Array:
    """Return the bounds with shape (p, 2), infinite where they are open."""
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = check.real_array((None, None) if bounds is None else bounds, "bounds")
    if pairs.shape not in ((2,), (1, 2), (len(start), 2)):
        raise InputError(
            f"bounds must be one (low, high) pair, or one for each of the {len(start)} "
            f"parameters, got shape {pairs.shape}"
        )
    box = np.broadcast_to(np.where(np.isnan(pairs), [-np.inf, np.inf], pairs), (len(start), 2))
    for i, (low, high) in enumerate(box):
        if low > high:
            raise InputError(f"bounds must have low <= high, got ({low:g}, {high:g})")
        if not low <= start[i] <= high:
            raise InputError(
                f"start[{i}] is {start[i]:g}, outside its bounds ({low:g}, {high:g})"
                + "; give a (low, high) pair for each parameter" * (pairs.shape == (2, 2))
            )
    return box

"""The iterated smoother."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import Array
from .._base.errors import ConvergenceWarning, InputError, warn
from .._core.base.codes import Output
from .._engine.estimate import estimate
from .._engine.resources import Backend
from .._engine.run import Iteration, Run
from .._engine.table_run import of_tracks
from .._model import Model
from .._results import FilterResult, IteratedResult, SmoothResult
from .._rules import Rule
from .._switching import Switching, refuse_with_modes
from .._tables.buckets import Bucket
from .._tables.table import Table
from .series import OnError


def iterated_smooth(
    model: Model,
    y: ArrayLike | Table,
    *,
    iterations: int = 50,
    tol: float = 1e-3,
    damping: bool = False,
    init: FilterResult | None = None,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
    workers: int | None = None,
    update_iterations: int = 1,
    gate: float | None = None,
    on_error: OnError = "raise",
    progress: bool = False,
) -> IteratedResult:
    """Smooth again and again, regressing about the last pass's marginals.

    The first pass is `smooth`. Each later one filters and smooths from the prior.

    Parameters
    ----------
    model : Model
    y
        As for `filter`.
    iterations : int, default 50
        The most passes.
    tol : float, default 1e-3
        A track stops when a pass moves no mean by more than this many posterior standard
        deviations, or by more than rounding does. With 0, every pass runs.
    damping : bool, default False
        Shorten the moves of a track whose passes stop making progress, to break a cycle.
    init : FilterResult or SmoothResult, optional
        An earlier result for the same steps. Every pass is then a later pass.
    inputs, rule, dtype, backend, workers, gate, on_error, progress
        As for `filter`. The first ten passes decide afresh what the gate rejects; later ones
        only add to that.
    update_iterations : int, default 1
        As for `filter`, in the first pass.

    Returns
    -------
    IteratedResult

    Warns
    -----
    ConvergenceWarning
        If `tol` is positive and some track has not converged.
    """
    if isinstance(model, Switching):
        refuse_with_modes("iterated_smooth", "use smooth, with update_iterations if need be")
    passes, tol = check.count(iterations, "iterations"), check.number(tol, "tol")
    if tol < 0:
        raise InputError(f"tol must not be negative, got {tol}")
    damping = check.flag(damping, "damping")
    options = rule, dtype, backend, workers, update_iterations, gate, on_error, progress
    points: Any = None
    if init is not None and isinstance(y, Table):
        points = functools.partial(_bucket_points, _checked(init, y))
    elif init is not None:
        points = functools.partial(_starting_points, init=init)
    iteration = Iteration(passes, tol, damping, points)
    fields = estimate(Output.ITERATED, model, y, inputs, options, iteration)
    converged = fields["converged"]
    if tol and (stuck := np.count_nonzero(~np.logical_or(converged, fields["failed"]))):
        who = f"{stuck} of {len(converged)} tracks" if np.ndim(converged) else "the smoother"
        if isinstance(y, Table) and (names := y._rows.tracks):
            who += f" (the first is {names[np.argmin(converged | fields['failed'])]!r})"
        remedy = "more iterations" if damping else "more iterations or damping=True"
        warn(f"{who} did not converge in {passes} passes; try {remedy}", ConvergenceWarning)
    return IteratedResult._of(fields)


def _checked(init: FilterResult, table: Table) -> FilterResult:
    """Check for a result with this table's rows."""
    check.instance(init, "init", FilterResult)
    own, other = table._result_rows, init._table
    if own.picks is not None or (other is not None and other.picks is not None):
        raise InputError("init cannot be used with at, whose results leave out the table's rows")
    if other is None or not (
        np.array_equal(own.order, other.order) and np.array_equal(own.starts, other.starts)
    ):
        raise InputError("init must be the result of a Table with the same rows, in the same order")
    return init


def _bucket_points(init: FilterResult, run: Run, bucket: Bucket) -> tuple[Array, Array]:
    if init.mean.shape[1] != run.setup.state.size:
        wanted = len(init.mean), run.setup.state.size
        raise InputError(f"init must have a mean of shape {wanted}, got {init.mean.shape}")
    part: dict[str, Any] = {"mean": bucket.of_rows(init.mean), "chol": bucket.of_rows(init.chol)}
    part["rotations"] = init.rotations
    if isinstance(init, SmoothResult):
        part["initial"] = of_tracks(init.initial, bucket.tracks)
    return _starting_points(run, FilterResult._of(part))


def _starting_points(run: Run, init: FilterResult) -> tuple[Array, Array]:
    """Return the means and factors to regress about first, from the prior's time on."""
    check.instance(init, "init", FilterResult)
    if init._table is not None:
        raise InputError("init is the result of a Table, so y must be that Table")
    setup = run.setup
    wanted = (*run.leading, run.steps, setup.state.size)
    if init.mean.shape != wanted:
        raise InputError(f"init must have a mean of shape {wanted}, got {init.mean.shape}")
    if init.rotations != setup.state.rotations:
        raise InputError(f"init must have the model's rotations, got {init.rotations}")
    first = getattr(init, "initial", setup.priors[0])
    points = []
    for start_, rows, shape in (
        (first.mean, init.mean, (setup.state.size,)),
        (first.chol, init.chol, (setup.state.dim,) * 2),
    ):
        array = check.real_array(rows, "init").reshape(run.tracks, run.steps, *shape)
        if setup.predict_first:
            before = np.broadcast_to(start_.reshape(-1, 1, *shape), (run.tracks, 1, *shape))
            array = np.concatenate([before, array], axis=1)
        if not setup.keep_going and not np.isfinite(array).all():
            raise InputError("init must be finite, but it has failed tracks or NaN")
        points.append(array)
    return points[0], points[1]

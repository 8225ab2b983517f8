"""The filter, the likelihood and the smoother, for a whole series."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, DTypeLike

from .._core.base.codes import Output
from .._engine.estimate import estimate
from .._engine.resources import Backend
from .._results import FilterResult, SmoothResult
from .._rules import Rule
from .._switching import AnyModel
from .._tables.table import Table

OnError: TypeAlias = Literal["raise", "nan"]

# Looking up an enum's member is slow.
_LIKELIHOOD, _FILTERED, _SMOOTHED = Output.LIKELIHOOD, Output.FILTERED, Output.SMOOTHED


def filter(
    model: AnyModel,
    y: ArrayLike | Table,
    *,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
    workers: int | None = None,
    update_iterations: int = 1,
    gate: float | None = None,
    on_error: OnError = "raise",
    progress: bool = False,
) -> FilterResult:
    """Estimate the state at each step from the measurements up to it.

    Parameters
    ----------
    model : Model or Switching
    y : array_like, shape (T, m), (T,) if m is 1, or (B, T, m) for B tracks; or Table
        NaN marks a missing component. Trailing steps of NaN give forecasts.
    inputs : mapping or DataFrame, optional
        For each input that the model names: a scalar, T values, or in a batch (B, T, ...).
        Beside a `Table`: a scalar, the frame's N rows, a `PerTrack` or a `Constant`.
    rule : rules.Rule, optional
        How to linearise; by default `rules.SphericalRadial`.
    dtype : {"float32", "float64"}, optional
        The working precision. By default float32 if `y` and the prior's mean both are.
    backend : {"auto", "native", "lapack"}, default "auto"
        Whose QR and solves to use.
    workers : int, optional
        Threads for a batch with a compiled model. By default the usable cores, within
        ``OMP_NUM_THREADS``, or one for small work.
    update_iterations : int, default 1
        Regressions in each update, each about the posterior of the one before. The first
        gives the innovation and the likelihood, and the gate judges by it.
    gate : float, optional
        Skip a measurement whose NIS is above this chi-square quantile, such as 0.999.
    on_error : {"raise", "nan"}, default "raise"
        With "nan", a track that fails is NaN and marked in ``.failed``, and the others finish.
    progress : bool, default False
        Show a bar. Needs tqdm.

    Returns
    -------
    FilterResult

    Raises
    ------
    InputError, ModelError, NumericalError
        With the track and row. An exception in a model's function is passed on, with a note.
    """
    options = rule, dtype, backend, workers, update_iterations, gate, on_error, progress
    return FilterResult._of(estimate(_FILTERED, model, y, inputs, options))


def log_likelihood(
    model: AnyModel,
    y: ArrayLike | Table,
    *,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
    workers: int | None = None,
    update_iterations: int = 1,
    gate: float | None = None,
    on_error: OnError = "raise",
    progress: bool = False,
) -> Any:
    """Compute the filter's log-likelihood, storing nothing for each step.

    Parameters
    ----------
    model, y, inputs, rule, dtype, backend, workers, update_iterations, gate, on_error, progress
        As for `filter`.

    Returns
    -------
    float, or ndarray of shape (B,) for a batch or a `Table` with tracks
    """
    options = rule, dtype, backend, workers, update_iterations, gate, on_error, progress
    return estimate(_LIKELIHOOD, model, y, inputs, options)["log_likelihood"]


def smooth(
    model: AnyModel,
    y: ArrayLike | Table,
    *,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
    workers: int | None = None,
    update_iterations: int = 1,
    gate: float | None = None,
    on_error: OnError = "raise",
    progress: bool = False,
) -> SmoothResult:
    """Estimate the state at each step from all the measurements.

    Parameters
    ----------
    model, y, inputs, rule, dtype, backend, workers, update_iterations, gate, on_error, progress
        As for `filter`.

    Returns
    -------
    SmoothResult
    """
    options = rule, dtype, backend, workers, update_iterations, gate, on_error, progress
    return SmoothResult._of(estimate(_SMOOTHED, model, y, inputs, options))

"""The measurements that an estimate of the state predicts."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks as check
from .._base.checks import Array
from .._base.errors import InputError
from .._conditional import Conditional
from .._engine.resources import Backend
from .._engine.run import Run
from .._engine.setup import Options, Setup
from .._gaussian import Gaussian
from .._model import Model
from .._results import FilterResult
from .._rules import Rule
from .._sources.inputs import Inputs, PerTrack, input_array
from .._sources.step_inputs import StepInputs
from .._switching import AnyModel, refuse_with_modes, require_model
from .._tables.inputs import require_order_of_tracks
from .._tables.rows import Rows
from .._tables.table import Table
from .counts import of_predictors, take_moments


def observe(
    model: AnyModel,
    estimate: FilterResult | Gaussian,
    inputs: Mapping[str, Any] | None = None,
    *,
    rule: Rule | None = None,
    backend: Backend = "auto",
    workers: int | None = None,
) -> Gaussian:
    """Find the distribution of the measurement at each step of an estimate.

    These are the fitted values and, over steps of NaN, the forecast. The spread includes the
    sensor's noise: for one with `dof`, which must then be above 2, its standard deviation. Counts
    have their own means and covariances.

    Parameters
    ----------
    model : Model or Switching
        Modes must share one linear observation, whose noise does not depend on the state.
    estimate : FilterResult, SmoothResult or Gaussian
        A Gaussian is one state, such as a `Filter`'s, or one for each step.
    inputs : mapping or DataFrame, optional
        As for `filter`, though only the observation's are needed. For the result of a `Table`, each
        is a scalar, a `Constant`, a `PerTrack`, or has a value for each row of the result. Without
        `at`, the table's own frame will do.
    rule, backend, workers
        As for `filter`.

    Returns
    -------
    Gaussian
        With a mean of shape (T, m) or (B, T, m), in the estimate's precision. A track that has
        failed is NaN.
    """
    require_model(model)
    if not isinstance(estimate, Gaussian):
        check.instance(estimate, "estimate", FilterResult)
    still = _standing_still(model, estimate)
    *leading, n = estimate.mean.shape
    tracks, steps = leading[0] if len(leading) == 2 else None, leading[-1] if leading else 1
    if (rows := getattr(estimate, "_table", None)) is not None:
        inputs = _by_row(inputs, rows)
    given = Inputs(inputs, tracks, steps) if leading else StepInputs(inputs)
    given.refuse_unknown(model._takes)
    sensor, with_trials = model._modes[0].observation, copy.copy(given)
    given.names = [name for name in given.names if name in still._takes]
    if getattr(estimate, "_index", None) is not None:
        with_trials.require_aligned(sensor._takes, estimate._index, ())  # type: ignore[union-attr]
    options = Options(rule, backend=backend, workers=workers)
    run = Run(Setup(still, None, estimate.mean.itemsize == 4, options, given), given)

    space, shape, dtype = run.setup.measured, (run.tracks, steps), run.setup.dtype
    mean = np.empty((*shape, space.size), dtype)
    chol = np.empty((*shape, space.dim, space.dim), dtype)
    if not run.empty:
        states, factors = estimate.mean.reshape(*shape, n), estimate.chol
        factors = factors.reshape(*shape, *factors.shape[-2:])
        failed: Any = np.isnan(states).any(axis=-1)
        if failed.any():
            states = np.where(failed[..., None], still.prior.mean, states)
            factors = np.where(failed[..., None, None], still.prior.chol, factors)
        batch = run.new_batch()
        batch.set_states(
            check.real_array(states, "estimate"), check.real_array(factors, "estimate")
        )
        run.complete(batch, {"mean": mean, "chol": chol})
        if sensor._has_counts:
            take_moments(mean, chol, sensor, run.setup.bound_modes[0].bounds[1].sizes, with_trials)
        mean[failed], chol[failed] = np.nan, np.nan
    return Gaussian._of(
        mean.reshape(*leading, space.size), chol.reshape(*leading, *chol.shape[2:]), space.rotations
    )


def _standing_still(model: AnyModel, estimate: FilterResult | Gaussian) -> Model:
    """Make a model with the observation alone, and one of the estimate's states for a prior."""
    first, *others = model._modes
    observation, prior = first.observation, first.prior
    if any(mode.observation is not observation for mode in others):
        refuse_with_modes("observe unless its modes share one observation, as the same object")
    parts = observation._parts
    if others and not all(
        part.linear and not (part.counts or any(noise.source.uses_state for noise in part.noises))
        for part in parts
    ):
        refuse_with_modes("observe of a function, which the mixture's moments do not determine")
    if any(part.dof and part.dof <= 2 for part in parts):
        raise InputError("observe needs dof above 2, or the measurement has no variance")
    n, dim = prior.mean.shape[-1], prior.chol.shape[-1]
    if (estimate.mean.shape[-1], estimate.rotations) != (n, prior.rotations):
        raise InputError(
            f"estimate must have the model's {n} components and its rotations, "
            f"got a mean of shape {estimate.mean.shape}"
        )
    means: Array = estimate.mean.reshape(-1, n)
    known = np.flatnonzero(~np.isnan(means[:, 0]))
    source, row = (estimate, known[0]) if len(known) else (prior, 0)
    typical = Gaussian._of(
        source.mean.reshape(-1, n)[row], source.chol.reshape(-1, dim, dim)[row], prior.rotations
    )
    return Model(
        typical, Conditional(1, std=0, rotations=prior.rotations), of_predictors(observation)
    )


def _by_row(inputs: Any, rows: Rows) -> Any:
    """Turn the inputs for a table's result into those of one track with its rows."""
    if isinstance(inputs, Table):
        raise InputError("inputs must be a mapping or a frame, such as the one behind this Table")
    if not isinstance(inputs, Mapping):
        if rows.picks is not None and inputs is not None and len(inputs) != len(rows.order):
            raise InputError(
                f"the estimate has {len(rows.order)} rows, at the times of at, but inputs has "
                f"{len(inputs)}; give a value for each row of estimate.to_frame()"
            )
        return inputs
    spread = dict(inputs)
    for name, value in inputs.items():
        if isinstance(value, PerTrack):
            values, tracks = input_array(value.values, name), len(rows.starts) - 1
            if values.shape[:1] != (tracks,):
                raise InputError(f"input {name!r} must have {tracks} tracks, got {values.shape}")
            require_order_of_tracks(rows, name, value.values)
            spread[name] = rows.spread(values)
    return spread

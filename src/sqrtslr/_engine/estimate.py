"""Choosing the way through a call: as the last one went, as a table, or from the start."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._core.base.codes import Output
from .._core.bindings.batch import Batch
from .._core.bindings.repeat import RepeatedCall
from .._model import Model, require_gaussian_motion
from .._switching import AnyModel
from .._tables.table import Table
from .angles import has_wide_constant
from .run import Iteration, Run, start
from .setup import Options
from .table_run import TableRun


def estimate(
    output: Output,
    model: AnyModel,
    y: object,
    inputs: Any,
    options: Any,
    iteration: Iteration | None = None,
) -> dict[str, Any]:
    """Filter or smooth, and return a result's fields. `options` is a plain tuple."""
    # A call like the model's last runs in the core alone. That gives the fields, or an outcome
    # with something to report, or None if the call is not alike after all.
    points: Any = iteration and iteration.points
    is_plain = not iteration or (output == Output.ITERATED and not points)
    last = model._last_call if type(model) is Model and is_plain else None
    outcome = last and last.repeat(output, y, inputs, options, iteration)
    if type(outcome) is dict:
        return outcome
    if type(model) is Model and not iteration:
        require_gaussian_motion(model.transition)
    if isinstance(y, Table):
        return TableRun(model, y, inputs, Options(*options), iteration).fields(output)
    run, array = start(model, y, inputs, Options(*options))
    if outcome:
        run.report(outcome)
        return run.fields(outcome.arrays, y)
    arrays = run.new_results(output, iteration)
    first_points = points(run) if points else None
    if not run.empty:
        batch = run.prepare(output, array, iteration)
        if first_points:
            batch.set_init(*first_points)
        run.complete(batch, arrays)
        if (
            type(y) is np.ndarray
            and type(model) is Model
            and not (run.batched or run.setup.progress or run.setup.sweeps or points)
        ):
            _remember(model, run, batch, y, options)
    return run.fields(arrays, y)


def _remember(model: Model, run: Run, batch: Batch, y: Array, options: Any) -> None:
    inputs = run.inputs.as_plain_arrays()
    # Each y must then be judged, or each estimator; or each result be given its sensors.
    if has_wide_constant(model.observation) or model.transition._is_heavy or run.setup.spans:
        return
    if model._recent[2] is run.setup and inputs is not None:
        vars(model)["_last_call"] = RepeatedCall.of(batch, run.setup, y, inputs, options)

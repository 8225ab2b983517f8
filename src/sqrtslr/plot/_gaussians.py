"""Gaussians with a step axis, as results that can be drawn."""

from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.frames import pandas_index
from .._gaussian import Gaussian
from .._results import FilterResult
from .._tables.table import Table


def as_result(estimate: Any, y: Any) -> FilterResult:
    """Take a Gaussian as a result that measured nothing. It has no times or tracks but y's."""
    if isinstance(estimate, FilterResult):
        return estimate
    if not isinstance(estimate, Gaussian):
        came = type(estimate).__name__
        raise InputError(f"result must be a FilterResult or a Gaussian, got {came}")
    mean, chol = estimate.mean, estimate.chol
    if mean.ndim == 1:
        raise InputError(f"result must have a mean for each step, got one of shape {mean.shape}")
    unknown: Any = np.isnan(mean).any(axis=-1)
    failed, index, rows = unknown.all(axis=-1), pandas_index(y), None
    if isinstance(y, Table):
        rows = y._result_rows
        if mean.shape[:-1] != rows.order.shape:
            raise InputError(
                f"y is a Table whose result has {len(rows.order)} rows, but the Gaussian's mean "
                f"has shape {mean.shape}"
            )
        index = y._columns.index if rows.picks is None else None
        if rows.keys:
            tracks = np.split(rows.order, rows.starts[1:-1])
            failed = np.array([unknown[own].all() for own in tracks])
    fields: dict[str, Any] = {
        "mean": mean,
        "chol": chol,
        "angles": (),
        "rotations": estimate.rotations,
    }
    fields |= {"innovations": np.full(chol.shape[:-1], np.nan), "rejected": np.zeros_like(unknown)}
    return FilterResult._of(fields | {"failed": failed, "_index": index, "_table": rows})

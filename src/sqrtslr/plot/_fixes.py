"""Measurements beside an estimate, and what the estimator made of each."""

from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.frames import require_same_order, row_labels
from .._base.space import Space
from .._engine.measurements import measured_numbers
from .._results import FilterResult
from .._tables.table import Table
from . import _canvas as canvas
from ._times import table_times
from ._tracks import Track, beside, flat, tracks_of

LIGHT = 0.25  # a weight below which the noise was taken as over twice its scale
USED, DOWN_WEIGHTED, REJECTED = range(3)
MARKS: dict[str, dict[str, Any]] = {
    "measured": {"marker": ".", "color": "0.55", "markeredgewidth": 0, "zorder": 1.5},
    "down-weighted": {"marker": "o", "color": "black", "fillstyle": "none"},
    "rejected": {"marker": "x", "color": "black"},
}
FEW = {"markersize": 5, "markeredgewidth": 0.8, "zorder": 3}
MANY = {"markersize": 3.5, "markeredgewidth": 0.4, "zorder": 1.8}  # under the lines


class Fixes(NamedTuple):
    """The measurements of the tracks that are drawn, with a column for each of the state's."""

    values: Array  # NaN where there is none
    verdicts: Array
    rows: Array  # of the result, at or about their times
    time: Array | None  # their own, if the result is at other times
    components: list[int]  # those that have a column of y


def fixes_of(
    y: Any,
    y_components: Any,
    sensor: str | None,
    result: FilterResult,
    tracks: list[Track],
    mean: Array,
) -> Fixes | None:
    """Check `y` and `y_components`. Angles and quaternions are put beside the unwrapped `mean`."""
    if y is None:
        if y_components is not None or sensor is not None:
            name = "sensor" if y_components is None else "y_components"
            raise InputError(f"{name} says what the columns of y measure, but y is not given")
        return None
    numbers, time = _sensors_numbers(y, sensor, result), None
    columns = _columns(y_components, numbers.shape[1], mean.shape[1])
    if isinstance(y, Table) and not _same_rows(y._rows, result._table):
        own, rows = _paired(y._rows, result._table, tracks)
        time, verdicts = table_times(y._rows).values[own], np.full(numbers[own].shape, USED)
    else:
        own = rows = _joined([track.rows for track in tracks])
        verdicts = _verdicts(result, sensor, rows, numbers.shape[1], columns)
    if np.isinf(numbers[own]).any():  # A failed track, which is not drawn, may have one.
        raise InputError("y must be finite, or NaN where it is missing")
    shape = len(rows), mean.shape[1]
    fixes = Fixes(np.full(shape, np.nan), np.full(shape, USED), rows, time, list(columns))
    for i, column in columns.items():
        fixes.values[:, i], fixes.verdicts[:, i] = numbers[own, column], verdicts[:, column]
    return fixes._replace(values=beside(fixes.values, mean[rows], result))


def _sensors_numbers(y: Any, sensor: str | None, result: FilterResult) -> Array:
    merged = y._merged if isinstance(y, Table) else None
    if merged and sensor not in merged.widths:
        raise InputError(
            f"y is merged, so sensor must be one of {list(merged.widths)}, got {sensor!r}"
        )
    numbers = _numbers(y, result)
    if sensor is None:
        return numbers
    first, size = result._span(sensor)[:2]
    return (
        np.asarray(merged.of_sensor(sensor), FLOAT64)
        if merged
        else numbers[:, first : first + size]
    )


def _numbers(y: Any, result: FilterResult) -> Array:
    if isinstance(y, Table):
        if result._table is None:
            raise InputError("y is a Table, but the result is not of one")
        return np.asarray(y._measured, FLOAT64)
    given, rows = measured_numbers(y, result.innovations.shape[-1]), result.mean.shape[:-1]
    array = given[..., None] if given.shape == rows else given
    if array.shape[:-1] != rows or not array.shape[-1]:
        # A measured quaternion has more columns than innovations.
        width = "m" if result.rotations else result.innovations.shape[-1]
        shape = ", ".join(map(str, [*rows, width]))
        raise InputError(
            f"y must have a row for each of the result's, as in shape ({shape}), got {given.shape}"
        )
    message = "y has the result's index in another order; reindex it like the result"
    require_same_order(row_labels(y), result._index, message)
    return flat(array).astype(FLOAT64)


def _columns(y_components: Any, m: int, n: int) -> dict[int, int]:
    """Return the column of y for each component that has one."""
    if y_components is None:
        return {i: i for i in range(min(m, n))}
    given = list(y_components) if np.iterable(y_components) else [y_components]
    if len(given) != m:
        raise InputError(
            f"y_components must have {m} entries, one for each column of y, got {len(given)}"
        )
    named = [(i, column) for column, i in enumerate(given) if i is not None]
    columns = {check.count(i, "each of y_components", 0): column for i, column in named}
    if len(columns) < len(named) or max(columns, default=0) >= n:
        raise InputError(f"y_components must be from 0 to {n - 1} and not repeat, got {given}")
    return columns


def _verdicts(
    result: FilterResult, sensor: str | None, rows: Array, width: int, columns: dict[int, int]
) -> Array:
    weights = flat(result.weights if sensor is None else result._of_sensor("weights", sensor))[rows]
    whole = [first for first in result.rotations if all(first + k in columns for k in range(4))]
    measured = Space(width, rotations=tuple(sorted(columns[first] for first in whole)))
    if measured.dim == weights.shape[1] and all(first + 3 < width for first in measured.rotations):
        weights = weights[:, [measured.flat(column) for column in range(width)]]
    elif width != weights.shape[1]:  # The columns are not the sensors' own.
        weights = np.repeat(np.fmin.reduce(weights, axis=1, keepdims=True), width, axis=1)
    # A sensor's own gate leaves it a weight of zero, and the others of its row are used.
    is_zero = weights == 0
    rejected = result.rejected.reshape(-1, 1)[rows] & (is_zero | ~is_zero.any(axis=1)[:, None])
    return np.where(rejected, REJECTED, np.where(weights < LIGHT, DOWN_WEIGHTED, USED))


def _same_rows(one: Any, other: Any) -> bool:
    arrays = "order", "starts", "time"
    return one.tracks == other.tracks and all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in arrays
    )


def _paired(measured: Any, estimated: Any, tracks: list[Track]) -> tuple[Array, Array]:
    """Return a table's rows, and for each the next row of a result that is at other times."""
    kinds = {"" if rows.time is None else rows.time.dtype.kind for rows in (measured, estimated)}
    if not (kinds in ({"M"}, {"m"}) or kinds <= set("iuf")):
        raise InputError("y is a Table with neither the result's rows nor its kind of time")
    known, own, near = dict(tracks_of(measured)), [], []
    for name, rows in tracks:
        if name not in known:
            raise InputError(f"y is a Table without the result's track {name!r}")
        own.append(known[name])
        near.append(rows[np.searchsorted(estimated.time[rows[:-1]], measured.time[own[-1]])])
    return _joined(own), _joined(near)


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.zeros(0, int), *parts])


def draw(ax: Any, fixes: Fixes, chosen: list[int], mean: Array, when: Array | None) -> None:
    """Draw one component against `when`, or two against each other.

    Those far from the estimate stay out of the view, and a triangle at its edge points to each.
    """
    known = ~np.isnan(fixes.values[:, chosen]).any(axis=1)
    if not known.any():
        return
    values, verdicts = fixes.values[known][:, chosen], fixes.verdicts[known][:, chosen].max(axis=1)
    near = _near(values, mean[fixes.rows[known]][:, chosen], verdicts == USED)
    x, y = values[:, 0] if when is None else when[known], values[:, -1]
    look = FEW if len(values) < canvas.MANY_POINTS else MANY
    for verdict, (label, mark) in enumerate(MARKS.items()):
        if (these := verdicts == verdict).any():
            canvas.dots(ax, x[these], y[these], near[these], label, look | mark)
    canvas.point_beyond(ax, x[~near], y[~near], sideways=when is None)


def _near(values: Array, centres: Array, used: Array) -> Array:
    """Whether each point is within the estimate's range, or the usual scatter about it."""
    scatter = np.abs(values - centres)[used]
    usual = np.quantile(scatter, 0.9, axis=0, method="lower") if used.any() else 0
    reach = np.maximum(4 * usual, np.ptp(centres, axis=0).max() / 4)
    inside = (centres.min(axis=0) - reach <= values) & (values <= centres.max(axis=0) + reach)
    return np.asarray(inside.all(axis=1))

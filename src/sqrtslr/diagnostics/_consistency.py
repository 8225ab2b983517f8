"""NEES and NIS, with their chi-square bounds."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._base import misreadings
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.frames import component_names, require_same_order, row_labels
from .._base.stored import Stored
from .._core.bindings.gaussians import combine_with_means
from .._results import FilterResult
from .._tables.rows import Rows
from ._mahalanobis import squared_distances


class Consistency(Stored):
    """A chi-square statistic at each step, with the interval that should hold it.

    The arrays have shape (T,), or (B, T) for a batch, or (N,) for a `Table`.

    Attributes
    ----------
    name : str
        "NEES" or "NIS".
    values : ndarray
        NaN where there is nothing to check, as in a gap or a failed track.
    dof : ndarray of int
        The degrees of freedom, summed over the tracks of an average; 0 where `values` is NaN.
    count : ndarray of int
        How many tracks each value averages. Its expectation is ``dof / count``.
    level : float
        The probability between `lower` and `upper`, with equal tails outside.
    """

    name: str
    values: Array
    dof: Array
    count: Array
    level: float
    _index: Any  # of a pandas y, or None
    _table: Rows | None = None

    def __init__(self) -> None:
        raise TypeError("a Consistency comes from nees or nis")

    @functools.cached_property
    def lower(self) -> Array:
        """The lower bounds; NaN where `values` is."""
        return self._exceeded_with((1 + self.level) / 2)

    @functools.cached_property
    def upper(self) -> Array:
        """The upper bounds; NaN where `values` is."""
        return self._exceeded_with((1 - self.level) / 2)

    @property
    def coverage(self) -> float:
        """The share of the values that lie within their bounds. It should be near `level`."""
        if not self.count.any():
            raise InputError(f"there is no coverage, since no row has a {self.name}")
        inside = (self.lower <= self.values) & (self.values <= self.upper)
        return float(inside.sum() / np.count_nonzero(self.count))

    def average(self) -> "Consistency":
        """Average each step over the tracks that have a value there, for much tighter bounds.

        Returns
        -------
        Consistency
            With arrays of shape (T,). One track is its own average. A table's tracks are lined
            up by their first steps, and T is the length of the longest.
        """
        if (rows := self._table) is not None and rows.keys:
            place = rows.steps()
            count, dof = (np.bincount(place, part).astype(int) for part in (self.count, self.dof))
            total = np.bincount(place, np.where(self.count, self.values, 0))
            values = total / np.where(count, count, np.nan)
            return _made(self.name, values, dof, self.level, None, count=count)
        if self.values.ndim == 1:
            return self
        count = self.count.sum(axis=0)
        values = np.nansum(self.values, axis=0) / np.where(count, count, np.nan)
        return _made(self.name, values, self.dof.sum(axis=0), self.level, self._index, count=count)

    def _exceeded_with(self, probability: float) -> Array:
        from scipy.special import chdtri

        dofs, places = np.unique(self.dof, return_inverse=True)
        quantiles = np.where(dofs, chdtri(np.maximum(dofs, 1), probability), 0)
        divisors = np.where(self.count, self.count, np.nan)
        bounds: Array = quantiles[places].reshape(self.dof.shape) / divisors
        return bounds

    def _fields(self) -> dict[str, Any]:
        names = "name", "values", "dof", "count", "level", "_index"
        fields = {name.lstrip("_"): getattr(self, name) for name in names}
        return fields if self._table is None else fields | {"table": self._table.stored()}

    def _restore(self, fields: dict[str, Any]) -> None:
        self.__dict__ = {"_" * (name == "index") + name: value for name, value in fields.items()}
        self._table = Rows.restored(vars(self).pop("table", None))

    def __repr__(self) -> str:
        summary = "no values"
        if self.count.any():
            expected = np.mean(self.dof[self.count > 0] / self.count[self.count > 0])
            summary = (
                f"mean {np.nanmean(self.values):.3g}, expected {expected:.3g}; "
                f"{self.coverage:.1%} within the {100 * self.level:g}% bounds"
            )
        return f"<{self.name} of shape {self.values.shape}: {summary}>"


def nees(
    result: FilterResult,
    states: ArrayLike,
    *,
    components: Sequence[int] | None = None,
    level: float = 0.95,
) -> Consistency:
    """Compute the normalised estimation error squared, ‖L⁻¹ (state - mean)‖².

    Errors in angles are wrapped, and those in rotations are rotation vectors, with three degrees of
    freedom. A singular factor has its rank for degrees of freedom, and an error beyond
    rounding in a direction that it calls certain gives infinity.

    Parameters
    ----------
    result : FilterResult or SmoothResult
    states : array_like, shape (T, n) or (B, T, n)
        The truth, with NaN where it is unknown. A batch may share one of shape (T, n).
        For a `Table` it has the result's N rows.
    components : sequence of k int, optional
        Check only these, with all four of any quaternion. `states` then has either all n columns
        or, if k < n, just these k.
    level : float, default 0.95

    Returns
    -------
    Consistency
    """
    check.instance(result, "result", FilterResult)
    level, chosen = probability(level), chosen_components(components, result)
    for first in result.rotations:
        if 0 < len({*chosen} & {*range(first, first + 4)}) < 4:
            raise InputError(
                f"components must have all of the quaternion in {first} to {first + 3} or none, "
                f"got {chosen}"
            )
    space = result._space
    truth = space.normalised(true_states(result, states, "states", chosen), "states")
    # The steps from the mean to the truth, with a column for each row of a factor.
    error = combine_with_means(truth, np.ascontiguousarray(result.mean, FLOAT64), space, False)
    values, dof = squared_distances(result.chol, error, _magnitudes(result))
    # With no freedom, only a contradiction is worth reporting.
    values[(dof == 0) & (values == 0)] = np.nan
    return _made("NEES", values, dof, level, result._index, result._table)


def nis(
    result: FilterResult,
    *,
    sensor: str | None = None,
    skip_rejected: bool = False,
    level: float = 0.95,
) -> Consistency:
    """Gather the normalised innovation squared, which needs no truth.

    A step has a degree of freedom for each component that was measured.

    Parameters
    ----------
    result : FilterResult or SmoothResult
    sensor : str, optional
        Take only the rows of this sensor of a stack. It must report in rows of its own, as it does
        in a merged `Table`.
    skip_rejected : bool, default False
        Leave out the steps that the gate turned away. That keeps outliers out of an average, but
        also hides a filter that has lost its track and rejects good measurements.
    level : float, default 0.95

    Returns
    -------
    Consistency
    """
    check.instance(result, "result", FilterResult)
    values = result.nis.astype(FLOAT64)
    if check.flag(skip_rejected, "skip_rejected"):
        values[result.rejected] = np.nan
    seen = result._packed["innovations"] if result._packed else result.innovations
    counts = np.sum(~np.isnan(seen), axis=-1)
    if sensor is not None:
        own = np.sum(~np.isnan(result._of_sensor("innovations", sensor)), axis=-1)
        if ((own > 0) & (own < counts)).any():
            raise InputError(
                f"sensor {sensor!r} shares rows with others, and a row has only one NIS; give each "
                f"sensor rows of its own, with Table.merge"
            )
        values[own == 0] = np.nan
    dof = np.where(np.isnan(values), 0, counts)
    return _made("NIS", values, dof, probability(level), result._index, result._table)


def _magnitudes(result: FilterResult) -> Array:
    """Find how large each component gets along each track."""
    sizes, rows = np.abs(result.mean), result._table
    for first in result.rotations:
        sizes[..., first : first + 4] = 1
    sizes = sizes[..., result._space.rows] + result.std
    if rows is None:
        largest: Array = np.fmax.reduce(sizes, axis=-2, keepdims=True, initial=0)
        return largest
    # The extra row is for a last track that has none.
    in_order = np.concatenate([sizes[rows.order], np.zeros((1, sizes.shape[1]))])
    return rows.spread(np.fmax.reduceat(in_order, rows.starts[:-1]))


def probability(level: object) -> float:
    """Check for the level of an interval."""
    number = check.number(level, "level")
    if not 0 < number < 1:
        raise InputError(f"level must be a probability between 0 and 1, such as 0.95, got {level}")
    return number


def chosen_components(components: object, result: FilterResult) -> list[int]:
    """Check for some components of the state; by default all."""
    n = result.mean.shape[-1]
    chosen = list(range(n) if components is None else check.indices(components, "components"))
    if not chosen or max(chosen) >= n:
        raise InputError(f"components must be some of the state's 0 to {n - 1}, got {chosen}")
    return chosen


def true_states(result: FilterResult, states: ArrayLike, name: str, chosen: list[int]) -> Array:
    """Return the truth in the mean's shape, with NaN outside the chosen components."""
    given, shape = check.real_array(states, name), result.mean.shape
    array = given[:, None] if given.ndim == 1 else given
    rows, widths = (shape[:-1], shape[-2:-1]), (shape[-1], len(chosen))
    if array.shape[:-1] not in rows or array.shape[-1] not in widths:
        raise InputError(
            f"{name} must have the mean's shape {shape}, or a column for each of `components`, "
            f"got {given.shape}"
        )
    if result._table is not None:
        message = f"{name} has the table's index in another order; reindex it like the frame"
        require_same_order(row_labels(states), result._index, message)
    if result.rotations:
        misreadings.quaternion_order(component_names(states), name)
    if np.isinf(array).any():
        raise InputError(f"{name} must be finite, or NaN where it is unknown")
    truth = np.full(shape, np.nan)
    truth[..., chosen] = array[..., chosen] if array.shape[-1] == shape[-1] else array
    return truth


def _made(
    name: str,
    values: Array,
    dof: Array,
    level: float,
    index: Any,
    table: Rows | None = None,
    *,
    count: Array | None = None,
) -> Consistency:
    self = Consistency.__new__(Consistency)
    count = (~np.isnan(values)).astype(int) if count is None else count
    vars(self).update(name=name, values=values, dof=dof, count=count, level=level, _index=index)
    self._table = table
    return self

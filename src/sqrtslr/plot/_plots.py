"""The plots of states and of their consistency."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._base.checks import Array
from .._base.covariance import deviations
from .._base.errors import InputError
from .._gaussian import Gaussian
from .._results import FilterResult
from .._tables.table import Table
from ..diagnostics._consistency import Consistency, chosen_components, probability, true_states
from . import _canvas as canvas
from . import _fixes
from ._gaussians import as_result
from ._times import times
from ._tracks import COLORS, beside, chosen_tracks, factors, flat, means, strokes

ELLIPSES, ALL_ELLIPSES = 20, 200  # by default at most: on a track, and in a plot


def states(
    result: FilterResult | Gaussian,
    components: int | Sequence[int] | None = None,
    *,
    y: ArrayLike | Table | None = None,
    y_components: int | Sequence[int | None] | None = None,
    sensor: str | None = None,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    time: ArrayLike | None = None,
    level: float = 0.95,
    tracks: Any = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw components of the state over time, each with its credible band on its own axes.

    Angles are unwrapped, so that they do not jump at ±π, and a quaternion's four components do not
    jump in sign. The view leaves out the few bands that are far wider than the rest, such as those
    of a vague prior.

    The steps of NaN that end every track of a batch are drawn, as a forecast. Any more on a track
    are taken as padding, and are not. For a table's result, T below is its N rows, in its order.

    Parameters
    ----------
    result : FilterResult, SmoothResult or Gaussian
        A Gaussian has a mean of shape (T, n) or (B, T, n), as from `observe` or `Filter.smooth`.
        It takes its times, and a table's tracks, from `y`. Its angles and padding are not known.
    components : int or sequence of k int, optional
        By default all.
    y : Table, or array_like of shape (T, m) or (B, T, m), optional
        Measurements, drawn as dots. A cross is one that the gate rejected, and a ring one whose
        weight is below 1/4. Wild ones do not widen the view: a triangle on its edge points to each.
    y_components : sequence of m int or None, optional
        The component that each column of `y` measures, or None for a column not to be drawn.
        By default column j measures component j.
    sensor : str, optional
        Draw only the columns of `y` that this sensor of a stack has. A merged `Table` needs it.
    truth : array_like, shape (T, n) or (B, T, n), optional
        Drawn dashed. If k < n, it may have just the k columns, unless they split a quaternion.
    names : sequence of k str, optional
    time : array_like, shape (T,) or (B, T), optional
        By default a table's time, the index of pandas measurements, or else the step.
    level : float, default 0.95
        The probability within a band.
    tracks : int, name, or a sequence of them, optional
        Which to draw: of a batch by number, and of a table by name. By default all. More than 10
        get thin lines, and no entries in the legend.
    ax : Axes or sequence of k Axes, optional
    **style
        For the means' lines, such as `color` and `label`.

    Returns
    -------
    Axes if `components` is one int, or else an array of k Axes
    """
    from scipy.special import ndtri

    result = as_result(result, y)
    chosen, drawn = chosen_components(components, result), chosen_tracks(tracks, result)
    labels, width = _names(names, chosen), ndtri((1 + probability(level)) / 2)
    mean = means(result, drawn)
    half, true = width * deviations(factors(result, mean)), _truth(truth, result, mean, chosen)
    when = times(time, result._index, result._table, result.mean.shape[:-1])
    fixes = _fixes.fixes_of(y, y_components, sensor, result, drawn, mean)
    if fixes is not None:
        _require_measured(fixes, result, chosen, 1)
        if fixes.time is not None and time is not None:
            raise InputError("time cannot place y, since the result is at other times than y")
    lines = strokes(drawn, canvas.merged({}, style))
    shade = 0.22 if len(drawn) <= COLORS else 0.1
    axes = canvas.stacked(ax, len(chosen))
    for panel, i, label in zip(axes, chosen, labels, strict=True):
        for stroke in lines:
            x, centre = when.values[stroke.rows], stroke.of(mean[:, i])
            marks = {} if "marker" in style else canvas.lone_dots(centre)
            (line,) = panel.plot(x, centre, **marks | stroke.style)
            canvas.band(panel, x, centre, stroke.of(half[:, i]), line.get_color(), shade)
            if true is not None:
                canvas.truth(panel, x, stroke.of(true[:, i]))
        if fixes is not None:
            x = when.values[fixes.rows] if fixes.time is None else fixes.time
            _fixes.draw(panel, fixes, [i], mean, x)
        if names is not None or not panel.get_ylabel():
            panel.set_ylabel(label)
    canvas.label_time(axes, when)
    canvas.legend(*axes)
    return axes[0] if components is not None and np.ndim(components) == 0 else axes


def track(
    result: FilterResult | Gaussian,
    components: Sequence[int] = (0, 1),
    *,
    y: ArrayLike | Table | None = None,
    y_components: int | Sequence[int | None] | None = None,
    sensor: str | None = None,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    ellipses: int | None = None,
    level: float = 0.95,
    tracks: Any = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw the path of two components to equal scales, with credible ellipses along it.

    A dot marks the start. As in `states`, padding is not drawn, and the view leaves out the few
    ellipses that are far wider than the rest.

    Parameters
    ----------
    result : FilterResult, SmoothResult or Gaussian
        As for `states`.
    components : pair of int, default (0, 1)
    y, y_components, sensor, truth, names, tracks, **style
        As for `states`.
    ellipses : int, optional
        How many to draw on each track, at evenly spaced steps. By default 20, or fewer to keep
        within 200 in all.
    level : float, default 0.95
        The probability within an ellipse.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    result = as_result(result, y)
    chosen, drawn = chosen_components(components, result), chosen_tracks(tracks, result)
    if len(chosen) != 2:
        raise InputError(f"components must have 2 entries, got {len(chosen)}")
    labels, radius = _names(names, chosen), np.sqrt(-2 * np.log1p(-probability(level)))
    if ellipses is None:
        ellipses = min(ELLIPSES, ALL_ELLIPSES // max(len(drawn), 1))
    ellipses = check.count(ellipses, "ellipses", 0)
    mean = means(result, drawn)
    true = _truth(truth, result, mean, chosen)
    fixes = _fixes.fixes_of(y, y_components, sensor, result, drawn, mean)
    if fixes is not None:
        _require_measured(fixes, result, chosen, 2)
    chol = radius * factors(result, mean)[:, chosen]
    (panel,) = canvas.stacked(ax, 1, height=5)
    for stroke in strokes(drawn, canvas.merged({}, style)):
        start = {"marker": "o", "markevery": stroke.starts}
        centres = stroke.of(mean)[:, chosen]
        (line,) = panel.plot(*centres.T, **start | stroke.style)
        spaced = _spaced(centres, stroke.starts, ellipses)
        canvas.ellipses(panel, centres, stroke.of(chol), list(spaced), line.get_color())
        if true is not None:
            canvas.truth(panel, *stroke.of(true)[:, chosen].T)
    if names is not None or not panel.get_xlabel():
        panel.set(xlabel=labels[0], ylabel=labels[1])
    panel.set_aspect("equal", adjustable="datalim")
    panel.autoscale_view()
    if fixes is not None:
        _fixes.draw(panel, fixes, chosen, mean, None)
    canvas.legend(panel)
    return panel


def consistency(
    statistic: Consistency, *, time: ArrayLike | None = None, ax: Any = None, **style: Any
) -> Any:
    """Draw NEES or NIS over time, against the band that should hold it.

    A batch is averaged over its tracks, while a table's rows are each drawn at their own time,
    unless you pass its ``average()``. Values far above the band are triangles at the top.

    Parameters
    ----------
    statistic : diagnostics.Consistency
    time : array_like, shape (T,), optional
        As for `states`.
    ax : Axes, optional
    **style
        For the values' markers, such as `color` and `label`.

    Returns
    -------
    Axes
    """
    check.instance(statistic, "statistic", Consistency)
    mean = statistic.average() if statistic._table is None else statistic
    axis = times(time, mean._index, mean._table, mean.values.shape)
    rows = slice(None) if mean._table is None else np.argsort(axis.values, kind="stable")
    when, values, lower, upper = (
        a[rows] for a in (axis.values, mean.values, mean.lower, mean.upper)
    )
    (panel,) = canvas.stacked(ax, 1, height=3.2)
    name = f"mean {mean.name}" if statistic is not mean or (mean.count > 1).any() else mean.name
    if (has := mean.count[rows] > 0).any():
        # The band runs on through gaps, or a sparse sensor would have none to see.
        label = canvas.once(panel, f"{100 * mean.level:g}% bounds")
        edges = when[has], lower[has], upper[has]
        panel.fill_between(*edges, step="mid", color="0.88", linewidth=0, label=label, zorder=0)
        typical = np.median(values[has])
        top = 4 * max(upper[has].max(), typical if typical < np.inf else 0) or 1
        label = f"{name}, {mean.coverage:.0%} inside"
        size = 4 if has.sum() < canvas.MANY_POINTS else 1.5
        dots = {"marker": ".", "markersize": size, "linestyle": "none", "label": label}
        far = values > top
        (line,) = panel.plot(when, np.where(far, np.nan, values), **canvas.merged(dots, style))
        if far.any():
            panel.plot(when[far], np.full(far.sum(), top), "^", ms=size + 2, color=line.get_color())
    panel.set_ylabel(name)
    canvas.label_time([panel], axis)
    canvas.legend(panel)
    return panel


def _truth(truth: Any, result: FilterResult, mean: Array, chosen: list[int]) -> Array | None:
    if truth is None:
        return None
    given, size = chosen, mean.shape[1]
    if result.rotations and check.real_array(truth, "truth").shape[1:][-1:] == (size,):
        given = list(range(size))
    _require_whole(result, chosen, given, "truth must have a column for")
    return beside(flat(true_states(result, truth, "truth", given)), mean, result)


def _require_whole(result: FilterResult, chosen: list[int], given: list[int], start: str) -> None:
    """A part of a quaternion does not tell its sign or its length."""
    for first in result.rotations:
        own = set(range(first, first + 4))
        if own & set(chosen) & set(given) and not own <= set(given):
            raise InputError(
                f"{start} all four components of the quaternion in {first} to {first + 3}, even if "
                f"fewer are drawn, got {given}"
            )


def _names(names: Sequence[str] | None, chosen: list[int]) -> list[str]:
    if names is None:
        return [f"x{i}" for i in chosen]
    labels = [names] if isinstance(names, str) else list(names)
    if len(labels) != len(chosen):
        raise InputError(f"names must have {len(chosen)} entries, one a component, got {labels}")
    return labels


def _require_measured(
    fixes: _fixes.Fixes, result: FilterResult, chosen: list[int], least: int
) -> None:
    _require_whole(result, chosen, fixes.components, "y_components must name none or")
    if sum(i in fixes.components for i in chosen) < least:
        raise InputError(
            f"y is taken to measure the components {fixes.components}, but {chosen} are drawn; "
            f"say what each of its columns measures with y_components"
        )


def _spaced(centres: Array, starts: list[int], count: int) -> Iterator[int]:
    """Choose `count` of each track's places along a stroke, evenly from its last."""
    for part in np.split(np.arange(len(centres)), starts[1:]):
        own = part[~np.isnan(centres[part, 0])]
        yield from own[np.linspace(len(own) - 1, 0, min(count, len(own))).round().astype(int)]

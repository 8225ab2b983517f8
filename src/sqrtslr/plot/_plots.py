"""The three plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._results import FilterResult
from ..diagnostics._consistency import (
    Consistency,
    chosen_components,
    errors,
    probability,
    true_states,
)
from . import _canvas as canvas

MOST_TRACKS = 10  # as many as matplotlib has colours
TRUTH = {"color": "black", "linestyle": "--", "linewidth": 0.9}


def states(
    result: FilterResult,
    components: int | Sequence[int] | None = None,
    *,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    time: ArrayLike | None = None,
    level: float = 0.95,
    tracks: int | Sequence[int] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw components of the state over time, each with its credible band on its own axes.

    Angles are unwrapped, so that they do not jump at ±π. The view leaves out the few bands that
    are far wider than the rest, such as those of a vague prior.

    Parameters
    ----------
    result : FilterResult or SmoothResult
    components : int or sequence of k int, optional
        By default all.
    truth : array_like, shape (T, n) or (B, T, n), optional
        Drawn dashed. If k < n, it may have just the k columns.
    names : sequence of k str, optional
    time : array_like, shape (T,), optional
        By default the index of a pandas `y`, or else the row.
    level : float, default 0.95
        The probability within a band.
    tracks : int or sequence of int, optional
        Which of a batch to draw. By default all, if there are at most 10.
    ax : Axes or sequence of k Axes, optional
    **style
        For the means' lines, such as `color` and `label`.

    Returns
    -------
    Axes if `components` is one int, or else an array of k Axes
    """
    from scipy.special import ndtri

    check.instance(result, "result", FilterResult)
    chosen, drawn = chosen_components(components, result), _tracks(tracks, result, style)
    labels, width = _names(names, chosen), ndtri((1 + probability(level)) / 2)
    error = None if truth is None else errors(result, truth, "truth", chosen)
    when, title = canvas.times(time, result._index, result.mean.shape[-2])
    axes = canvas.stacked(ax, len(chosen))
    for panel, i, label in zip(axes, chosen, labels, strict=True):
        for b, line_style in drawn:
            mean = result.mean[b][:, i].astype(FLOAT64)
            mean = np.unwrap(mean) if i in result.angles else mean
            (line,) = panel.plot(when, mean, **line_style)
            canvas.band(panel, when, mean, width * result.std[b][:, i], line.get_color())
            if error is not None:
                canvas.reference(panel, when, mean + error[b][:, i], "truth", TRUTH)
        if names is not None or not panel.get_ylabel():
            panel.set_ylabel(label)
    canvas.label_time(axes[-1], title, when)
    canvas.legend(axes[0])
    return axes[0] if components is not None and np.ndim(components) == 0 else axes


def track(
    result: FilterResult,
    components: Sequence[int] = (0, 1),
    *,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    ellipses: int = 20,
    level: float = 0.95,
    tracks: int | Sequence[int] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw the path of two components to equal scales, with credible ellipses along it.

    A dot marks the start.

    Parameters
    ----------
    result : FilterResult or SmoothResult
    components : pair of int, default (0, 1)
    truth, names, tracks, **style
        As for `states`.
    ellipses : int, default 20
        How many to draw on each track, at evenly spaced rows.
    level : float, default 0.95
        The probability within an ellipse.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check.instance(result, "result", FilterResult)
    chosen, drawn = chosen_components(components, result), _tracks(tracks, result, style)
    if len(chosen) != 2:
        raise InputError(f"components must have 2 entries, got {len(chosen)}")
    labels, radius = _names(names, chosen), np.sqrt(-2 * np.log1p(-probability(level)))
    steps = result.mean.shape[-2]
    rows = np.linspace(steps - 1, 0, min(check.count(ellipses, "ellipses", 0), steps)).round()
    true = None if truth is None else true_states(result, truth, "truth", chosen)
    error = None if truth is None else errors(result, truth, "truth", chosen)
    (panel,) = canvas.stacked(ax, 1, height=5)
    for b, line_style in drawn:
        mean = result.mean[b][:, chosen].astype(FLOAT64)
        angular = np.isin(chosen, result.angles)
        mean[:, angular] = np.unwrap(mean[:, angular], axis=0)
        (line,) = panel.plot(*mean.T, **{"marker": "o", "markevery": slice(1), **line_style})
        for row in rows.astype(int):
            canvas.ellipse(panel, mean[row], radius * result.chol[b][row, chosen], line.get_color())
        if true is not None and error is not None:
            path = np.where(angular, mean + error[b][:, chosen], true[b][:, chosen])
            canvas.reference(panel, path[:, 0], path[:, 1], "truth", TRUTH)
    if names is not None or not panel.get_xlabel():
        panel.set(xlabel=labels[0], ylabel=labels[1])
    panel.set_aspect("equal", adjustable="datalim")
    panel.autoscale_view()
    canvas.legend(panel)
    return panel


def consistency(
    statistic: Consistency, *, time: ArrayLike | None = None, ax: Any = None, **style: Any
) -> Any:
    """Draw NEES or NIS over time, against the band that should hold it.

    A batch is averaged over its tracks. Values far above the band are triangles at the top.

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
    mean = statistic.average()
    when, title = canvas.times(time, mean._index, len(mean.values))
    (panel,) = canvas.stacked(ax, 1, height=3.2)
    name = f"mean {mean.name}" if statistic is not mean or (mean.count > 1).any() else mean.name
    if (has := mean.count > 0).any():
        # The band runs on through gaps, or a sparse sensor would have none to see.
        label = canvas.once(panel, f"{100 * mean.level:g}% bounds")
        edges = when[has], mean.lower[has], mean.upper[has]
        panel.fill_between(*edges, step="mid", color="0.88", linewidth=0, label=label, zorder=0)
        typical = np.median(mean.values[has])
        top = 4 * max(mean.upper[has].max(), typical if typical < np.inf else 0) or 1
        label = f"{name}, {mean.coverage:.0%} inside"
        dots = {"marker": ".", "markersize": 4, "linestyle": "none", "label": label}
        far = mean.values > top
        (line,) = panel.plot(when, np.where(far, np.nan, mean.values), **canvas.merged(dots, style))
        if far.any():
            panel.plot(when[far], np.full(far.sum(), top), "^", color=line.get_color())
    panel.set_ylabel(name)
    canvas.label_time(panel, title, when)
    canvas.legend(panel)
    return panel


def _names(names: Sequence[str] | None, chosen: list[int]) -> list[str]:
    if names is None:
        return [f"x{i}" for i in chosen]
    labels = [names] if isinstance(names, str) else list(names)
    if len(labels) != len(chosen):
        raise InputError(f"names must have {len(chosen)} entries, one a component, got {labels}")
    return labels


def _tracks(
    tracks: object, result: FilterResult, style: dict[str, Any]
) -> list[tuple[Any, dict[str, Any]]]:
    """Return the index into the result's arrays of each track to draw, and its line's style."""
    failed: Array = np.asarray(result.failed)
    if failed.ndim == 0:
        if tracks is not None:
            raise InputError("tracks chooses from a batch, but the result is of one track")
        return [] if failed else [(..., {"label": "estimate", **style})]
    if tracks is None and len(failed) > MOST_TRACKS:
        raise InputError(f"{len(failed)} tracks are too many to draw; choose, as in tracks=[0, 1]")
    given = range(len(failed)) if tracks is None else np.atleast_1d(np.asarray(tracks)).tolist()
    chosen = [check.count(b, "each of tracks", 0) for b in given]
    if chosen and max(chosen) >= len(failed):
        raise InputError(f"tracks must be below {len(failed)}, got {max(chosen)}")
    prefix = f"{style['label']}, " if "label" in style else ""
    return [(b, {**style, "label": f"{prefix}track {b}"}) for b in chosen if not failed[b]]

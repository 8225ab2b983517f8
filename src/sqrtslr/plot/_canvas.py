"""What the plots need of matplotlib, which is imported only when one is drawn."""

import contextlib
import datetime
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.extras import require
from ._times import Times

MANY_POINTS = 2000  # from which markers are small


def _module(name: str) -> Any:
    return require(f"matplotlib.{name}", "plot", "plotting")


def stacked(ax: Any, count: int, height: float | None = None) -> Array:
    """Return `count` axes: those given, or a new figure's, one above another."""
    if ax is None:
        size = 7.5, height or 1.4 + 1.4 * count
        figure = _module("pyplot").figure(figsize=size, layout="constrained")
        ax = figure.subplots(count, sharex=True)
        figure.align_ylabels()
    axes = np.ravel(np.asarray(ax, dtype=object))
    if len(axes) != count or not all(isinstance(a, _module("axes").Axes) for a in axes):
        raise InputError(f"ax must be {count} matplotlib Axes, got {ax!r:.80}")
    return axes


def label_time(ax: Any, when: Times) -> None:
    """Title the horizontal axis, and keep dates short enough not to overlap."""
    title = when.title
    if when.values.dtype.kind == "M":
        dates, zone = _module("dates"), None
        if when.zone is not None:
            zone, name = _zone(when.zone)
            title = f"{title} ({name})"
            ax.xaxis.set_major_locator(dates.AutoDateLocator(zone))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), zone))
    if not ax.get_xlabel():
        ax.set_xlabel(title)


def _zone(name: str) -> tuple[datetime.tzinfo, str]:
    """Find a time zone by its name or offset. One that is not known here gives way to UTC."""
    import zoneinfo  # which is slow to import

    with contextlib.suppress(ValueError):
        offset = datetime.datetime.strptime(name.removeprefix("UTC"), "%z").tzinfo
        return offset or datetime.UTC, str(offset)
    with contextlib.suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name), name
    return datetime.UTC, "UTC"


def band(ax: Any, when: Array, mean: Array, half: Array, color: Any, alpha: float) -> None:
    """Shade mean ± half, with a view that a few huge values do not stretch. NaN breaks it."""
    limits = ax.dataLim.frozen()
    ax.fill_between(when, mean - half, mean + half, color=color, alpha=alpha, linewidth=0)
    ax.dataLim.set(limits)
    mean, half = mean[~np.isnan(mean)], half[~np.isnan(mean)]
    shown = np.minimum(half, max(3 * np.quantile(half, 0.9), np.ptp(mean) / 2))
    ax.update_datalim([(0, np.min(mean - shown)), (0, np.max(mean + shown))], updatex=False)
    ax.autoscale_view()


def dots(ax: Any, x: Array, y: Array, near: Array, label: str, style: dict[str, Any]) -> None:
    """Draw points, of which only those that are `near` widen the view."""
    (line,) = ax.plot(
        x[near], y[near], linestyle="none", label=once(ax, label), snap=False, **style
    )
    line.set_data(x, y)


def point_beyond(ax: Any, x: Array, y: Array, *, sideways: bool) -> None:
    """Put a triangle on the edge for each point above or below the view, or to a side of it."""
    if not len(x):
        return
    if sideways:
        ax.apply_aspect()
    sides = []
    bottom, top = ax.get_ylim()
    height = (y - bottom) / (top - bottom)
    if sideways:
        left, right = ax.get_xlim()
        across = (x - left) / (right - left)
        for marker, edge, these in ("<", 0, across < 0), (">", 1, across > 1):
            place = np.full(these.sum(), edge), height[these].clip(0, 1)
            sides.append((marker, place, ax.transAxes))
        x, height = (part[(across >= 0) & (across <= 1)] for part in (x, height))
    for marker, edge, these in ("v", 0, height < 0), ("^", 1, height > 1):
        place = ax.convert_xunits(x[these]), np.full(these.sum(), edge)
        sides.append((marker, place, ax.get_xaxis_transform()))
    for marker, place, transform in sides:
        if len(place[0]):
            style = {"marker": marker, "markersize": 5, "color": "black", "linestyle": "none"}
            # Unlike a plot, an artist leaves the limits alone.
            line = _module("lines").Line2D(*place, transform=transform, zorder=3, **style)
            line.set(label=once(ax, "out of view"), clip_on=False, in_layout=False)
            ax.add_artist(line)


def ellipse(ax: Any, centre: Array, factor: Array, color: Any) -> None:
    """Draw the image of the unit ball under a factor of shape (2, n), of any rank."""
    axes, radii, _ = np.linalg.svd(factor.astype(FLOAT64))
    angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
    faded = _module("colors").to_rgba
    shades = {"facecolor": faded(color, 0.15), "edgecolor": faded(color, 0.7), "linewidth": 0.8}
    ax.add_patch(_module("patches").Ellipse(centre, *(2 * radii), angle=angle, **shades))


def reference(ax: Any, x: Array, y: Array, label: str, style: dict[str, Any]) -> None:
    """Draw a line that the legend lists once."""
    ax.plot(x, y, label=once(ax, label), **style, **lone_dots(y))


def lone_dots(y: Array) -> dict[str, Any]:
    """Style a line to have a dot for each point that gaps leave on its own."""
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": ".", "markersize": 3, "markevery": alone} if alone.any() else {}


def merged(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """Override a line's defaults, minding aliases such as ls for linestyle."""
    spelt: dict[str, Any] = _module("cbook").normalize_kwargs(style, _module("lines").Line2D)
    return defaults | spelt


def once(ax: Any, label: str) -> str | None:
    """Return the label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def legend(*axes: Any) -> None:
    """Put one legend above the first axes, if there is anything to tell apart."""
    handles, labels = axes[0].get_legend_handles_labels()
    for ax in axes[1:]:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if label not in labels:
                handles.append(handle)
                labels.append(label)
    if len(labels) > 1:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        look = {"ncols": min(len(labels), 4), "frameon": False, "fontsize": "small"}
        axes[0].legend(handles, labels, **place, **look)

"""What the plots need of matplotlib, which is imported only when one is drawn."""

import contextlib
import datetime
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.extras import require
from ._times import Times

MANY_POINTS = 2000  # from which markers are small
HEADROOM = "_sqrtslr_headroom"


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


def label_time(axes: Any, when: Times) -> None:
    """Title the last horizontal axis. Show dates in their zone, short enough not to overlap."""
    title = when.title
    if when.values.dtype.kind == "M":
        dates, zone = _module("dates"), None
        if when.zone is not None:
            zone, name = _zone(when.zone)
            title = f"{title} ({name})"
        for axis in (ax.xaxis for ax in axes):
            if zone is not None:
                axis.set_major_locator(dates.AutoDateLocator(zone))
            axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator(), zone))
    if not axes[-1].get_xlabel():
        axes[-1].set_xlabel(title)


def _zone(name: str) -> tuple[datetime.tzinfo, str]:
    """Find a time zone by its name or offset. One that is not known here gives way to UTC."""
    import zoneinfo  # which is slow to import

    with contextlib.suppress(ValueError):
        offset = datetime.datetime.strptime(name.removeprefix("UTC"), "%z").tzinfo
        return offset or datetime.UTC, str(offset)
    with contextlib.suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name), name
    return datetime.UTC, "UTC"


@contextlib.contextmanager
def _same_view(ax: Any) -> Iterator[None]:
    """Keep what is drawn meanwhile from widening the view."""
    limits = ax.dataLim.frozen()
    yield
    ax.dataLim.set(limits)


def _widest_shown(mean: Array, half: Array) -> Any:
    """Find the half-width beyond which a spread dwarfs both the others and the means' range."""
    mean, half = mean[~np.isnan(mean)], half[~np.isnan(mean)]
    return max(3 * np.quantile(half, 0.9, method="lower"), np.ptp(mean) / 2)


def band(ax: Any, when: Array, mean: Array, half: Array, color: Any, alpha: float) -> None:
    """Shade mean ± half, with a view that a few huge values do not stretch. NaN breaks it."""
    with _same_view(ax):
        ax.fill_between(when, mean - half, mean + half, color=color, alpha=alpha, linewidth=0)
    shown = np.minimum(half, _widest_shown(mean, half))
    ax.update_datalim([(0, np.nanmin(mean - shown)), (0, np.nanmax(mean + shown))], updatex=False)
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


def ellipses(ax: Any, centres: Array, factors: Array, drawn: list[int], color: Any) -> None:
    """Draw the unit ball's image under some of a path's factors, shape (T, 2, n), of any rank.

    One that dwarfs the rest does not widen the view, and has no shading, which would fill it.
    """
    halves = np.linalg.norm(factors.astype(FLOAT64), axis=-1)
    widest = max(_widest_shown(centres[:, i], halves[:, i]) for i in range(2))
    faded = _module("colors").to_rgba
    shades = {"facecolor": faded(color, 0.15), "edgecolor": faded(color, 0.7), "linewidth": 0.8}
    for k in drawn:
        axes, radii, _ = np.linalg.svd(factors[k].astype(FLOAT64))
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        patch = _module("patches").Ellipse(centres[k], *(2 * radii), angle=angle, **shades)
        if halves[k].max() <= widest:
            ax.add_patch(patch)
        else:
            patch.set_fill(False)
            with _same_view(ax):
                ax.add_patch(patch)


def truth(ax: Any, x: Array, y: Array) -> None:
    """Draw a dashed line that the legend lists once."""
    style = {"color": "black", "linestyle": "--", "linewidth": 0.9}
    ax.plot(x, y, label=once(ax, "truth"), **style, **lone_dots(y))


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
        look |= {"borderpad": 0.2, "labelspacing": 0.2}  # to leave room for a title
        _keep_titles_above(axes[0], axes[0].legend(handles, labels, **place, **look))


def _keep_titles_above(ax: Any, legend: Any) -> None:
    """Put unseen axes where the legend is: matplotlib lifts titles over those, but not over it."""
    earlier = [child for child in ax.child_axes if child.get_label() == HEADROOM]
    room = earlier[0] if earlier else ax.inset_axes((0, 0, 1, 1), label=HEADROOM, visible=False)
    room.set_axes_locator(functools.partial(_place_of, ax, legend))


def _place_of(ax: Any, legend: Any, _: Any, renderer: Any) -> Any:
    """Locate a legend in its figure, or else the axes if it has been replaced or hidden."""
    shown = legend if ax.get_legend() is legend and legend.get_visible() else ax
    return shown.get_window_extent(renderer).transformed(ax.figure.transSubfigure.inverted())

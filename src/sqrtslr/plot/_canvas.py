"""What the plots need of matplotlib, which is imported only when one is drawn."""

from typing import Any

import numpy as np

from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.extras import require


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


def times(time: Any, index: Any, steps: int) -> tuple[Array, str]:
    """Return where the rows go on the horizontal axis, and its title."""
    source = index if time is None else time
    if source is not None:
        title = str(getattr(source, "name", None) or "time")
        if str(getattr(source, "dtype", "")).startswith("period"):
            source = source.array.to_timestamp()
        if getattr(getattr(source, "dtype", None), "tz", None) is not None:
            source = getattr(source, "array", source).tz_localize(None)
        array = np.asarray(source)
        if array.dtype.kind == "m":
            array, title = array / np.timedelta64(1, "s"), f"{title} (s)"
        if array.dtype.kind == "O" and all(hasattr(item, "toordinal") for item in array.flat):
            array = np.array([np.datetime64(item) for item in array.flat])
        if array.shape == (steps,) and array.dtype.kind in "iufM":
            return array, title
        if time is not None:
            raise InputError(
                f"time must be {steps} numbers or dates, got {array.dtype} of shape {array.shape}"
            )
    return np.arange(steps), "row"


def label_time(ax: Any, title: str, when: Array) -> None:
    """Title the horizontal axis, and keep dates short enough not to overlap."""
    if not ax.get_xlabel():
        ax.set_xlabel(title)
    if when.dtype.kind == "M":
        locator = ax.xaxis.get_major_locator()
        ax.xaxis.set_major_formatter(_module("dates").ConciseDateFormatter(locator))


def band(ax: Any, when: Array, mean: Array, half: Array, color: Any) -> None:
    """Shade mean ± half, with a view that a few huge values do not stretch."""
    if not len(mean):
        return
    limits = ax.dataLim.frozen()
    ax.fill_between(when, mean - half, mean + half, color=color, alpha=0.22, linewidth=0)
    ax.dataLim.set(limits)
    shown = np.minimum(half, max(3 * np.quantile(half, 0.9), np.ptp(mean) / 2))
    ax.update_datalim([(0, np.min(mean - shown)), (0, np.max(mean + shown))], updatex=False)
    ax.autoscale_view()


def ellipse(ax: Any, centre: Array, factor: Array, color: Any) -> None:
    """Draw the image of the unit ball under a factor of shape (2, n), of any rank."""
    axes, radii, _ = np.linalg.svd(factor.astype(FLOAT64))
    angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
    faded = _module("colors").to_rgba
    shades = {"facecolor": faded(color, 0.15), "edgecolor": faded(color, 0.7), "linewidth": 0.8}
    ax.add_patch(_module("patches").Ellipse(centre, *(2 * radii), angle=angle, **shades))


def reference(ax: Any, x: Array, y: Array, label: str, style: dict[str, Any]) -> None:
    """Draw a line, with a dot for each point that gaps leave on its own."""
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": ".", "markersize": 3, "markevery": alone} if alone.any() else {}
    ax.plot(x, y, label=once(ax, label), **style, **dots)


def merged(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """Override a line's defaults, minding aliases such as ls for linestyle."""
    spelt: dict[str, Any] = _module("cbook").normalize_kwargs(style, _module("lines").Line2D)
    return defaults | spelt


def once(ax: Any, label: str) -> str | None:
    """Return the label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def legend(ax: Any) -> None:
    """Put a legend above the axes, clear of the data, if there is anything to tell apart."""
    if (entries := len(ax.get_legend_handles_labels()[1])) > 1:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(**place, ncols=min(entries, 4), frameon=False, fontsize="small")

"""The probabilities of a model's modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks as check
from .._base.checks import Array
from .._base.errors import InputError
from .._results import FilterResult
from . import _canvas as canvas
from ._times import times
from ._tracks import chosen_tracks, flat


def modes(
    result: FilterResult,
    *,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    time: ArrayLike | None = None,
    tracks: Any = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw the probability of each mode over time, as stacked areas.

    Parameters
    ----------
    result : FilterResult or SmoothResult
        Of a `Switching` model.
    truth : array_like of int, shape (T,) or (B, T), optional
        The true modes, drawn as a strip above.
    names : sequence of K str, optional
        Of the modes.
    time, tracks
        As for `states`. Each track gets a panel, and there may be eight.
    ax : Axes or sequence of Axes, optional
    **style
        For Matplotlib's ``stackplot``, such as `colors` and `alpha`.

    Returns
    -------
    Axes, or an array of them if there are several tracks
    """
    check.instance(result, "result", FilterResult)
    if result.modes is None:
        raise InputError("result has no modes, since its model is not a Switching")
    shares, drawn = flat(result.modes), chosen_tracks(tracks, result)
    count = shares.shape[1]
    labels = [f"mode {k}" for k in range(count)] if names is None else list(names)
    if isinstance(names, str) or len(labels) != count:
        raise InputError(f"names must have {count} entries, one a mode, got {names!r}")
    if not 1 <= len(drawn) <= 8:
        raise InputError(f"tracks must choose from 1 to 8 that have not failed, got {len(drawn)}")
    known = None if truth is None else _certain(truth, result.modes.shape)
    when = times(time, result._index, result._table, result.mean.shape[:-1])
    axes = canvas.stacked(ax, len(drawn))
    for panel, (name, rows) in zip(axes, drawn, strict=True):
        areas = panel.stackplot(when.values[rows], shares[rows].T, labels=labels, **style)
        panel.set(ylim=(0, 1), ylabel="probability" if name is None else f"track {name}")
        if known is not None:
            for area, is_true in zip(areas, known[rows].T, strict=True):
                strip = {"color": area.get_facecolor(), "step": "mid", "linewidth": 0}
                panel.fill_between(when.values[rows], 1.03, 1.03 + 0.07 * is_true, **strip)
            panel.set_ylim(0, 1.1)
    canvas.label_time(axes, when)
    canvas.legend(*axes)
    return axes[0] if len(drawn) == 1 else axes


def _certain(truth: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Say for each row and mode whether it is the true one."""
    given, count = check.real_array(truth, "truth"), shape[-1]
    if given.shape != shape[:-1] or not np.isin(given, range(count)).all():
        raise InputError(f"truth must have shape {shape[:-1]}, and modes from 0 to {count - 1}")
    known: Array = given.reshape(-1, 1) == np.arange(count)
    return known

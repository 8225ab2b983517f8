"""The probabilities of a model's modes."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._base import checks as check
from .._base.errors import InputError
from .._results import FilterResult
from . import _canvas as canvas
from ._times import times
from ._tracks import chosen_tracks, flat


def modes(
    result: FilterResult,
    *,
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
    when = times(time, result._index, result._table, result.mean.shape[:-1])
    axes = canvas.stacked(ax, len(drawn))
    for panel, (name, rows) in zip(axes, drawn, strict=True):
        panel.stackplot(when.values[rows], shares[rows].T, labels=labels, **style)
        panel.set(ylim=(0, 1), ylabel="probability" if name is None else f"track {name}")
    canvas.label_time(axes, when)
    canvas.legend(*axes)
    return axes[0] if len(drawn) == 1 else axes

"""Which rows to draw, and in what order. The rows of a batch are counted on through its tracks."""

import itertools
import reprlib
from typing import Any, NamedTuple

import numpy as np

from .. import quaternion
from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._results import FilterResult
from .._tables.rows import Rows

COLORS = 10  # as many as matplotlib has; more tracks are a crowd
BREAK = -1  # among a stroke's rows, between two tracks


class Track(NamedTuple):
    """A track's name, or None if it is the only one, and its rows in order of time."""

    name: Any
    rows: Array


class Stroke(NamedTuple):
    """One line: a track, or those of a crowd that share a colour."""

    rows: Array
    style: dict[str, Any]

    def of(self, values: Array) -> Array:
        """Take the line's values, with NaN to lift the pen."""
        taken: Array = values[self.rows]
        taken[self.rows == BREAK] = np.nan
        return taken

    @property
    def starts(self) -> list[int]:
        """Where each of its tracks begins."""
        return [0, *(np.flatnonzero(self.rows == BREAK) + 1).tolist()]


def flat(array: Array) -> Array:
    """Merge all axes but the last."""
    return array.reshape(-1, array.shape[-1])


def tracks_of(table: Rows) -> list[Track]:
    """Split the rows of a table, or of its result."""
    names = [None] if table.tracks is None else table.tracks
    ends = zip(names, table.starts[:-1], table.starts[1:], strict=True)
    return [Track(name, table.order[first:end]) for name, first, end in ends]


def chosen_tracks(tracks: Any, result: FilterResult) -> list[Track]:
    """Check `tracks`, and leave out those that have failed or are empty."""
    if result._table is not None:
        every = tracks_of(result._table)
    elif result.mean.ndim == 3:
        steps = result.mean.shape[1]
        every = [Track(b, b * steps + np.arange(end)) for b, end in enumerate(_lengths(result))]
    else:
        every = [Track(None, np.arange(len(result.mean)))]
    if tracks is None:
        chosen = list(range(len(every)))
    elif np.ndim(result.failed) == 0:
        raise InputError("tracks chooses from a batch, but the result is of one track")
    elif result._table is not None:
        chosen = _named(tracks, [track.name for track in every])
    else:
        chosen = [check.count(b, "each of tracks", 0) for b in np.atleast_1d(tracks).tolist()]
        if chosen and max(chosen) >= len(every):
            raise InputError(f"tracks must be below {len(every)}, got {max(chosen)}")
    failed = np.atleast_1d(result.failed)
    return [every[b] for b in chosen if len(every[b].rows) and not failed[b]]


def _lengths(result: FilterResult) -> Array:
    """Count each track's rows without its padding.

    The empty rows that end every track are a forecast. Any more are padding.
    """
    measured = ~np.isnan(result.innovations).all(axis=-1)
    steps = measured.shape[1]
    ends: Array = np.max(measured * np.arange(1, steps + 1), axis=1, initial=0)
    return np.asarray(ends + steps - ends.max(initial=0))


def _named(tracks: Any, names: list[Any]) -> list[int]:
    places = {name: b for b, name in enumerate(names)}

    def place(name: Any) -> int | None:
        try:
            return places.get(name)
        except TypeError:
            return None

    # A tuple is one name if the tracks are by several columns.
    alone = place(tracks) is not None or isinstance(tracks, str) or not np.iterable(tracks)
    chosen = []
    for name in [tracks] if alone else tracks:
        if (b := place(name)) is None:
            raise InputError(
                f"tracks chooses a table's tracks by name, and {name!r} is not among "
                f"{reprlib.repr(names)}"
            )
        chosen.append(b)
    return chosen


def means(result: FilterResult, tracks: list[Track]) -> Array:
    """Return the means, shape (rows, n), with no jumps in a track's angles or quaternions."""
    mean = flat(result.mean).astype(FLOAT64)
    for i in result.angles:
        for track in tracks:
            mean[track.rows, i] = np.unwrap(mean[track.rows, i])
    for i, track in itertools.product(result.rotations, tracks):
        q = mean[track.rows, i : i + 4]
        flips = np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1))
        mean[track.rows[1:], i : i + 4] *= flips[:, None]
    return mean


def factors(result: FilterResult, mean: Array) -> Array:
    """Return factors with a row for each component, shape (rows, n, dim), about these means.

    A quaternion's are to first order, in which q Exp(e) is q + q e / 2.
    """
    chol, space = result.chol.reshape(-1, *result.chol.shape[-2:]), result._space
    if space.rotations:
        chol = chol[:, [space.flat(i) for i in range(space.size)]]
    for i in space.rotations:
        turns = np.swapaxes(chol[:, i : i + 4], 1, 2) * [0.5, 0.5, 0.5, 0]
        chol[:, i : i + 4] = np.swapaxes(quaternion.multiply(mean[:, None, i : i + 4], turns), 1, 2)
    return chol


def beside(values: Array, mean: Array, result: FilterResult) -> Array:
    """Give each angle and quaternion of some states the form that is nearest to the mean."""
    values, angles = values.copy(), list(result.angles)
    away = values[:, angles] - mean[:, angles]
    values[:, angles] = mean[:, angles] + (away + np.pi) % (2 * np.pi) - np.pi
    for i in result.rotations:
        q = values[:, i : i + 4]
        q[np.nansum(q * mean[:, i : i + 4], axis=1) < 0] *= -1
        length = np.linalg.norm(q, axis=1, keepdims=True)
        q /= np.where(length > 0, length, 1)
    return values


def strokes(tracks: list[Track], style: dict[str, Any]) -> list[Stroke]:
    """Give each track a line with its name. A crowd shares a few thin ones, with no names."""
    if len(tracks) <= COLORS:
        return [Stroke(rows, {**style, "label": _label(name, style)}) for name, rows in tracks]
    lines = []
    for k in range(COLORS):
        rows = np.concatenate([np.append(track.rows, BREAK) for track in tracks[k::COLORS]])
        own = {"label": None} if k else {}
        lines.append(Stroke(rows[:-1], {"linewidth": 0.8, "markersize": 2.5, **style, **own}))
    return lines


def _label(name: Any, style: dict[str, Any]) -> Any:
    if name is None:
        return style.get("label", "estimate")
    text = ", ".join(map(str, name)) if isinstance(name, tuple) else name
    text = text if isinstance(text, str) else f"track {text}"
    return f"{style['label']}, {text}" if "label" in style else text

"""Warnings about data that is valid, but was probably meant otherwise."""

import itertools
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import Array
from .errors import InputWarning, warn
from .frames import axis_names, pandas_index

WIDE_ANGLE = 0.5  # a noise's standard deviation that is likelier in degrees than in radians

_TIME_NAMES = ("t", "time", "times", "timestamp", "date", "datetime", "step", "row", "epoch")
_CALENDAR = "year", "quarter", "month", "week", "day", "hour", "minute", "second"
_TICKS = {"ms": ("milliseconds", 1e3), "us": ("microseconds", 1e6), "ns": ("nanoseconds", 1e9)}
_RECENT = 6e8, 4.2e9  # seconds from 1970 to about 1990 and 2100
_HOUR = np.timedelta64(3600, "s")


def list_of_single_rows(y: Any, array: Array) -> None:
    """Warn of rows of shape (1, m) that make a batch."""
    is_list = isinstance(y, list | tuple) and array.ndim == 3 and array.shape[1] == 1 < len(array)
    if is_list and any(isinstance(row, np.ndarray) for row in y):
        warn(
            f"y is a list of arrays of shape {array.shape[1:]}, so it is read as a batch of "
            f"{len(array)} tracks of one row each; for one track pass np.concatenate(y), and "
            f"for such a batch np.stack(y)",
            InputWarning,
        )


def time_on_another_axis(y: Any) -> None:
    """Warn of xarray data whose rows do not run along its time."""
    names = axis_names(y)
    times = [name for name in names if _is_time(y, name)]
    if times and (rows := names[len(names) == 3]) not in times:
        wanted = "track, time, component" if len(names) == 3 else "time, component"
        warn(
            f"y has the dimensions {names}, so its rows run along {rows!r} and not along "
            f"{times[0]!r}; transpose it to ({wanted})",
            InputWarning,
        )


def _is_time(y: Any, name: Any) -> bool:
    index = getattr(y, "indexes", {}).get(name)
    return (index is not None and index.dtype.kind in "mM") or str(name).lower() in _TIME_NAMES


def tracks_in_an_index(y: Any) -> None:
    """Warn if several levels vary, unless they spell a calendar's time together."""
    index = pandas_index(y)
    if getattr(index, "nlevels", 1) == 1:
        return
    varying = [name for k, name in enumerate(index.names) if len(index.unique(k)) > 1]
    if len(varying) > 1 and not all(str(name).lower() in _CALENDAR for name in varying):
        warn(
            f"y has a MultiIndex with the levels {list(index.names)}, but all its rows are read as "
            f"one track; for several, pass a Table or an array (B, T, m), and for one, drop a "
            f"level",
            InputWarning,
        )


def quaternion_order(names: list[Any], whose: str) -> None:
    """Warn of four columns in a row that are named for x, y, z and w in another order."""
    for first in range(len(names) - 3):
        four = names[first : first + 4]
        words = [str(name).lower() for name in four]
        varying = [letters for letters in itertools.zip_longest(*words) if len(set(letters)) > 1]
        if len(varying) == 1 and set(order := varying[0]) == set("xyzw") and order != tuple("xyzw"):
            warn(
                f"{whose} has the columns {four}, but a quaternion is read by position, as x, y, "
                f"z, w; pass them as {[four[order.index(letter)] for letter in 'xyzw']}",
                InputWarning,
            )


def degrees(angles: Array, noise: Callable[[], float], name: Any) -> bool:
    """Warn of angles beyond a turn, within 360, with a wide noise. Unwrapped ones have less."""
    largest = np.fmax.reduce(np.abs(angles), axis=None, initial=0)
    if largest <= 2 * np.pi or (std := noise()) < WIDE_ANGLE:
        return False
    # Noise may take a value past the end of its range.
    if seem_so := bool(2 * np.pi + min(4 * std, 10) < largest <= 360 + 4 * std):
        warn(
            f"component {name!r} of y is an angle, so it is read in radians, but it reaches "
            f"{largest:.4g} and has a wide noise; if they are degrees, use np.radians on both",
            InputWarning,
        )
    return seem_so


def ticks_since_1970(times: Array, steps: Array, label: str) -> None:
    """Warn of numbers that count parts of a second since 1970, whose steps a model takes."""
    if times.dtype.kind in "Mm" or not len(times):
        return
    for unit, (word, per_second) in _TICKS.items():
        is_recent = _RECENT[0] < float(times[0]) / per_second < _RECENT[1]
        # What never moves by a microsecond is a counter, and no clock.
        if is_recent and steps.max() >= per_second / 1e6:
            warn(
                f"{label} seems to count {word} since 1970, so dt is in {word} too; for "
                f"seconds, convert it to datetime64[{unit}], and to keep the unit, subtract "
                f"its start",
                InputWarning,
            )


def lost_digits(times: Array, steps: Array, label: str) -> None:
    """Warn of times whose type is too coarse for the `steps` within their tracks."""
    if not len(steps):
        return
    spacing, moves = float(np.spacing(np.abs(times).max())), steps[steps > 0]
    if spacing <= 1 and (not len(moves) or (times % 1 == 0).all()):
        return  # Whole numbers are exact.
    if not len(moves) or spacing > np.median(moves) / 30:
        warn(
            f"{label} is {times.dtype}, which rounds these times to {spacing:.3g}, so "
            f"they have lost their digits; read them from their source as float64 or as dates",
            InputWarning,
        )


def clocks_apart(spans: dict[str, tuple[float, float]]) -> None:
    """Warn of two tables whose first and last times leave a gap far longer than either."""
    ordered = sorted(spans, key=spans.__getitem__)
    longest = max((last - first for first, last in spans.values()), default=0)
    for early, late in itertools.pairwise(ordered):
        if spans[late][0] - spans[early][1] > 100 * longest > 0:
            warn(
                f"table {early!r} ends at the time {spans[early][1]:.6g}, long before table "
                f"{late!r} starts at {spans[late][0]:.6g}; give their times one unit and origin",
                InputWarning,
            )
            return


def clock_change(dates: Array, tracks: Array, name: Any) -> None:
    """Warn if dates with no zone step back about an hour, in a log that is otherwise in order."""
    is_back = dates.view(np.int64)[1:] < dates.view(np.int64)[:-1]
    if np.count_nonzero(is_back) > len(dates) / 4:  # shuffled
        return
    if not _is_about_an_hour(dates[:-1][is_back] - dates[1:][is_back]).any():
        return
    rows = np.argsort(tracks, kind="stable")
    steps = np.diff(dates[rows])
    steps[np.diff(tracks[rows]) != 0] = None
    before, back, after = steps[:-2], -steps[1:-1], steps[2:]
    # The log goes on from there, as it would not after one late row.
    found = np.flatnonzero(_is_about_an_hour(back) & (abs(before) <= back) & (abs(after) <= back))
    if len(found) and np.count_nonzero(steps < 0 * _HOUR) <= len(found) + len(dates) / 100:
        last, row = rows[found[0] + 1 : found[0] + 3]
        warn(
            f"column {name!r} steps back from {dates[last]} to {dates[row]} at row {row}, as at a "
            f"clock change, so two hours are interleaved; give the dates their time zone",
            InputWarning,
        )


def _is_about_an_hour(steps: Array) -> Array:
    """Allow for the log's own interval, which shortens the step back."""
    return (steps >= _HOUR / 2) & (steps <= _HOUR)


def names_alike(keys: list[Array]) -> None:
    """Warn of two tracks whose names differ only in how they are typed. Each column has a key."""
    if not any(key.dtype.kind in "OUST" for key in keys):
        return
    columns = [key.tolist() for key in keys]
    seen: dict[Any, int] = {}
    for track, name in enumerate(zip(*map(_all_folded, columns), strict=True)):
        if (other := seen.setdefault(name, track)) != track:
            pair = [", ".join(repr(column[k]) for column in columns) for k in (other, track)]
            if len({unicodedata.normalize("NFC", shown) for shown in pair}) == 1:  # to the eye
                pair = [shown.encode("ascii", "backslashreplace").decode() for shown in pair]
            warn(
                f"the tracks {' and '.join(pair)} are taken as two, though their names differ only "
                f"in blanks, case, Unicode form or type; if they are one, give them one name",
                InputWarning,
            )
            return


def _all_folded(names: list[Any]) -> list[str]:
    """Fold them as one text, which is far quicker, unless one holds the separator."""
    folded = _folded("\0".join(map(str, names))).split("\0")
    return folded if len(folded) == len(names) else list(map(_folded, names))


def _folded(name: object) -> str:
    text = str(name)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")  # such as a BOM
    return "".join(text.casefold().split())

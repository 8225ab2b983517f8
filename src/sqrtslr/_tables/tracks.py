"""Telling a table's tracks apart, and sorting its rows."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.containers import is_missing
from .columns import Columns
from .entries import described, single_entries
from .times import sortable


def number_tracks(columns: Columns, by: list[Any]) -> tuple[Array, Array]:
    """Return each row's track, counted in order of appearance, and each track's first row."""
    codes, firsts = _numbered_column(columns, by[0])
    for name in by[1:]:
        more, heads = _numbered_column(columns, name)
        codes, firsts = _numbered(codes * len(heads) + more)
    return codes, firsts


def _numbered_column(columns: Columns, name: Any) -> tuple[Array, Array]:
    values, demand = single_entries(columns, name), "name each row's track"
    if values.dtype.kind in "biufMm":
        codes, firsts = _numbered(sortable(values))
        missing = firsts[np.isnan(values[firsts])]
    else:
        items, seen = values.tolist(), dict[Any, int]()
        try:
            heads = np.fromiter(map(seen.setdefault, items, range(len(items))), np.intp, len(items))
        except TypeError:
            row = next(row for row, item in enumerate(items) if not _is_hashable(item))
            raise columns.refusal(name, row, demand, described(items[row])) from None
        firsts = np.fromiter(seen.values(), np.intp, len(seen))
        numbers = np.empty(len(items), np.intp)
        numbers[firsts] = np.arange(len(firsts))
        codes = numbers[heads]
        gaps = [row for item, row in seen.items() if type(item) is not str and is_missing(item)]
        missing = np.array(gaps, np.intp)
    if len(missing):
        raise columns.refusal(name, int(missing[0]), demand, "is missing")
    return codes, firsts


def _is_hashable(item: object) -> bool:
    try:
        hash(item)
    except TypeError:
        return False
    return True


def _numbered(values: Array) -> tuple[Array, Array]:
    """Do as np.unique does, but in order of appearance and without its slow stable sort."""
    order = np.argsort(values)
    ordered = values[order]
    is_new = np.ones(len(values), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    heads = np.flatnonzero(is_new)
    firsts = np.minimum.reduceat(order, heads)
    codes = np.empty(len(values), np.intp)
    codes[order] = np.repeat(np.argsort(np.argsort(firsts)), np.diff(heads, append=len(values)))
    return codes, np.sort(firsts)


def sorted_rows(codes: Array, tracks: int, times: Array | None) -> Array:
    """Order the rows by track, then time, then position."""
    codes = codes.astype(np.min_scalar_type(tracks))  # Up to 16 bits get a radix sort.
    if times is None or (times[1:] >= times[:-1]).all():
        return np.argsort(codes, kind="stable")
    # A stable sort of the times takes several times as long as putting the ties right.
    order = np.argsort(sortable(times))
    order = order[np.argsort(codes[order], kind="stable")]
    times, codes = times[order], codes[order]
    tied = np.zeros(len(order) + 1, bool)  # with the row before
    tied[1:-1] = (times[1:] == times[:-1]) & (codes[1:] == codes[:-1])
    rows = np.flatnonzero(tied[:-1] | tied[1:])
    order[rows] = order[rows][np.lexsort((order[rows], np.cumsum(~tied[rows])))]
    return order


def starts_of(lengths: Array) -> Array:
    """Say where each track begins, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.intp)

"""Reading and writing an array at traced indices, by choosing among its entries."""

import functools
import itertools
import operator
from collections import defaultdict
from typing import Any

import numpy as np

from .graph import Graph, Term, Untraceable, require

Place = tuple[Any, ...]  # an index for each axis


def is_traced(key: Any) -> bool:
    """Whether an index, or any part of it, is known only at run time."""
    if isinstance(key, slice):
        key = key.start, key.stop, key.step
    if isinstance(key, tuple):
        return any(map(is_traced, key))
    return isinstance(key, Term) or (isinstance(key, np.ndarray) and key.dtype == object)


def read(array: Any, key: Any) -> Any:
    """Return a copy of array[key]."""
    shape, places = _places(array.shape, key)
    return np.fromiter((_entry(array, place) for place in places), object).reshape(shape)


def write(array: Any, key: Any, value: Any) -> None:
    """Set array[key] = value."""
    shape, places = _places(array.shape, key)
    values = np.empty(shape, object)
    values[...] = value
    for place, new in zip(places, values.flat, strict=True):
        axes = zip(place, array.shape, strict=True)
        for target in itertools.product(*(range(n) if is_traced(k) else [k] for k, n in axes)):
            hits = [k == i for k, i in zip(place, target, strict=True) if is_traced(k)]
            hit = functools.reduce(operator.and_, hits) if hits else None
            array[target] = new if hit is None else hit.where(new, array[target])


def _entry(array: Any, place: Place) -> Any:
    if not place:
        return array
    k, rest = place[0], place[1:]
    if not is_traced(k):
        return _entry(array[k], rest)
    chosen = _entry(array[0], rest)
    for i in range(1, len(array)):
        chosen = (k < i - 0.5).where(chosen, _entry(array[i], rest))
    return chosen


def _places(shape: tuple[int, ...], key: Any) -> tuple[tuple[int, ...], list[Place]]:
    """Find the shape of what a key picks, and where each of its entries comes from.

    NumPy does the picking, on a grid in which a traced axis has one point for each of its indices.
    """
    parts = list(key) if isinstance(key, tuple) else [key]
    indices: list[Any] = [range(size) for size in shape]
    for p, axis in enumerate(_axes(parts, len(shape))):
        part = parts[p]
        if not is_traced(part):
            continue
        if isinstance(part, slice):
            given, parts[p] = _sliced(part), slice(None)
        else:
            part = np.asarray(part, object)
            given = [_from_start(k, shape[axis]) for k in part.flat]
            parts[p] = np.arange(part.size).reshape(part.shape)
        indices[axis] = [_checked(k, shape[axis]) for k in given]
    picked = [axis[tuple(parts)] for axis in np.indices([len(each) for each in indices])]
    points = zip(*map(np.ravel, picked), strict=True)
    return np.shape(picked[0]), [tuple(map(operator.getitem, indices, each)) for each in points]


def _axes(parts: list[Any], ndim: int) -> list[int]:
    """Find the first axis that each part of a key applies to."""

    def count(part: Any) -> int:
        if part is None or part is ...:
            return 0
        return np.ndim(part) if not is_traced(part) and np.asarray(part).dtype == bool else 1

    spare = ndim - sum(map(count, parts))
    counts = [spare if part is ... else count(part) for part in parts[:-1]]
    return list(itertools.accumulate(counts, initial=0))


def _from_start(k: Any, size: int) -> Any:
    return (k < 0).where(k + size, k) if is_traced(k) else k + size * (k < 0)


def _checked(k: Any, size: int) -> Any:
    if not size or not (is_traced(k) or k in range(size)):
        raise IndexError(f"an index is out of range for {size} entries, or is not a whole number")
    if not is_traced(k):
        return int(k)
    require(k.is_index(size))
    return k


def _sliced(part: slice) -> list[Any]:
    """List the indices of a slice such as 2 * k : 2 * k + 2, whose length is fixed."""
    if isinstance(part.start, Term) and isinstance(part.stop, Term) and not is_traced(part.step):
        length = part.stop - part.start  # type: ignore[operator]
        weights: dict[int | None, float] = defaultdict(float)
        _expand(length.graph, length.index, 1.0, weights)
        span = weights.pop(None, 0.0)
        if span.is_integer() and not any(weights.values()):
            start: Any = part.start
            return [start + offset for offset in range(0, int(span), part.step or 1)]
    raise Untraceable("the length of a slice depends on a traced value; fix it, as in x[k : k + 2]")


def _expand(graph: Graph, node: int, weight: float, weights: dict[int | None, float]) -> None:
    """Add a multiple of a node to a weighted sum of nodes, whose constant term is under None."""
    operation, operands, _ = graph.nodes[node]
    numbers = [graph.number(k) for k in operands]
    if (number := graph.number(node)) is not None:
        weights[None] += weight * number
    elif operation in ("add", "subtract"):
        _expand(graph, operands[0], weight, weights)
        _expand(graph, operands[1], weight if operation == "add" else -weight, weights)
    elif operation == "multiply" and (factor := numbers[0] or numbers[1]):
        _expand(graph, operands[1 if numbers[0] else 0], weight * factor, weights)
    else:
        weights[node] += weight

"""The models of a gradient from three calls of `build`, however many parameters there are.

Mostly, each number in a model depends on one parameter at most: its owner. One model with all the
parameters moved then holds the numbers of every model that has one of them moved.
"""

from collections.abc import Callable

import numpy as np

from .._base.checks import Array

_FEWEST = 5  # points, for which it pays


class Owners:
    """They are learnt from a gradient that was built in full, and tested at each use.

    A dependence that has not yet shown could spoil a slope, but never a verdict: that rests on
    models that were built.
    """

    def __init__(self) -> None:
        self.owners: Array | None = None  # of each number, or -1
        self.uses = 0

    def learn(self, points: Array, numbers: Array) -> None:
        """Take note of the numbers of each point's model."""
        if (axes := _axes(points)) is not None:
            changed = numbers[1:] != numbers[0]
            owners = np.where(changed.any(axis=0), axes[changed.argmax(axis=0)], -1)
            self.owners = owners if changed.sum(axis=0).max() <= 1 else None

    def numbers(self, points: Array, build: Callable[[Array], Array | None]) -> Array | None:
        """Give the numbers of each point's model; None if they must all be built."""
        if self.owners is None or (axes := _axes(points)) is None:
            return None
        moved = points[0].copy()
        moved[axes] = points[np.arange(1, len(points)), axes]
        # In turn, the halves part every two parameters.
        self.uses += 1
        half = np.arange(len(moved)) >> self.uses % (len(moved) - 1).bit_length() & 1 > 0
        still, whole, test = map(build, (points[0], moved, np.where(half, moved, points[0])))
        if still is None or whole is None or test is None:
            return None
        owned = self.owners == np.append(-2, axes)[:, None]
        foreseen = np.where(owned[1:][half[axes]].any(axis=0), whole, still)
        if (test != foreseen).any() or (whole != still)[~owned.any(axis=0)].any():
            return None
        return np.where(owned, whole, still)


def _axes(points: Array) -> Array | None:
    """Find the axis along which each point lies from the first, if each has its own."""
    moved = points[1:] != points[:1]
    if len(points) < _FEWEST or (moved.sum(axis=1) != 1).any() or moved.sum(axis=0).max() > 1:
        return None
    axes: Array = moved.argmax(axis=1)
    return axes

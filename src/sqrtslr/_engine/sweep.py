"""A set-up's pullbacks for the core, and its totals as adjoints of a model's numbers."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._core.bindings.gradient import CorePullbacks
from .._quaternion import multiply
from .._sources.inputs import Inputs
from .pullbacks import Pullback
from .setup import Setup


class Sweep:
    """Each track's row of the gradient has its prior's flat mean and factor, then the totals."""

    def __init__(self, setup: Setup) -> None:
        self.space, self.size = setup.state, 0
        self.in_core: list[tuple[Pullback, int]] = []  # each with its first total
        self.by_source: list[tuple[Pullback, int]] = []  # in the order of `Part.sources`
        for whole in setup.bound_modes[0].bounds:
            for bound in [own for _, own in whole.restricted] or [whole]:
                means, slopes, noises = [], [], list[tuple[Pullback, int]]()
                for part in bound.pullbacks:
                    first = self.size
                    shared = not part.has_jacobian and not part.mean.width
                    self._place(part.slope if shared else part.mean)
                    means.append((part.mean, first))
                    slopes.append(
                        self._place(part.slope) if part.has_jacobian else (part.slope, first)
                    )
                    noises += map(self._place, part.noises)
                self.in_core += means + slopes + noises
        self.width = self.space.dim * (self.space.dim + 1) + self.size

    def _place(self, pullback: Pullback) -> tuple[Pullback, int]:
        self.by_source.append((pullback, self.size))
        self.size += pullback.width
        return self.by_source[-1]

    def for_core(self, inputs: Inputs) -> CorePullbacks:
        """Point the pullbacks at one run's inputs."""
        listed: list[Any] = []
        for each, first in self.in_core:
            fed = [given.packed() for given in each.read(inputs).values()]
            listed.append((each.program, fed, *each.rows, first, each.width))
        return CorePullbacks(listed, self.size)

    def adjoints(self, gradient: Array, numbers: Array, sizes: list[int]) -> Array:
        """Those of some models' `numbers`, (K, N), which are of one model or of one for each track.

        The `sizes` are of the prior's mean and factor, and then of each source's parameters.
        """
        rows, n, count = gradient.reshape(-1, self.width), self.space.dim, len(numbers)
        totals = rows if len(rows) == count else rows.sum(axis=0, keepdims=True)
        means, _, *values = np.split(numbers, np.cumsum(sizes[:-1]), axis=1)
        own = rows if sizes[0] > self.space.size else totals  # if each track has its own prior
        mean, means = own[:, :n], means.reshape(-1, self.space.size)
        for k in self.space.rotations:
            turn = multiply(means[:, k : k + 4], np.insert(2 * mean[:, k : k + 3], 3, 0, axis=1))
            mean = np.hstack([mean[:, :k], turn, mean[:, k + 3 :]])
        found = [mean.reshape(count, -1), own[:, n : n + n * n].reshape(count, -1)]
        for (each, first), given in zip(self.by_source, values, strict=True):
            if given.size:
                found.append(each.finish(totals[:, n + n * n + first :][:, : each.width], given))
        return np.hstack(found)

"""A set-up's pullbacks as the core takes them, and its totals as the adjoints of a model's numbers."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._core.bindings.gradient import CorePullbacks
from .._gaussian import Gaussian
from .._quaternion import multiply
from .._sources.inputs import Inputs
from .pullbacks import Pullback
from .setup import Setup


class Sweep:
    """Each track's row of the gradient has its prior's flat mean and factor, and then the totals."""

    def __init__(self, setup: Setup) -> None:
        self.dim, self.size = setup.state.dim, 0
        self.in_core: list[tuple[Pullback, int]] = []  # each with its first total
        self.by_source: list[tuple[Pullback, int]] = []  # in the order of `Part.sources`
        for whole in setup.bound_modes[0].bounds:
            for bound in [own for _, own in whole.restricted] or [whole]:
                means, slopes, noises = [], [], []
                for part in bound.pullbacks:
                    first = self.size
                    shared = not part.has_jacobian and not part.mean.count
                    self._place(part.slope if shared else part.mean)
                    means.append((part.mean, first))
                    slopes.append(self._place(part.slope) if part.has_jacobian else (part.slope, first))
                    noises += map(self._place, part.noises)
                self.in_core += means + slopes + noises
        self.width = self.dim * (self.dim + 1) + self.size

    def _place(self, pullback: Pullback) -> tuple[Pullback, int]:
        self.by_source.append((pullback, self.size))
        self.size += pullback.count
        return self.by_source[-1]

    def for_core(self, inputs: Inputs) -> CorePullbacks:
        """Point the pullbacks at one run's inputs."""
        listed: list[Any] = []
        for each, first in self.in_core:
            fed = [given.packed() for given in each.read(inputs).values()]
            listed.append((each.program, fed, *each.rows, first, each.count))
        return CorePullbacks(listed, self.size)

    def adjoints(self, gradient: Array, prior: Gaussian) -> list[Array]:
        """Those of the prior's mean and factor, and then of each source's parameters, all flat."""
        rows, n = gradient.reshape(-1, self.width), self.dim
        totals = rows.sum(axis=0) if len(rows) > 1 else rows[0]
        own = rows if prior.mean.ndim == 2 else totals
        mean, chol = own[..., :n], own[..., n : n + n * n]
        for k in prior.rotations:
            turn = np.insert(2 * mean[..., k : k + 3], 3, 0, axis=-1)
            stored = multiply(prior.mean[..., k : k + 4], turn)
            mean = np.concatenate([mean[..., :k], stored, mean[..., k + 3 :]], axis=-1)
        totals = totals[n + n * n :]
        sources = [each.finish(totals[k : k + each.count]) for each, k in self.by_source]
        return [mean.ravel(), chol.ravel(), *sources]

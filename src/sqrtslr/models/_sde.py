"""Any linear stochastic differential equation."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import FLOAT64, Array
from .._conditional import Conditional, NoiseBlock, Part
from .._core.bindings.discretize import System, callback_address
from .._sources.built_in import BuiltIn, Setting
from .._sources.inputs import Inputs
from .._sources.matrices import Fixed
from .._sources.source import BoundSource, Source
from ._discretize import checked_equation, discretize, prepare
from ._parameters import time_step


def linear_sde(A: ArrayLike, B: ArrayLike, dt: float | str) -> Conditional:
    """Follow dx = A x dt + B dw exactly, as `sqrtslr.discretize` does.

    Parameters
    ----------
    A : array_like, shape (n, n)
    B : array_like, shape (n, k)
        The effect of k independent standard Wiener processes. Shape (n,) is one column.
    dt : float or str
        The time step. It may be zero. A fixed one is discretised once, in float64, and an input
        at each step, in the precision of the run.

    Returns
    -------
    Conditional
        Linear, of n components.
    """
    A, B = checked_equation(A, B)
    step, setting = time_step(dt)
    matrix: Source
    noise: Source
    if setting:
        systems: dict[bool, System] = {}
        matrix, noise = (_Discretized(A, B, setting, systems, factor) for factor in (False, True))
    else:
        matrix, noise = map(Fixed, discretize(A, B, step, dtype=FLOAT64))
    block = NoiseBlock("factor" if setting else "chol", noise, len(A))
    part = Part(matrix, True, (block,), size=len(A))
    return Conditional._of([part], linear_sde, A=A, B=B, dt=dt if setting else step)


class _Discretized(BuiltIn):
    """The matrix or the factor for each step. The two share `systems`, one for each precision."""

    def __init__(
        self, A: Array, B: Array, setting: Setting, systems: dict[bool, System], factor: bool
    ) -> None:
        super().__init__("linear_sde", [], A.shape, setting)
        self.A, self.B, self.systems, self.factor = A, B, systems, factor

    def pointers(self, single: bool) -> tuple[int, int]:
        if single not in self.systems:
            self.systems.setdefault(single, prepare(self.A, self.B, single))
        return callback_address(self.factor), self.systems[single].address

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        super().retry(bound, inputs, point, track, row)
        step = bound.read(inputs)[self.takes[0]].at(track, row)
        if np.isfinite(step).all():
            discretize(self.A, self.B, step, dtype=point.dtype)

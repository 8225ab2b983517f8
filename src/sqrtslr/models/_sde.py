"""Any linear stochastic differential equation."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import FLOAT64, Array, Shape
from .._base.errors import InputError
from .._conditional import Conditional, NoiseBlock, Part
from .._core.base.codes import Origin
from .._core.bindings.discretize import System, callback_address
from .._core.bindings.maps import CoreSource
from .._sources.formula import FromInput
from .._sources.inputs import Inputs
from .._sources.matrices import Fixed
from .._sources.source import BoundSource, Site, Source, reader
from ._arguments import as_given, time_step
from ._discretize import checked_equation, discretize, prepare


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
    step = time_step(dt)
    matrix: Source
    noise: Source
    if isinstance(step, FromInput):
        systems: dict[bool, System] = {}
        matrix, noise = (_Discretized(A, B, step, systems, factor) for factor in (False, True))
    else:
        matrix, noise = map(Fixed, discretize(A, B, step, dtype=FLOAT64))
    block = NoiseBlock("factor" if noise.takes else "chol", noise, len(A))
    part = Part(matrix, True, (block,), size=len(A))
    return Conditional._of([part], linear_sde, A=A, B=B, dt=as_given(step))


class _Discretized(Source):
    """The matrix or the factor for each step. The two share `systems`, one for each precision."""

    def __init__(
        self, A: Array, B: Array, dt: FromInput, systems: dict[bool, System], factor: bool
    ) -> None:
        self.A, self.B, self.systems, self.factor = A, B, systems, factor
        self.arguments, self.takes = {"dt": dt}, (dt.name,)

    @property
    def parameters(self) -> dict[str, Array]:
        return {"A": self.A, "B": self.B}

    def shape(self, site: Site) -> Shape:
        return self.A.shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        if site.single not in self.systems:
            self.systems.setdefault(site.single, prepare(self.A, self.B, site.single))
        pointers = callback_address(self.factor), self.systems[site.single].address
        core = CoreSource.of_callback(
            *pointers, self, 1, Origin.OWN, single=site.single, uses_state=False
        )
        read = reader({self.takes[0]: ()}, site.label)
        return BoundSource(core, self, site.label, shape, read)

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        step = bound.read(inputs)[self.takes[0]].at(track, row)
        if (least := np.min(step)) < 0:
            raise InputError(f"input {self.takes[0]!r} must not be negative, got {least:g}")
        if np.isfinite(step).all():
            discretize(self.A, self.B, step, dtype=point.dtype)

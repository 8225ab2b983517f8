"""Any linear stochastic differential equation."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import FLOAT64, Array, Shape, finite_array
from .._base.errors import InputError
from .._conditional import Conditional, NoiseBlock, Part
from .._core.base.codes import Origin
from .._core.bindings.discretize import System, callback_address
from .._core.bindings.maps import CoreSource
from .._sources.formula import Formula, FromInput
from .._sources.inputs import Inputs
from .._sources.matrices import Fixed
from .._sources.source import BoundSource, Site, Source, reader
from ._arguments import On, as_given, time_step, transition_of
from ._discretize import checked_equation, discretize, prepare


def linear_sde(
    A: ArrayLike, B: ArrayLike, dt: float | str, *, control: ArrayLike | None = None, on: On = None
) -> Conditional:
    """Follow dx = (A x + G u) dt + B dw exactly, as `sqrtslr.discretize` does.

    Parameters
    ----------
    A : array_like, shape (n, n)
    B : array_like, shape (n, k)
        The effect of k independent standard Wiener processes. Shape (n,) is one column.
    dt : float or str
        The time step. It may be zero. A fixed one is discretised once, in float64, and an input
        at each step, in the precision of the run.
    control : array_like, shape (n, m), optional
        G, the effect of the input "u" of shape (m,), which is held over each step. Shape (n,) is
        one column.
    on : sequence of int, or str, optional
        Its components in a larger state, whose others stay as they are. See `Conditional`.

    Returns
    -------
    Conditional
        Of n components. It is linear, or with `control` affine.
    """
    A, B = checked_equation(A, B)
    step = time_step(dt)
    matrix: Source
    noise: Source
    if isinstance(step, FromInput):
        systems: dict[bool, System] = {}
        matrix, noise = (_Discretized(A, B, step, systems, each) for each in ("matrix", "factor"))
    else:
        matrix, noise = map(Fixed, discretize(A, B, step, dtype=FLOAT64))
    block = NoiseBlock("factor" if noise.takes else "chol", noise, len(A))
    part, keywords = Part(matrix, True, (block,), size=len(A)), {"dt": as_given(step)}
    if control is not None:
        keywords["control"] = control = finite_array(control, "control")
        part = _controlled(part, A, control, step)
    return transition_of(part, linear_sde, on, A=A, B=B, **keywords)


def _controlled(part: Part, A: Array, control: Array, step: Array | FromInput) -> Part:
    """The input is a state that does not move."""
    n, G = len(A), control if control.ndim > 1 else control.reshape(-1, 1)
    if G.ndim > 2 or len(G) != n or not G.size:
        raise InputError(f"control must have shape ({n}, m), a row for each of A's, got {G.shape}")
    joint = np.pad(np.hstack([A, G]), ((0, G.shape[1]), (0, 0)))
    quiet, u = np.zeros((len(joint), 1)), FromInput("u", G.shape[1:])
    if isinstance(step, FromInput):
        mean = _Discretized(joint, quiet, step, {}, "controlled", u)
        return replace(part, mean=mean, linear=False, jacobian=part.mean)
    matrix = discretize(joint, quiet, step, dtype=FLOAT64)[0][:n]
    formula = Formula("", _driven, tuple(range(n)), matrix=matrix, u=u)
    return replace(part, mean=formula, linear=False)


def _driven(x: Array, matrix: Array, u: Any) -> Any:
    return matrix @ np.concatenate([x, np.ravel(u)])


class _Discretized(Source):
    """The `result` for each step. A matrix and its factor share `systems`, by precision."""

    def __init__(
        self,
        A: Array,
        B: Array,
        dt: FromInput,
        systems: dict[bool, System],
        result: str,
        u: FromInput | None = None,
    ) -> None:
        self.A, self.B, self.systems, self.result = A, B, systems, result
        self.arguments = {"dt": dt}
        self.shapes = {each.name: each.shape for each in (dt, u) if each}
        self.takes, self.uses_state = tuple(self.shapes), u is not None
        self._shape = (len(A) - u.shape[0],) if u else A.shape

    @property
    def parameters(self) -> dict[str, Array]:
        return {"A": self.A, "B": self.B}

    def shape(self, site: Site) -> Shape:
        return self._shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        if site.single not in self.systems:
            self.systems.setdefault(site.single, prepare(self.A, self.B, site.single))
        pointers = callback_address(self.result), self.systems[site.single].address
        core = CoreSource.of_callback(
            *pointers,
            self,
            len(self.takes),
            Origin.OWN,
            single=site.single,
            uses_state=self.uses_state,
        )
        read = reader(self.shapes, site.label)
        return BoundSource(core, self, site.label, shape, read)

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        step = bound.read(inputs)[self.takes[0]].at(track, row)
        if (least := np.min(step)) < 0:
            raise InputError(f"input {self.takes[0]!r} must not be negative, got {least:g}")
        if np.isfinite(step).all():
            discretize(self.A, self.B, step, dtype=point.dtype)

"""Where a mean, a Jacobian or a noise comes from, short of a user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ._checks import FLOAT64, Array, Shape, require_float32_range
from ._core.backends import model_address
from ._core.bound import BoundSource
from ._errors import InputError
from ._gaussian import Gaussian
from ._inputs import Fits, Input, Inputs


class Calls(IntEnum):
    """How a model's functions run, from the fastest."""

    COMPILED = 0
    SERIAL = 1  # compiled, but not safe in two threads at once
    VECTORIZED = 2
    ONE_BY_ONE = 3


@dataclass(slots=True)
class Site:
    """The place in a run where a source is used."""

    label: str  # as in "the transition's mean"
    inputs: Inputs
    state: Gaussian  # a typical one, to try functions at
    n: int
    single: bool
    first_row: int = 0
    fits: Fits | None = None  # the shapes that one step's value may have
    wanted: str = ""  # the same, in words
    strict: bool = True  # a vectorized function must give a result for each point

    def of(
        self, part: str, fits: Fits | None = None, wanted: str = "", *, strict: bool = True
    ) -> "Site":
        """Move to a part of the conditional."""
        place = self.inputs, self.state, self.n, self.single, self.first_row
        return Site(f"{self.label}'s {part}", *place, fits, wanted, strict)


@dataclass(slots=True)
class Binding:
    """A source ready for the core, with what an error message needs."""

    core: BoundSource
    source: "Source"
    label: str
    shape: Shape
    inputs: dict[str, Input]
    calls: Calls = Calls.COMPILED
    holds: Callable[[], bool] | None = None  # whether a user's function is still what was bound


class Source:
    """A value for each step, and perhaps each state."""

    name = ""  # for messages
    takes: tuple[str, ...] = ()  # the inputs that it can use
    uses_state = False
    reach: int | None = None  # it reads only this many leading components of the state
    code_read: Any = None  # the function whose bytecode gave the reach
    is_probed = False  # its shape is found by calling it, and may differ at the next run
    winds = True  # an angle that it gives may turn by more than a half turn between two states

    def shape(self, site: Site) -> Shape | None:
        """Find the shape of one value; None if the source adapts to any."""
        raise NotImplementedError

    def bind(self, site: Site, shape: Shape) -> Binding:
        """Get ready to give values of this shape."""
        raise NotImplementedError

    def retry(self, binding: Binding, point: Array, track: int, row: int) -> None:
        """Raise what made the source fail at a point, if that can be found."""


class Fixed(Source):
    """The same array at every step."""

    def __init__(self, array: Array) -> None:
        self.array = array

    def shape(self, site: Site) -> Shape:
        return self.array.shape

    def bind(self, site: Site, shape: Shape) -> Binding:
        return bind_constant(self, self.array, site, shape)


class Selection(Source):
    """The matrix that picks some components of the state, or all, times a scale."""

    def __init__(self, components: tuple[int, ...] | None, scale: float = 1.0) -> None:
        self.components, self.scale = components, scale
        self.reach = max(components) + 1 if components else None

    def shape(self, site: Site) -> Shape:
        return len(self.components or range(site.n)), site.n

    def bind(self, site: Site, shape: Shape) -> Binding:
        require_components(self.components or (), site)
        matrix = self.scale * np.eye(site.n)[list(self.components or range(site.n))]
        return bind_constant(self, matrix, site, shape)


class Named(Source):
    """A per-step input."""

    def __init__(self, name: str) -> None:
        self.name, self.takes = name, (name,)

    def _input(self, site: Site) -> Input:
        return site.inputs.real(self.name, site.label, site.fits, site.wanted)

    def shape(self, site: Site) -> Shape:
        return self._input(site).shape

    def bind(self, site: Site, shape: Shape) -> Binding:
        given = self._input(site)
        leading = given.array.shape[: given.per_track + given.per_row]
        shaped = given._replace(array=given.array.reshape(leading + shape))
        return Binding(BoundSource.of_array(shaped), self, site.label, shape, {self.name: given})


@dataclass(frozen=True)
class Setting:
    """The one input of a compiled model."""

    name: str
    shape: Shape = ()
    is_duration: bool = False


class BuiltIn(Source):
    """One of the compiled models' functions, with its constants and at most one input."""

    winds = False

    def __init__(
        self,
        function: str,
        constants: list[float] | Array,
        shape: Shape,
        setting: Setting | None = None,
        *,
        reads: tuple[int, ...] = (),
    ) -> None:
        self.name, self._shape, self.setting, self.reads = function, shape, setting, reads
        self.constants = np.array(constants, dtype=FLOAT64)
        self.data = self.constants.ctypes.data
        self.takes = (setting.name,) if setting else ()
        self.uses_state, self.reach = bool(reads), max(reads) + 1 if reads else None

    def address(self, single: bool) -> int:
        """Find the function for this precision."""
        return model_address(self.name, single)

    def shape(self, site: Site) -> Shape:
        return self._shape

    def bind(self, site: Site, shape: Shape) -> Binding:
        require_components(self.reads, site)
        inputs = {}
        if self.setting:
            name, wanted = self.setting.name, self.setting.shape
            described = f"{wanted[0]} numbers" if wanted else "one number"
            given = site.inputs.real(name, site.label, lambda s: same_size(s, wanted), described)
            inputs[name] = given.packed()
        core = BoundSource.of_callback(
            self.address(site.single),
            self.data,
            list(inputs.values()),
            self,
            single=site.single,
            foreign=False,
            uses_state=self.uses_state,
        )
        return Binding(core, self, site.label, shape, inputs)

    def retry(self, binding: Binding, point: Array, track: int, row: int) -> None:
        if self.setting and self.setting.is_duration:
            value = np.min(binding.inputs[self.setting.name].at(track, row))
            if value < 0:
                raise InputError(f"input {self.setting.name!r} must not be negative, got {value:g}")


def same_size(shape: Shape, other: Shape) -> bool:
    """Whether two shapes differ only in axes of length 1."""
    return shape == other or [k for k in shape if k != 1] == [k for k in other if k != 1]


def require_components(components: tuple[int, ...], site: Site) -> None:
    """Refuse to read beyond the state."""
    if components and max(components) >= site.n:
        raise InputError(
            f"{site.label} reads component {max(components)}, but the state has only {site.n}"
        )


def bind_constant(source: Source, array: Array, site: Site, shape: Shape) -> Binding:
    """Bind an array that holds for every step."""
    array = array.reshape(shape)
    if site.single:
        rows = array.reshape(len(array), -1)
        require_float32_range(rows, site.label, factor=not site.strict)
    return Binding(BoundSource.of_array(Input(array)), source, site.label, shape, {})

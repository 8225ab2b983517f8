"""What all sources share: the place where one is used, and what binding it there gives."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError
from .._base.space import Space
from .._core.bindings.maps import CoreSource
from .._tracing.analysis import Wrapping
from .._tracing.graph import Trace
from .inputs import Fits, Input, Inputs


@dataclass(slots=True)
class Site:
    """The place in a run where a source is used."""

    label: str  # as in "the transition's mean"
    inputs: Inputs
    state: tuple[Array, Array]  # a typical mean and factor, to try functions at
    space: Space  # the state's
    single: bool
    first_row: int = 0
    derives: bool = True  # a Jacobian may be of use: to the rule, or for a sensor with no noise
    fits: Fits | None = None  # the shapes that one step's value may have
    wanted: str = ""  # the same, in words
    strict: bool = True  # a vectorized function must give a result for each point
    noise_size: int = 0  # of a w that follows the state
    moving: bool = False  # it is a whole transition
    sweeps: type | None = None  # the kind of rule, if the run is to give a gradient

    @property
    def n(self) -> int:
        """The numbers in a point."""
        return self.space.size + self.noise_size

    def of(
        self, part: str, fits: Fits | None = None, wanted: str = "", *, strict: bool = True
    ) -> "Site":
        """Move to a part of the conditional."""
        place = self.inputs, self.state, self.space, self.single, self.first_row, self.derives
        label = f"{self.label}'s {part}"
        return Site(label, *place, fits, wanted, strict, self.noise_size, sweeps=self.sweeps)


Read: TypeAlias = Callable[[Inputs], dict[str, Input]]
Feed: TypeAlias = Callable[[dict[str, Input]], list[Any]]


def _packed(values: dict[str, Input]) -> list[Any]:
    return [given.packed() for given in values.values()]


@dataclass(slots=True)
class BoundSource:
    """A source that has been judged for inputs of one form. It keeps none of their values."""

    core: CoreSource
    source: "Source"
    label: str
    shape: Shape
    read: Read = lambda inputs: {}  # its own inputs, from those of a run
    feed: Feed = _packed  # the same, as the core takes them
    holds: Callable[[], bool] | None = None  # whether a user's function is still what was bound
    vet: Callable[[dict[str, Any]], None] | None = None  # raises for one step's inputs, if bad


class Source:
    """One term of a conditional: a value for each step, and perhaps each state."""

    name = ""  # for messages
    takes: tuple[str, ...] = ()  # the inputs that it can use
    fitted: tuple[str, ...] = ()  # those of them that stand for parameters, after `reading`
    uses_state = False
    state_name = ""  # of the parameter that gets it
    reach: int | None = None  # it reads only this many leading components of the state
    code_read: Any = None  # the function whose bytecode gave the reach
    is_probed = False  # its shape is found by calling it, and may differ at the next run

    @property
    def terms(self) -> list["Source"]:
        """The user's own that it is made of."""
        return [self]

    @property
    def parameters(self) -> dict[str, Array]:
        """The numbers that it holds, by name."""
        return {}

    @property
    def form(self) -> Hashable | None:
        """What is equal for sources that differ only in their parameters.

        None if it may read what cannot be seen, and itself if not even those may differ.
        """
        return None

    def reading(self, inputs: dict[str, str]) -> "Source":
        """The same source, with each parameter from the input of that name instead."""
        raise NotImplementedError

    def graph(self, site: Site) -> Trace | None:
        """What it computes from the state, its inputs and its parameters; None if it is opaque."""
        return None

    def closed_graph(self, site: Site) -> tuple[Trace, Array, list[str]] | None:
        """Its graph, with its parameters' values and its inputs' names as the leaves count them."""
        trace = self.graph(site)
        return (trace, self.flat_parameters, list(self.takes)) if trace else None

    @property
    def flat_parameters(self) -> Array:
        """All their numbers in one vector."""
        return np.concatenate([np.empty(0), *self.parameters.values()], axis=None)

    def shape(self, site: Site) -> Shape | None:
        """Find the shape of one value; None if the source adapts to any."""
        raise NotImplementedError

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        """Get ready to give values of this shape."""
        raise NotImplementedError

    def bind_factor(self, site: Site, shape: Shape, lower: bool) -> BoundSource:
        """The same for a noise's factor that has no gaps, and may have to be `lower`."""
        return self.bind(site, shape)

    def taking_noise(self, size: int) -> "Source":
        """The same function, for points that end with a w of this size."""
        return self

    def wrapping(self, component: int) -> Wrapping:
        """Say how a component that is an angle goes from one state to another."""
        return Wrapping.ANY

    def jacobian(self, bound: BoundSource) -> BoundSource | None:
        """Derive the Jacobian of a mean, if that can be done exactly."""
        return None

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        """Raise what made the source fail at a point, if that can be found."""


def same_size(shape: Shape, other: Shape) -> bool:
    """Whether two shapes differ only in axes of length 1."""
    return shape == other or [k for k in shape if k != 1] == [k for k in other if k != 1]


def require_components(components: tuple[int, ...], site: Site) -> None:
    """Refuse to read beyond the state."""
    if components and max(components) >= site.n:
        raise InputError(
            f"{site.label} reads component {max(components)}, but the state has only {site.n}"
        )


def reader(shapes: dict[str, Shape], label: str) -> Read:
    """Read inputs as floats, each of which must have its shape at each step."""
    demands = {
        name: (functools.partial(same_size, shape), _described(shape))
        for name, shape in shapes.items()
    }
    return lambda inputs: {name: inputs.real(name, label, *d) for name, d in demands.items()}


def _described(shape: Shape) -> str:
    if len(shape) > 1:
        return f"shape {shape}"
    return f"{shape[0]} numbers" if shape else "one number"

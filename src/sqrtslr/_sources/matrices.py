"""Sources that are arrays: constants, and per-step inputs."""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base.checks import Array, Shape, require_float32_range
from .._core.bindings.maps import CoreSource
from .._tracing.graph import Graph, Trace
from .inputs import Input, Inputs
from .source import BoundSource, Site, Source, reader, require_components

_ZERO, _ONE = (("constant", number.hex()) for number in (0.0, 1.0))


class Fixed(Source):
    """The same array at every step."""

    def __init__(self, array: Array) -> None:
        self.array = array

    @property
    def parameters(self) -> dict[str, Array]:
        return {"value": self.array}

    @property
    def form(self) -> Hashable:
        return Fixed, self.array.shape

    def reading(self, inputs: dict[str, str]) -> Source:
        return Named(inputs["value"], is_fitted=True)

    def graph(self, site: Site) -> Trace:
        return _graph_of(self.array.shape, tuple(("parameter", k) for k in range(self.array.size)))

    def shape(self, site: Site) -> Shape:
        return self.array.shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return _bind_constant(self, self.array, site, shape)


class Selection(Source):
    """The matrix that picks some components, or else a multiple of the identity."""

    def __init__(self, components: tuple[int, ...] | None, scale: Any = 1.0) -> None:
        self.components, self.scale = components, scale
        self.reach = max(components) + 1 if components else None

    @property
    def parameters(self) -> dict[str, Array]:
        return {} if self.components else {"scale": np.asarray(self.scale)}

    @property
    def form(self) -> Hashable:
        return Selection, self.components

    def reading(self, inputs: dict[str, str]) -> Source:
        return _Multiple(inputs["scale"], is_fitted=True)

    def graph(self, site: Site) -> Trace:
        picked = ("parameter", 0) if self.parameters else _ONE
        picks = self._picks(site).flat
        return _graph_of(self.shape(site), tuple(picked if each else _ZERO for each in picks))

    def _picks(self, site: Site) -> Array:
        require_components(self.components or (), site)
        return np.eye(site.n)[list(self.components or range(site.n))]

    def shape(self, site: Site) -> Shape:
        return len(self.components or range(site.n)), site.n

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return _bind_constant(self, self.scale * self._picks(site), site, shape)


class Named(Source):
    """A per-step input."""

    def __init__(self, name: str, is_fitted: bool = False) -> None:
        self.name, self.takes, self.fitted = name, (name,), (name,) * is_fitted

    @property
    def form(self) -> Hashable:
        return self.name

    def graph(self, site: Site) -> Trace:
        shape = self.shape(site)
        return _graph_of(shape, tuple(("input", (0, k)) for k in range(math.prod(shape))))

    def _input(self, site: Site) -> Input:
        return site.inputs.real(self.name, site.label, site.fits, site.wanted)

    def shape(self, site: Site) -> Shape:
        return self._input(site).shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        name, label, fits, wanted = self.name, site.label, site.fits, site.wanted
        given = self._input(site)
        axes = given.per_track + given.per_row

        def read(inputs: Inputs) -> dict[str, Input]:
            return {name: inputs.real(name, label, fits, wanted)}

        def feed(values: dict[str, Input]) -> list[Any]:
            array, per_track, per_row = values[name]
            return [(array.reshape(array.shape[:axes] + shape), per_track, per_row)]

        core = CoreSource.of_input(not given.per_row, bool(self.fitted))
        return BoundSource(core, self, label, shape, read, feed)


class _Multiple(Named):
    """A multiple of the identity, by an input that has no row axis."""

    def shape(self, site: Site) -> Shape:
        return site.n, site.n

    def graph(self, site: Site) -> Trace:
        entries = (("input", (0, 0)) if each else _ZERO for each in np.eye(site.n).flat)
        return _graph_of(self.shape(site), tuple(entries))

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        name, identity = self.name, np.eye(site.n)

        def feed(values: dict[str, Input]) -> list[Any]:
            return [values[name]._replace(array=values[name].array[..., None, None] * identity)]

        read = reader({name: ()}, site.label)
        return BoundSource(CoreSource.of_input(True, True), self, site.label, shape, read, feed)


@functools.lru_cache(maxsize=32)  # What is made of a graph is kept by its identity.
def _graph_of(shape: Shape, leaves: tuple[tuple[str, Any], ...]) -> Trace:
    graph = Graph()
    entries = [graph.add(operation, value=value) for operation, value in leaves]
    return Trace(graph, entries, shape, graph.constant(1))


def _bind_constant(source: Source, array: Array, site: Site, shape: Shape) -> BoundSource:
    """Bind an array that holds for every step."""
    array = array.reshape(shape)
    if site.single:
        rows = array.reshape(len(array), -1)
        require_float32_range(rows, site.label, factor=not site.strict)
    return BoundSource(CoreSource.of_array(array), source, site.label, shape)

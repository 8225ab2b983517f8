"""Sources that are arrays: constants, and per-step inputs."""

from typing import Any

import numpy as np

from .._base.checks import Array, Shape, require_float32_range
from .._core.bindings.maps import CoreSource
from .inputs import Input, Inputs
from .source import BoundSource, Site, Source, require_components


class Fixed(Source):
    """The same array at every step."""

    def __init__(self, array: Array) -> None:
        self.array = array

    def shape(self, site: Site) -> Shape:
        return self.array.shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return _bind_constant(self, self.array, site, shape)


class Selection(Source):
    """The matrix that picks some components of the state, or all, times a scale."""

    def __init__(self, components: tuple[int, ...] | None, scale: float = 1.0) -> None:
        self.components, self.scale = components, scale
        self.reach = max(components) + 1 if components else None

    def shape(self, site: Site) -> Shape:
        return len(self.components or range(site.n)), site.n

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        require_components(self.components or (), site)
        matrix = self.scale * np.eye(site.n)[list(self.components or range(site.n))]
        return _bind_constant(self, matrix, site, shape)


class Named(Source):
    """A per-step input."""

    def __init__(self, name: str) -> None:
        self.name, self.takes = name, (name,)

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

        return BoundSource(CoreSource.of_input(not given.per_row), self, label, shape, read, feed)


def _bind_constant(source: Source, array: Array, site: Site, shape: Shape) -> BoundSource:
    """Bind an array that holds for every step."""
    array = array.reshape(shape)
    if site.single:
        rows = array.reshape(len(array), -1)
        require_float32_range(rows, site.label, factor=not site.strict)
    return BoundSource(CoreSource.of_array(array), source, site.label, shape)

"""The noise of a ready motion whose level is an input."""

import math
from typing import Any

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError
from .._core.bindings.maps import CoreLevels
from .inputs import Input, Inputs
from .source import BoundSource, Site, Source


class Levelled(Source):
    """A factor for levels of 1, whose column j is multiplied by the level of axis j % `axes`.

    `alike` may be a narrower factor, for when the axes have one level.
    """

    def __init__(self, name: str, axes: int, unit: Source, alike: Source | None = None) -> None:
        self.level, self.axes, self.unit, self.alike = name, axes, unit, alike or unit
        self.name, self.takes = unit.name, (*unit.takes, name)
        self.uses_state, self.reach = unit.uses_state, unit.reach

    def _levels(self, inputs: Inputs, label: str) -> Input:
        wanted = "one number" + f" or {self.axes}" * (self.axes > 1)
        return inputs.real(self.level, label, ((), (1,), (self.axes,)).__contains__, wanted)

    def _chosen(self, site: Site) -> tuple[Source, int]:
        count = math.prod(self._levels(site.inputs, site.label).shape)
        return self.alike if count == 1 else self.unit, count

    def shape(self, site: Site) -> Shape | None:
        return self._chosen(site)[0].shape(site)

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        (source, count), label = self._chosen(site), site.label
        unit = source.bind(site, shape)

        def read(inputs: Inputs) -> dict[str, Input]:
            return unit.read(inputs) | {self.level: self._levels(inputs, label)}

        def feed(values: dict[str, Input]) -> list[Any]:
            return [values[name].packed() for name in self.takes]

        core = CoreLevels.source(unit.core, shape[-1], count, site.single)
        return BoundSource(core, self, label, shape, read, feed)

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        self.unit.retry(bound, inputs, point, track, row)
        least = np.min(bound.read(inputs)[self.level].at(track, row))
        if least < 0:
            raise InputError(f"input {self.level!r} must not be negative, got {least:g}")

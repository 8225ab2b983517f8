"""The functions of the ready models, which are compiled with the package."""

import functools
from dataclasses import dataclass

import numpy as np

from .._base.checks import FLOAT64, Array, Shape
from .._base.errors import InputError
from .._core.base.codes import Origin
from .._core.base.native import model_address
from .._core.bindings.maps import CoreSource
from .._tracing.analysis import Wrapping
from .inputs import Inputs
from .source import BoundSource, Site, Source, reader, require_components


@dataclass(frozen=True)
class Setting:
    """The one input of a compiled model."""

    name: str
    shape: Shape = ()
    is_duration: bool = False


class BuiltIn(Source):
    """One of the compiled models' functions, with its constants and at most one input."""

    # Of a noise: the levels among its constants, and the same noise for levels that are an input.
    levels: tuple[Array, functools.partial[Source]] | None = None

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
        self.takes = (setting.name,) if setting else ()
        self.uses_state, self.reach = bool(reads), max(reads) + 1 if reads else None

    def pointers(self, single: bool) -> tuple[int, int]:
        """Find the function and its data for this precision."""
        return model_address(self.name, single), self.constants.ctypes.data

    def wrapping(self, component: int) -> Wrapping:
        return Wrapping.NEAREST

    def shape(self, site: Site) -> Shape:
        return self._shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        require_components(self.reads, site)
        shapes = {self.setting.name: self.setting.shape} if self.setting else {}
        core = CoreSource.of_callback(
            *self.pointers(site.single),
            self,
            len(shapes),
            Origin.OWN,
            single=site.single,
            uses_state=self.uses_state,
        )
        return BoundSource(core, self, site.label, shape, reader(shapes, site.label))

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        if self.setting and self.setting.is_duration:
            value = np.min(bound.read(inputs)[self.setting.name].at(track, row))
            if value < 0:
                raise InputError(f"input {self.setting.name!r} must not be negative, got {value:g}")

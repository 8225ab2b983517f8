"""A formula with a twin in C, where that is measurably faster than its program."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import Array, Shape
from .._core.base.codes import Origin
from .._core.base.native import model_address
from .._core.bindings.maps import CoreSource
from .._tracing.analysis import Wrapping
from .formula import Argument, Formula, FromInput
from .source import BoundSource, Site

# As points.h has it.
_ARGUMENT = np.dtype([("value", np.float64), ("input", np.intc), ("entry", np.intc)], align=True)


class Twin(Formula):
    """The C function has the Python one's name, and takes all its arguments' entries in order.

    `shape` is that of its result, or gives it from the sizes of the arguments.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        reads: tuple[int, ...],
        shape: Shape | Callable[[dict[str, int]], Shape],
        **arguments: Argument,
    ) -> None:
        super().__init__("", function, reads, **arguments)
        self._shape = shape

    def wrapping(self, component: int) -> Wrapping:
        return Wrapping.NEAREST

    def _sizes(self, site: Site) -> dict[str, int]:
        inputs = self.read(site.label, site.inputs)
        return {
            name: math.prod(inputs[each.name].shape)
            if isinstance(each, FromInput)
            else np.size(each)
            for name, each in self.arguments.items()
        }

    def shape(self, site: Site) -> Shape:
        return self._shape(self._sizes(site)) if callable(self._shape) else self._shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return self.bind_named(self.function.__name__.lstrip("_"), site, shape)

    def bind_named(self, name: str, site: Site, shape: Shape) -> BoundSource:
        """Bind any C function that takes these arguments."""
        self.require_state(site)
        data = self._data(site)
        core = CoreSource.of_callback(
            model_address(name, site.single),
            data.ctypes.data,
            data,
            len(self.takes),
            Origin.OWN,
            single=site.single,
            uses_state=self.uses_state,
        )
        read = functools.partial(self.read, site.label)
        return BoundSource(core, self, site.label, shape, read, vet=self.require_signs)

    def _data(self, site: Site) -> Array:
        rows: list[tuple[float, int, int]] = []
        for name, argument in self.arguments.items():
            if isinstance(argument, FromInput):
                place, size = self.takes.index(argument.name), self._sizes(site)[name]
                rows += [(0, place, k % size) for k in range(math.prod(argument.shape))]
            elif isinstance(argument, np.ndarray):
                rows += [(value, -1, 0) for value in argument.ravel().tolist()]
            else:
                rows += [(k, -1, k) for k in np.ravel(argument).tolist()]
        return np.array(rows, _ARGUMENT)

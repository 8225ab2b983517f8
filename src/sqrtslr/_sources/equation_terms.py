"""A differential equation's drift or diffusion, bound for the integrator to call."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError
from .._core.base.codes import Origin
from .._core.bindings.maps import CoreSource
from .._tracing.tangents import Lift, program_of
from .inputs import Input, Inputs
from .python import PythonFunction
from .source import Site, Source, same_size
from .step_inputs import StepInput


def since_1970(dates: Any) -> Any:
    """In seconds."""
    return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def read_clock(inputs: Inputs, name: str, label: str) -> Input:
    """Read the times as floats, and dates as seconds since 1970."""
    fits = ((), (1,)).__contains__
    given = inputs.get(name, label, fits, "one number")
    if given.array.dtype.kind == "M" and not isinstance(given, StepInput):
        return given.with_array(since_1970(given.array))
    return inputs.real(name, label, fits, "one number")


class BoundTerm:
    """It gives a vector of the state's size; or if it `may_be_matrix`, one number or a matrix."""

    def __init__(self, source: Source, site: Site, time: str | None, may_be_matrix: bool) -> None:
        self.source, self.time, self.n = source, time, site.n
        self.site = site = replace(site, inputs=self._with_clock(site.inputs, site.label))
        self.shape = _diffusion_shape(source, site) if may_be_matrix else _drift_shape(source, site)
        self.trace = source.graph(site)
        # Python finds its inputs by the track and the row, so its time comes with the state.
        is_timed_python = time in source.takes and type(source) is PythonFunction
        self.bound = (_clocked(source, time) if is_timed_python else source).bind(site, self.shape)
        if self.bound.core.single:
            raise InputError(f"{site.label}, {source.name}, must compute in float64")
        self.names = list(self.bound.read(site.inputs))
        self.values = source.flat_parameters
        self.leaves: tuple[tuple[str, Any], ...] = tuple(
            ("parameter", k) for k in range(len(self.values))
        )
        for name in source.fitted:
            size = math.prod(self.bound.read(site.inputs)[name].shape)
            self.leaves += tuple(("input", (self.names.index(name), k)) for k in range(size))
        self.input_count = len(self.names) if self.trace else self.bound.core.input_count
        self.site = replace(site, inputs=Inputs(None, None, 0))  # A binding keeps no values.

    def _with_clock(self, inputs: Inputs, label: str, now: float | None = None) -> Inputs:
        if self.time is None:
            return inputs
        clock = read_clock(inputs, self.time, label) if now is None else Input(np.array(now))
        other = copy.copy(inputs)
        other._read = inputs._read | {self.time: [clock]}
        return other

    def read(self, inputs: Inputs) -> dict[str, Input]:
        """Its own, in the order of `names`."""
        return self.bound.read(self._with_clock(inputs, self.site.label))

    def feed(self, values: dict[str, Input]) -> list[Any]:
        """The same as the core takes them."""
        if self.trace:
            return [given.packed() for given in values.values()]
        return self.bound.feed(values)

    def for_core(self, first_input: int, lift: Lift, role: str) -> tuple[CoreSource, int, int, int]:
        """As `CoreFlow` takes it. Only a term with a graph can be lifted, or give a Jacobian."""
        clock, core, size = -1, self.bound.core, math.prod(self.shape)
        if self.time in self.names:
            clock = max(0, self.input_count - len(self.names) + self.names.index(self.time))
        if self.trace:
            own = lift._replace(direction=self.input_count)
            data = program_of(self.trace, self.n, own, role).with_values(self.values, False, False)
            pointers = data.callback, data.address
            core = CoreSource.of_callback(
                *pointers, data, self.input_count, Origin.OWN, single=False
            )
            size = (self.n**2 if role == "diagonal" else size) << lift.times
            size *= size if role == "jacobian" else 1
        return core, size, first_input, clock

    def retry(self, inputs: Inputs, point: Array, now: float, track: int, row: int) -> None:
        """Raise what made it fail at a point and a time, if that can be found."""
        inputs = self._with_clock(inputs, self.site.label, now)
        bound = self.bound
        if type(self.source) is PythonFunction:
            bound = replace(bound, source=self.source)
        with np.errstate(all="ignore"):
            bound.source.retry(bound, inputs, point, track, row)


def _clocked(source: Any, time: str | None) -> Any:
    other = copy.copy(source)
    other.callee = source.callee._replace(clock=time)
    return other


def _drift_shape(source: Source, site: Site) -> Shape:
    shape = None if type(source) is PythonFunction else source.shape(site)
    if shape is not None and not same_size(shape, (site.n,)):
        raise InputError(f"{site.label} must have the state's shape ({site.n},), got {shape}")
    return (site.n,)


def _diffusion_shape(source: Source, site: Site) -> Shape:
    shape = source.shape(site)
    if shape is None:
        return (site.n,)
    assert site.fits
    if not site.fits(shape):
        raise InputError(f"{site.label} must have {site.wanted}, got {shape}")
    return shape or (1,)

"""Python functions as sources, and what is judged of them when they are bound."""

import copy
import functools
from typing import Any, Self

from .._base.checks import Array, Shape, in_seconds
from .._core.bindings.callbacks import PythonCallback
from .._core.bindings.maps import CoreSource
from .durations import converts_durations
from .fixed_arguments import fixed_parameters
from .host import Callee, Function, Host, trial_points
from .inputs import Input, Inputs
from .reach import reach_of
from .signatures import parameters_of
from .source import BoundSource, Read, Site, Source


class PythonFunction(Source):
    """A function of the state whose further parameters name inputs."""

    uses_state = is_probed = True

    def __init__(self, function: Function, vectorized: bool, additive: bool = True) -> None:
        self.function, self.vectorized = function, vectorized
        inner = function.func if isinstance(function, functools.partial) else function
        self.name = getattr(inner, "__name__", type(inner).__name__)
        parameters = parameters_of(function, self.name, additive)
        self.takes, self.required, unnamed, self.state_name = parameters
        self.callee = Callee(function, self.name, vectorized, unnamed)
        self.code_read = inner
        self.vetted: tuple[object, int] = None, 0  # the code, and its level as the callback counts
        self.by_noise: dict[int, Self] = {}

    def taking_noise(self, size: int) -> Self:
        if size not in self.by_noise:
            own = copy.copy(self)
            own.callee, own.by_noise = self.callee._replace(noise_size=size), {}
            self.by_noise[size] = own
        return self.by_noise[size]

    @property
    def reach(self) -> int | None:  # type: ignore[override]
        """Judged afresh, since a function can be changed in place."""
        return None if self.vectorized else reach_of(self.function)

    @property
    def parameters(self) -> dict[str, Array]:
        is_partial = isinstance(self.function, functools.partial)
        return fixed_parameters(self.function) if is_partial else {}

    @property
    def code(self) -> object:
        """What a notebook replaces when it reloads the function."""
        return getattr(self.code_read, "__code__", None)

    def reader(self, site: Site) -> Read:
        """Decide which inputs the function gets, and which of them in seconds."""
        user = f"{site.label}, {self.name},"
        names = [name for name in self.takes if name in self.required or name in site.inputs.names]
        given = {name: site.inputs.get(name, user) for name in names}
        timed = [name for name in names if in_seconds(given[name].array) is not None]
        if timed and self._converts_durations(site, given, timed):
            timed = []
        return lambda inputs: {
            name: inputs.real(name, user, None, "") if name in timed else inputs.get(name, user)
            for name in names
        }

    def _converts_durations(self, site: Site, inputs: dict[str, Input], timed: list[str]) -> bool:
        return converts_durations(self.callee, site, inputs, timed)

    def shape(self, site: Site) -> Shape:
        host = Host(self.callee, site.label, self.reader(site)(site.inputs), (), strict=site.strict)
        errors = []
        for point, track, row in trial_points(site):
            try:
                return host.result_shape(point, track, row)
            except Exception as error:
                error.add_note(f"raised by {site.label}, {self.name}, at row {row}")
                errors.append(error)
        raise errors[0]

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        label, strict, single = site.label, site.strict, site.single
        code, reach, read = self.code, self.reach, self.reader(site)
        # How it takes durations was found by trying it on their values.
        timed = any(site.inputs.get(k, label).array.dtype.kind == "m" for k in read(site.inputs))

        def remember(level: int) -> None:
            self.vetted = code, level

        def feed(values: dict[str, Input]) -> list[Any]:
            host = Host(self.callee, label, values, shape, strict=strict, on_vetted=remember)
            varies = any(value.per_track or value.per_row for value in values.values())
            callback = PythonCallback(
                host, None if varies else host.at(0, 0), shape, self.vectorized, single
            )
            callback.vetted = self.vetted[1] if self.vetted[0] is code else 0
            return [callback]

        def holds() -> bool:
            return not timed and self.code is code and (reach is None or self.reach == reach)

        core = CoreSource.of_python(self.vectorized, single)
        return BoundSource(core, self, label, shape, read, feed, holds)

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        Host(self.callee, bound.label, bound.read(inputs), bound.shape).result(point, track, row)

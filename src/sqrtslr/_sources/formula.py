"""A ready model's function, traced from NumPy, whose arguments are constants or inputs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError
from .built_in import Setting
from .decorator import trace
from .source import Read, Site, reader
from .traced import TracedFunction


class Columns(NamedTuple):
    """A vector whose entries are inputs of one number each."""

    names: tuple[str, ...]


class Formula(TracedFunction):
    """``function(x, *arguments)``. The constants are data, so all models share one trace.

    Given a `rotation`, the function gets that quaternion alone.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        *arguments: Array | float | Setting | Columns,
        rotation: int | None = None,
    ) -> None:
        self.rotation = rotation
        self.shapes: dict[str, Shape] = {}
        wires = tuple(map(self._wire, arguments))
        durations = (each for each in arguments if isinstance(each, Setting) and each.is_duration)
        setting = next(durations, None)
        step = setting and (self._wire(setting), setting.name)
        super().__init__(
            functools.partial(_wired, function=function, wires=wires, first=rotation, step=step)
        )
        self.name, self.takes, self.setting = name, tuple(self.shapes), setting
        self.setting_form = tuple(self.shapes.values())
        self.callee = self.callee._replace(name=name, unnamed=frozenset(self.takes))

    def _wire(self, argument: Array | float | Setting | Columns) -> Any:
        """An input's number, a list of such, or else the constant."""
        if isinstance(argument, Columns):
            return [self._wire(Setting(name)) for name in argument.names]
        if not isinstance(argument, Setting):
            return argument
        if self.shapes.setdefault(argument.name, argument.shape) != argument.shape:
            raise InputError(f"input {argument.name!r} cannot be both a number and a vector")
        return list(self.shapes).index(argument.name)

    def reader(self, site: Site) -> Read:
        if self.rotation not in (None, *site.space.rotations):
            raise InputError(
                f"{site.label} reads a quaternion from component {self.rotation}, but the state "
                f"has rotations={list(site.space.rotations)}"
            )
        return reader(self.shapes, site.label)


@trace
def _wired(x: Array, *inputs: Any, function: Any, wires: Any, first: Any, step: Any) -> Any:
    if step and (dt := np.ravel(inputs[step[0]])[0]) < 0:
        if not isinstance(dt, np.generic):
            return None  # A traced program fails here, and is then run again on numbers.
        raise InputError(f"input {step[1]!r} must not be negative, got {dt:g}")
    arguments = []
    for wire in wires:
        if isinstance(wire, list):
            wire = np.array([np.ravel(inputs[k])[0] for k in wire])
        elif isinstance(wire, int):
            wire = np.squeeze(inputs[wire])[()]
        arguments.append(wire)
    return function(x if first is None else x[first : first + 4], *arguments)

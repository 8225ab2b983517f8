"""A ready model's function: NumPy code, whose arguments are parameters or inputs."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import InputError
from .._tracing.graph import Trace
from .decorator import trace
from .inputs import Input, Inputs
from .source import BoundSource, Site, Source, reader, require_components
from .traced import TracedFunction


class FromInput(NamedTuple):
    """An argument that an input gives."""

    name: str
    shape: Shape = ()
    signed: bool = True  # else it must not be negative
    may_be_one: bool = False  # one number may serve for all


class FromColumns(NamedTuple):
    """A vector whose entries are inputs of one number each."""

    names: tuple[str, ...]


# Integers, alone or in a tuple, are part of a formula's form.
Argument: TypeAlias = Array | FromInput | FromColumns | int | tuple[int, ...]


class Formula(Source):
    """``function(x, **arguments)``, traced. Parameters are data, so all models share one trace.

    It `reads` some components. Any argument "rotation" is where the state must have a quaternion.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], reads: tuple[int, ...], **arguments: Argument
    ) -> None:
        self.name, self.function, self.reads, self.arguments = name, function, reads, arguments
        self.uses_state, self.reach = bool(reads), max(reads) + 1 if reads else None
        self.inputs: dict[str, FromInput] = {}
        for argument in arguments.values():
            if isinstance(argument, FromColumns):
                for column in argument.names:
                    self._take(FromInput(column))
            elif isinstance(argument, FromInput):
                self._take(argument)
        self.takes = tuple(self.inputs)

    def _take(self, given: FromInput) -> None:
        known = self.inputs.setdefault(given.name, given)
        if known.shape != given.shape and not (known.may_be_one or given.may_be_one):
            raise InputError(f"input {given.name!r} cannot be both a number and a vector")
        self.inputs[given.name] = known._replace(signed=known.signed and given.signed)

    @property
    def parameters(self) -> dict[str, Array]:
        return {k: each for k, each in self.arguments.items() if isinstance(each, np.ndarray)}

    @property
    def form(self) -> Hashable:
        shapes = {name: each.shape for name, each in self.parameters.items()}
        given: dict[str, Any] = self.arguments | shapes
        return self.function, self.reads, tuple(shapes), tuple(given.values())

    def reading(self, inputs: dict[str, str]) -> Self:
        given = {k: FromInput(inputs[k], each.shape) for k, each in self.parameters.items()}
        other = type(self).__new__(type(self))
        vars(other).update(vars(self))
        Formula.__init__(other, self.name, self.function, self.reads, **self.arguments | given)
        vars(other).pop("_traced", None)
        other.fitted = tuple(each.name for each in given.values())
        return other

    def read(self, label: str, inputs: Inputs) -> dict[str, Input]:
        """Read its inputs, as floats."""
        found = {}
        for name, given in self.inputs.items():
            if given.may_be_one:
                wanted = "one number" + f" or {given.shape[0]}" * (given.shape[0] > 1)
                found[name] = inputs.real(name, label, ((), (1,), given.shape).__contains__, wanted)
            else:
                found |= reader({name: given.shape}, label)(inputs)
        return found

    def require_signs(self, values: dict[str, Any]) -> None:
        """Refuse the values of inputs that are negative and must not be."""
        for name, value in values.items():
            if not self.inputs[name].signed and (least := np.min(value)) < 0:
                raise InputError(f"input {name!r} must not be negative, got {least:g}")

    def require_state(self, site: Site) -> None:
        """Refuse a state that lacks what it reads."""
        if (rotation := self.arguments.get("rotation")) not in (None, *site.space.rotations):
            raise InputError(
                f"{site.label} reads a quaternion from component {rotation}, but the state "
                f"has rotations={list(site.space.rotations)}"
            )
        require_components(self.reads, site)

    @functools.cached_property
    def _traced(self) -> "_Traced":
        return _Traced(self)

    def graph(self, site: Site) -> Trace | None:
        return self._traced.graph(site)

    def closed_graph(self, site: Site) -> tuple[Trace, Array, list[str]]:
        return self._traced.closed_graph(site)

    def shape(self, site: Site) -> Shape:
        self.require_state(site)
        return self._traced.shape(site)

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return self._traced.bind(site, shape)


class _Traced(TracedFunction):
    def __init__(self, formula: Formula) -> None:
        self.formula, takes = formula, formula.takes
        places: dict[str, Any] = {}
        for name, argument in formula.arguments.items():
            if isinstance(argument, FromInput | FromColumns):
                names = argument.names if isinstance(argument, FromColumns) else [argument.name]
                places[name] = [takes.index(each) for each in names]
        fixed = {k: each for k, each in formula.arguments.items() if k not in places}
        unsigned = [k for k, given in enumerate(formula.inputs.values()) if not given.signed]
        wiring: Any = {"function": formula.function, "places": places, "unsigned": unsigned}
        super().__init__(functools.partial(_wired, fixed=fixed, **wiring))
        self.name, self.takes = formula.name, takes
        self.callee = self.callee._replace(name=self.name, unnamed=frozenset(takes))

    def reader(self, site: Site) -> Any:
        return functools.partial(self.formula.read, site.label)

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        return replace(super().bind(site, shape), vet=self.formula.require_signs)


@trace
def _wired(x: Array, *inputs: Any, function: Any, fixed: Any, places: Any, unsigned: Any) -> Any:
    for k in unsigned:
        if np.any(inputs[k] < 0):
            return None  # which makes a program fail
    given = {
        name: np.squeeze(np.concatenate([np.ravel(inputs[k]) for k in own]))[()]
        for name, own in places.items()
    }
    return function(x, **fixed, **given)

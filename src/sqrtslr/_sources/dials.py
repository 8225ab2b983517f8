"""The numbers in a source, apart from its form, so that each track can have its own."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import ModelError
from .._tracing.graph import Node
from .built_in import BuiltIn
from .inputs import Input, Inputs
from .jitted import JittedFunction
from .levels import Levelled
from .matrices import Fixed, Named, Selection
from .recording import Recording
from .source import BoundSource, Site, Source
from .traced import Program, TracedFunction


class Dial(NamedTuple):
    """Sources of one form differ only in their numbers."""

    form: Hashable
    numbers: Array | None = None
    named: Callable[[str], Source] | None = None  # the source that takes them from this input


def dial_of(source: Source, n: int) -> Dial | None:
    """Describe a source for a state of n; None if it may read what cannot be seen."""
    if isinstance(source, Fixed):
        return Dial(source.array.shape, source.array, Named)
    if isinstance(source, TracedFunction):
        return _traced_dial(source)
    if isinstance(source, Selection):
        if source.components or source.scale == 1:
            return Dial((Selection, source.components, source.scale))
        return Dial((n, n), source.scale * np.eye(n), Named)
    if isinstance(source, Named):
        return Dial(source.name)
    if isinstance(source, Levelled):
        unit = dial_of(source.unit, n)
        return unit and Dial((source.level, unit.form, _bytes(unit.numbers)))
    if type(source) is BuiltIn:
        if source.levels:
            levels, named = source.levels
            return Dial((named.func, named.args, levels.shape), levels, named)
        return Dial((source.name, source.setting, source.reads, _bytes(source.constants)))
    if isinstance(source, JittedFunction) and source.function is source.dispatcher:
        return Dial(source.dispatcher)  # Numba has frozen its globals.
    return None


def _bytes(array: Array | None) -> Hashable:
    return None if array is None else (array.shape, array.tobytes())


def _traced_dial(source: TracedFunction) -> Dial | None:
    if source.recordings:  # It has read its globals, and will not do so again.
        return Dial(source)
    outside, values = source.outside
    if outside is None:
        return None
    form = outside, source.takes, source.setting_form
    if not len(values):
        return Dial(form)
    return Dial((form, len(values)), values, functools.partial(_Dialled, source))


class _Dialled(Source):
    """A traced function whose fixed floats come from an input instead."""

    uses_state = True

    def __init__(self, traced: TracedFunction, dial: str) -> None:
        self.traced, self.dial = traced, dial
        self.name, self.takes = traced.name, (*traced.takes, dial)

    def taking_noise(self, size: int) -> Source:
        return _Dialled(self.traced.taking_noise(size), self.dial)

    def shape(self, site: Site) -> Shape:
        return self.traced.shape(site)

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        plain, label = self.traced.bind(site, shape), site.label
        program = plain.source
        assert isinstance(program, Program)
        if not len(program.values):
            raise ModelError(f"{label} needs its fixed floats as numbers")
        trace = program.recording.without_powers
        graph = trace.graph.copy()
        graph.nodes = [
            Node("input", (), (program.inputs, node.value))
            if node.operation == "parameter"
            else node
            for node in graph.nodes
        ]

        def read(inputs: Inputs) -> dict[str, Input]:
            return plain.read(inputs) | {self.dial: inputs.get(self.dial, label)}

        recording = Recording(trace._replace(graph=graph))
        own = Program(program.callee, recording, np.empty(0), program.inputs + 1, site.single)
        return replace(plain, core=own.core(derivative=False), source=own, read=read)

"""Traced functions as sources."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from .._base.checks import FLOAT64, Array, Shape
from .._base.errors import InputError, InputWarning, ModelError, warn
from .._core.base.codes import Origin
from .._core.base.native import model_address
from .._core.bindings.maps import CoreSource
from .._tracing import assembly
from .._tracing.analysis import Wrapping
from .._tracing.check import failed_condition
from .._tracing.graph import Node, Trace
from .._tracing.simplify import simplified
from .fingerprint import fingerprint
from .fixed_arguments import FixedArguments
from .host import Callee, Function, Host
from .inputs import Input, Inputs
from .python import PythonFunction
from .recording import Recording, inputs_read, leaves_at, record_function
from .source import BoundSource, Read, Site, Source, same_size


class Outside(NamedTuple):
    """What a function takes from its globals, closures and fixed arguments."""

    form: Hashable | None  # the fingerprint of all but the fixed floats
    values: Array  # those


class TracedFunction(PythonFunction):
    """It is traced once for each form of its inputs, and reads its globals then."""

    is_probed = False

    def __init__(self, function: Function, additive: bool = True) -> None:
        super().__init__(function, False, additive)
        self.recordings: dict[Any, tuple[Recording, Array]] = {}
        self.outside = self._look_outside()

    @property
    def form(self) -> Hashable | None:
        if self.recordings:  # It has read its globals, and will not do so again.
            return self
        return self.outside.form and (self.outside.form, self.takes)

    def reading(self, inputs: dict[str, str]) -> Source:
        return _Reading(self, {inputs[name]: len(each) for name, each in self.parameters.items()})

    def graph(self, site: Site) -> Trace | None:
        recording, values = self._recorded(site, self.reader(site))
        # It may have needed its fixed floats as numbers.
        return recording.without_powers if len(values) == len(self.outside.values) else None

    def closed_graph(self, site: Site) -> tuple[Trace, Array, list[str]]:
        recording, values = self._recorded(site, read := self.reader(site))
        return recording.without_powers, values, list(read(site.inputs))

    def _look_outside(self) -> Outside:
        fixed = FixedArguments(self.function, as_data=True)
        traced: Any = getattr(self.function, "func", self.function)
        return Outside(fingerprint((traced.__wrapped__, fixed.form)), fixed.values)

    def _check_outside(self) -> None:
        """Warn if the function is about to be read otherwise than it was made, or last traced."""
        before, self.outside = self.outside, self._look_outside()
        if before.form is None or self.outside.form is None:
            return
        if (
            before.form != self.outside.form
            or before.values.tobytes() != self.outside.values.tobytes()
        ):
            warn(
                f"a global, closure or fixed argument of {self.name} has changed since its "
                f"Conditional was made, and is traced as it is now; to give each model its own "
                f"values, pass them with functools.partial and leave those unchanged",
                InputWarning,
            )

    def stored(self) -> list[dict[str, Any]]:
        """Give its traces as plain data, since a copy may not find the same values outside."""
        if not self.recordings:
            self._check_outside()
        return [
            {
                "size": n,
                "noise_size": k,
                "inputs": inputs,
                "trace": recording.text,
                "values": values,
            }
            for (n, k, *inputs), (recording, values) in self.recordings.items()
        ]

    def restore(self, stored: list[dict[str, Any]]) -> None:
        """Undo `stored`."""
        for each in stored:
            key = each["size"], each["noise_size"], *each["inputs"]
            self.recordings[key] = Recording.of_text(each["trace"]), each["values"]

    def _converts_durations(self, site: Site, inputs: dict[str, Input], timed: list[str]) -> bool:
        return False

    def _recorded(self, site: Site, read: Read) -> tuple[Recording, Array]:
        inputs = read(site.inputs)
        for name, given in inputs.items():
            if given.array.dtype.kind not in "biuf":
                raise InputError(f"input {name!r} must hold numbers, since {self.name} is traced")
        forms = ((name, x.shape, x.array.dtype.kind == "b") for name, x in inputs.items())
        key = site.n, site.noise_size, *forms
        if key not in self.recordings:
            self._check_outside()
            self.recordings[key] = record_function(self.function, self.callee, site, inputs, key)
            self.outside = self._look_outside()  # The function itself may have changed it.
        return self.recordings[key]

    def shape(self, site: Site) -> Shape:
        return self._recorded(site, self.reader(site))[0].trace.shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        read = self.reader(site)
        recording, values = self._recorded(site, read)
        if not same_size(recording.trace.shape, shape):
            raise ModelError(
                f"{site.label}, {self.name}, must return shape {shape}, got {recording.trace.shape}"
            )
        source = Program(self.callee, recording, values, len(read(site.inputs)), site.single)
        return BoundSource(source.core(derivative=False), source, site.label, shape, read)

    def bind_factor(self, site: Site, shape: Shape, lower: bool) -> BoundSource:
        bound = self.bind(site, shape)
        assert isinstance(bound.source, Program)
        return replace(bound, core=bound.source.core_of_terms(shape[0], lower) or bound.core)


class _Reading(Source):
    """A traced function whose parameters come from inputs, of these sizes."""

    uses_state = True

    def __init__(self, traced: TracedFunction, sizes: dict[str, int]) -> None:
        self.traced, self.sizes = traced, sizes
        self.name, self.takes = traced.name, (*traced.takes, *sizes)
        self.fitted = tuple(sizes)

    def taking_noise(self, size: int) -> Source:
        return _Reading(self.traced.taking_noise(size), self.sizes)

    def shape(self, site: Site) -> Shape:
        return self.traced.shape(site)

    def graph(self, site: Site) -> Trace | None:
        trace = self.traced.graph(site)
        return trace and self._with_inputs(trace, len(self.traced.reader(site)(site.inputs)))

    def _with_inputs(self, trace: Trace, first: int) -> Trace:
        sizes = enumerate(self.sizes.values(), first)
        places = [(k, entry) for k, size in sizes for entry in range(size)]
        graph = trace.graph.copy()
        graph.nodes = [
            Node("input", (), places[node.value]) if node.operation == "parameter" else node
            for node in graph.nodes
        ]
        return simplified(trace._replace(graph=graph), powers=False)

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        plain, label = self.traced.bind(site, shape), site.label
        program = plain.source
        assert isinstance(program, Program)
        if not len(program.values):
            raise ModelError(f"{label} needs its fixed floats as numbers")

        def read(inputs: Inputs) -> dict[str, Input]:
            return plain.read(inputs) | {name: inputs.get(name, label) for name in self.sizes}

        recording = Recording(self._with_inputs(program.recording.without_powers, program.inputs))
        count = program.inputs + len(self.sizes)
        own = Program(program.callee, recording, program.values, count, site.single)
        return replace(plain, core=own.core(derivative=False), source=own, read=read)


class Program(Source):
    """A traced function for one form of inputs, of which all is known."""

    def __init__(
        self, callee: Callee, recording: Recording, values: Array, inputs: int, single: bool
    ) -> None:
        self.callee, self.recording, self.values = callee, recording, values
        self.name, self.inputs, self.single = callee.name, inputs, single
        self.uses_state, self.reach = recording.reach > 0, max(1, recording.reach)

    def core(self, derivative: bool) -> CoreSource:
        recording = self.recording
        return self._core(recording.derivative if derivative else recording.program, derivative)

    def core_of_terms(self, rows: int, lower: bool) -> CoreSource | None:
        """For a noise's factor, if it has a pattern that is worth using."""
        found = self.uses_state and self.recording.terms(rows, lower)
        if not found:
            return None
        core = self._core(found[0], False)
        core.set_pattern(*found[1])
        return core

    def _core(self, program: assembly.Program, derivative: bool) -> CoreSource:
        data = program.with_values(self.values, derivative, self.single)
        core = CoreSource.of_callback(
            model_address("program", False),
            data.address,
            data,
            self.inputs,
            Origin.OWN,
            single=self.single,
            uses_state=self.uses_state,
        )
        core.derived = derivative
        return core

    def wrapping(self, component: int) -> Wrapping:
        return self.recording.wrapping[component]

    def jacobian(self, bound: BoundSource) -> BoundSource:
        return replace(
            bound, core=self.core(derivative=True), label=f"the derivative of {bound.label}"
        )

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        given, point = bound.read(inputs), point.astype(FLOAT64)
        values = {name: each.at(track, row) for name, each in given.items()}
        trace, who = self.recording.without_powers, f"{bound.label}, {self.name},"
        failed = failed_condition(trace, leaves_at([point], [self.values], [values]))
        if failed is None:
            return
        operation, operands, _ = trace.graph.nodes[failed]
        if operation == "is_index":
            size, names = trace.graph.number(operands[1]), inputs_read(trace.graph, [failed], given)
            origin = " and ".join(f"input {name!r} = {values[name]}" for name in names)
            raise (InputError if names else ModelError)(
                f"{who} has an index that is out of range for {size:.0f} entries, or is not a "
                f"whole number, from {origin or f'x = {point}'}"
            )
        Host(self.callee, bound.label, given, bound.shape).at(track, row)(point)
        raise ModelError(
            f"{who} meets a singular matrix, a grid that does not increase, or a value outside a "
            f"function's domain (a trace cannot catch that: test for it with if), for x = {point}"
        )

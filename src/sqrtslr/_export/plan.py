"""All that the files say of a model, as plain data."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, LimitError, muted
from .._base.space import Space
from .._conditional import Conditional
from .._engine.binding import bind, bind_rule
from .._engine.gates import gate_limits
from .._engine.outside import example_inputs, input_names
from .._estimators.online import Filter
from .._gaussian import Gaussian
from .._model import Model
from .._rules import Cubature, GaussHermite, Rule, Taylor, Unscented, chosen_rule, product_nodes
from .._sources.flow import Flow
from .._sources.source import Site
from .._sources.step_inputs import StepInputs
from .._tracing.analysis import Wrapping, facts_of
from .._tracing.check import evaluate
from .._tracing.graph import Trace
from .graphs import PartGraphs, graphs_of

_MOST_NODES = 2**16  # numbers in a rule's table


class Points(NamedTuple):
    """As conditional.c has a Rule."""

    reach: int
    points: int = 0
    nodes: Array | None = None
    radius: float = 1
    centre: float = 1
    gamma: float = 0


class Step(NamedTuple):
    """A conditional that has a C function."""

    parts: list[PartGraphs]
    inputs: list[str]
    kinds: str
    by_slope: bool
    rule: Points
    frames: list[int]
    gate: Array | None


class Plan:
    """`sensors` has the whole observation under None, and then each named sensor."""

    def __init__(
        self, model: Model, single: bool, rule: Rule | None, gate: float | None, inputs: Any
    ) -> None:
        self.model = model
        for label, conditional in (
            ("transition", model.transition),
            ("observation", model.observation),
        ):
            _require_exportable(conditional, f"the {label}")
        self.single, self.rule, self.gate = single, chosen_rule(rule), gate
        live = Filter(model, rule=rule, gate=gate, dtype="float64")
        self.prior: Gaussian = live.state
        self.space: Space = live._space
        self.examples = example_inputs(model, inputs)
        self._guessed = [
            k for k, v in self.examples.items() if k not in (inputs or ()) and not v.ndim
        ]
        self._known: dict[int, PartGraphs] = {}
        self.transition = self._step(model.transition, "the transition", True)
        self.sensors: dict[str | None, Step] = {
            None: self._step(model.observation, "the observation", False)
        }
        for name, sensor in model.observation._by_name.items():
            self.sensors[name] = self._step(sensor, f"sensor {name!r}", False)
        self.steps = [self.transition, *self.sensors.values()]
        self.parts = list(self._known.values())
        self.kinds = self.transition.kinds.replace("u", "a")

    def _step(self, conditional: Conditional, label: str, moving: bool) -> Step:
        state, space = (self.prior.mean, self.prior.chol), self.space._replace(angles=())
        site = Site(label, StepInputs(self.examples), state, space, False, moving=moving)
        size, parts, by_taylor = (
            space.size if moving else None,
            conditional._parts,
            type(self.rule) is Taylor,
        )
        try:
            bound = bind(conditional, site, size)
        except ValueError as error:
            if guessed := [name for name in self._guessed if name in conditional._takes]:
                error.add_note(f"export took {guessed} for single numbers; show others in inputs")
            raise
        bind_rule(self.rule, bound, self.model._spans_state)  # which refuses what the filter would
        eps = float(np.finfo(np.float32 if self.single else np.float64).eps)
        for k, part in enumerate(parts):
            own = (site.of(f"sensor {k}"), None) if len(parts) > 1 else (site, size)
            if id(part) not in self._known:
                self._known[id(part)] = graphs_of(part, *own, by_taylor, eps)
        graphs = [self._known[id(part)] for part in parts]
        is_linear = all(part.linear for part in parts) and not (
            space.rotations or bound.output.rotations
        )
        n = space.dim + bound.noise_size
        read = max(
            1,
            *(reach_of(trace) for part in graphs for trace in (part.mean, part.slope, part.noise)),
        )
        reach = n if bound.noise_size else space.flat_reach(read)
        rule = Points(reach) if by_taylor or bound.affine else _points(self.rule, n, reach)
        names, frames = input_names(conditional, self.examples), []
        if space.rotations:
            frames = self._frames(conditional, graphs, bound.output, names, moving)
        gate = None if moving else gate_limits(self.gate, bound.output.dim)
        return Step(
            graphs, names, "".join(map(_kinds, graphs)), by_taylor or is_linear, rule, frames, gate
        )

    def _frames(
        self,
        conditional: Conditional,
        parts: list[PartGraphs],
        output: Space,
        names: list[str],
        moving: bool,
    ) -> list[int]:
        """Ask a Filter which frames each row rules out, alone and with the one before it."""
        inputs = {name: self.examples[name] for name in names}

        def shown(y: Array | None) -> list[int]:
            live = Filter(self.model, rule=Taylor(), dtype="float64")
            with muted(RuntimeWarning):
                if y is None:
                    live.predict(**inputs)
                else:
                    live.update(y, conditional, **inputs)
            return [int(flags) for flags in live._save()["by_mode"][0]["symmetry"]]

        if moving:
            return shown(None)
        y = self.expected(parts)
        # A quaternion is measured whole.
        owners = np.array(
            [next((r for r in output.rotations if 0 <= k - r < 4), k) for k in range(output.size)]
        )
        by_row, frames = owners[output.rows], []
        for i in range(output.dim):
            for first in i, max(0, i - 1):
                frames += shown(np.where(np.isin(owners, by_row[first : i + 1]), y, np.nan))
        return frames

    def expected(self, parts: list[PartGraphs]) -> Array:
        """What some sensors give at the prior's mean."""
        x = np.concatenate([self.prior.mean, np.zeros(max(part.entering for part in parts))])
        leaves, y = {"state": x, "input": self.leaves()}, []
        for part in parts:
            values = evaluate(part.mean.graph, part.mean.needed(), leaves)
            y += [values[k] for k in part.mean.results]
        return np.array(y, float)

    def leaves(self) -> dict[tuple[str, int], Any]:
        """The example of each input's entries."""
        return {
            (name, k): np.float64(entry)
            for name, each in self.examples.items()
            for k, entry in enumerate(each.flat)
        }


def _require_exportable(conditional: Conditional, label: str) -> None:
    features = {
        "dof": conditional._is_heavy,
        "counts": conditional._has_counts,
        "sde": any(isinstance(source, Flow) for source in conditional._sources),
    }
    for name, has in features.items():
        if has:
            raise InputError(f"export does not take {name}, which {label} has")


def reach_of(trace: Trace) -> int:
    """The leading components that it reads."""
    nodes = (trace.graph.nodes[k] for k in trace.needed())
    return max((node.value + 1 for node in nodes if node.operation in ("state", "seed")), default=0)


def _kinds(part: PartGraphs) -> str:
    facts, space = facts_of(part.mean), part.output
    letters = dict.fromkeys(space.plain, ".") | dict.fromkeys(space.rotations, "r")
    for k in space.angles:
        letters[k] = "u" if facts[part.mean.results[k]].wrapping == Wrapping.NEVER else "a"
    return "".join(letters.get(k, "-") for k in space.rows)


def _points(rule: Rule, n: int, reach: int) -> Points:
    """The points on axes that are not read count as the centre."""
    if isinstance(rule, GaussHermite | Cubature):
        count = len(rule.weights) if isinstance(rule, Cubature) else rule.order**reach
        if count * (reach + 1) > _MOST_NODES:
            raise LimitError(f"the rule has {count} points, too many for a table in C; use fewer")
        if isinstance(rule, Cubature):
            nodes, weights = rule.nodes[:, :reach], rule.weights
        else:
            nodes, weights = product_nodes(rule.order, reach)
        return Points(
            reach, count, np.column_stack([weights, nodes]), float(np.abs(nodes).max()), 0
        )
    alpha, beta, kappa = (
        (rule.alpha, rule.beta, rule.kappa) if isinstance(rule, Unscented) else (1, 0, 0)
    )
    square = alpha**2 * (n + kappa)
    gamma = beta + alpha**2 * kappa / n + square * (1 / reach - 1 / n)
    return Points(reach, 2 * reach, None, math.sqrt(square), max(0, 1 - reach / square), gamma)

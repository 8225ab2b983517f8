"""The text of the header and of the source."""

import math
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from .._base.space import Space
from .._engine.gates import gate_limits
from .._rules import Cubature
from .names import cleaned, identifiers
from .plan import Plan, Step, reach_of
from .printing import function, listed, literal

_STEPS = "algebra", "geometry", "conditional", "regress", "blind_axes", "steps"


def _read(name: str) -> str:
    return (files(__package__) / "c" / name).read_text("ascii")


class Files:
    """Both are the same for the same plan and name."""

    def __init__(self, plan: Plan, name: str) -> None:
        self.plan, self.name, self.real = plan, name, "float" if plan.single else "double"
        self.inputs = identifiers(
            dict.fromkeys(k for step in plan.steps for k in step.inputs), name
        )
        suffixes = identifiers(k for k in plan.sensors if k is not None)
        self.calls = {"predict": plan.transition, "update": plan.sensors[None]}
        self.calls |= {f"update_{suffix}": plan.sensors[k] for k, suffix in suffixes.items()}
        space, steps = plan.space, plan.steps
        entering = max(sum(part.entering for part in step.parts) for step in steps)
        self.sizes = {"size": space.size, "dof": space.dim, "rotations": len(space.rotations)}
        self.sizes |= {
            "joint": space.dim + entering,
            "side": max(entering, *(len(step.kinds) for step in steps)),
            "noises": max(part.noise.shape[1] for part in plan.parts),
            "reported": len(plan.sensors[None].kinds),
            "quaternions": int(any("r" in step.kinds for step in steps)),
            "frames": max(1, len(space.rotations)),
        }

    def _filled(self, file: str, **fields: Any) -> str:
        names = {"name": self.name, "NAME": self.name.upper(), "real": self.real}
        return Template(_read(file)).substitute(names | self.sizes | fields)

    def _number(self, number: float) -> str:
        return literal(number, self.plan.single)

    def header(self) -> str:
        """It documents every call."""
        plan, rule = self.plan, self.plan.rule
        first = "It is a step before" if plan.model.predict_first else "It is at"
        return self._filled(
            "header.h",
            rule=f"{len(rule.weights)} points of your own" if isinstance(rule, Cubature) else rule,
            layout="\n".join(f" *   {line}" for line in _layout(plan.space, "mean", "chol")),
            stack=self._stack(),
            first=f"{first} the first measurement.",
            declarations="\n".join(
                f"{self._comment(*call)}\n{self._signature(*call)};\n"
                for call in self.calls.items()
            ),
        )

    def _stack(self) -> int:
        """The deepest call's arrays, a place for each term of the longest function, and frames."""
        n, joint, side, noises = (self.sizes[k] for k in ("size", "joint", "side", "noises"))
        fit = side * (2 * joint + side + 4)
        arrays = 3 * fit + joint**2 + 4 * n * (n + 2) + side * (side + noises + 16) + 8 * joint
        terms = max(
            len(trace.needed())
            for part in self.plan.parts
            for trace in (part.mean, part.slope, part.noise)
        )
        return 64 * math.ceil(((arrays + terms) * (4 if self.plan.single else 8) + 768) / 64)

    def _comment(self, call: str, step: Step) -> str:
        lines, start = ["Move the state one step."], 0
        if call != "predict":
            lines = ["Condition the state on y, in which NaN marks what is missing."]
            for part in step.parts:
                gate = f", with a gate at {part.gate}" * (part.gate is not None)
                lines += [
                    f"  {line}, from {cleaned(part.name)}{gate}"
                    for line in _layout(part.output, "y", "", start)
                ]
                start += part.output.size
        for name in step.inputs:
            shape = self.plan.examples[name].shape
            by_rows = f"{' x '.join(map(str, shape))} numbers" + ", by rows" * (len(shape) > 1)
            form = by_rows if shape else "a number"
            lines.append(f"  {self.inputs[name]}: the input {cleaned(name)}, {form}")
        if call != "predict":
            lines.append("  report: filled in, unless it is null")
            lines += [f"A y beyond the gate at {self.plan.gate} is rejected."] * (
                step.gate is not None
            )
        return "/* " + "\n * ".join(lines) + " */"

    def _signature(self, call: str, step: Step) -> str:
        parameters = []
        for name in step.inputs:
            example, word = self.plan.examples[name], self.inputs[name]
            parameters.append(
                f"const {self.real} {word}[{example.size}]"
                if example.ndim
                else f"{self.real} {word}"
            )
        if call != "predict":
            size = sum(part.output.size for part in step.parts)
            parameters = [
                f"const {self.real} y[{size}]",
                *parameters,
                f"{self.name}_report *report",
            ]
        return f"int {self.name}_{call}({', '.join([f'{self.name}_state *s', *parameters])})"

    def source(self) -> str:
        """The steps as they ship, the model's functions, and a call for each conditional."""
        plan = self.plan
        preamble = self._filled(
            "preamble.c",
            math="function" + "##f" * plan.single,
            epsilon=self._number(float(np.finfo("f" if plan.single else "d").eps)),
            pi=self._number(math.pi),
            radius=self._number(max(step.rule.radius for step in plan.steps)),
            kinds=plan.kinds,
            inputs=", ".join(f"*{word}" for word in self.inputs.values()) or "*none",
        )
        blocks = [
            preamble,
            *(_read(f"{name}.c") for name in _STEPS),
            "/* ---- The model. ---- */\n",
        ]
        for k, part in enumerate(plan.parts):
            blocks.append(f"/* Part {k}: {cleaned(part.name)}. */")
            for role in "mean", "slope", "noise":
                trace, n = getattr(part, role), plan.space.size
                blocks.append(function(f"{role}{k}", role, trace, n, self.inputs, plan.single))
            blocks += self._table("real", f"gate{k}", gate_limits(part.gate, part.output.dim))
        blocks.append(self._init())
        for k, (call, step) in enumerate(self.calls.items()):
            blocks += self._call(f"sensor_{k}" if k else "transition", call, step)
        return "\n".join(blocks)

    def _table(self, kind: str, name: str, values: Any) -> list[str]:
        if values is None or not len(values):
            return []
        entries = map(self._number if kind == "real" else str, np.ravel(values).tolist())
        return [f"static const {kind} {name}[] = {{\n{listed(entries)}\n}};"]

    def _init(self) -> str:
        prior = self.plan.prior
        mean = listed(map(self._number, prior.mean), " " * 8)
        rows = "".join(
            f"        {{\n{listed(map(self._number, row), ' ' * 12)}\n        }},\n"
            for row in prior.chol
        )
        return (
            f"void {self.name}_init({self.name}_state *s) {{\n"
            f"    static const State prior = {{{{\n{mean}\n"
            f"    }}, {{\n{rows}    }}, 0, {{0}}}};\n    *s = prior;\n}}\n"
        )

    def _call(self, own: str, call: str, step: Step) -> list[str]:
        rule, parts = step.rule, []
        for part in step.parts:
            k = next(k for k, each in enumerate(self.plan.parts) if each is part)
            sizes = part.output.size, part.output.dim, part.entering, part.noise.shape[1]
            fields = [
                f"mean{k}, slope{k}, noise{k}",
                *sizes,
                int(part.is_lower),
                int(reach_of(part.noise) > 0),
            ]
            parts.append(
                f"    {{{', '.join(map(str, fields))}, {f'gate{k}' if part.gate else 0}}},\n"
            )
        blocks, pointers = [f"static const Part {own}_parts[] = {{\n{''.join(parts)}}};"], {}
        for kind, name, values in (
            ("real", "nodes", rule.nodes),
            ("unsigned char", "frames", step.frames),
            ("real", "gate", step.gate),
        ):
            blocks += (table := self._table(kind, f"{own}_{name}", values))
            pointers[name] = f"{own}_{name}" if table else "0"
        size, entering = np.sum([(part.output.size, part.entering) for part in step.parts], axis=0)
        blocks.append(
            f"static const Conditional {own} = {{\n"
            f"    {own}_parts, {len(parts)}, {size}, {len(step.kinds)}, {entering}, "
            f'"{step.kinds}", {int(step.by_slope)},\n'
            f"    {{{rule.reach}, {rule.points}, {pointers['nodes']}, "
            f"{', '.join(map(self._number, (rule.radius, rule.centre, rule.gamma)))}}},\n"
            f"    {pointers['frames']}, {pointers['gate']},\n}};\n"
        )
        given = [
            "&" * (not self.plan.examples[name].ndim) + word if name in step.inputs else "0"
            for name, word in self.inputs.items()
        ]
        run = (
            f"predict(s, &{own}, &in)"
            if call == "predict"
            else f"update(s, &{own}, y, &in, report)"
        )
        body = f"    const Inputs in = {{{', '.join(given) or 0}}};\n    return {run};\n"
        return [*blocks, f"{self._signature(call, step)} {{\n{body}}}\n"]


def _layout(space: Space, name: str, factor: str, start: int = 0) -> list[str]:
    """A line for each run of components of one kind."""
    runs: list[list[Any]] = []
    for k in sorted([*space.plain, *space.rotations]):
        kind = (
            "a quaternion (x, y, z, w)"
            if k in space.rotations
            else "radians"
            if k in space.angles
            else "plain"
        )
        if runs and runs[-1][2] == kind and k not in space.rotations:
            runs[-1][1] = k
        else:
            runs.append([k, k + 3 * (k in space.rotations), kind])

    def span(first: int, last: int) -> str:
        return f"{first}" if first == last else f"{first}..{last}"

    return [
        f"{name}[{span(start + first, start + last)}]: {kind}"
        + f"; {factor}[{span(space.flat(first), space.flat(last))}]" * bool(factor)
        + " is of the e in q Exp(e)" * bool(factor and first in space.rotations)
        for first, last, kind in runs
    ]

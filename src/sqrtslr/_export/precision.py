"""Whether a model's functions keep their answers in float32."""

import contextlib
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputWarning, PrecisionWarning, muted, warn
from .._core.base.codes import Cause, Side
from .._core.reports import Diagnosis
from .._engine.precision import warn_of_diagnosis
from .._estimators.online import Filter
from .._tracing.graph import Trace
from .._tracing.symbols import on_numbers
from .graphs import PartGraphs
from .plan import Plan

_TOLERATED = 0.01  # standard deviations
_REHEARSED = 3000  # steps


def check_float32(plan: Plan) -> None:
    """Compare the precisions at the prior's sigma points, and warn of the worst component.

    A vague prior must not hide an error. So a sensor's counts against its noise, and the
    transition's also against the spread that one measurement leaves.
    """
    labels = {id(part): "the observation" for part in plan.parts}
    labels |= {
        id(part): f"sensor {name!r}"
        for name, step in plan.sensors.items()
        if name
        for part in step.parts
    }
    labels |= {id(part): "the transition" for part in plan.transition.parts}
    has_warned = False
    with np.errstate(all="ignore"):
        for part in plan.parts:
            senses = labels[id(part)] != "the transition"
            errors = _errors(plan, part, plan.prior.chol, senses)
            if not senses:
                errors = np.maximum(errors, _errors(plan, part, _narrowed(plan), senses))
            if errors.max() > _TOLERATED:
                warn(
                    f"float32 puts component {errors.argmax()} of {labels[id(part)]}, {part.name}, "
                    f"{errors.max():.2g} standard deviations from its value in float64; use a "
                    f"local origin and clock, or export float64",
                    PrecisionWarning,
                )
                has_warned = True
    if not has_warned:
        _rehearse(plan)


class _Rehearsal(Filter):
    """The library's own filter, which tracks its rounding as the exported one cannot."""

    def _warn(self, diagnosis: Diagnosis, side: Side) -> None:
        if diagnosis.cause < Cause.STARVED:
            place = f" after {self._predictions} steps near the prior"
            warn_of_diagnosis(diagnosis, True, place)


def _rehearse(plan: Plan) -> None:
    """Filter the measurement that the prior expects, again and again, for as long as that works."""
    steps = plan.transition, plan.sensors[None]
    moving, sensing = ({k: plan.examples[k] for k in step.inputs} for step in steps)
    y = plan.expected(steps[1].parts)
    with contextlib.suppress(ValueError, ArithmeticError), muted(InputWarning):
        live = _Rehearsal(plan.model, rule=plan.rule, dtype="float32")
        live._warned_of_gate = True
        for _ in range(_REHEARSED):
            live.predict(**moving)
            live.update(y, None, **sensing)


def _narrowed(plan: Plan) -> Array:
    """The factor after the measurement that the prior expects, if it can be taken."""
    step, live = plan.sensors[None], Filter(plan.model, rule=plan.rule, dtype="float64")
    with muted(RuntimeWarning), contextlib.suppress(ValueError, ArithmeticError):
        live.update(plan.expected(step.parts), None, **{k: plan.examples[k] for k in step.inputs})
    return live.state.chol


def _computed(trace: Trace, leaves: dict[str, Any], real: Any) -> Array:
    """Each result at each point, with every operation rounded."""
    values: dict[int, Any] = {}
    for index in trace.needed():
        operation, operands, value = trace.graph.nodes[index]
        if operands:
            found = on_numbers(operation)(*(values[k] for k in operands))
        else:
            found = float.fromhex(value) if operation == "constant" else leaves[operation][value]
        values[index] = np.asarray(found, real).astype(np.float64)
    return np.array([np.broadcast_to(values[k], leaves["state"].shape[1:]) for k in trace.results])


def _errors(plan: Plan, part: PartGraphs, chol: Array, senses: bool) -> Array:
    """By component of the part: against its noise if it `senses` with one, or else its spread."""
    space, prior, output = plan.space, plan.prior, part.output
    leaves = {"state": prior.mean[:, None], "input": plan.leaves()}
    noise, rounded = (_computed(part.noise, leaves, k).reshape(part.noise.shape) for k in "df")
    steps = np.zeros((space.size + part.entering, space.dim + noise.shape[1] * bool(part.entering)))
    steps[space.rows, : space.dim] = chol
    for first in space.rotations:  # to first order, which is enough for a scale
        (*vector, w), e = prior.mean[first : first + 4], steps[first : first + 3].copy() / 2
        steps[first : first + 4] = np.vstack(
            [w * e + np.cross(vector, e, axis=0), -np.dot(vector, e)]
        )
    if part.entering:
        steps[space.size :, space.dim :] = noise
    centre = np.append(prior.mean, np.zeros(part.entering))[:, None]
    leaves["state"] = centre + np.sqrt(steps.shape[1]) * np.hstack([0 * centre, steps, -steps])
    exact, single = (_computed(part.mean, leaves, real) for real in "df")
    spreads, errors = exact - exact[:, :1], np.where(np.isfinite(exact), single - exact, 0)
    for each in spreads, errors:
        each[list(output.angles)] = (each[list(output.angles)] + np.pi) % (2 * np.pi) - np.pi
    squares, errors = np.nan_to_num(spreads**2), np.abs(errors).max(axis=1)
    variances = squares.mean(axis=1)
    if part.entering:
        by_noise = np.append(False, np.tile(np.arange(steps.shape[1]) >= space.dim, 2))
        own = (squares * by_noise).mean(axis=1)
    else:
        rows = [output.flat(k) for k in range(output.size)]
        own = (noise**2).sum(axis=1)[rows]
        variances += own
        errors += np.abs(rounded - noise).max(axis=1)[rows]
    if senses:
        variances = np.where(own > 0, own, variances)
    # What is known exactly can only be held to a few roundings.
    floor = 16 * np.finfo(np.float32).eps / _TOLERATED * np.abs(exact[:, 0])
    is_spread = variances > (1e-12 * np.abs(exact).max(axis=1)) ** 2
    scales = np.where(is_spread, np.sqrt(variances), floor)
    return np.asarray(np.where(errors == 0, 0, np.nan_to_num(errors / scales, nan=np.inf)))

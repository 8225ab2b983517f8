"""A model for C to drive, which passes each input as an array of a fixed shape."""

from typing import Any

import numpy as np

from .._base.checks import Array, finite_array, instance
from .._base.errors import InputError
from .._conditional import Conditional
from .._core.bindings.maps import CoreMap
from .._model import Model, require_gaussian_motion
from .._sources.formula import Formula
from .._sources.python import PythonFunction
from .._sources.source import Site
from .._sources.step_inputs import StepInputs
from .._switching import Switching
from .binding import bind


def require_plain_model(model: Any, who: str) -> Model:
    """Refuse modes, and `on`."""
    if isinstance(model, Switching):
        raise InputError(f"{who} does not take modes, which a Switching model has")
    instance(model, "model", Model)
    assert isinstance(model, Model)
    if model.transition._is_restricted or model.observation._is_restricted:
        raise InputError(f"{who} does not take on; let the function index the whole state")
    return model


def example_inputs(model: Model, given: Any) -> dict[str, Array]:
    """One step's inputs in float64: those given, and ones for any other that is needed."""
    inputs = StepInputs(given)
    inputs.refuse_unknown(model._takes)
    shapes: dict[str, tuple[int, ...]] = {}
    for source in (*model.transition._sources, *model.observation._sources):
        for term in (source, *source.terms):
            optional = {
                k
                for each in term.terms
                if isinstance(each, PythonFunction)
                for k in each.takes
                if k not in each.required
            }
            shapes = {name: () for name in term.takes if name not in optional} | shapes
            if isinstance(term, Formula):
                shapes |= {k: each.shape for k, each in term.inputs.items() if not each.may_be_one}
            shapes |= getattr(term, "shapes", {})
    found = {name: np.ones(shape) for name, shape in shapes.items()}
    for name in inputs.names:
        values = inputs.real(name, "the model", None, "").array[0]
        found[name] = np.array(finite_array(values, f"input {name!r}"), float)
    return found


def input_names(conditional: Conditional, examples: dict[str, Array]) -> list[str]:
    """In the order of the signatures: each part's mean, and then its noise."""
    names = dict.fromkeys(name for source in conditional._sources for name in source.takes)
    return [name for name in names if name in examples]


def opened(model: Any, given: Any, single: bool) -> tuple[Any, ...]:
    """For `open_model`: each side's map, its inputs' sizes, and the input that each slot reads."""
    model = require_plain_model(model, "open_model")
    require_gaussian_motion(model.transition)
    prior, examples = model._prior_for(None), example_inputs(model, given)
    sides: list[tuple[CoreMap, list[int], list[int]]] = []
    for label, conditional in ("transition", model.transition), ("observation", model.observation):
        inputs, names, moving = StepInputs(examples), input_names(conditional, examples), not sides
        site = Site(
            f"the {label}", inputs, (prior.mean, prior.chol), prior._space, single, moving=moving
        )
        bound, slots = bind(conditional, site, prior._space.size if moving else None), []
        for fed in bound._fed(inputs):
            arrays = [[inputs.values[name].array, *inputs.values[name].copies] for name in names]
            places = [
                k
                for k, own in enumerate(arrays)
                if isinstance(fed, tuple)
                and any(np.shares_memory(fed[0], each) for each in own if each.dtype == float)
            ]
            if not places:
                raise InputError(
                    f"open_model runs without Python, but the {label} calls a Python function, or "
                    f"one whose inputs are not float64; mark it with ss.trace"
                )
            slots += places
        sides.append((bound.with_inputs(inputs), [examples[name].size for name in names], slots))
    return tuple(sides)

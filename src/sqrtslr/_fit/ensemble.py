"""Models that differ only in their numbers, run as the tracks of one batch.

That saves binding each of them, and puts several in a vector.
"""

import math
import operator
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Shape
from .._base.errors import FailedTrackWarning, muted
from .._conditional import Conditional, NoiseBlock
from .._core.base.codes import Output
from .._engine.estimate import estimate
from .._engine.run import Iteration
from .._engine.setup import Options
from .._gaussian import Gaussian
from .._model import Model
from .._sources.inputs import Constant, Inputs, PerTrack, Shared
from .._sources.source import Source
from .._switching import AnyModel, Switching


class Member(NamedTuple):
    """A model, taken apart as it was when it was built."""

    model: AnyModel
    form: list[Hashable]
    parameters: list[dict[str, Array]]  # of each source in turn
    numbers: Array  # of the priors, and then those

    @property
    def sizes(self) -> list[int]:
        """Of the one prior's mean and factor, and of each source's parameters."""
        prior, counted = self.model._modes[0].prior, operator.attrgetter("size")
        own = [sum(map(counted, each.values())) for each in self.parameters]
        return [prior.mean.size, prior.chol.size, *own]


def member_of(model: AnyModel) -> Member | None:
    """Take a model apart; None if some function may read what cannot be seen."""
    form: list[Hashable] = []
    parameters: list[dict[str, Array]] = []
    arrays: list[Array] = []
    if isinstance(model, Switching):
        form += model.switch.tobytes(), model.start.tobytes()
    for mode in model._modes:
        prior = mode.prior
        form += prior.mean.shape, prior.mean.dtype, prior.rotations, mode.predict_first
        arrays += prior.mean, prior.chol
        for conditional in mode.transition, mode.observation:
            form.append(tuple([part.form for part in conditional._parts]))
            for source in conditional._sources:
                if (own := source.form) is None:
                    return None
                form.append(own)
                parameters.append({} if own is source else source.parameters)
    arrays += [array for each in parameters for array in each.values()]
    return Member(model, form, parameters, np.concatenate(arrays, axis=None))


def numbers_of(model: AnyModel) -> Array | None:
    """The same, for its numbers alone."""
    member = member_of(model)
    return member.numbers if member else None


class Ensemble:
    """The models of one member's form, on one track y of shape (T, m)."""

    def __init__(self, first: Member, y: Array, inputs: Any, options: Options) -> None:
        self.first, self.y, self.inputs = first, y, _for_all_tracks(inputs, first.model, len(y))
        self.options, self.sizes = options._replace(on_error="nan"), first.sizes
        self.shapes: dict[str, Shape] = {}  # of the inputs that take the parameters
        by_source = enumerate(first.parameters)

        def named(source: Source) -> Source:
            k, parameters = next(by_source)
            inputs = {name: f"{name} of term {k}" for name in parameters}
            self.shapes |= {inputs[name]: each.shape for name, each in parameters.items()}
            return source.reading(inputs) if inputs else source

        self.conditionals = [
            [_with_sources(each, named) for each in (mode.transition, mode.observation)]
            for mode in first.model._modes
        ]

    def run(
        self, numbers: Array, output: Output, iteration: Iteration | None, sweeps: bool
    ) -> dict[str, Any]:
        """Run the models with these rows of numbers. Returns a batch's fields."""
        like, taken = self.first.model, 0

        def take(*shape: int) -> Array:
            nonlocal taken
            start, taken = taken, taken + math.prod(shape)
            return numbers[:, start:taken].reshape(len(numbers), *shape)

        modes = []
        for mode, conditionals in zip(like._modes, self.conditionals, strict=True):
            mean, chol = take(*mode.prior.mean.shape), take(*mode.prior.chol.shape)
            prior = Gaussian._of(mean.astype(mode.prior.mean.dtype), chol, mode.prior.rotations)
            modes.append(Model(prior, *conditionals, predict_first=mode.predict_first))
        inputs = {name: PerTrack(take(1, *shape)) for name, shape in self.shapes.items()}
        y = np.broadcast_to(self.y, (len(numbers), *self.y.shape))
        with muted(FailedTrackWarning):
            model, options = like._with_modes(modes), self.options._replace(sweeps=sweeps)
            return estimate(output, model, y, self.inputs | inputs, tuple(options), iteration)


def _for_all_tracks(given: Any, model: AnyModel, steps: int) -> dict[str, Any]:
    """Mark one track's inputs, which a batch might read another way."""
    inputs = Inputs(given, None, steps)
    read = {name: inputs.get(name, "") for name in inputs.names if name in model._takes}
    return {name: (Shared if x.per_row else Constant)(x.array) for name, x in read.items()}


def _with_sources(conditional: Conditional, new: Callable[[Source], Source]) -> Conditional:
    """Replace the sources, in the order of `Part.sources`."""
    parts = []
    for part in conditional._parts:
        mean, jacobian = new(part.mean), part.jacobian and new(part.jacobian)
        noises = tuple(NoiseBlock(b.form, new(b.source), b.size) for b in part.noises)
        parts.append(replace(part, mean=mean, jacobian=jacobian, noises=noises))
    return Conditional._of(parts, Conditional)

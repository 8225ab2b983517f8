"""Models that differ only in their numbers, run as the tracks of one batch.

That saves binding each of them, and puts several in a vector.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._conditional import Conditional, NoiseBlock
from .._estimators.series import log_likelihood
from .._gaussian import Gaussian
from .._model import Model
from .._sources.dials import Dial, dial_of
from .._sources.inputs import PerTrack
from .._sources.source import Source
from .._switching import AnyModel, Switching


class Member(NamedTuple):
    """A model, taken apart as it was when it was built."""

    model: AnyModel
    form: list[Hashable]
    dials: list[Dial]  # for each source in turn


def member_of(model: AnyModel) -> Member | None:
    """Take a model apart; None if some function may read what cannot be seen."""
    form: list[Hashable] = []
    dials: list[Dial] = []
    if isinstance(model, Switching):
        form += model.switch.tobytes(), model.start.tobytes()
    for mode in model._modes:
        prior = mode.prior
        form += prior.mean.shape, prior.mean.itemsize, prior.rotations, mode.predict_first
        for conditional in mode.transition, mode.observation:
            form.append(tuple([piece.form for piece in conditional._pieces]))
            for source in conditional._sources:
                if (dial := dial_of(source, len(prior.mean))) is None:
                    return None
                form.append(dial.form)
                dials.append(dial)
    return Member(model, form, dials)


class Ensemble:
    """The models of one member's form, on one track y of shape (T, m)."""

    def __init__(
        self, first: Member, y: Array, inputs: Mapping[str, Any], options: dict[str, Any]
    ) -> None:
        self.first, self.y, self.inputs, self.options = first, y, inputs, options
        self.names = {k: f"dial {k}" for k, dial in enumerate(first.dials) if dial.named}
        turns = iter(range(len(first.dials)))

        def named(source: Source) -> Source:
            dial = first.dials[k := next(turns)]
            return dial.named(self.names[k]) if dial.named else source

        self.conditionals = [
            [_with_sources(each, named) for each in (mode.transition, mode.observation)]
            for mode in first.model._modes
        ]

    def log_likelihoods(self, members: list[Member]) -> Array:
        """Run them all; NaN for any that fails."""
        inputs = dict(self.inputs)
        for k, name in self.names.items():
            inputs[name] = PerTrack(np.array([each.dials[k].numbers for each in members])[:, None])
        like, modes = self.first.model, list(self._modes(members))
        model = Switching(modes, like.switch, like.start) if like is not like._modes[0] else modes[0]
        y = np.broadcast_to(self.y, (len(members), *self.y.shape))
        totals: Array = log_likelihood(model, y, inputs=inputs, on_error="nan", **self.options)
        return totals

    def _modes(self, members: list[Member]) -> Iterator[Model]:
        for k, like in enumerate(self.first.model._modes):
            priors = [each.model._modes[k].prior for each in members]
            moments = np.array([p.mean for p in priors]), np.array([p.chol for p in priors])
            prior = Gaussian._of(*moments, like.prior.rotations)
            yield Model(prior, *self.conditionals[k], predict_first=like.predict_first)


def _with_sources(conditional: Conditional, new: Callable[[Source], Source]) -> Conditional:
    """Replace the sources, in the order of `Piece.sources`."""
    pieces = []
    for piece in conditional._pieces:
        mean, jacobian = new(piece.mean), piece.jacobian and new(piece.jacobian)
        noises = tuple(NoiseBlock(b.form, new(b.source), b.size) for b in piece.noises)
        pieces.append(replace(piece, mean=mean, jacobian=jacobian, noises=noises))
    return Conditional._of(pieces, Conditional)

"""The flow of a differential equation over a step, and the noise that gathers on the way."""

import copy
import functools
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import FLOAT64, Array, Shape
from .._base.errors import InputError, ModelError, NumericalError
from .._core.base.codes import Ask, Ending
from .._core.bindings.flow import SUBSTEP_LIMIT, CoreFlow
from .._tracing.analysis import Wrapping, facts_of
from .._tracing.tangents import Lift
from .equation_terms import BoundTerm, read_clock
from .inputs import Input, Inputs
from .source import BoundSource, Site, Source, reader

_LIFTS = {Ask.SLOPE: 1, Ask.FLOW_BACK: 1, Ask.NOISE_BACK: 1, Ask.SLOPE_BACK: 2}
_HUGE = 1e150


class Settings(NamedTuple):
    """How an equation is followed."""

    dt: float | str
    time: str | None
    rtol: float
    atol: float
    stiff: bool | str


class Flow(Source):
    """With a drift alone it gives the mean, and with a diffusion too the noise's factor."""

    uses_state = True

    def __init__(self, settings: Settings, **terms: Source) -> None:
        self.settings, self.by_role = settings, terms
        self.name, self.state_name = terms["drift"].name, [*terms.values()][-1].state_name
        own = [name for name in settings[:2] if isinstance(name, str)]
        self.takes = tuple(dict.fromkeys([*own, *(k for term in self.terms for k in term.takes)]))
        self.fitted = tuple(name for term in self.terms for name in term.fitted)

    @property
    def terms(self) -> list[Source]:
        return list(self.by_role.values())

    @property
    def parameters(self) -> dict[str, Array]:
        terms = self.by_role.items()
        return {f"{role} {k}": each for role, term in terms for k, each in term.parameters.items()}

    @property
    def form(self) -> Hashable | None:
        forms = tuple(term.form for term in self.terms)
        if None in forms:
            return None
        return self if any(isinstance(each, Source) for each in forms) else (self.settings, forms)

    def reading(self, inputs: dict[str, str]) -> Source:
        terms = dict(self.by_role)
        for role, term in terms.items():
            if term.parameters:
                terms[role] = term.reading({k: inputs[f"{role} {k}"] for k in term.parameters})
        return Flow(self.settings, **terms)

    def shape(self, site: Site) -> Shape:
        return (site.n,) * len(self.terms)

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        flow = BoundFlow(self, site)
        core = flow.core(flow.ask).source(flow.input_count, flow.uses_state)
        checks = [term.bound.holds for term in flow.bound if term.bound.holds]
        holds = (lambda: all(check() for check in checks)) if checks else None
        return BoundSource(core, flow, flow.label, shape, flow.read, flow.feed, holds)


class BoundFlow(Source):
    """Its inputs are the step, the time, and then each term's."""

    def __init__(self, flow: Flow, site: Site) -> None:
        n, self.settings, self.name = site.n, flow.settings, flow.name
        self.n, self.label = n, site.label.rpartition("'s ")[0] + "'s equation"
        whole = replace(site, label=site.label.rpartition("'s ")[0], single=False)
        self.bound = [BoundTerm(flow.terms[0], whole.of("drift"), self.settings.time, False)]
        self.ask, self.uses_state = Ask.FLOW, True
        if "diffusion" in flow.by_role:
            fits, wanted = functools.partial(_is_diffusion, n), f"shape (), ({n},) or ({n}, k)"
            own = whole.of("diffusion", fits, wanted, strict=False)
            term = BoundTerm(flow.terms[1], own, self.settings.time, True)
            self.bound.append(term)
            self.ask, self.is_probed = Ask.NOISE_FACTOR, term.source.is_probed
            # One that does not vary is not averaged over the sigma points, but taken at the mean.
            facts = term.trace and facts_of(term.trace)
            self.uses_state = not facts or any(each.reach for each in facts.values())
        self.own_count = sum(isinstance(name, str) for name in self.settings[:2])
        self.input_count = self.own_count + sum(term.input_count for term in self.bound)
        self.has_graph = all(term.trace for term in self.bound)
        self.parameter_count = sum(len(term.leaves) for term in self.bound)

    def read(self, inputs: Inputs) -> dict[str, Input]:
        """A name that comes again, perhaps in another type, has its term's label added."""
        dt, time = self.settings[:2]
        found = reader({dt: ()}, self.label)(inputs) if isinstance(dt, str) else {}
        if time is not None:
            found[time] = read_clock(inputs, time, self.label)
        for term in self.bound:
            for name, given in term.read(inputs).items():
                found[f"{name} of {term.site.label}" if name in found else name] = given
        return found

    def feed(self, values: dict[str, Input]) -> list[Any]:
        """The same as the core takes them."""
        left = iter(values.values())
        fed = [next(left).packed() for _ in range(self.own_count)]
        for term in self.bound:
            fed += term.feed({name: next(left) for name in term.names})
        return fed

    def core(self, ask: Ask) -> CoreFlow:
        """Ask for its value, or for a derivative if it `has_graph`."""
        drift, first = self.bound[0], self.own_count
        is_back = ask >= Ask.FLOW_BACK
        lift = Lift(_LIFTS.get(ask, 0), drift.leaves * is_back)
        terms = [drift.for_core(first, lift, "value"), None, None]
        if drift.trace and (self.settings.stiff or len(self.bound) > 1):
            terms[1] = drift.for_core(first, lift, "jacobian")
        noises, is_diagonal = 0, False
        if len(self.bound) > 1:
            diffusion = self.bound[1]
            is_matrix = len(diffusion.shape) == 2
            lift = lift._replace(leaves=diffusion.leaves * is_back, first=len(drift.leaves))
            role = "value" if is_matrix else "diagonal"
            terms[2] = diffusion.for_core(first + drift.input_count, lift, role)
            noises = diffusion.shape[1] if is_matrix else self.n
            is_diagonal = not (is_matrix or diffusion.trace)
        parameters = self.parameter_count * is_back
        return CoreFlow(ask, self.n, parameters, terms, noises, is_diagonal, self.settings)

    def wrapping(self, component: int) -> Wrapping:
        return Wrapping.NEVER

    def jacobian(self, bound: BoundSource) -> BoundSource | None:
        if not self.has_graph:
            return None
        sloped = copy.copy(self)
        sloped.ask = Ask.SLOPE
        core = self.core(Ask.SLOPE).source(self.input_count, True)
        core.derived = True
        return replace(bound, core=core, source=sloped)

    def retry(self, bound: BoundSource, inputs: Inputs, point: Array, track: int, row: int) -> None:
        given, (dt, time) = self.read(inputs), self.settings[:2]
        values = {name: np.ravel(each.at(track, row)) for name, each in given.items()}
        if any(x.dtype.kind == "f" and not np.isfinite(x).all() for x in values.values()):
            return  # which is reported as for any function
        step = values[dt][0] if isinstance(dt, str) else dt
        if step < 0:
            raise InputError(f"input {dt!r} must not be negative, got {step:g}")
        start = np.ascontiguousarray(point, FLOAT64)
        ending, k, elapsed, state = self.core(self.ask).trouble(start, self.feed(given), track, row)
        where = f"x = {state}, {elapsed:.6g} into a step of {step:g} from x = {start}"
        if ending == Ending.UNDEFINED and abs(state).max() < _HUGE:
            term, now = self.bound[k], values[time][0] - step + elapsed if time else 0
            term.retry(inputs, state, now, track, row)
            who = f"{term.site.label}, {term.source.name}," if term.source.name else term.site.label
            raise ModelError(f"{who} or its slope is NaN or infinite for {where},")
        if ending == Ending.TOO_LONG:
            advice = (
                "shorten the step, or loosen rtol" if self.settings.stiff else 'try stiff="auto"'
            )
            raise NumericalError(
                f"{self.label} needs more than {SUBSTEP_LIMIT:,} substeps ({advice}); it has "
                f"reached {where},"
            )
        if ending != Ending.FOLLOWED:
            raise NumericalError(
                f"the solution of {self.label} blows up, or meets a singularity, near {where},"
            )


def _is_diffusion(n: int, shape: Shape) -> bool:
    return shape in ((), (1,), (n,)) or (len(shape) == 2 and shape[0] == n and shape[1] > 0)

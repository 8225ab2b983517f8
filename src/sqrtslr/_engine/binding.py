"""Fitting a conditional to a run: sizes, shapes and inputs are fixed and checked here."""

import functools
import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from .._base.checks import MAX_COMPONENTS, count
from .._base.errors import InputError, InputWarning, LimitError, warn
from .._base.space import Space
from .._conditional import Conditional, Part
from .._core.base.codes import Refusal
from .._core.bindings.maps import ENTRY_LIMIT, CoreMap, CoreRule
from .._rules import Cubature, GaussHermite, Rule, chosen_rule
from .._sources.inputs import Inputs
from .._sources.source import BoundSource, Site, Source
from .._tracing.analysis import Wrapping
from .gates import gate_limits
from .marginals import Components, components_of
from .parts import SizedPart, bind_mean
from .pullbacks import PartPullbacks, pullbacks_of
from .signs import check_signs

_KEPT = 16  # bindings for each part of a conditional


@dataclass(slots=True)
class BoundConditional:
    """A conditional ready for the core, given inputs of the form that it was bound for."""

    core: CoreMap
    state: Space
    output: Space
    sizes: list[int]  # the flat rows of the stacked parts
    gated: list[bool]  # which of those have a gate of their own
    counted: list[bool]  # which components are counts
    noise_size: int  # of all their w together
    by_role: tuple[list[BoundSource | None], ...]  # by Role, then as the core counts them
    sources: list[BoundSource]  # the same, as the core takes their inputs
    checks: list[Callable[[], bool]]  # all true while it may serve another run
    watched: list[tuple[Any, Any]]  # functions, and the code that their reach came from
    # If some part has `on`, it is evaluated through these alone.
    restricted: list[tuple[Components, "BoundConditional"]] = field(default_factory=list)
    affine: bool = False  # matrices alone, with a noise that does not depend on the state
    pullbacks: list[PartPullbacks] = field(default_factory=list)  # if its site sweeps

    def with_inputs(self, inputs: Inputs) -> CoreMap:
        """Point the map at one run's inputs."""
        return self.core.with_inputs(self._fed(inputs))

    def _fed(self, inputs: Inputs) -> list[Any]:
        fed = []
        for source in self.sources:
            fed += source.feed(source.read(inputs))
        for chosen, own in self.restricted:
            fed += own._fed(inputs) + chosen.read(inputs)
        return fed


def bind(conditional: Conditional, site: Site, size: int | None) -> BoundConditional:
    """Bind a conditional that must give `size` components, if that is known."""
    for source, is_noise in conditional._state_names:
        _check_state_name(source, is_noise, site)
    parts = conditional._parts

    def afresh() -> BoundConditional:
        sites = [site.of(f"sensor {k}") for k in range(len(parts))] if len(parts) > 1 else [site]
        if conditional._is_restricted:
            return _bind_restricted(conditional, sites, site, size)
        return _bind(parts, sites, site, size)

    return _kept(conditional, site, (site.space, size), afresh)


def _kept(
    conditional: Conditional, site: Site, key: Hashable, afresh: Callable[[], BoundConditional]
) -> BoundConditional:
    """Reuse an earlier binding for such a site, if it still holds."""
    form, kept = site.inputs.form(conditional._takes), conditional._bound
    key = key, site.label, site.single, site.derives, site.sweeps, form
    bound: BoundConditional | None = kept.get(key)
    if bound is None or not all(holds() for holds in bound.checks):
        bound = afresh()
        if len(kept) >= _KEPT * len(conditional._parts):
            kept.clear()
        if form is not None:
            kept[key] = bound
    return bound


def bind_rule(rule: Rule, bound: BoundConditional, spans_state: bool) -> CoreRule:
    """Return the rule for the core, once it is known to suit this part of a model.

    Unless all the model `spans_state`, its parts differ in their dimensions.
    """
    if bound.restricted:
        rules = [bind_rule(rule, own, False) for _, own in bound.restricted]
        return CoreRule.of_restrictions(rules, bound.state.dim)
    if bound.affine and not spans_state and isinstance(rule, GaussHermite | Cubature):
        rule = chosen_rule(None)  # It takes no points, so their number must not matter.
    n = bound.state.dim + bound.noise_size
    core = core_rule(rule, n, spans_state)
    refusal, entries = core.check(bound.core)
    if refusal == Refusal.TOO_MANY_ENTRIES:
        raise LimitError(
            f"{rule} would evaluate {entries} numbers at each step, above the limit of "
            f"{ENTRY_LIMIT}; use a rule with fewer points"
        )
    if refusal:
        raise InputError(
            f"{rule} has a negative weight in {n} dimensions, so it cannot average a noise "
            f"that depends on the state; make alpha**2 * (n + kappa) at least n"
        )
    return core


@functools.lru_cache(maxsize=8)
def core_rule(rule: Rule, n: int, spans_state: bool) -> CoreRule:
    """Bind a rule for n dimensions."""
    return (rule if spans_state else rule._within(n))._bind(n)


def _check_state_name(source: Source, is_noise: bool, site: Site) -> None:
    """A function of the inputs alone must still take the state first."""
    name, inputs = source.state_name, site.inputs
    is_spare = inputs.is_spare(name)
    if not (is_spare or name in inputs.names):
        return
    message = (
        f"{source.name}, in {site.label}, gets the state as its first parameter, {name!r}, and not "
        f"the input of that name; write it as a function of (x, {name})"
    )
    if name == "dt":
        raise InputError(message)
    # A log's column may well be named for the state that a mean is a function of.
    if is_noise or not is_spare or name in ("t", "time"):
        warn(f"{message}, or rename its state", InputWarning)


def _bind_restricted(
    conditional: Conditional, sites: list[Site], site: Site, size: int | None
) -> BoundConditional:
    """Bind each run of parts with the same `on` as a conditional of those components alone.

    Those bindings serve a state of any size, so one that grows keeps them.
    """
    restricted, pairs = [], zip(conditional._parts, sites, strict=True)
    for on, group in itertools.groupby(pairs, lambda pair: pair[0].on):
        parts, places = zip(*group, strict=True)
        chosen = components_of(on, places[0])
        space, due = chosen.space_within(places[0]), size if len(sites) == 1 else None
        if site.moving:
            due = len(chosen.indices)
            _require_rotations(parts[0], chosen, space)
        afresh = functools.partial(_bind_within, chosen, parts, places, due)
        restricted.append((chosen, _kept(conditional, places[0], ("on", space, due), afresh)))
    bounds = [own for _, own in restricted]
    output = _joined([own.output for own in bounds])
    if site.moving:
        angles = [each.indices[k] for each, own in restricted for k in own.output.angles]
        output = site.space._replace(angles=tuple(angles))
    _require_size(output.size, size, site)
    cores = [(own.core, own.state, each.indices, bool(each.name)) for each, own in restricted]
    # Where an input puts a rotation was read from its values.
    is_tied = site.space.rotations and any(each.name for each, _ in restricted)
    return BoundConditional(
        CoreMap.of_restrictions(site.space, output, cores),
        site.space,
        output,
        [rows for own in bounds for rows in own.sizes],
        [gated for own in bounds for gated in own.gated],
        [each for own in bounds for each in own.counted],
        sum(own.noise_size for own in bounds),
        (),
        [],
        [lambda: False] if is_tied else [holds for own in bounds for holds in own.checks],
        [pair for own in bounds for pair in own.watched],
        restricted,
    )


def _bind_within(
    chosen: Components, parts: tuple[Part, ...], places: tuple[Site, ...], size: int | None
) -> BoundConditional:
    sites = [chosen.site_within(place) for place in places]
    return _bind(parts, sites, sites[0], size)


def _require_rotations(part: Part, chosen: Components, space: Space) -> None:
    if part.rotations != space.rotations:
        raise InputError(
            f"{chosen.label} is on {list(chosen.indices)}, so it needs rotations="
            f"{list(space.rotations)} among those, got {list(part.rotations)}"
        )


def _require_size(total: int, size: int | None, site: Site) -> None:
    if size not in (None, total):
        hint = "; to move only some, list them in its on" * (site.moving and total < site.n)
        raise InputError(f"{site.label} gives {total} components, but {size} are needed{hint}")
    count(total, f"the size of {site.label}", 1, MAX_COMPONENTS)


def _bind(
    parts: tuple[Part, ...], sites: list[Site], site: Site, size: int | None
) -> BoundConditional:
    hint = size if len(parts) == 1 else None
    stack = [SizedPart(part, own, hint) for part, own in zip(parts, sites, strict=True)]
    _require_size(sum(sized.output.size for sized in stack), size, site)
    output, sizes = (
        _joined([sized.output for sized in stack]),
        [sized.output.dim for sized in stack],
    )

    means: list[Any] = []
    noises: list[Any] = []
    by_role: tuple[list[BoundSource | None], ...] = ([], [], [])
    wrappings: list[Wrapping] = []
    readers: list[Source] = []
    pullbacks, entering = [], 0
    is_linear = all(part.linear for part in parts) and not (
        site.space.rotations or output.rotations
    )
    for k, sized in enumerate(stack):
        part, (mean, jacobian) = sized.part, bind_mean(sized.part, sized.site, sized.output.size)
        check_signs(part, sized.site, sized.output)
        wrappings += [mean.source.wrapping(angle) for angle in part.angles]
        cores, extra = (mean.core, jacobian and jacobian.core), sized.site.noise_size
        dof, gate = part.dof or 0, gate_limits(part.gate, sized.output.dim)
        by_role[0].append(mean)
        by_role[1].append(jacobian)
        start = output.dim + entering if extra else sum(sizes[:k])
        own, blocks = [mean.source], list(sized.bind_noises())
        if site.sweeps:
            pullbacks.append(pullbacks_of(sized, mean, jacobian, blocks, is_linear))
        for rows, form, width, noise in blocks:
            noises.append((start, rows, width, form, noise.core))
            by_role[2].append(noise)
            own += [noise.source] * noise.source.uses_state
            start += rows
        entering += extra
        readers += own
        read = site.space.flat_reach(_reach(own, site))
        kinds = part.offset, dof, part.counts
        means.append((sized.output.size, part.linear, *cores, *kinds, extra, gate, read))

    varying = [noise for noise in by_role[2] if noise and noise.source.uses_state]
    reach = site.n if entering else _reach(readers, site)
    wrapped = [output.flat(k) for k, way in zip(output.angles, wrappings, strict=True) if way]
    winds = Wrapping.ANY in wrappings or bool(output.rotations)
    in_order = [*(each for pair in zip(*by_role[:2], strict=True) for each in pair), *by_role[2]]
    sources = [bound for bound in in_order if bound]
    probed = [noise.source for noise in varying]
    probed += [part.mean for part in parts if not (part.size or hint)]
    checks = [bound.holds for bound in sources if bound.holds]
    codes = [s.code_read for s in readers if s.code_read and _reach([s], site) < site.n]
    rows = site.space.flat_reach(reach) + entering
    return BoundConditional(
        CoreMap(site.space, output, means, noises, wrapped, winds, rows),
        site.space,
        output,
        sizes,
        [part.gate is not None for part in parts],
        [bool(sized.part.counts) for sized in stack for _ in range(sized.output.size)],
        entering,
        by_role,
        sources,
        checks=[lambda: False] if any(source.is_probed for source in probed) else checks,
        watched=[(function, function.__code__) for function in codes],
        affine=all(part.linear for part in parts) and not (varying or site.space.rotations),
        pullbacks=pullbacks,
    )


def _reach(readers: list[Source], site: Site) -> int:
    return min(site.n, max(source.reach or site.n for source in readers))


def _joined(spaces: list[Space]) -> Space:
    whole = Space(0)
    for size, angles, rotations in spaces:
        whole = Space(
            whole.size + size,
            whole.angles + tuple(whole.size + k for k in angles),
            whole.rotations + tuple(whole.size + k for k in rotations),
        )
    return whole

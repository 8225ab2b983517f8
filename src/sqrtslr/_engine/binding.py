"""Fitting a conditional to a run: sizes, shapes and inputs are settled and checked here."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from .._base.checks import MAX_COMPONENTS, Shape, count
from .._base.errors import InputError, LimitError
from .._base.space import THREE_FOR_FOUR, Space
from .._conditional import Conditional, NoiseBlock, Piece
from .._core.base.codes import Refusal
from .._core.doors import ENTRY_LIMIT, CoreMap, CoreRule
from .._rules import Rule
from .._sources.inputs import Inputs
from .._sources.python import PythonFunction
from .._sources.source import BoundSource, Site, same_size
from .._tracing.analysis import Wrapping

_NOISE_SHAPES = {
    "std": "shape () or (#,)",
    "cov": "shape (), (#,) or (#, #)",
    "chol": "shape (#, #)",
    "factor": "shape (#, k)",
}


_KEPT = 16  # bindings of one conditional


@dataclass(slots=True)
class BoundConditional:
    """A conditional ready for the core, given inputs of the form that it was bound for."""

    core: CoreMap
    state: Space
    output: Space
    sizes: list[int]  # the flat rows of the stacked parts
    noise_size: int  # of all their w together
    parts: tuple[list[BoundSource | None], ...]  # by Role, then as the core counts them
    sources: list[BoundSource]  # the same, in the order of their inputs
    checks: list[Callable[[], bool]]  # all true while it may serve another run
    watched: list[tuple[Any, Any]]  # functions, and the code that their reach came from

    def with_inputs(self, inputs: Inputs) -> CoreMap:
        """Point the map at one run's inputs."""
        fed = []
        for source in self.sources:
            fed += source.feed(source.read(inputs))
        return self.core.with_inputs(fed)


def bind(conditional: Conditional, site: Site, size: int | None) -> BoundConditional:
    """Bind a conditional that must give `size` components, if that is known."""
    form = site.inputs.form(conditional._takes)
    key, kept = (site.label, site.space, site.single, site.derives, size, form), conditional._bound
    bound: BoundConditional | None = kept.get(key)
    if bound is None or not all(holds() for holds in bound.checks):
        bound = _bind(conditional._pieces, site, size)
        if len(kept) >= _KEPT:
            kept.clear()
        if form is not None:
            kept[key] = bound
    return bound


def role_of(mode: int | None, moving: bool) -> str:
    """Name the transition or the observation, of a mode if there are any."""
    return ("the " if mode is None else f"mode {mode}'s ") + (
        "transition" if moving else "observation"
    )


def require_alike(spaces: list[Space], what: str) -> None:
    """Refuse modes whose outputs differ in their size or their angles."""
    shown = [(space.size, sorted(space.angles)) for space in spaces]
    for k, (size, angles) in enumerate(shown):
        if (size, angles) != shown[0]:
            raise InputError(
                f"the modes must share the {what}, but mode 0 has {shown[0][0]} components with "
                f"angles={shown[0][1]}, and mode {k} has {size} with angles={angles}"
            )


def bind_rule(rule: Rule, bound: BoundConditional, additive: bool) -> CoreRule:
    """Return the rule for the core, once it is known to suit this part of a model.

    Unless all the model is `additive`, its parts differ in their dimensions.
    """
    n = bound.state.dof + bound.noise_size
    core = core_rule(rule, n, additive)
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
def core_rule(rule: Rule, n: int, additive: bool) -> CoreRule:
    """Bind a rule for n dimensions."""
    return (rule if additive else rule._within(n))._bind(n)


def _bind(pieces: tuple[Piece, ...], site: Site, size: int | None) -> BoundConditional:
    sites = [site]
    if len(pieces) > 1:
        sites = [site.of(f"sensor {k}") for k in range(len(pieces))]
    hint = size if len(pieces) == 1 else None
    stack = [_Part(piece, own, hint) for piece, own in zip(pieces, sites, strict=True)]
    total = sum(part.output.size for part in stack)
    if size not in (None, total):
        raise InputError(f"{site.label} gives {total} components, but {size} are needed")
    count(total, f"the size of {site.label}", 1, MAX_COMPONENTS)
    output, sizes = _joined([part.output for part in stack]), [part.output.dof for part in stack]

    means: list[Any] = []
    noises: list[Any] = []
    parts: tuple[list[BoundSource | None], ...] = ([], [], [])
    wrappings: list[Wrapping] = []
    entering = 0
    for k, part in enumerate(stack):
        piece, (mean, jacobian) = part.piece, _bind_mean(part.piece, part.site, part.output.size)
        wrappings += [mean.source.wrapping(angle) for angle in piece.angles]
        cores, extra = (mean.core, jacobian and jacobian.core), part.site.noise_size
        means.append((part.output.size, piece.linear, *cores, piece.offset, piece.dof or 0, extra))
        parts[0].append(mean)
        parts[1].append(jacobian)
        start = output.dof + entering if extra else sum(sizes[:k])
        for rows, form, width, noise in part.bind_noises():
            noises.append((start, rows, width, form, noise.core))
            parts[2].append(noise)
            start += rows
        entering += extra

    varying = [noise for noise in parts[2] if noise and noise.source.uses_state]
    readers = [bound.source for bound in (*parts[0], *varying) if bound]
    reach = site.n if entering else min(site.n, max(source.reach or site.n for source in readers))
    wrapped = [output.flat(k) for k, way in zip(output.angles, wrappings, strict=True) if way]
    winds = Wrapping.ANY in wrappings or bool(output.rotations)
    in_order = [*(part for pair in zip(*parts[:2], strict=True) for part in pair), *parts[2]]
    sources = [bound for bound in in_order if bound]
    probed = [noise.source for noise in varying]
    probed += [piece.mean for piece in pieces if not (piece.size or hint)]
    checks = [bound.holds for bound in sources if bound.holds]
    read = [source.code_read for source in readers if source.code_read and reach < site.n]
    rows = site.space.flat_reach(reach) + entering
    return BoundConditional(
        CoreMap(site.space, output, means, noises, wrapped, winds, rows),
        site.space,
        output,
        sizes,
        entering,
        parts,
        sources,
        checks=[lambda: False] if any(source.is_probed for source in probed) else checks,
        watched=[(function, function.__code__) for function in read],
    )


def _joined(spaces: list[Space]) -> Space:
    whole = Space(0)
    for size, angles, rotations in spaces:
        whole = Space(
            whole.size + size,
            whole.angles + tuple(whole.size + k for k in angles),
            whole.rotations + tuple(whole.size + k for k in rotations),
        )
    return whole


class _Part:
    """A piece whose sizes have been found."""

    def __init__(self, piece: Piece, site: Site, hint: int | None) -> None:
        self.of_noise = site
        if not piece.additive:
            size = _noise_size(piece.noises[0], site)
            jacobian = piece.jacobian and piece.jacobian.taking_noise(size)
            piece = replace(piece, mean=piece.mean.taking_noise(size), jacobian=jacobian)
            site = replace(site, noise_size=size)
        self.piece, self.site = piece, site
        self.output = Space(_size(piece, site, hint), piece.angles, piece.rotations)
        self.output.require_room(f"{site.label} gives")

    def bind_noises(self) -> Iterator[tuple[int, str, int, BoundSource]]:
        """Yield the rows of each block, the form and width that the core reads, and its source."""
        blocks, due = self.piece.noises, self.site.noise_size or self.output.dof
        note = f" ({THREE_FOR_FOUR})" if self.piece.rotations and self.piece.additive else ""
        given = sum(block.size or due for block in blocks)
        if given != due:
            raise InputError(
                f"{self.site.label}'s noise must describe {due} components{note}, got {given}"
            )
        for block in blocks:
            yield block.size or due, *_bind_noise(block, self.of_noise, block.size or due, note)


def _noise_size(block: NoiseBlock, site: Site) -> int:
    """Find the size of a noise that is not added, which only it can tell."""
    own = site.of(block.form, lambda shape: len(shape) <= 2, "at most two axes", strict=False)
    shape = block.source.shape(own)
    if shape is None:
        raise InputError(f"the size of {own.label} is unknown; give its CFunction a shape")
    return count(shape[0] if shape else 1, f"the size of {own.label}", 1, MAX_COMPONENTS)


def _size(piece: Piece, site: Site, hint: int | None) -> int:
    """Find a piece's size, calling its function only if nothing else tells."""
    if piece.size or (hint and isinstance(piece.mean, PythonFunction)):
        return piece.size or hint or 0
    shape = piece.mean.shape(_mean_site(site, hint))
    if shape is None:
        if hint is None and piece.additive and piece.noises[0].size:
            return piece.noises[0].size + len(piece.rotations)
        if hint is None:
            raise InputError(f"the size of {site.label} is unknown; give its CFunction a shape")
        return hint
    if piece.linear:
        return shape[0] if len(shape) == 2 else 1
    return max(shape, default=1)


def _mean_site(site: Site, size: int | None) -> Site:
    n = site.n  # A binding outlives the site, and must not hold on to its inputs.

    def fits(shape: Shape) -> bool:
        if len(shape) == 2:
            return shape[1] == n and size in (None, shape[0])
        return size in (None, 1) and same_size(shape, (n,))

    return site.of("mean", fits, f"a matrix of shape ({size or 'd'}, {site.n})")


def _bind_mean(piece: Piece, site: Site, size: int) -> tuple[BoundSource, BoundSource | None]:
    own = _mean_site(site, size)
    wanted = (size, site.n) if piece.linear else (size,)
    if not isinstance(piece.mean, PythonFunction):
        shape = piece.mean.shape(own)
        if shape is not None and not (
            own.fits(shape) if piece.linear and own.fits else same_size(shape, wanted)
        ):
            raise InputError(f"{own.label} must have shape {wanted}, got {shape}")
    mean = piece.mean.bind(own, wanted)
    if piece.jacobian is None:
        return mean, mean.source.jacobian(mean) if site.derives else None
    return mean, piece.jacobian.bind(site.of("jacobian", strict=False), (size, site.n))


def _noise_layout(form: str, shape: Shape, size: int) -> tuple[str, Shape] | None:
    """Say how the core reads a noise of this shape, if it is a valid one."""
    if form in ("std", "cov") and shape in ((), (size,)):
        return ("std" if form == "std" else "variance"), shape or (1,)
    if form == "std":
        return ("std", (size,)) if shape == (size, 1) else None
    if form == "factor" and shape[:1] == (size,) and len(shape) <= 2 and all(shape):
        return form, (size, *(shape[1:] or (1,)))
    if shape == (size, size) or (size == 1 and shape in ((), (1,))):
        return form, (size, size)
    return None


def _bind_noise(
    block: NoiseBlock, site: Site, size: int, note: str
) -> tuple[str, int, BoundSource]:
    def fits(shape: Shape) -> bool:
        return _noise_layout(block.form, shape, size) is not None

    wanted = _NOISE_SHAPES[block.form].replace("#", str(size)) + note
    own = site.of(block.form, fits, wanted, strict=False)
    shape = block.source.shape(own)
    if shape is None:
        shape = (size,) if block.form == "std" else (size, size)
    layout = _noise_layout(block.form, shape, size)
    if layout is None:
        raise InputError(f"{own.label} must have {wanted}, got {shape}")
    form, shape = layout
    if form in ("variance", "cov"):
        # Squares need float64's range, even where their roots fit float32.
        own.single = False
    return form, shape[-1], block.source.bind(own, shape)

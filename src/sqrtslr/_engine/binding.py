"""Fitting a conditional to a run: sizes, shapes and inputs are settled and checked here."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._base.checks import MAX_COMPONENTS, Shape, count
from .._base.errors import InputError, LimitError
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
    size: int
    sizes: list[int]  # of the stacked parts
    angles: tuple[int, ...]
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
    key, kept = (site.label, site.n, site.single, site.derives, size, form), conditional._bound
    bound: BoundConditional | None = kept.get(key)
    if bound is None or not all(holds() for holds in bound.checks):
        bound = _bind(conditional._pieces, site, size)
        if len(kept) >= _KEPT:
            kept.clear()
        if form is not None:
            kept[key] = bound
    return bound


def bind_rule(rule: Rule, n: int, *bounds: BoundConditional) -> CoreRule:
    """Return the rule for the core, once it is known to suit these conditionals."""
    core = _core_rule(rule, n)
    for bound in bounds:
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
def _core_rule(rule: Rule, n: int) -> CoreRule:
    return rule._bind(n)


def _bind(pieces: tuple[Piece, ...], site: Site, size: int | None) -> BoundConditional:
    sites = [site]
    if len(pieces) > 1:
        sites = [site.of(f"sensor {k}") for k in range(len(pieces))]
    hint = size if len(pieces) == 1 else None
    sizes = [_size(piece, own, hint) for piece, own in zip(pieces, sites, strict=True)]
    if size not in (None, sum(sizes)):
        raise InputError(f"{site.label} gives {sum(sizes)} components, but {size} are needed")
    size = count(sum(sizes), f"the size of {site.label}", 1, MAX_COMPONENTS)

    means: list[Any] = []
    noises: list[Any] = []
    parts: tuple[list[BoundSource | None], ...] = ([], [], [])
    angles: dict[int, Wrapping] = {}
    for piece, own, rows in zip(pieces, sites, sizes, strict=True):
        if piece.angles and max(piece.angles) >= rows:
            raise InputError(f"angles {piece.angles} go beyond the {rows} that {own.label} gives")
        mean, jacobian = _bind_mean(piece, own, rows)
        angles |= {sum(sizes[: len(means)]) + k: mean.source.wrapping(k) for k in piece.angles}
        cores = mean.core, jacobian and jacobian.core
        means.append((rows, piece.linear, *cores, piece.offset, piece.dof or 0))
        parts[0].append(mean)
        parts[1].append(jacobian)
        for block in piece.noises:
            form, width, noise = _bind_noise(block, own, block.size or rows)
            noises.append((block.size or rows, width, form, noise.core))
            parts[2].append(noise)

    varying = [noise for noise in parts[2] if noise and noise.source.uses_state]
    readers = [bound.source for bound in (*parts[0], *varying) if bound]
    reach = min(site.n, max(source.reach or site.n for source in readers))
    wrapped, winds = [k for k in angles if angles[k]], Wrapping.ANY in angles.values()
    in_order = [*(part for pair in zip(*parts[:2], strict=True) for part in pair), *parts[2]]
    sources = [bound for bound in in_order if bound]
    probed = [noise.source for noise in varying]
    probed += [piece.mean for piece in pieces if not (piece.size or hint)]
    checks = [bound.holds for bound in sources if bound.holds]
    read = [source.code_read for source in readers if source.code_read and reach < site.n]
    return BoundConditional(
        CoreMap(site.n, size, means, noises, list(angles), wrapped, winds, reach),
        size,
        sizes,
        tuple(angles),
        parts,
        sources,
        checks=[lambda: False] if any(source.is_probed for source in probed) else checks,
        watched=[(function, function.__code__) for function in read],
    )


def _size(piece: Piece, site: Site, hint: int | None) -> int:
    """Find a piece's size, calling its function only if nothing else tells."""
    if piece.size or (hint and isinstance(piece.mean, PythonFunction)):
        return piece.size or hint or 0
    shape = piece.mean.shape(_mean_site(site, hint))
    if shape is None:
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


def _bind_noise(block: NoiseBlock, site: Site, size: int) -> tuple[str, int, BoundSource]:
    def fits(shape: Shape) -> bool:
        return _noise_layout(block.form, shape, size) is not None

    wanted = _NOISE_SHAPES[block.form].replace("#", str(size))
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

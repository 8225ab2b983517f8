"""Binding one part of a conditional: the shapes of its mean and its noises."""

from collections.abc import Iterator
from dataclasses import replace

from .._base.checks import MAX_COMPONENTS, Shape, count
from .._base.errors import InputError
from .._base.space import THREE_FOR_FOUR, Space
from .._conditional import NoiseBlock, Part
from .._sources.python import PythonFunction
from .._sources.source import BoundSource, Site, same_size

_NOISE_SHAPES = {
    "std": "shape () or (#,)",
    "trials": "shape () or (#,)",
    "cov": "shape (), (#,) or (#, #)",
    "chol": "shape (#, #)",
    "factor": "shape (#, k)",
}


class SizedPart:
    """A part whose sizes have been found."""

    def __init__(self, part: Part, site: Site, hint: int | None) -> None:
        self.of_noise = site
        if not part.additive:
            size = _noise_size(part.noises[0], site)
            jacobian = part.jacobian and part.jacobian.taking_noise(size)
            part = replace(part, mean=part.mean.taking_noise(size), jacobian=jacobian)
            site = replace(site, noise_size=size)
        self.part, self.site = part, site
        self.output = Space(_size(part, site, hint), part.angles, part.rotations)
        self.output.require_room(f"{site.label} gives")

    def bind_noises(self) -> Iterator[tuple[int, str, int, BoundSource]]:
        """Yield the rows of each block, the form and width that the core reads, and its source."""
        blocks, due = self.part.noises, self.site.noise_size or self.output.dim
        note = f" ({THREE_FOR_FOUR})" if self.part.rotations and self.part.additive else ""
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


def _size(part: Part, site: Site, hint: int | None) -> int:
    """Find a part's size, calling its function only if nothing else tells."""
    if part.size or (hint and isinstance(part.mean, PythonFunction)):
        return part.size or hint or 0
    shape = part.mean.shape(_mean_site(site, hint))
    if shape is None:
        if hint is None and part.additive and part.noises[0].size:
            return part.noises[0].size + len(part.rotations)
        if hint is None:
            raise InputError(f"the size of {site.label} is unknown; give its CFunction a shape")
        return hint
    if part.linear:
        return shape[0] if len(shape) == 2 else 1
    return max(shape, default=1)


def _mean_site(site: Site, size: int | None) -> Site:
    n = site.n  # A binding outlives the site, and must not hold on to its inputs.

    def fits(shape: Shape) -> bool:
        if len(shape) == 2:
            return shape[1] == n and size in (None, shape[0])
        return size in (None, 1) and same_size(shape, (n,))

    return site.of("mean", fits, f"a matrix of shape ({size or 'd'}, {site.n})")


def bind_mean(part: Part, site: Site, size: int) -> tuple[BoundSource, BoundSource | None]:
    own = _mean_site(site, size)
    wanted = (size, site.n) if part.linear else (size,)
    if not isinstance(part.mean, PythonFunction):
        shape = part.mean.shape(own)
        if shape is not None and not (
            own.fits(shape) if part.linear and own.fits else same_size(shape, wanted)
        ):
            raise InputError(f"{own.label} must have shape {wanted}, got {shape}")
    mean = part.mean.bind(own, wanted)
    if part.jacobian is None:
        return mean, mean.source.jacobian(mean) if site.derives else None
    return mean, part.jacobian.bind(site.of("jacobian", strict=False), (size, site.n))


def _noise_layout(form: str, shape: Shape, size: int) -> tuple[str, Shape] | None:
    """Say how the core reads a noise of this shape, if it is a valid one."""
    form = "std" if form == "trials" else form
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
    if site.moving and form in ("factor", "chol"):
        return form, shape[-1], block.source.bind_factor(own, shape, form == "chol")
    return form, shape[-1], block.source.bind(own, shape)

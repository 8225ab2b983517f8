"""The components of the state that a part with `on` reads, and the site that they make."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .._base.space import Space
from .._core.bindings.gaussians import triangles
from .._sources.inputs import Input, Inputs
from .._sources.source import Site, require_components


class Components(NamedTuple):
    """Some components of a state."""

    indices: tuple[int, ...]  # if an input gives them, at some row
    name: str | None  # of that input
    label: str

    def read(self, inputs: Inputs) -> list[Input]:
        """Give its input, if it has one."""
        return [_indices(self.name, self.label, inputs).packed()] if self.name else []

    def admits(self, state: Space, indices: Array) -> bool:
        """Whether its input's values now leave each quaternion where it was bound."""
        turning = {first + k for first in state.rotations for k in range(4)}
        pairs = zip(self.indices, indices.ravel().tolist(), strict=True)
        return all(own == new or turning.isdisjoint((own, new)) for own, new in pairs)

    def space_within(self, site: Site) -> Space:
        """That of their marginal."""
        return Space(len(self.indices), (), _rotations_among(self.indices, site))

    def site_within(self, site: Site) -> Site:
        """Restrict a site to these components."""
        on, (mean, chol) = list(self.indices), site.state
        space = self.space_within(site)
        factors = chol[..., [site.space.flat(on[k]) for k in space.rows], :]
        factors = np.array(factors, np.float64, order="C", ndmin=3)
        return replace(site, state=(mean[..., on], triangles(factors)), space=space)

    def complaint(self, state: Space, inputs: Inputs, track: int, row: int, place: str) -> str:
        """Word the fault in its input at one row."""
        turns = ", and keep each quaternion in its first place" * bool(state.rotations)
        return (
            f"input {self.name!r}, which {self.label} is on, must hold distinct whole numbers from "
            f"0 to {state.size - 1}{turns}, but is {self.read(inputs)[0].at(track, row)}{place}"
        )


def components_of(on: tuple[int, ...] | str | None, site: Site) -> Components:
    """Find the components, which are all if `on` is None."""
    if not isinstance(on, str):
        require_components(on or (), site)
        return Components(on or tuple(range(site.n)), None, site.label)
    given = _indices(on, site.label, site.inputs)
    rows = given.array.reshape(-1, *given.shape or (1,))
    if rows.shape[1] > site.n:
        raise InputError(f"input {on!r} has {rows.shape[1]} indices, but the state only {site.n}")
    ordered = np.sort(rows, axis=1)
    valid = (ordered[:, 0] >= 0) & (ordered[:, -1] < site.n) & (np.diff(ordered) > 0).all(axis=1)
    valid &= (rows == np.floor(rows)).all(axis=1)
    for first in site.space.rotations:  # A row that splits one may only stand where y has a gap.
        valid &= ((rows >= first) & (rows < first + 4)).sum(axis=1) % 4 == 0
    if valid.any():
        return Components(tuple(map(int, rows[valid.argmax()])), on, site.label)
    spare = [*site.space.plain, *sorted(set(range(site.n)) - set(site.space.plain))]
    return Components(tuple(spare[: rows.shape[1]]), on, site.label)


def _indices(name: str, label: str, inputs: Inputs) -> Input:
    if inputs.get(name, label, _is_list, "a list of indices").array.dtype.kind == "b":
        raise InputError(f"input {name!r} must hold the indices of components, not a mask")
    return inputs.real(name, label, _is_list, "a list of indices")


def _is_list(shape: tuple[int, ...]) -> bool:
    return len(shape) <= 1 and all(shape)


def _rotations_among(on: tuple[int, ...], site: Site) -> tuple[int, ...]:
    found = []
    for first in site.space.rotations:
        own = tuple(range(first, first + 4))
        if not set(own).isdisjoint(on):
            found.append(on.index(first) if first in on else 0)
            if on[found[-1] : found[-1] + 4] != own:
                raise InputError(
                    f"{site.label} is on {list(on)}, which must hold all of the quaternion in "
                    f"components {first} to {first + 3}, together and in order, or none"
                )
    return tuple(sorted(found))

"""Where a mean lives: which of its components are angles, and which are quaternions."""

import itertools
from typing import NamedTuple

import numpy as np

from .checks import Array, indices
from .errors import InputError

THREE_FOR_FOUR = "a rotation has four entries in a mean, but three in a noise or a spread"


class Space(NamedTuple):
    """A mean is *stored* as `size` numbers. A factor's rows are *flat*: three to a rotation."""

    size: int
    angles: tuple[int, ...] = ()
    rotations: tuple[int, ...] = ()  # in ascending order

    @property
    def dim(self) -> int:
        """The rows of a factor."""
        return self.size - len(self.rotations)

    @property
    def plain(self) -> list[int]:
        """The components that belong to no rotation."""
        turning = {first + k for first in self.rotations for k in range(4)}
        return [i for i in range(self.size) if i not in turning]

    @property
    def rows(self) -> list[int]:
        """The component that each flat row is named after: all but the quaternions' last."""
        return [i for i in range(self.size) if i - 3 not in self.rotations]

    def flat(self, component: int) -> int:
        """Find a component's row. A quaternion's last two share one."""
        return component - sum(first + 3 <= component for first in self.rotations)

    def flat_reach(self, reach: int) -> int:
        """Count the leading rows that move the first `reach` components."""
        ends = [first + 4 for first in self.rotations if first < reach]
        return self.flat(max([reach, *ends]) - 1) + 1

    def require_room(self, whose: str) -> None:
        """Refuse angles and rotations beyond the size. `whose` ends a sentence."""
        if self.angles and max(self.angles) >= self.size:
            raise InputError(f"angles {self.angles} go beyond the {self.size} that {whose}")
        if self.rotations and self.rotations[-1] + 4 > self.size:
            raise InputError(
                f"rotations {self.rotations} take four components each, and so go beyond the "
                f"{self.size} that {whose}"
            )

    def normalised(self, mean: Array, name: str) -> Array:
        """Give each quaternion a length of 1, in a copy if there are any."""
        mean = mean.copy() if self.rotations else mean
        for first in self.rotations:
            part = mean[..., first : first + 4]
            length = np.hypot.reduce(part, axis=-1, keepdims=True)
            if (length == 0).any():
                raise InputError(
                    f"{name} has a zero quaternion in components {first} to {first + 3}; "
                    f"no rotation at all is (0, 0, 0, 1)"
                )
            part /= np.where(abs(length - 1) > 2 * np.finfo(f"f{part.itemsize}").eps, length, 1)
        return mean


def rotation_indices(value: object, angles: tuple[int, ...] = ()) -> tuple[int, ...]:
    """Check for the first components of some quaternions, and sort them."""
    if not (found := indices(value, "rotations")):
        return ()
    found = tuple(sorted(found))
    for first, second in itertools.pairwise(found):
        if second < first + 4:
            raise InputError(
                f"rotations {first} and {second} overlap: each names the first of a quaternion's "
                f"four components"
            )
    for first, angle in itertools.product(found, angles):
        if 0 <= angle - first < 4:
            raise InputError(
                f"angles and rotations overlap: component {angle} is part of the quaternion in "
                f"components {first} to {first + 3}"
            )
    return found

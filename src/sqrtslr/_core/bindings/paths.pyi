from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def spread_paths(draws: NDArray[Any], factors: NDArray[Any], rotations: Sequence[int]) -> None: ...
def cross_covariances(factors: NDArray[Any], n: int, rotations: Sequence[int]) -> NDArray[Any]: ...
def draw_modes(
    switch: NDArray[Any], before: NDArray[Any], uniforms: NDArray[Any]
) -> NDArray[Any]: ...

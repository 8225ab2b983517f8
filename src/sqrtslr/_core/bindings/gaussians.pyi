from typing import Any

from numpy.typing import NDArray

from ..._base.space import Space
from ..base.codes import Status

def take_roots(matrices: NDArray[Any], single: bool) -> tuple[Status, int]: ...
def triangles(factors: NDArray[Any]) -> NDArray[Any]: ...
def combine_with_means(
    array: NDArray[Any], means: NDArray[Any], space: Space, moving: bool
) -> NDArray[Any]: ...

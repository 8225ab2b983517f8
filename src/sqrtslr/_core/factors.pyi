from typing import Any

from numpy.typing import NDArray

from .block import Status

def take_roots(matrices: NDArray[Any], single: bool) -> tuple[Status, int]: ...
def triangles(factors: NDArray[Any]) -> NDArray[Any]: ...

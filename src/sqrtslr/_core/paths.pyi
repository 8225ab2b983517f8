from typing import Any

from numpy.typing import NDArray

def spread_paths(draws: NDArray[Any], factors: NDArray[Any]) -> None: ...

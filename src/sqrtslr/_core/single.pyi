from typing import Any

from numpy.typing import NDArray

from .bound import BoundMap, BoundRule, Failure, Loss

def operate(
    map: BoundMap,
    rule: BoundRule,
    mean: NDArray[Any],
    chol: NDArray[Any],
    single: bool,
    lapack: bool,
    inverted: bool,
) -> tuple[Failure | None, Loss | None, tuple[NDArray[Any], ...]]: ...

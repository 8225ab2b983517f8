from typing import Any

from numpy.typing import NDArray

from ..._base.space import Space
from ..reports import Diagnosis, Failure
from .maps import CoreMap, CoreRule

def operate(
    map: CoreMap,
    rule: CoreRule,
    state: Space,
    mean: NDArray[Any],
    chol: NDArray[Any],
    single: bool,
    lapack: bool,
    inverted: bool,
) -> tuple[Failure | None, Diagnosis | None, tuple[NDArray[Any], ...]]: ...

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from .bound import BoundMap, BoundRule, Failure, Loss
from .workspace import Task

def factor_count(n: int) -> int: ...

class Batch:
    done: float
    loss: Loss | None
    streak: tuple[int, int, int]
    failed: list[int]
    failure: Failure | None
    interruption: BaseException | None
    def __init__(
        self,
        task: Task,
        transition: BoundMap,
        observation: BoundMap,
        rule: BoundRule,
        prior_mean: NDArray[Any],
        prior_chol: NDArray[Any],
        y: NDArray[Any],
        predict_first: bool,
    ) -> None: ...
    def set_updates(self, iterations: int, gate: NDArray[Any] | None) -> None: ...
    def set_passes(self, passes: int, tol: float, damping: bool) -> None: ...
    def set_init(self, mean: NDArray[Any], chol: NDArray[Any] | None) -> None: ...
    def set_results(self, arrays: dict[str, NDArray[Any]]) -> None: ...
    def set_layout(
        self, single: bool, lapack: bool, lanes: int, span: int, interpreted: bool
    ) -> None: ...
    def set_manners(
        self, keep_going: bool, on_progress: Callable[[float], None] | None
    ) -> None: ...
    def stop(self) -> None: ...
    def work(self, in_charge: bool) -> None: ...

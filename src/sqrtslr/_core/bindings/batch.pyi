from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from ..base.codes import Output, Task
from ..reports import Diagnosis, Failure, Rejections
from .maps import CoreMap, CoreRule

def new_results(output: Output, setup: Any, steps: int) -> dict[str, NDArray[Any]]: ...

class Batch:
    arrays: dict[str, NDArray[Any]]
    owners: Any
    keep_going: bool
    on_progress: Callable[[float], None] | None
    done: float
    diagnoses: dict[int, Diagnosis]
    streak: Rejections | None
    failed: list[int]
    failure: Failure | None
    interruption: BaseException | None
    def __init__(
        self,
        modes: list[tuple[CoreMap, CoreMap, tuple[CoreRule, ...], NDArray[Any], NDArray[Any]]],
        predict_first: bool,
    ) -> None: ...
    def set_measurements(
        self, task: Task, y: NDArray[Any], update_iterations: int, gate: NDArray[Any] | None
    ) -> None: ...
    def set_draws(self, for_states: NDArray[Any], for_measurements: NDArray[Any]) -> None: ...
    def set_chain(
        self, switch: NDArray[Any], start: NDArray[Any], drawn: NDArray[Any] | None = None
    ) -> None: ...
    def set_states(self, mean: NDArray[Any], chol: NDArray[Any]) -> None: ...
    def set_passes(self, passes: int, tol: float, damping: bool, matches: bool) -> None: ...
    def set_init(self, mean: NDArray[Any], chol: NDArray[Any]) -> None: ...
    def set_results(self, arrays: dict[str, NDArray[Any]]) -> None: ...
    def lay_out(self, single: bool, lapack: bool, threads: int, thrifty: bool) -> int: ...
    def stop(self) -> None: ...
    def work(self, in_charge: bool) -> None: ...

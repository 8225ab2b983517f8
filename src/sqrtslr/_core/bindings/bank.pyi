from typing import Any

from numpy.typing import NDArray

from ... import Update
from .steps import Stepper

class Bank(Stepper):
    _has_lanes: bool
    def _move(self, records: NDArray[Any], inputs: dict[str, Any]) -> NDArray[Any]: ...
    def _condition(
        self,
        records: NDArray[Any],
        chosen: NDArray[Any],
        ys: NDArray[Any],
        sensor: Any,
        inputs: dict[str, Any],
    ) -> Update: ...
    def _compare(
        self,
        records: NDArray[Any],
        ys: NDArray[Any],
        sensor: Any,
        inputs: dict[str, Any],
    ) -> Update: ...
    def _mixtures(
        self, records: NDArray[Any], means: NDArray[Any], chols: NDArray[Any]
    ) -> None: ...

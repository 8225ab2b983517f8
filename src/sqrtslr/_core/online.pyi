from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .. import Conditional, Update
from .bound import BoundRule

class Stepper:
    _lock_out: int
    _warned: bool
    _total: float
    _predictions: int
    _held: int
    def predict(self, /, **inputs: Any) -> None: ...
    def update(
        self, /, y: Any, observation: Conditional | None = None, **inputs: Any
    ) -> Update: ...
    def preview(
        self, /, y: Any, observation: Conditional | None = None, **inputs: Any
    ) -> Update: ...
    def _open(
        self,
        n: int,
        angles: Sequence[int],
        rule: BoundRule,
        single: bool,
        lapack: bool,
        lag: int,
        iterations: int,
        outcome: type,
    ) -> None: ...
    def _get_state(self) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def _set_state(self, mean: NDArray[Any], chol: NDArray[Any]) -> None: ...
    def _get_rounding(self) -> tuple[NDArray[Any], bool]: ...
    def _set_rounding(self, carry: NDArray[Any], exact: bool) -> None: ...
    def _smooth(self) -> list[tuple[NDArray[Any], NDArray[Any]]]: ...
    def _get_history(self) -> list[tuple[NDArray[Any], ...]]: ...
    def _set_history(self, history: Sequence[tuple[NDArray[Any], ...]]) -> None: ...

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from ... import Conditional, Update
from ..._base.space import Space

class Outcome:
    nis: Any
    log_likelihood: Any
    rejected: Any
    _many: dict[str, Any] | None
    _numbers: bytes
    _weights: bytes | None
    _size: int
    _single: bool
    _folded: bool
    def _set_scores(self, nis: Any, log_likelihood: Any, rejected: Any) -> None: ...

class Stepper:
    _warned_of_gate: bool
    _warned: bool
    _total: float
    _predictions: int
    _held: int
    _changes: int
    _on_predict: Callable[[dict[str, Any]], None] | None
    def predict(self, /, **inputs: Any) -> None: ...
    def update(
        self,
        /,
        y: Any,
        observation: Conditional | str | Sequence[Conditional] | None = None,
        **inputs: Any,
    ) -> Update: ...
    def preview(
        self,
        /,
        y: Any,
        observation: Conditional | str | Sequence[Conditional] | None = None,
        **inputs: Any,
    ) -> Update: ...
    def _open(
        self,
        state: Space,
        chain: tuple[NDArray[Any], NDArray[Any]] | None,
        single: bool,
        lapack: bool,
        lag: int,
        iterations: int,
        outcome: type,
        many: bool,
        shortcuts: bool,
    ) -> None: ...
    def _get_state(self, mode: int | None = None) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def _set_state(self, k: int, mean: NDArray[Any], chol: NDArray[Any]) -> None: ...
    def _get_probabilities(self) -> list[float]: ...
    def _set_probabilities(self, values: NDArray[Any]) -> None: ...
    def _smooth(self) -> list[tuple[NDArray[Any], NDArray[Any]]]: ...
    def _save(self) -> dict[str, Any]: ...
    def _load(self, fields: dict[str, Any]) -> None: ...

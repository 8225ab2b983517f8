from typing import Any

from numpy.typing import NDArray

from ..base.codes import Output
from .batch import Batch

class RepeatedCall:
    @staticmethod
    def of(
        batch: Batch,
        setup: Any,
        y: NDArray[Any],
        inputs: dict[str, NDArray[Any]],
        options: tuple[Any, ...],
    ) -> RepeatedCall | None: ...
    def repeat(
        self, output: Output, y: object, inputs: object, options: tuple[Any, ...], iteration: Any
    ) -> dict[str, Any] | Batch | None: ...

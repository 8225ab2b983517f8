from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ..base.codes import Ask, Ending
from .maps import CoreSource

SUBSTEP_LIMIT: int

class CoreFlow:
    by_lane: bool
    def __init__(
        self,
        ask: Ask,
        n: int,
        parameters: int,
        terms: Sequence[tuple[CoreSource, int, int, int] | None],
        noises: int,
        is_diagonal: bool,
        settings: Any,
    ) -> None: ...
    @property
    def callback(self) -> int: ...
    @property
    def address(self) -> int: ...
    def source(self, input_count: int, uses_state: bool) -> CoreSource: ...
    def trouble(
        self, point: NDArray[Any], fed: list[Any], track: int, row: int
    ) -> tuple[Ending, bool, float, NDArray[Any]]: ...

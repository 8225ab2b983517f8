from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import NDArray

from ..._base.space import Space
from ..base.codes import Origin, Refusal
from .callbacks import PythonCallback

COMPONENT_LIMIT: int

POINT_LIMIT: int

ENTRY_LIMIT: int

UPDATE_LIMIT: int

OPERATIONS: tuple[str, ...]

class CoreSource:
    derived: bool
    input_count: int
    single: bool
    @staticmethod
    def of_array(array: NDArray[Any]) -> CoreSource: ...
    @staticmethod
    def of_input(constant: bool, is_parameter: bool) -> CoreSource: ...
    @staticmethod
    def of_callback(
        address: int,
        data: int,
        owner: object,
        input_count: int,
        origin: Origin,
        *,
        single: bool,
        uses_state: bool = True,
    ) -> CoreSource: ...
    def set_pattern(
        self, groups: NDArray[Any], width: int, entries: NDArray[Any], average: int = 0
    ) -> None: ...
    @staticmethod
    def of_python(vectorized: bool, single: bool) -> CoreSource: ...

class CoreMap:
    def __init__(
        self,
        state: Space,
        output: Space,
        means: Sequence[
            tuple[int, bool, CoreSource, CoreSource | None, NDArray[Any] | None, float, int]
        ],
        noises: Sequence[tuple[int, int, int, str, CoreSource]],
        wrapped: Sequence[int],
        winds: bool,
        reach: int,
    ) -> None: ...
    @staticmethod
    def of_restrictions(
        state: Space, output: Space, restricted: list[tuple[CoreMap, Space, tuple[int, ...], bool]]
    ) -> CoreMap: ...
    def with_inputs(
        self, inputs: list[tuple[NDArray[Any], bool, bool] | PythonCallback]
    ) -> CoreMap: ...

class CoreRule:
    refusal: Refusal
    gamma: float
    @staticmethod
    def of_kind(kind: Literal["axes", "taylor", "centre"], dimension: int) -> CoreRule: ...
    @staticmethod
    def of_restrictions(rules: list[CoreRule], dimension: int) -> CoreRule: ...
    @staticmethod
    def unscented(dimension: int, alpha: float, beta: float, kappa: float) -> CoreRule: ...
    @staticmethod
    def of_nodes(nodes: NDArray[Any], weights: NDArray[Any], exact: bool) -> CoreRule: ...
    def moment_errors(self) -> NDArray[Any]: ...
    def check(self, map: CoreMap) -> tuple[Refusal, int]: ...

class CoreProgram:
    by_lane: bool
    callback: int
    def __init__(
        self, code: NDArray[Any], registers: int, derivative: bool, single: bool
    ) -> None: ...
    @property
    def address(self) -> int: ...
    def at(self, points: NDArray[Any], size: int) -> NDArray[Any] | None: ...

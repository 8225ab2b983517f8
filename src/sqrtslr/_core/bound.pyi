from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from .block import Cause, Role, Side, Status
from .interpreted import Interpreted

_Array: TypeAlias = tuple[NDArray[Any], bool, bool]

class Failure(NamedTuple):
    status: Status
    side: Side
    role: Role
    part: int
    component: int
    track: int
    row: int
    point: list[float] | None
    exception: BaseException | None

class Loss(NamedTuple):
    cause: Cause
    component: int
    track: int
    row: int
    coarse: bool
    amplified: bool

class BoundSource:
    @staticmethod
    def of_array(array: _Array) -> BoundSource: ...
    @staticmethod
    def of_callback(
        address: int,
        data: int,
        inputs: Sequence[_Array],
        owners: object,
        *,
        single: bool,
        foreign: bool,
        uses_state: bool,
    ) -> BoundSource: ...
    @staticmethod
    def of_interpreted(adapter: Interpreted, single: bool) -> BoundSource: ...

class BoundMap:
    def __init__(
        self,
        n: int,
        size: int,
        means: Sequence[tuple[int, bool, BoundSource, BoundSource | None, NDArray[Any] | None]],
        noises: Sequence[tuple[int, int, str, BoundSource]],
        angles: Sequence[int],
        winds: bool,
        reach: int,
    ) -> None: ...

class BoundRule:
    @staticmethod
    def of_axes(radius: float, outer: float, gamma: float) -> BoundRule: ...
    @staticmethod
    def of_nodes(nodes: NDArray[Any], weights: NDArray[Any]) -> BoundRule: ...
    @staticmethod
    def of_centre(differentiated: bool) -> BoundRule: ...

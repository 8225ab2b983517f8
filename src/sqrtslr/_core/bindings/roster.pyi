from typing import Any

from numpy.typing import NDArray

from ..._base.space import Space

class Roster:
    ids: NDArray[Any]
    records: NDArray[Any]
    added: int
    blank: NDArray[Any]
    parts: dict[str, slice]
    def __init__(self, space: Space, modes: int) -> None: ...
    def add(self, mean: NDArray[Any], chol: NDArray[Any]) -> NDArray[Any] | None: ...
    def places(self, ids: Any) -> NDArray[Any] | None: ...
    def remove(self, places: NDArray[Any]) -> None: ...

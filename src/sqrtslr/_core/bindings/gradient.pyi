from typing import Any

from .batch import Batch

class CorePullbacks:
    def __init__(self, pullbacks: list[tuple[Any, ...]], size: int) -> None: ...
    def join(self, batch: Batch) -> None: ...

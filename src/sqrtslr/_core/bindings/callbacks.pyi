from collections.abc import Callable
from typing import Any

class Abort(Exception): ...

class PythonCallback:
    vetted: int
    def __init__(
        self,
        host: object,
        function: Callable[..., Any] | None,
        shape: tuple[int, ...],
        vectorized: bool,
        single: bool,
    ) -> None: ...

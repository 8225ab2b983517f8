"""What a running frame is doing, and whose it is."""

import dis
import functools
import itertools
from types import CodeType
from typing import Any

_NAMING = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
_OF_UFUNCS = ("reduce", "accumulate", "reduceat", "outer", "at")


def instruction(frame: Any) -> str:
    """Name the instruction that a frame is at."""
    return dis.opname[frame.f_code.co_code[frame.f_lasti]]  # type: ignore[no-any-return]


@functools.lru_cache(maxsize=256)
def callee(code: CodeType, offset: int) -> str:
    """Name what an instruction calls: the last name loaded where the call's source begins.

    A ufunc's method goes by the name of the ufunc.
    """
    line, _, column, _ = next(itertools.islice(code.co_positions(), offset // 2, None))
    names = [
        step.argval
        for step in dis.get_instructions(code)
        if step.offset < offset and step.opname in _NAMING and step.argval not in _OF_UFUNCS
        if step.positions and (step.positions.lineno, step.positions.col_offset) == (line, column)
    ]
    return names[-1] if names else ""


def is_users(frame: Any) -> bool:
    """Whether a frame runs neither this package nor the libraries under it."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package not in ("numpy", "scipy", "sqrtslr")

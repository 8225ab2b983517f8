"""Where NaN ranks when NumPy sorts or searches symbols.

NumPy's loops for floats give NaN a rank. Those for objects only ask `<` and the like, and so would
leave it anywhere. So a symbol that is compared looks at who asks, and answers as floats are ranked.
"""

from types import FrameType
from typing import Any

import numpy as np

from .frames import callee, instruction, is_users

METHODS = ("argmin", "argmax", "sort", "argsort", "partition", "argpartition", "searchsorted")
# Whether NaN is above all numbers, or below.
_NAN_IS_HIGHEST = {
    **dict.fromkeys((*METHODS, "lexsort", "maximum", "amax", "fmin"), True),
    **dict.fromkeys(("argmin", "minimum", "amin", "fmax"), False),
}
_ALIASES = {"max": "maximum", "min": "minimum"}  # in NumPy; elsewhere these are Python's


def ranked(comparison: str, a: Any, b: Any, caller: FrameType) -> Any:
    """Compare two numbers for a routine that ranks NaN; None if the caller is no such routine."""
    if instruction(caller) == "COMPARE_OP" or not (routine := _routine(caller)):
        return None
    # NumPy wraps its own scalars in arrays on the way here.
    a, b = (each[()] if isinstance(each, np.ndarray) else each for each in (a, b))
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return None
    # `clip` takes a maximum by >=, and then a minimum by <=.
    highest = _NAN_IS_HIGHEST.get(routine, comparison == "greater_equal")
    if comparison in ("greater", "less_equal"):
        a, b = b, a
    other = a if highest else b
    at_least = np.logical_or(a >= b, other != other)
    return at_least if comparison.endswith("equal") else np.logical_not(at_least)


def _routine(frame: FrameType | None) -> str | None:
    """Find the innermost routine that ranks NaN, going no further out than the user's code."""
    while frame is not None:
        code, outermost = frame.f_code, is_users(frame)
        names = [callee(code, frame.f_lasti).removeprefix("umr_")]
        if not outermost:
            names.append(_ALIASES.get(code.co_name, code.co_name))
        for name in names:
            if name in _NAN_IS_HIGHEST or name == "clip":
                return name
        frame = None if outermost else frame.f_back
    return None

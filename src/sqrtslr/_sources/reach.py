"""How much of the state a function reads.

With a lower triangular factor, the sigma points of axis j leave the components before j alone.
So a function of the first k components needs 2k + 1 points, however large the state.
"""

import dis
import functools
import types
from typing import Any

import numpy as np

from .._tracing.names import may_reach_further, outer_values

_LOADS = ("LOAD_FAST", "LOAD_FAST_BORROW", "LOAD_FAST_CHECK")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
_PLAIN = {bool, int, float, complex, str, type(None), np.ufunc, np.float32, np.float64, np.int64}
_HARMLESS = {
    *(abs, divmod, float, int, len, max, min, pow, range, round, sum, tuple, list, zip),
    *(np.array, np.asarray, np.clip, np.diag, np.empty, np.sinc, np.where, np.zeros),
    *(np.float32, np.float64, np.linalg.norm, ValueError),
}
_HARMLESS_IDS = {id(value) for value in _HARMLESS}


def reach_of(function: object) -> int | None:
    """Return k if the state is used only as x[i] with literal i < k, and None in any doubt."""
    fixed: Any = ()
    if isinstance(function, functools.partial) and not function.args:
        fixed = tuple(function.keywords.values())
        function = function.func
    if type(function) is not types.FunctionType:
        return None
    reach = indexed_reach(function.__code__)
    return reach if reach and _is_inert(function, 4) and _is_inert(fixed, 4) else None


def _is_inert(value: Any, depth: int) -> bool:
    """Whether a value is known not to look into its caller's variables, as numexpr does."""
    kind = type(value)
    if kind in _PLAIN or id(value) in _HARMLESS_IDS:
        return True
    if kind is types.BuiltinFunctionType:
        return bool(value.__module__ == "math")
    if kind is np.ndarray:
        return bool(value.dtype.kind != "O")
    if kind is types.FunctionType and depth:
        code = value.__code__
        if may_reach_further(code) or types.CodeType in map(type, code.co_consts):
            return False
        defaults = *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()
        parts = (*defaults, *outer_values(value))
    elif isinstance(value, tuple | list) and depth and len(value) <= 64:
        parts = tuple(value)
    else:
        return False
    return all(_is_inert(part, depth - 1) for part in parts)


@functools.lru_cache(maxsize=256)
def indexed_reach(code: types.CodeType) -> int | None:
    """Do as `reach_of`, for code that nothing can look into."""
    if not code.co_argcount:
        return None
    state, reach = code.co_varnames[0], 1
    steps = list(dis.get_instructions(code))
    for k, step in enumerate(steps):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if step.opname in _CONSTANTS or not any(type(n) is str and n == state for n in names):
            continue
        # Newer interpreters fuse two neighbouring uses of variables into one instruction.
        loaded = step.opname.endswith(_LOADS) and names.index(state) == len(names) - 1
        if not loaded or not _is_literal_index(*steps[k + 1 : k + 3]):
            return None
        reach = max(reach, steps[k + 1].argval + 1)
    return reach


def _is_literal_index(index: dis.Instruction, use: dis.Instruction | None = None) -> bool:
    return (
        use is not None
        and index.opname in _CONSTANTS
        and type(index.argval) is int
        and index.argval >= 0
        and (use.opname == "BINARY_SUBSCR" or (use.opname, use.argrepr) == ("BINARY_OP", "[]"))
        and not (index.is_jump_target or use.is_jump_target)
    )

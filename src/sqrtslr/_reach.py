"""How much of the state a function reads.

With a lower triangular factor, the sigma points of axis j leave the components before j alone.
So a function of the first k components needs 2k + 1 points, however large the state.
"""

import dis
import functools
import types

_LOADS = ("LOAD_FAST", "LOAD_FAST_BORROW", "LOAD_FAST_CHECK")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")


def reach_of(function: object) -> int | None:
    """Return k if the state is used only as x[i] with literal i < k, and None in any doubt."""
    if isinstance(function, functools.partial) and not function.args:
        function = function.func
    if type(function) is not types.FunctionType:
        return None
    return _reach(function.__code__)


@functools.lru_cache(maxsize=256)
def _reach(code: types.CodeType) -> int | None:
    if not code.co_argcount or {"locals", "vars", "eval", "exec"} & set(code.co_names):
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

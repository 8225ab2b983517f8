"""What a trace shows of its function: the components that it reads, and how its angles wrap."""

from enum import IntEnum
from typing import NamedTuple

from .graph import Trace
from .simplify import finite_nodes

_JUMPS = {"arctan2", "remainder", "fmod", "floor_divide", "floor", "ceil", "trunc", "rint"}
_JUMPS |= {"less", "less_equal", "equal", "not_equal", "where", "copysign"}
_JUMPS |= {"reciprocal", "power", "tan"}  # at a pole, as in x / abs(x)


class Wrapping(IntEnum):
    """How a function's angle goes from one state to another."""

    NEVER = 0  # with no jump
    NEAREST = 1  # by less than a half turn, as a bearing does
    ANY = 2


class Facts(NamedTuple):
    """About one node."""

    reach: int = 0  # the leading components that it reads
    affine: bool = True
    wrapping: Wrapping = Wrapping.NEVER


def facts_of(trace: Trace) -> dict[int, Facts]:
    """Judge each node that counts."""
    graph, needed = trace.graph, trace.needed()
    finite, facts = finite_nodes(graph, needed), dict[int, Facts]()
    for index in needed:
        operation, operands, value = graph.nodes[index]
        varying = [facts[k] for k in operands if facts[k].reach]
        if operation == "state":
            facts[index] = Facts(value + 1)
        elif not varying or (
            operation == "multiply" and index in finite and 0 in map(graph.number, operands)
        ):
            facts[index] = Facts()
        else:
            divides = operation == "divide" and facts[operands[1]].reach > 0
            facts[index] = _combined("reciprocal" if divides else operation, varying)
    return facts


def _combined(operation: str, varying: list[Facts]) -> Facts:
    sums = operation in ("add", "subtract", "negative")
    scales = operation in ("multiply", "divide") and len(varying) == 1
    affine = all(facts.affine for facts in varying)
    wrapping = max(facts.wrapping for facts in varying)
    if operation in _JUMPS:
        # A straight line subtends less than a half turn.
        wrapping = Wrapping.NEAREST if operation == "arctan2" and affine else Wrapping.ANY
    elif wrapping and not (sums and len(varying) == 1):
        wrapping = Wrapping.ANY
    return Facts(max(facts.reach for facts in varying), affine and (sums or scales), wrapping)

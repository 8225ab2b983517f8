"""A graph as a C function."""

import math
import re
from collections.abc import Iterable

import numpy as np

from .._base.errors import InputError
from .._tracing.graph import Trace

_LIBRARY = {name: name for name in ("sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")}
_LIBRARY |= {name: name for name in ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p")}
_LIBRARY |= {name: name for name in ("floor", "ceil", "trunc", "rint", "fmod", "copysign", "cbrt")}
_LIBRARY |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan2", "sinh", "cosh", "tanh")}
_LIBRARY |= {"erf": "erf", "erfc": "erfc", "power": "pow", "absolute": "fabs"}
# As the interpreter of traces has them, corner values included. # is the suffix of float32.
_FORMS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "less": "{0} < {1} ? 1 : 0",
    "less_equal": "{0} <= {1} ? 1 : 0",
    "equal": "{0} == {1} ? 1 : 0",
    "not_equal": "{0} != {1} ? 1 : 0",
    "where": "{0} != 0 ? {1} : {2}",
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
    "scale": "{0} == 0 ? {0} : {0} * {1}",
    "is_index": "{0} >= 0 && {0} < {1} && rint#({0}) == {0} ? 1 : 0",
    "half_power": "sqrt#({0} == -(real)INFINITY ? -{0} : {0} + 0)",
    "sinc": "sin_over(PI * {0})",
    "logaddexp": "fmax#({0}, {1}) + log1p#({0} == {1} ? 1 : exp#(-fabs#({0} - {1})))",
    "remainder": "fmod#({0}, {1}) == 0 ? copysign#(0, {1}) : fmod#({0}, {1}) + "
    "((fmod#({0}, {1}) < 0) != ({1} < 0) ? {1} : 0)",
    "floor_divide": "{1} == 0 ? {0} / {1} : copysign#(rint#(({0} - fmod#({0}, {1})) / {1}) - "
    "(fmod#({0}, {1}) != 0 && (fmod#({0}, {1}) < 0) != ({1} < 0) ? 1 : 0), {0} / {1})",
}
_SIGNATURES = {
    "mean": ("x", "w"),
    "slope": ("x", "dx", "dw"),
    "noise": ("x",),
}


def literal(number: float, single: bool) -> str:
    """The shortest text that gives this number in the precision."""
    if not math.isfinite(number):
        return "(real)NAN" if math.isnan(number) else f"({'-' * (number < 0)}(real)INFINITY)"
    if single and abs(number) > float(np.finfo(np.float32).max):
        raise InputError(f"the model holds {number:g}, which overflows float32; export float64")
    text = f"{np.float32(number)}f" if single else repr(float(number))
    return f"({text})" if text[0] == "-" else text


def listed(entries: Iterable[str], indent: str = "    ") -> str:
    """Entries with commas, on lines that fit."""
    lines = [indent]
    for entry in entries:
        if len(lines[-1]) + len(entry) > 98:
            lines.append(indent)
        lines[-1] += f"{entry}, "
    return "\n".join(line.rstrip() for line in lines)


def function(
    name: str, role: str, trace: Trace, n: int, inputs: dict[str, str], single: bool
) -> str:
    """`inputs` has each one's identifier. A slope is taken where w is zero."""
    graph, texts, lines = trace.graph, dict[int, str](), list[str]()
    for index in trace.needed():
        operation, operands, value = graph.nodes[index]
        if operands:
            given = [texts[k] for k in operands]
            form = _FORMS.get(operation) or f"{_LIBRARY[operation]}#({', '.join(given)})"
            texts[index] = f"t{len(lines)}"
            lines.append(
                f"const real {texts[index]} = {form.format(*given)};".replace("#", "f" * single)
            )
        elif operation == "input":
            texts[index] = f"in->{inputs[value[0]]}[{value[1]}]"
        elif operation == "constant":
            texts[index] = literal(float.fromhex(value), single)
        elif operation == "state" and value >= n and role == "slope":
            texts[index] = literal(0, single)
        else:
            prefix = "d" * (operation == "seed")
            texts[index] = f"{prefix}x[{value}]" if value < n else f"{prefix}w[{value - n}]"
    lines += [f"out[{entry}] = {texts[node]};" for entry, node in enumerate(trace.results)]
    lines.append(
        "return 1;"
        if graph.number(trace.succeeds) == 1
        else f"return {texts[trace.succeeds]} != 0;"
    )
    body = "\n    ".join(lines)
    unused = [
        k for k in (*_SIGNATURES[role], "in") if not re.search(rf"(?<![\w>]){k}(\[|->)", body)
    ]
    body = "".join(f"(void){k};\n    " for k in unused) + body
    parameters = "".join(f"const real *{k}, " for k in _SIGNATURES[role])
    return f"static int {name}({parameters}const Inputs *in, real *out) {{\n    {body}\n}}\n"

"""Every public function of NumPy, called in several ways under `trace`, on awkward values."""

import contextlib
import itertools
import re
import warnings

import numpy as np
from programs import values

import sqrtslr as ss

# These touch files, settings or the terminal, or give memory that was never written.
UNFIT = re.compile(
    r"save.*|load.*|genfromtxt|from(file|regex|buffer|string)|tofile|dump|set(?!diff|xor).*|get.*"
    r"|show.*|.*print.*|info|test|who|source|lookfor|disp|deprecate.*|add_.*|rec.*from.*|empty.*"
    # And these ask about an array's storage, which under a trace holds objects.
    r"|.*share.*memory|byte.*|view|isfortran|can_cast|is.*(type|class_)|isrealobj"
)
# Each takes a function and two vectors of three. Its name lists the arguments: a scalar, vector
# or matrix, or the constants 1, a quantile, indices or a grid.
CALLS = {
    "s": lambda f, a, b: f(a[0]),
    "ss": lambda f, a, b: f(a[0], b[1]),
    "v": lambda f, a, b: f(a),
    "vv": lambda f, a, b: f(a, b),
    "vs": lambda f, a, b: f(a, b[0]),
    "vss": lambda f, a, b: f(a, b[0], b[1]),
    "v1": lambda f, a, b: f(a, 1),
    "vq": lambda f, a, b: f(a, 0.3),
    "vi": lambda f, a, b: f(a, [0, 2]),
    "vis": lambda f, a, b: f(a, [0, 2], b[0]),
    "gs": lambda f, a, b: f(np.array([-1.0, 0, 2]), a[0]),
    "m": lambda f, a, b: f(np.stack([a[:2], b[:2]])),
    "mm": lambda f, a, b: f(np.stack([a[:2], b[:2]]), np.stack([a[1:], b[1:]])),
    "m-axis": lambda f, a, b: f(np.stack([a[:2], b[:2]]), axis=1),
}
# A ufunc takes all shapes alike, so a few calls will do: for one operand, and for two.
CALLS_OF_UFUNCS = {
    "": (["s", "v"], ["ss", "vv"]),
    "reduce": ([], ["s", "v", "m-axis"]),
    "accumulate": ([], ["v"]),
    "outer": ([], ["vs"]),
    "reduceat": ([], ["vi"]),
    "at": (["vi"], ["vis"]),
}


def _rows(pool, tame):
    """A trace is checked at the first and last rows, so nothing is special in those."""
    rng = np.random.default_rng(0)
    alike = [[value] * 6 for value in pool]
    lone = [
        [*tame[:k], value, *tame[k + 1 :]] for k, value in itertools.product(range(4), pool[:3])
    ]
    return np.array([tame, *alike, *lone, *rng.choice(pool, (14, 6)), tame])


FLOATS = _rows([np.nan, np.inf, -np.inf, 0.0, -0.0, 2, -1.5], [0.3, 0.5, 0.8, 0.4, 0.6, 0.9])
INTEGERS = _rows([0, -2, 1, 3], [1, 2, 3, 2, 3, 4])
TRUTHS = _rows([False, True], [True] * 6)
# A state is finite, so its awkward values are made by a division.
_SIGNS = np.where(FLOATS == 0, np.copysign(1, FLOATS), np.isfinite(FLOATS))
STATES = np.hstack([np.nan_to_num(FLOATS, posinf=1, neginf=-1) + 0, _SIGNS])
# The states, the input, and how to get six operands from one row of each.
KINDS = {
    "x": (STATES, FLOATS, lambda x, u: x[:6] / x[6:]),
    "f": (STATES, FLOATS, lambda x, u: u.copy()),
    "i": (STATES[: len(INTEGERS)], INTEGERS, lambda x, u: u.copy()),
    "b": (STATES[: len(TRUTHS)], TRUTHS, lambda x, u: u.copy()),
}


def _public(owner):
    names = (name for name in dir(owner) if name[0] != "_" and not UNFIT.fullmatch(name))
    found = {name: getattr(owner, name) for name in names}
    return {k: v for k, v in found.items() if callable(v) and not isinstance(v, type)}


def _functions():
    """Map names to functions, each of which is written as a user would write it."""
    names = [*_public(np), *(f"linalg.{name}" for name in _public(np.linalg))]
    ufuncs = [k for k, v in _public(np).items() if isinstance(v, np.ufunc) and v.__name__ == k]
    names += map(".".join, itertools.product(ufuncs, filter(None, CALLS_OF_UFUNCS)))
    calls = {name: f"np.{name}(a, *b, **c)" for name in names}
    calls |= {f"ndarray.{name}": f"a.{name}(*b, **c)" for name in _public(np.ndarray)}
    return {name: eval(f"lambda a, *b, **c: {call}", {"np": np}) for name, call in calls.items()}


FUNCTIONS = _functions()
FACTORING = ("linalg.solve", "linalg.inv", "linalg.det", "linalg.cholesky")


def _entries(result):
    if isinstance(result, tuple | list):
        return [entry for part in result for entry in _entries(part)]
    return list(np.ravel(result)[:9])  # `linspace` and its kind go on in the same way


def _coded(numbers):
    """A result must be finite, so say apart where it is not."""
    kinds = 1.0 * (numbers == np.inf) - 1.0 * (numbers == -np.inf) + 2.0 * (numbers != numbers)
    return np.concatenate([kinds, np.where(kinds, 0, numbers)])


def _decoded(rows):
    kinds, numbers = np.split(rows, 2, axis=1)
    return np.select([kinds == 1, kinds == -1, kinds == 2], [np.inf, -np.inf, np.nan], numbers)


def _on_numbers(computed, x, u):
    """NumPy's result, or None unless that is some real numbers."""
    with contextlib.suppress(Exception):
        result = np.array(computed(x, u))
        if result.dtype.kind in "biuf" and result.ndim == 1 and result.size:
            return result
    return None


def _raises(computed, x, u):
    try:
        computed(x, u)
    except (IndexError, np.linalg.LinAlgError):
        return True
    except Exception:
        pass
    return False


def _agrees(found, expected):
    if expected is None or len(expected) != len(found):
        return False
    if found.tolist() == expected.tolist():
        return True
    # Of truth values NumPy's elementary functions give float16.
    slack = 16 * np.finfo(expected.dtype if expected.dtype.kind == "f" else float).eps
    near = np.isfinite(expected) & (abs(found - expected) <= slack * (1.0 + abs(expected)))
    return (near | (found == expected) | (np.isnan(found) & np.isnan(expected))).all()


def verdict(name, call, kind):
    """Say "right", "refused" or how it is wrong; None if NumPy does not take such a call."""
    states, inputs, operands = KINDS[kind]
    function = FUNCTIONS[name]

    def computed(x, u):
        both = operands(x, u)
        a, b = both[:3], both[3:]
        result = CALLS[call](function, a, b)
        if name.endswith("argpartition"):  # Only the entries asked for have a fixed place.
            return _entries(a[result[1 if call == "v1" else [0, 2]]])
        return _entries(both if result is None else result)  # which it then changed in place

    def traced(x, u):
        return _coded(np.array([1.0 * entry for entry in computed(x, u)]))

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _on_numbers(computed, states[0], inputs[0]) is None:
            return None
        # Where NumPy raises, so may the program.
        kept = [not _raises(computed, x, u) for x, u in zip(states, inputs, strict=True)]
        states, inputs = states[kept], inputs[kept]
        try:
            found = _decoded(values(traced, states, u=inputs))
        except (ss.ModelError, ss.InputError) as error:
            refused = "cannot be traced" in str(error) or "not a whole number" in str(error)
            return "refused" if refused else f"it fails: {error}"
        for x, u, row in zip(states, inputs, found, strict=True):
            expected = _on_numbers(computed, x, u)
            if expected is None or _agrees(row, expected):
                continue
            # Arithmetic on integers and truth values is that of floats, as the manual says.
            is_arithmetic = expected.dtype != bool or name.endswith(".at")
            if is_arithmetic and _agrees(row, _on_numbers(computed, x, 1.0 * u)):
                continue
            # BLAS takes zero times a vector for zero, whatever that holds.
            if name.endswith(("dot", "inner")) and call == "vs" and operands(x, u)[3] == 0:
                continue
            # LAPACK promises nothing of a matrix that is not finite.
            if name in FACTORING and not np.isfinite(operands(x, u)).all():
                continue
            return f"at {operands(x, u)} it gives {row}, for {expected}"
    return "right"


def cases(name):
    """List the ways to call a function."""
    ufunc, _, method = name.partition(".")
    calls = CALLS
    if isinstance(ufunc := getattr(np, ufunc), np.ufunc) and (method or not ufunc.signature):
        calls = CALLS_OF_UFUNCS[method][ufunc.nin - 1]
    return list(itertools.product(calls, KINDS))

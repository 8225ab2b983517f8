"""Numbers and arrays that record what NumPy and Python do with them."""

import functools
import numbers
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._core.bindings.maps import OPERATIONS
from .frames import instruction
from .graph import OUTLIVED, Graph, Term, Untraceable, require
from .indexing import is_traced, read, write
from .ordering import METHODS, ranked
from .rewrites import REWRITES

FLOAT_ARRAY = (
    "it stores a traced value in an array of floats that tracing cannot replace; make that array "
    "with np.zeros_like(x) or np.zeros(shape, x.dtype)"
)
_FLOAT = (
    "it hands a traced value to code that needs a float, and that tracing cannot enter; write "
    "that with NumPy's elementary functions, or drop trace"
)
_INDEX = (
    "it uses a traced value as the length of a loop, or as an index of what is not an array; fix "
    "the length, or index np.array(...)"
)
_UNSET = "it uses None, or an entry of an empty array, as a number"
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_or": False, "logical_and": True}
_COMPARISONS = ("less", "less_equal", "equal", "not_equal", "is_index")
_TAKE_DEFAULTS = {"out": None, "mode": "raise"}
_ORDERS = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}


class Symbol(Term):
    """A number that is known only as a node of a graph."""

    __slots__ = ("is_truth",)
    __hash__ = None  # type: ignore[assignment]
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, index: int, is_truth: bool = False) -> None:
        self.graph, self.index, self.is_truth = graph, index, is_truth

    def __bool__(self) -> bool:
        return self.graph.decide(self.index)

    def __float__(self) -> float:
        if self.is_truth:
            return float(bool(self))
        stores = instruction(sys._getframe(1)).startswith("STORE")
        raise Untraceable(FLOAT_ARRAY if stores else _FLOAT)

    def __int__(self) -> int:
        return int(bool(self)) if self.is_truth else self.__index__()

    def __index__(self) -> NoReturn:
        self.graph.hidden = Untraceable(_INDEX)
        raise self.graph.hidden

    def __getitem__(self, key: Any) -> Any:
        return as_array(self)[key]

    def __iter__(self) -> NoReturn:
        raise TypeError("a traced number is not iterable")

    def __round__(self, digits: int = 0) -> Any:
        return apply("rint", apply("multiply", self, 10.0**digits)) / 10.0**digits

    def __floor__(self) -> Any:
        return _whole("floor", self)

    def __ceil__(self) -> Any:
        return _whole("ceil", self)

    def __trunc__(self) -> Any:
        return _whole("trunc", self)

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<traced value>"

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **keywords: Any) -> Any:
        # NumPy's own scalars compare themselves with a symbol this way.
        if ufunc.__name__ in _ORDERS.values() and method == "__call__" and not keywords:
            result = ranked(ufunc.__name__, args[0], args[1], sys._getframe(1))
            if result is not None:
                return result
        return _through_ufunc(ufunc, method, args, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return _through_function(function, args, keywords)

    def __getattr__(self, name: str) -> Any:
        """Serve the methods that NumPy calls on objects, and those of its own scalars."""
        if (name in _ELEMENTARY or name in _COMPOSED) and name != "clip":
            return functools.partial(apply, name, self)
        if name.startswith("_") or name == "dtype":
            raise AttributeError(name)
        return getattr(as_array(self), name)


numbers.Real.register(Symbol)  # for np.isscalar


class Symbols(np.ndarray[Any, Any]):
    """An array of symbols and plain numbers."""

    # The array and the traced key that this is a copy of, where NumPy would have given a view.
    # Such a copy is read-only but for assignment, since no other write would reach the array.
    source: tuple[Any, Any] | None = None

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **keywords: Any) -> Any:
        return _through_ufunc(ufunc, method, args, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return _through_function(function, args, keywords)

    def __getitem__(self, key: Any) -> Any:
        return picked(self, key) if holds_symbols(key) else adopted(super().__getitem__(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., np.where(key, value, self)
        if self.source is None:
            self._store(_decided(key), value)
            return
        self.flags.writeable = True
        self._store(_decided(key), value)
        self.flags.writeable = False
        array, place = self.source
        array[place] = self

    def _store(self, key: Any, value: Any) -> None:
        if is_traced(key):
            write(np.asarray(self), key, value)
        else:
            super().__setitem__(key, value)

    def astype(self, dtype: Any, *args: Any, **keywords: Any) -> Any:
        """Truth values are decided, a path at a time, so that the result is of that type."""
        numbers = any(type(entry) is Symbol and not entry.is_truth for entry in self.flat)
        if numbers and np.dtype(dtype).kind in "fiu":
            return cast(self.copy(), dtype)
        return super().astype(dtype, *args, **keywords)

    def take(self, indices: Any, axis: Any = None, *args: Any, **keywords: Any) -> Any:
        """Take traced indices too."""
        if not holds_symbols(indices) or args or keywords not in ({}, _TAKE_DEFAULTS):
            return super().take(indices, axis, *args, **keywords)
        indices = adopted(1 * as_array(indices))
        if axis is None:
            return self.ravel()[indices]
        return self[(slice(None),) * range(self.ndim)[axis] + (indices,)]


def picked(array: Any, key: Any) -> Any:
    """Index an array of numbers or symbols by a key that holds symbols."""
    entries, key = np.asarray(array), _decided(key)
    if not is_traced(key):
        return adopted(entries[key])
    result = adopted(read(entries, key))
    if type(result) is Symbols and not any(map(np.ndim, key)):
        result.source, result.flags.writeable = (array, key), False
    return result


def _decided(key: Any) -> Any:
    """Follow each way that a mask can come out."""
    parts = []
    for part in key if isinstance(key, tuple) else (key,):
        if holds_symbols(part) and not isinstance(part, slice):
            part = as_array(part)
            part = np.asarray(part).astype(bool) if _is_mask(part) else part
        parts.append(part)
    return tuple(parts)


def _is_mask(key: Any) -> bool:
    return isinstance(key, Symbols) and all(map(_is_truth, key.flat))


def as_array(value: Any) -> Any:
    """Make an array of symbols from one, or from sequences that hold some."""
    return np.array(value, object).view(Symbols)


def adopted(value: Any) -> Any:
    """Make the arrays of objects in what NumPy has returned record their use again."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return type(value)(map(adopted, value)) if type(value) in (tuple, list) else value


def holds_symbols(value: Any) -> bool:
    """Whether this is a symbol, an array of objects, or a sequence or slice with either in it."""
    if type(value) is slice:
        value = value.start, value.stop, value.step
    if isinstance(value, tuple | list):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol) or (isinstance(value, np.ndarray) and value.dtype == object)


def cast(value: Any, dtype: Any) -> Any:
    """Convert symbols as if to this type of number. What needs no change is not copied."""
    dtype = np.dtype(dtype)
    if dtype not in (np.float64, np.int64, np.int32):
        raise Untraceable(f"it converts a traced value to {dtype}; leave it as float64")
    if dtype.kind == "f" and not any(map(_is_truth, np.asarray(value, object).flat)):
        return value

    def convert(entry: Any) -> Any:
        return 1.0 * entry if dtype.kind == "f" or _is_truth(entry) else _whole("trunc", entry)

    return adopted(np.frompyfunc(convert, 1, 1)(np.asarray(value, object)))


def _whole(rounding: str, value: Any) -> Any:
    """An integer is finite, and its zero has no sign."""
    require(apply("isfinite", value))
    return record(rounding, value) + 0.0


def node_of(graph: Graph, value: Any) -> int:
    """Find or add the node of a symbol or a real number."""
    if type(value) is Symbol:
        if value.graph is not graph:
            raise Untraceable(OUTLIVED)
        return value.index
    if isinstance(value, float | numbers.Real | np.bool_):
        return graph.constant(float(value))
    if isinstance(value, np.ndarray) and not value.ndim:
        return node_of(graph, value.item())
    if value is None:
        raise Untraceable(_UNSET)
    raise Untraceable(f"it computes with a {type(value).__name__}; use real numbers alone")


def record(operation: str, *operands: Any) -> Any:
    """Apply one of the core's operations to numbers, of which some may be symbols."""
    for operand in operands:
        if type(operand) is Symbol:
            graph = operand.graph
            index = graph.add(operation, *[node_of(graph, each) for each in operands])
            return Symbol(graph, index, operation in _COMPARISONS)
    if any(operand is None for operand in operands):
        raise Untraceable(_UNSET)
    # Beside a symbol in an array, an integer stands for a float.
    return on_numbers(operation)(*(float(k) if _is_integer(k) else k for k in operands))


@functools.cache
def on_numbers(operation: str) -> Callable[..., Any]:
    """Find NumPy's own function for an operation."""
    if operation in _NOT_IN_NUMPY:
        return _NOT_IN_NUMPY[operation]
    if operation.startswith("erf"):
        import scipy.special

        return getattr(scipy.special, operation)  # type: ignore[no-any-return]
    return getattr(np, operation)  # type: ignore[no-any-return]


def apply(name: str, *operands: Any) -> Any:
    """Do as NumPy's function of this name does to numbers."""
    return _COMPOSED[name](*operands) if name in _COMPOSED else record(name, *operands)


def _is_truth(value: Any) -> bool:
    return value.is_truth if type(value) is Symbol else isinstance(value, bool | np.bool_)


def _is_integer(value: Any) -> bool:
    return type(value) is int or isinstance(value, np.integer)


def _truth(value: Any) -> Any:
    return value if _is_truth(value) else record("not_equal", value, 0)


def _marked(value: Any) -> Any:
    return Symbol(value.graph, value.index, True) if type(value) is Symbol else bool(value)


def where(condition: Any, chosen: Any, other: Any) -> Any:
    """Choose between two numbers."""
    if type(condition) is not Symbol:
        return chosen if condition else other
    result = record("where", condition, chosen, other)
    return _marked(result) if _is_truth(chosen) and _is_truth(other) else result


def _or_logical(operation: str, logical: str) -> Callable[..., Any]:
    """Of two truth values, this gives another."""
    return lambda a, b: (
        apply(logical, a, b) if _is_truth(a) and _is_truth(b) else record(operation, a, b)
    )


def _add(a: Any, b: Any) -> Any:
    # NumPy would take "or", unless these stood for floats in an array, or were terms of a sum.
    if _is_truth(a) and _is_truth(b) and Symbol in (type(a), type(b)):
        if a is False or b is False:  # The two readings agree.
            return b if a is False else a
        raise Untraceable("it adds two truth values; write a | b for either, or 1 * a + b")
    return record("add", a, b)


def _sum(a: Any, b: Any) -> Any:
    """A sum counts truth values."""
    return record("add", int(a) if isinstance(a, bool | np.bool_) else a, b)


def _bitwise(logical: str) -> Callable[..., Any]:
    def operation(*operands: Any) -> Any:
        if not all(map(_is_truth, operands)):
            raise Untraceable("it applies &, |, ^ or ~ to a number; compare it first")
        return apply(logical, *operands)

    return operation


def _sign(a: Any) -> Any:
    return where(a > 0, 1.0, where(a < 0, -1.0, abs(a)))


_NOT_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "half_power": lambda a: np.sqrt(np.where(a == -np.inf, np.inf, a + 0)),
    "scale": lambda a, b: np.where(a == 0, a, a * b),
    "is_index": lambda a, b: (a >= 0) & (a < b) & (np.rint(a) == a),
}
_ELEMENTARY = {*OPERATIONS[OPERATIONS.index("add") :], "sin", "cos"}
_COMPOSED: dict[str, Callable[..., Any]] = {
    "add": _add,
    "multiply": _or_logical("multiply", "logical_and"),
    "maximum": _or_logical("maximum", "logical_or"),
    "minimum": _or_logical("minimum", "logical_and"),
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: record("divide", 1.0, a),
    "fabs": abs,
    "float_power": lambda a, b: record("power", a, b),
    "arctan": lambda a: record("arctan2", a, 1.0),
    "deg2rad": lambda a: a * (np.pi / 180),
    "radians": lambda a: a * (np.pi / 180),
    "rad2deg": lambda a: a * (180 / np.pi),
    "degrees": lambda a: a * (180 / np.pi),
    "expit": lambda a: 1 / (1 + record("exp", -a)),
    "logit": lambda a: record("log", record("divide", a, 1 - a)),
    "sign": _sign,
    "heaviside": lambda a, at_zero: where(a == 0, at_zero, where(a < 0, 0.0, _sign(a))),
    "fmax": lambda a, b: where(a != a, b, where(b > a, b, a)),
    "fmin": lambda a, b: where(a != a, b, where(b < a, b, a)),
    "clip": lambda a, low, high: record("minimum", record("maximum", a, low), high),
    "where": where,
    "greater": lambda a, b: record("less", b, a),
    "greater_equal": lambda a, b: record("less_equal", b, a),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
    "signbit": lambda a: record("copysign", 1.0, a) < 0,
    "logical_not": lambda a: record("equal", a, 0),
    "logical_and": lambda a, b: _marked(record("minimum", _truth(a), _truth(b))),
    "logical_or": lambda a, b: _marked(record("maximum", _truth(a), _truth(b))),
    "logical_xor": lambda a, b: record("not_equal", _truth(a), _truth(b)),
    "bitwise_and": _bitwise("logical_and"),
    "bitwise_or": _bitwise("logical_or"),
    "bitwise_xor": _bitwise("logical_xor"),
    "invert": _bitwise("logical_not"),
}


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if reflected else operands
        if any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
            return on_numbers(name)(*operands)
        return apply(name, *operands)

    return method


def _order(name: str) -> Callable[..., Any]:
    plain = _operator(name)

    def method(a: Symbol, b: Any) -> Any:
        result = ranked(name, a, b, sys._getframe(1))
        return plain(a, b) if result is None else result

    return method


def _ranking(name: str) -> Callable[..., Any]:
    """Give an array's method a frame of its name, which `ranked` finds however it was called."""

    def method(self: Symbols, *args: Any, **keywords: Any) -> Any:
        return getattr(np.ndarray, name)(self, *args, **keywords)

    method.__code__ = method.__code__.replace(co_name=name)
    return method


for _name in METHODS:
    setattr(Symbols, _name, _ranking(_name))
for _name, _ufunc in _ORDERS.items():
    setattr(Symbol, f"__{_name}__", _order(_ufunc))
for _name, _ufunc in {
    **{"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"},
    **{"mod": "remainder", "floordiv": "floor_divide", "divmod": "divmod"},
    **{"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"},
}.items():
    setattr(Symbol, f"__{_name}__", _operator(_ufunc))
    setattr(Symbol, f"__r{_name}__", _operator(_ufunc, reflected=True))
for _name, _ufunc in {
    **{"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"},
    **{"eq": "equal", "ne": "not_equal"},
}.items():
    setattr(Symbol, f"__{_name}__", _operator(_ufunc))
_COMPOSED["divmod"] = lambda a, b: (record("floor_divide", a, b), record("remainder", a, b))


def _plain(value: Any) -> Any:
    return np.asarray(value, object) if holds_symbols(value) or type(value) is Symbols else value


@functools.cache
def _elementwise(name: str, count: int, method: str = "__call__") -> Any:
    if name not in _ELEMENTARY and name not in _COMPOSED:
        raise Untraceable(f"it calls {name}, which is not among the functions that can be traced")
    is_sum = name == "add" and method in ("reduce", "accumulate")
    function = _sum if is_sum else functools.partial(apply, name)
    results = 2 if name == "divmod" else 1
    ufunc = np.frompyfunc(function, count, results, identity=_IDENTITIES.get(name))
    return getattr(ufunc, method)


def _through_ufunc(ufunc: Any, method: str, args: Any, keywords: dict[str, Any]) -> Any:
    (out, *_), name = keywords.pop("out", (None,)), ufunc.__name__
    keywords.pop("dtype", None)
    if out is not None and out.dtype != object:
        raise Untraceable(FLOAT_ARRAY)
    if keywords.get("where", True) is True:
        keywords.pop("where", None)
    # A reduction of objects hands a lone entry back as it came.
    if (name, method) == ("hypot", "reduce"):
        keywords.setdefault("initial", 0.0)
    elif method in ("reduce", "accumulate", "reduceat") and name.startswith("logical"):
        args = np.frompyfunc(_truth, 1, 1)(_plain(args[0])), *args[1:]
    mask = keywords.pop("where", None) if method == "__call__" else None
    function = getattr(ufunc, method) if ufunc.signature else _elementwise(name, ufunc.nin, method)
    result = adopted(function(*map(_plain, args), **keywords))
    if out is None:
        return result
    out[...] = result if mask is None else np.where(mask, result, adopted(out))
    return out


def _through_function(function: Any, args: Any, keywords: dict[str, Any]) -> Any:
    name = function.__name__
    if (name, len(args)) in (("where", 3), ("sinc", 1)):
        return adopted(_elementwise(name, len(args))(*map(_plain, args)))
    args = [as_array(each) if type(each) is Symbol else each for each in args]
    keywords = {k: as_array(each) if type(each) is Symbol else each for k, each in keywords.items()}
    if name in REWRITES:
        return adopted(REWRITES[name](function, *args, **keywords))
    # What takes `like=` is its own implementation, and comes here without that argument.
    result = getattr(function, "_implementation", function)(*args, **keywords)
    return result if name == "empty_like" else adopted(result)

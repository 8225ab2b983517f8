"""Turning what users pass into plain arrays and numbers, or a clear error."""

import datetime
import math
import operator
import os
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.bindings.maps import COMPONENT_LIMIT
from .containers import is_missing, is_real, is_uneven, stacked, values_of
from .errors import InputError, LimitError
from .frames import axis_names, columns_of, is_series, is_table, pandas_index

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]

FLOAT32 = np.dtype(np.float32)
FLOAT64: np.dtype[Any] = np.dtype(np.float64)
MAX_COMPONENTS = COMPONENT_LIMIT
MAX_NUMBERS = 2**44
MAX_COUNT = 2**31 - 1
_SECOND = np.timedelta64(1, "s")
_PLAIN = list, tuple, float, int, np.ndarray, np.generic
_NOT_REAL = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates"}
# While a fit's build is traced: makes an array of an argument that holds symbols, or gives None.
SYMBOLS: ContextVar[Callable[[object], Array | None] | None] = ContextVar("symbols", default=None)


def _symbols_in(value: object) -> Array | None:
    gather = SYMBOLS.get()
    return gather and gather(value)


def plain_array(value: object, name: str) -> Array:
    """Convert to an array of any kind, with NaN for masked and missing numbers."""
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return value
    if not isinstance(value, _PLAIN) and is_table(value) and pandas_index(value) is None:
        return side_by_side(value, name)  # Their own conversions would turn dates into numbers.
    array = values_of(value)
    if array.dtype.kind != "O":
        return array
    if isinstance(value, list | tuple) and is_uneven(array):
        raise InputError(f"{name} must be rectangular, but its rows differ in length")
    if not all(is_real(item) or is_missing(item) for item in array.flat):
        return array
    try:
        flat = [np.nan if is_missing(item) else item for item in array.flat]
        return np.array(flat, FLOAT64).reshape(array.shape)
    except OverflowError:
        raise InputError(f"{name} holds a number too large for float64") from None


def side_by_side(table: Any, name: str) -> Array:
    """Join a table's or a dict's columns along a last axis. A column may hold vectors."""
    given = columns_of(table)
    columns = [real_array(column, f"column {key!r} of {name}") for key, column in given]
    if isinstance(table, np.ndarray | np.void):
        axes = table.ndim
    elif shared := axis_names(table):
        axes = len(shared) - 1
    elif any(is_series(column) for _, column in given):
        axes = 1
    else:  # Arrays of shape (B, T) are a batch, and numbers are one step.
        depths = [c.ndim - (c.shape[1:] == (1,)) for c in columns]
        axes = min((depth for depth in depths if depth), default=0)
    if len({column.shape[:axes] for column in columns}) != 1:
        shapes = ", ".join(f"{key!r} {c.shape}" for (key, _), c in zip(given, columns, strict=True))
        raise InputError(f"the columns of {name} must have one shape, got {shapes or 'none'}")
    parts = [c.reshape(*c.shape[:axes], math.prod(c.shape[axes:])) for c in columns]
    return np.concatenate(parts, axis=-1)


def in_seconds(array: Array) -> Array | None:
    """Convert durations of any kind, with NaN for those that are missing; else return None."""
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"durations of type {array.dtype} have no fixed length in seconds")
        return np.asarray(array / _SECOND)
    durations = datetime.timedelta, np.timedelta64
    if array.dtype.kind != "O" or not any(isinstance(item, durations) for item in array.flat):
        return None
    flat = []
    for item in array.flat:
        if isinstance(item, durations):
            second = datetime.timedelta(seconds=1) if type(item) is datetime.timedelta else _SECOND
            flat.append(item / second)  # NumPy 1 cannot divide Python's by its own.
        elif is_missing(item):
            flat.append(np.nan)
        else:
            return None
    return np.array(flat, FLOAT64).reshape(array.shape)


def timed(value: object, name: str) -> object:
    """Put durations in seconds, and leave anything else as it is."""
    if type(value) is float or _symbols_in(value) is not None:
        return value
    seconds = in_seconds(plain_array(value, name))
    return value if seconds is None else seconds


def real_array(value: object, name: str) -> Array:
    """Convert to an aligned float32 or float64 array, with no copy if it is one already."""
    if type(value) is np.ndarray and value.dtype in (FLOAT64, FLOAT32) and value.flags.aligned:
        return value
    array = plain_array(value, name)
    if array.dtype.kind == "O":
        array = plain_array(stacked(array), name)
    kind = array.dtype.kind
    if kind == "m":
        raise InputError(f"{name} must hold real numbers, got durations; convert them to seconds")
    if kind not in "biuf":
        came = _NOT_REAL.get(kind, f"dtype {array.dtype}")
        if kind == "O":
            odd = next(item for item in array.flat if not (is_missing(item) or is_real(item)))
            came = f"{type(odd).__name__} {odd!r:.40}"
        raise InputError(f"{name} must hold real numbers, got {came}")
    single = kind == "f" and array.itemsize == 4
    if array.itemsize > 8 and (np.isfinite(array) & (abs(array) > np.finfo(FLOAT64).max)).any():
        raise InputError(f"{name} holds a number too large for float64")
    return np.require(array, FLOAT32 if single else FLOAT64, "A")


def finite_array(value: object, name: str) -> Array:
    """Copy into a C-ordered, read-only array whose entries are all finite, or else symbols."""
    if (symbols := _symbols_in(value)) is not None:
        return symbols
    array = np.array(real_array(value, name), order="C")
    if not all_finite(array):
        raise InputError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return frozen(array)


def all_finite(array: Array) -> bool:
    """Test quickly: for a few numbers, ``all`` is slower than counting."""
    return int(np.count_nonzero(np.isfinite(array))) == array.size


def frozen(array: Array) -> Array:
    """Make an array that the package owns read-only."""
    array.setflags(write=False)
    return array


def require_float32_range(array: Array, name: str, *, factor: bool = False) -> None:
    """Refuse what float32 would make infinite or, in a factor's whole row, zero."""
    sizes = np.abs(array).max(axis=-1, initial=0) if array.ndim else np.abs(array)
    limits = np.finfo(FLOAT32)
    if np.any(sizes > float(limits.max)):
        raise InputError(
            f"{name} holds {np.max(sizes):g}, too large for float32; use float64 or other units"
        )
    if factor and np.any((sizes > 0) & (sizes < float(limits.tiny))):
        raise InputError(f"{name} is too small for float32; use float64 or other units")


def require_addressable(name: str, *shape: int) -> None:
    """Refuse an array that no machine could hold."""
    if math.prod(max(1, length) for length in shape) > MAX_NUMBERS:
        raise LimitError(f"{name} would have shape {shape}, above the limit of 2**44 numbers")


def require_memory(name: str, size: int) -> None:
    """Refuse what needs more bytes than the machine has, which would only fail later."""
    if hasattr(os, "sysconf") and size > 2**28:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if size > memory > 0:
            raise LimitError(
                f"{name} would take {size / 2**30:,.0f} GiB, above the limit of this machine's "
                f"memory, {memory / 2**30:,.0f} GiB"
            )


def count(value: object, name: str, least: int = 1, most: int = MAX_COUNT) -> int:
    """Check for an integer in a range."""
    if type(value) is int and least <= value <= most:
        return value
    try:
        number = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"{name} must be an integer, got {value!r}") from None
    if number < least or isinstance(value, bool):
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")
    if number > most:
        raise LimitError(f"{name} is {number}, above the limit of {most}")
    return number


def number(value: object, name: str) -> float:
    """Check for one finite number."""
    if (type(value) is float or type(value) is int) and abs(value) < 1e300:
        return float(value)
    array = finite_array(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number, got shape {array.shape}")
    return float(array)


def flag(value: object, name: str) -> bool:
    """Check for True or False."""
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(value: object, name: str, allowed: tuple[str, ...]) -> str:
    """Check for one of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value


def instance(value: object, name: str, kind: type) -> None:
    """Check for an object of one of the package's classes."""
    if not isinstance(value, kind):
        came = f"the class {value.__name__}; call it" if isinstance(value, type) else None
        raise InputError(f"{name} must be a {kind.__name__}, got {came or type(value).__name__}")


def _listed(value: Any) -> list[Any]:
    is_scalar = not isinstance(value, Iterable) or getattr(value, "ndim", None) == 0
    return [value] if is_scalar else list(value)


def indices(value: object, name: str) -> tuple[int, ...]:
    """Check for one index of a component, or a sequence of distinct ones."""
    if type(value) is tuple and not value:
        return ()
    items = _listed(value)
    found = tuple(count(item, f"each of {name}", 0, MAX_COMPONENTS) for item in items)
    if len(set(found)) < len(found):
        raise InputError(f"{name} must be distinct, got {found}")
    return found


def names(value: object, name: str) -> list[str]:
    """Check for one string, or a sequence of them."""
    items = [value] if isinstance(value, str) else _listed(value)
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{name} must be strings, got {value!r:.60}")
    return [str(item) for item in items]


def is_single(dtype: object, mean: Array, y: Array | None = None) -> bool:
    """Whether to work in float32: as `dtype` says, or else if the arrays given are."""
    if dtype is None:
        return mean.itemsize == 4 and (y is None or y.itemsize == 4)
    try:
        chosen = np.dtype(dtype)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        chosen = np.dtype(object)
    if chosen not in (FLOAT32, FLOAT64):
        raise InputError(f"dtype must be float32 or float64, got {dtype!r}")
    return bool(chosen == FLOAT32)


def generator(rng: object) -> np.random.Generator:
    """Make a random generator from a seed, or pass one through."""
    try:
        if isinstance(rng, np.ndarray | np.generic) and rng.dtype.kind in "mM":
            raise TypeError
        return np.random.default_rng(rng)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed or a numpy Generator, got {rng!r}") from None

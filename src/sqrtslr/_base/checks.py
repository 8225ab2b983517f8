"""Turning what users pass into plain arrays and numbers, or a clear error."""

import datetime
import math
import numbers
import operator
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.doors import COMPONENT_LIMIT
from .errors import InputError, LimitError
from .frames import column_names, pandas_index

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]

FLOAT32 = np.dtype(np.float32)
FLOAT64: np.dtype[Any] = np.dtype(np.float64)
MAX_COMPONENTS = COMPONENT_LIMIT
MAX_NUMBERS = 2**44
MAX_COUNT = 2**31 - 1
_NOT_REAL = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates"}


def plain_array(value: object, name: str) -> Array:
    """Convert to an array of any kind, with NaN for masked and missing numbers."""
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return value
    if pandas_index(value) is None and not isinstance(value, np.ndarray | np.void):
        # Their own conversions would turn dates into numbers.
        names = None if isinstance(value, list | tuple | float | int) else column_names(value)
        if names is not None:
            return side_by_side(value, names, name)
    if isinstance(value, list | tuple) and any(isinstance(v, np.ma.MaskedArray) for v in value):
        value = [plain_array(item, name) for item in value]
    if isinstance(value, np.ma.MaskedArray):
        if value.dtype.kind in "biuO" and np.ma.is_masked(value):
            value = value.astype(object)
        value = np.ma.filled(value, np.nan) if value.dtype.kind in "fO" else np.ma.getdata(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be rectangular, but its rows differ in length") from None
    if array.dtype.kind == "O":
        flat = [np.nan if _is_gap(item) else item for item in array.flat]
        if all(_is_real(item) for item in flat):
            try:
                array = np.array(flat, dtype=FLOAT64).reshape(array.shape)
            except OverflowError:
                raise InputError(f"{name} holds a number too large for float64") from None
    return array


def side_by_side(table: Any, names: list[Any], name: str) -> Array:
    """Join named columns of numbers along a last axis."""
    columns = [real_array(table[key], f"column {key!r} of {name}") for key in names]
    if isinstance(table, np.ndarray | np.void):
        # A field of a structured array may hold several numbers.
        leading = table.ndim
        return np.concatenate(
            [c.reshape(*c.shape[:leading], math.prod(c.shape[leading:])) for c in columns], axis=-1
        )
    columns = [c[:, 0] if c.shape[1:] == (1,) else c for c in columns]
    if len({column.shape for column in columns}) != 1:
        shapes = ", ".join(f"{key!r} {c.shape}" for key, c in zip(names, columns, strict=True))
        raise InputError(f"the columns of {name} must have one shape, got {shapes or 'none'}")
    return np.stack(columns, axis=-1)


def in_seconds(array: Array) -> Array | None:
    """Convert durations of any kind, with NaN for those that are missing; else return None."""
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"durations of type {array.dtype} have no fixed length in seconds")
        return np.asarray(array / np.timedelta64(1, "s"))
    durations = datetime.timedelta, np.timedelta64
    if array.dtype.kind != "O" or not any(isinstance(item, durations) for item in array.flat):
        return None
    flat = []
    for item in array.flat:
        if isinstance(item, durations):
            flat.append(item / np.timedelta64(1, "s"))
        elif _is_gap(item) or type(item).__name__ == "NaTType":
            flat.append(np.nan)
        else:
            return None
    return np.array(flat, FLOAT64).reshape(array.shape)


def timed(value: object, name: str) -> object:
    """Put durations in seconds, and leave anything else as it is."""
    if type(value) is float:
        return value
    seconds = in_seconds(plain_array(value, name))
    return value if seconds is None else seconds


def _is_gap(item: object) -> bool:
    return item is None or type(item).__name__ in ("NAType", "MaskedConstant")


def _is_real(item: object) -> bool:
    # Decimal is a Number but not Complex, let alone Real.
    if isinstance(item, numbers.Complex):
        return isinstance(item, numbers.Real) and not isinstance(item, np.timedelta64)
    return isinstance(item, numbers.Number | np.bool_)


def real_array(value: object, name: str) -> Array:
    """Convert to an aligned float32 or float64 array, with no copy if it is one already."""
    if type(value) is np.ndarray and value.dtype in (FLOAT64, FLOAT32) and value.flags.aligned:
        return value
    array = plain_array(value, name)
    kind = array.dtype.kind
    if kind == "m":
        raise InputError(f"{name} must hold real numbers, got durations; convert them to seconds")
    if kind not in "biuf":
        came = _NOT_REAL.get(kind, f"dtype {array.dtype}")
        if kind == "O":
            odd = next(item for item in array.flat if not (_is_gap(item) or _is_real(item)))
            came = f"{type(odd).__name__} {odd!r:.40}"
        raise InputError(f"{name} must hold real numbers, got {came}")
    single = kind == "f" and array.itemsize == 4
    if array.itemsize > 8 and (np.isfinite(array) & (abs(array) > np.finfo(FLOAT64).max)).any():
        raise InputError(f"{name} holds a number too large for float64")
    return np.require(array, FLOAT32 if single else FLOAT64, "A")


def finite_array(value: object, name: str) -> Array:
    """Copy into a C-ordered, read-only array whose entries are all finite."""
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

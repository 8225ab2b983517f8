"""Arrays of plain numbers in a traced function, and its calls of NumPy and SciPy."""

import sys
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from .attempts import RETRY, Filled
from .frames import is_users
from .graph import Untraceable
from .scalars import Conversion
from .symbols import Symbol, Symbols, adopted, cast, holds_symbols, picked


class Numbers(np.ndarray[Any, Any]):
    """An array that takes a traced index, and knows its origin in case it is given a symbol."""

    origin: Hashable

    def __array_finalize__(self, source: Any) -> None:
        self.origin = getattr(source, "origin", None)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **keywords: Any) -> Any:
        return call(getattr(ufunc, method), *args, **keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if Symbol in types or Symbols in types:
            return NotImplemented
        return super().__array_function__(function, types, args, keywords)

    def __getitem__(self, key: Any) -> Any:
        if not holds_symbols(key):
            return super().__getitem__(key)
        result = picked(self, key)
        return tracked(result, self.origin) if type(result) is np.ndarray else result

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype.kind != "b" and self.dtype != float and _has_traced_number(value):
            raise Untraceable(
                f"it stores a traced value in an array of {self.dtype}, which would round it; "
                f"make that array with dtype=float"
            )
        call(np.ndarray.__setitem__, self, key, value)


def _method(name: str) -> Callable[..., Any]:
    return lambda *args, **keywords: call(getattr(np.ndarray, name), *args, **keywords)


for _name in ("astype", "copy", "dot", "fill", "flatten", "put", "take"):
    setattr(Numbers, _name, _method(_name))


def tracked(array: Any, origin: Hashable) -> Any:
    """Return an array of numbers as `Numbers`, or as `Symbols` if it is going to be filled."""
    retry = RETRY.get()
    if retry is None or not array.ndim or array.dtype.kind not in "biuf":
        return array
    if origin in retry.filled and array.dtype == float:
        return np.fromiter(array.flat, object).reshape(array.shape).view(Symbols)
    numbers = array.view(Numbers)
    numbers.origin = origin
    return numbers


def call(function: Any, /, *args: Any, **keywords: Any) -> Any:
    """Call a function of NumPy's or SciPy's, and track the arrays that it returns."""
    if (retry := RETRY.get()) is None:
        return _adapted(function, args, keywords, keep_objects=False)
    origin = _call_site()
    result = _adapted(function, args, keywords, keep_objects=origin in retry.filled)
    arguments = [each for each in _leaves([*args, *keywords.values()]) if type(each) is Numbers]
    result = _tracked_result(result, origin, arguments)
    if function in (np.empty, np.empty_like) and type(result) is Symbols:
        result.fill(None)  # so that an entry that is never set is refused
    return result


def _adapted(function: Any, args: Any, keywords: dict[str, Any], keep_objects: bool) -> Any:
    """Call it as it is written. If that fails on symbols, change what stood in their way."""
    given = [*args, *keywords.values()]
    dtype = keywords.get("dtype", next(filter(_is_dtype, args), None))

    def call_with(change: Callable[[Any], Any]) -> Any:
        named = {name: _plain(change(each)) for name, each in keywords.items()}
        return adopted(function(*(_plain(change(each)) for each in args), **named))

    def call_on_objects() -> Any:
        return cast(call_with(lambda each: object if each is dtype else each), dtype)

    if keep_objects and dtype is not None and holds_symbols(given):
        return call_on_objects()  # np.asarray(out, float) must be `out` itself
    try:
        return call_with(lambda same: same)
    except (Untraceable, Exception):
        if not holds_symbols(given):
            raise
        target = next(_leaves(keywords.get("out", args[:1])), None)
        if isinstance(target, Numbers) and target.dtype == float and dtype is None:
            raise Filled(target.origin) from None
        if not any(type(entry) is Symbol for entry in _entries(given)):
            return call_with(_floats)
        if dtype is None:
            raise
    return call_on_objects()


def _is_dtype(value: Any) -> bool:
    return isinstance(value, Conversion | np.dtype) or (type(value) is str and "float" in value)


def _call_site() -> Hashable:
    frame = sys._getframe()
    while frame.f_back is not None and not is_users(frame):
        frame = frame.f_back
    return frame.f_code, frame.f_lasti


def _tracked_result(result: Any, origin: Hashable, arguments: list[Numbers]) -> Any:
    """A view has the origin of its array."""
    if type(result) in (tuple, list):
        return type(result)(_tracked_result(each, origin, arguments) for each in result)
    if type(result) is not np.ndarray:
        return result
    bases = (each for each in arguments if np.may_share_memory(result, each.view(np.ndarray)))
    return tracked(result, next((base.origin for base in bases), origin))


def _plain(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_plain, value))
    if type(value) is Conversion:
        return value.kind
    return value.view(np.ndarray) if type(value) is Numbers else value


def _floats(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_floats, value))
    return np.array(value.tolist()) if type(value) is Symbols else value


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple | list):
        for each in value:
            yield from _leaves(each)
    else:
        yield value


def _entries(value: Any) -> Iterator[Any]:
    for leaf in filter(holds_symbols, _leaves(value)):
        yield from np.asarray(leaf, object).flat


def _has_traced_number(value: Any) -> bool:
    return any(type(entry) is Symbol and not entry.is_truth for entry in _entries(value))

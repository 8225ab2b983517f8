"""C function pointers as sources."""

import ctypes
import re
import sys
from collections.abc import Mapping, Sequence
from types import BuiltinFunctionType
from typing import Any, NoReturn, Self

import numpy as np

from .._base.checks import Array, Shape, count, names, plain_array
from .._base.errors import InputError
from .._base.stored import Immutable
from .._core.base.codes import Origin
from .._core.bindings.maps import CoreSource
from .source import BoundSource, Site, Source, reader

_SIGNATURE = re.compile(r"int\(int,int,int,(double|float)\*,(?:double\*\*|void\*\*?),\1\*,void\*\)")
_EXPECTED = "int (int, int, int, double *, double **, double *, void *), or float * for x and out"


class CFunction(Immutable):
    """A C function pointer, with what its signature cannot say.

    A pointer that needs none of this can be passed to `Conditional` as it is. Its signature is::

        int f(int count, int n, int size, const double *x,
              const double *const *inputs, double *out, void *data)

    It evaluates `count` points: component i of point p is ``x[i * count + p]``, entry e of the
    result, in C order, goes to ``out[e * count + p]``, and ``inputs[k * count + p]`` points at
    the point's k-th input. It returns 1 for success, and may be called from several threads.
    With ``float`` for `x` and `out` it is a float32 function. Either kind serves both precisions.

    A model that holds one can be copied, but not pickled.

    Parameters
    ----------
    function : function pointer, or a pair of them
        From ctypes, cffi, ``numba.cfunc`` or ``scipy.LowLevelCallable``. A pair gives one
        function for each precision.
    inputs : sequence of str, or mapping from str to shape, optional
        The inputs that it reads, in order and each once; scalars unless a shape is given.
    shape : tuple of int, optional
        The shape of one result. By default that of a mean, of standard deviations, or of a
        square matrix.
    data : ndarray, or a ctypes or cffi pointer, optional
        Passed as `data`. An array is copied, and must hold plain values in native byte order.
    """

    _arguments: dict[str, Any]
    _source: "ForeignFunction"

    def __init__(
        self,
        function: Any,
        *,
        inputs: Sequence[str] | Mapping[str, Shape] = (),
        shape: Shape | None = None,
        data: Any = None,
    ) -> None:
        if not isinstance(inputs, Mapping):
            inputs = dict.fromkeys(_ordered_names(inputs), ())
        names(list(inputs), "inputs")
        if isinstance(data, np.ndarray):
            data = _readable_copy(data)
        arguments = {"function": function, "inputs": dict(inputs), "shape": shape, "data": data}
        vars(self).update(_arguments=arguments, _source=ForeignFunction(**arguments))

    def __copy__(self) -> Self:
        return type(self)(**self._arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Share the code and what any pointer points at. An array of `data` is copied."""
        return self.__copy__()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "cannot pickle a C function, since its address means nothing to another process; "
            "build the model in the process that uses it"
        )

    def __repr__(self) -> str:
        return f"<CFunction of {self._arguments['function']!r}>"


class ForeignFunction(Source):
    """One or two function pointers. Holding them keeps their code alive."""

    uses_state = True

    def __init__(
        self, function: Any, inputs: dict[str, Shape], shape: Shape | None, data: Any
    ) -> None:
        self.owners = function, data
        pointers = list(function) if type(function) in (tuple, list) else [function]
        self.name = getattr(pointers[0], "__name__", "a C function") if pointers else ""
        self.pointers: dict[bool, tuple[int, int]] = {}
        for pointer in pointers:
            address, signature, own_data = _inspect(pointer)
            found = _SIGNATURE.fullmatch(_plain(signature))
            if not found:
                raise InputError(f"a C function must be {_EXPECTED}; got {signature}")
            if not address:
                raise InputError("the C function pointer is null")
            self.pointers[found[1] == "float"] = address, _address(data) or own_data
        if not pointers or len(self.pointers) < len(pointers):
            raise InputError("function must be one C function, or one for each precision")
        self.inputs = {name: _shape(form, f"input {name!r}") for name, form in inputs.items()}
        self.takes = tuple(inputs)
        self._shape = None if shape is None else _shape(shape, "shape")

    @property
    def parameters(self) -> dict[str, Array]:
        data = self.owners[1]
        return {"data": data} if isinstance(data, np.ndarray) and data.dtype.kind == "f" else {}

    def shape(self, site: Site) -> Shape | None:
        return self._shape

    def bind(self, site: Site, shape: Shape) -> BoundSource:
        single = site.single if site.single in self.pointers else not site.single
        core = CoreSource.of_callback(
            *self.pointers[single], self, len(self.inputs), Origin.FOREIGN, single=single
        )
        return BoundSource(core, self, site.label, shape, reader(self.inputs, site.label))


def is_pointer(value: object) -> bool:
    """Whether this is meant as a C function. Most kinds are also `callable`."""
    origin = type(value).__module__.partition(".")[0]
    return (
        isinstance(value, ctypes._CFuncPtr | ctypes.c_void_p)  # type: ignore[attr-defined]
        or origin == "_cffi_backend"
        or _is_cffi_wrapper(value)
        or type(value).__name__ == "PyCapsule"
        or (origin, type(value).__name__) in (("scipy", "LowLevelCallable"), ("numba", "CFunc"))
    )


def _is_cffi_wrapper(value: Any) -> bool:
    """Whether this is ``lib.f`` of a module that cffi has compiled."""
    return isinstance(value, BuiltinFunctionType) and (
        type(value.__self__).__module__ == "_cffi_backend"
    )


def _ordered_names(inputs: Any) -> list[str]:
    """The function finds an input by its place, so each must have exactly one."""
    listed = names(inputs, "inputs")
    if isinstance(inputs, set | frozenset) and len(listed) > 1:
        raise InputError("inputs must be in the order that the function reads them, not a set")
    if len(set(listed)) < len(listed):
        raise InputError(f"inputs must name each input once, got {listed}")
    return listed


def _readable_copy(data: Array) -> Array:
    """Copy an array whose bytes mean to C what they do to NumPy."""
    if data.dtype.hasobject or data.dtype != data.dtype.newbyteorder("="):
        raise InputError(
            f"data must hold plain values in native byte order, for C to read, got dtype "
            f"{data.dtype}; convert it with astype"
        )
    if isinstance(data, np.ma.MaskedArray) and any(np.ma.flatten_mask(np.ma.getmaskarray(data))):
        raise InputError("data has masked entries, and C would read what they hide; fill them")
    return np.array(data, order="C")


def _plain(signature: str) -> str:
    """Spell a signature one way. SciPy writes ctypes' void * as void_p."""
    return re.sub(r"\bconst\b|\(\*\)|\s", "", signature).replace("void_p", "void*")


def _shape(value: Any, name: str) -> Shape:
    return tuple(
        count(k, f"each length of {name}") for k in plain_array(value, name).ravel().tolist()
    )


def _inspect(pointer: Any) -> tuple[int, str, int]:
    """Return a function's address, its signature, and any data that comes with it."""
    if isinstance(pointer, ctypes.c_void_p | int):
        raise InputError(
            f"a C function needs a signature, but this {type(pointer).__name__} is a bare address; "
            f"use ctypes.cast to give it a CFUNCTYPE of {_EXPECTED}"
        )
    if not is_pointer(pointer):
        raise InputError(f"expected a C function pointer, got {type(pointer).__name__}")
    kind = type(pointer).__name__
    if kind == "LowLevelCallable":
        data = _address(pointer.user_data) or _context(pointer.function)
        return _address(pointer.function), pointer.signature, data
    if kind == "PyCapsule":
        signature = _capsule_name(pointer) or b"a capsule with no signature for its name"
        return _address(pointer), signature.decode(), _context(pointer)
    if kind == "CFunc":
        pointer = pointer.ctypes
    if _is_cffi_wrapper(pointer):
        pointer = _ffi().addressof(pointer.__self__, pointer.__name__)
    if isinstance(pointer, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        if pointer.argtypes is None:
            raise InputError(f"the C function has no argtypes; set them to match {_EXPECTED}")
        arguments = ", ".join(map(_c_name, pointer.argtypes))
        return _address(pointer), f"{_c_name(pointer.restype)} ({arguments})", 0
    return _address(pointer), _ffi().typeof(pointer).cname, 0


def _c_name(kind: Any) -> str:
    if isinstance(kind, type) and issubclass(kind, ctypes._Pointer):
        return _c_name(kind._type_) + "*"
    names = {ctypes.c_int: "int", ctypes.c_void_p: "void*", None: "void"}
    return names.get(kind) or str(kind.__name__).removeprefix("c_")


def _address(pointer: Any) -> int:
    if pointer is None:
        return 0
    if isinstance(pointer, np.ndarray):
        return int(pointer.ctypes.data)
    if type(pointer).__name__ == "PyCapsule":
        return _capsule("GetPointer", ctypes.c_char_p)(pointer, _capsule_name(pointer)) or 0
    if type(pointer).__module__ == "_cffi_backend":
        return int(_ffi().cast("uintptr_t", pointer))
    if isinstance(pointer, ctypes.Structure):
        return ctypes.addressof(pointer)
    try:
        if not isinstance(pointer, int | str | bytes):
            return ctypes.cast(pointer, ctypes.c_void_p).value or 0
    except ctypes.ArgumentError:
        pass
    raise InputError(f"data must be an array or a pointer, got {type(pointer).__name__}")


def _capsule(verb: str, *arguments: type, result: type = ctypes.c_void_p) -> Any:
    prototype = ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)
    return prototype((f"PyCapsule_{verb}", ctypes.pythonapi))


def _capsule_name(capsule: object) -> bytes | None:
    name: bytes | None = _capsule("GetName", result=ctypes.c_char_p)(capsule)
    return name


def _context(pointer: object) -> int:
    is_capsule = type(pointer).__name__ == "PyCapsule"
    return (_capsule("GetContext")(pointer) or 0) if is_capsule else 0


def _ffi() -> Any:
    return sys.modules["_cffi_backend"].FFI()

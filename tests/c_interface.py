"""The C interface through cffi, which reads the installed header and releases the GIL."""

import ctypes
import re
from pathlib import Path

import cffi
import numpy as np

import sqrtslr as ss


def declare(header):
    ffi = cffi.FFI()
    ffi.cdef(re.sub(r"^#ifdef.*?^#endif|^#[^\n]*", "", header, flags=re.M | re.S))
    return ffi


header = Path(ss.get_include(), "sqrtslr.h").read_text()
ffi = declare(header)
version_1 = declare((Path(__file__).parent / "capi" / "version_1" / "sqrtslr.h").read_text())
constants = {name: int(value) for name, value in re.findall(r"SQRTSLR_(\w+) = (\d+)", header)}
get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
address = get_pointer(ss._C_API, b"sqrtslr._C_API")
api = ffi.cast("sqrtslr_api *", address)
kept = []  # whatever a struct points at


def pointer(value, kind="void *"):
    """An array as it is, or a list of float64 arrays as inputs."""
    if value is None:
        return ffi.NULL
    if isinstance(value, list):
        kept.append(ffi.new("double *[]", [pointer(item) for item in value]))
        return kept[-1]
    assert value.flags.c_contiguous
    kept.append(value)
    return ffi.cast(kind, value.ctypes.data)


def struct(name, **fields):
    """Strings name constants, as "STD" does SQRTSLR_STD."""

    def convert(value):
        if isinstance(value, dict):
            return {key: convert(item) for key, item in value.items()}
        if isinstance(value, str):
            return constants[value]
        return pointer(value) if value is None or isinstance(value, np.ndarray | list) else value

    size = ffi.sizeof(f"sqrtslr_{name}")
    return ffi.new(f"sqrtslr_{name} *", convert({"struct_size": size, **fields}))


def constant(values):
    return {"kind": "CONSTANT", "constant": np.array(values, float, order="C")}


def function(f, real="double", kind="STATE_FUNCTION", input_count=0):
    """A term that calls f(x, *scalar inputs) at each point. A result of None is a failure."""
    suffix = "_f32" * (real == "float")

    @ffi.callback(f"sqrtslr_callback{suffix}")
    def call(count, n, size, x, inputs, out, data):
        for p in range(count):
            given = [inputs[k * count + p][0] for k in range(input_count)]
            result = f(np.array([x[i * count + p] for i in range(n)]), *given)
            if result is None:
                return 0
            for e, value in enumerate(np.ravel(result)[:size]):
                out[e * count + p] = value
        return 1

    kept.append(call)
    return {"kind": kind, f"function{suffix}": call}


def rotation_fields(rotations):
    return {"rotation_count": len(rotations), "rotations": np.array(rotations, np.intc)}


def conditional(n, size, mean, form, noise, angles=(), inputs=(), rotations=(), **more):
    fields = {"n": n, "size": size, "mean": mean, "noise_form": form, "noise": noise}
    fields |= {"angle_count": len(angles), "angles": np.array(angles, np.intc)}
    fields |= {"input_count": len(inputs), "input_sizes": np.array(inputs, np.intc)}
    return struct("conditional", **fields | rotation_fields(rotations) | more)


class StatusError(Exception):
    """Its argument is the status's name."""


def check(status):
    if status:
        # Statuses come first in the header.
        raise StatusError(next(name for name, value in constants.items() if value == status))


class Workspace:
    def __init__(self, transition, observation, dtype="float64", backend="auto", **options):
        out = ffi.new("sqrtslr_workspace **")
        options = struct("options", dtype=dtype.upper(), backend=backend.upper(), **options)
        check(api.open(out, transition or ffi.NULL, observation or ffi.NULL, options))
        self.handle, self.dtype = ffi.gc(out[0], api.close), np.dtype(dtype)

    @property
    def report(self):
        return api.report(self.handle)

    def array(self, values):
        return np.array(values, self.dtype, order="C")

    def call(self, name, *arrays):
        check(getattr(api, name)(self.handle, *map(pointer, arrays)))

    def run(self, name, prior, y, /, *settings, measured_rotations=0, **fields):
        """Run an estimator, and return all its arrays."""
        (rows, m), n, square = y.shape, len(prior.mean), prior.chol.shape
        shapes = {"mean": (rows, n), "chol": (rows, *square), "nis": rows}
        shapes |= {"innovations": (rows, m - measured_rotations)}
        shapes |= {"initial_mean": n, "initial_chol": square}
        arrays = {key: np.full(shape, 7, self.dtype) for key, shape in shapes.items()}
        arrays["rejected"] = np.ones(rows, bool)
        given = {"y": y, "prior_mean": prior.mean, "prior_chol": prior.chol}
        given = {key: self.array(value) for key, value in given.items()}
        series = struct("series", **{"rows": rows} | given | arrays | fields)
        check(getattr(api, name)(self.handle, series, *settings))
        return arrays

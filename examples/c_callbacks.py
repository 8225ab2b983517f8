"""One transition, given as a C function pointer through ctypes, cffi and numba.cfunc.

The model is x' = x + dt rate sin(x), where dt is an input and the rate comes as user data.
Each function evaluates `count` points at once and returns 1 for success.

Here the ctypes and cffi pointers wrap Python functions, so that no compiler is needed. Pointers
into a shared library, from ctypes.CDLL or ffi.dlopen, are given in the same way and, like
Numba's, run with no interpreter.
"""

import ctypes
import math

import cffi
import numba
import numpy as np
from numba import types

import sqrtslr as ss

RATE = np.array([0.8])


def through_ctypes():
    integer, doubles = ctypes.c_int, ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(
        integer, *[integer] * 3, doubles, ctypes.POINTER(doubles), doubles, ctypes.c_void_p
    )
    def move(count, n, size, x, inputs, out, data):
        rate = ctypes.cast(data, doubles)[0]
        for p in range(count):
            out[p] = x[p] + inputs[p][0] * rate * math.sin(x[p])
        return 1

    return move


def through_cffi():
    ffi = cffi.FFI()

    @ffi.callback("int(int, int, int, double *, double **, double *, void *)")
    def move(count, n, size, x, inputs, out, data):
        rate = ffi.cast("double *", data)[0]
        for p in range(count):
            out[p] = x[p] + inputs[p][0] * rate * math.sin(x[p])
        return 1

    return move


def through_numba():
    integer, doubles = types.intc, types.CPointer(types.float64)

    @numba.cfunc(integer(*[integer] * 3, doubles, types.CPointer(doubles), doubles, types.voidptr))
    def move(count, n, size, x, inputs, out, data):
        rate = numba.carray(data, 1, np.float64)[0]
        for p in range(count):
            out[p] = x[p] + inputs[p][0] * rate * math.sin(x[p])
        return 1

    return move


def in_python(x, dt):
    return x + dt * RATE[0] * np.sin(x)


def model_of(move):
    prior = ss.Gaussian([0.5], std=0.3)
    return ss.Model(prior, ss.Conditional(move, std=0.05), ss.Conditional([[1.0]], std=0.2))


def main():
    inputs = {"dt": np.linspace(0.05, 0.15, 40)}
    _, y = ss.simulate(model_of(in_python), 40, inputs=inputs, rng=0)
    expected = ss.smooth(model_of(in_python), y, inputs=inputs)
    for make in through_ctypes, through_cffi, through_numba:
        move = ss.CFunction(make(), inputs=["dt"], data=RATE)
        result = ss.smooth(model_of(move), y, inputs=inputs)
        np.testing.assert_allclose(result.mean, expected.mean, rtol=1e-12)
        print(f"{make.__name__}: log-likelihood {result.log_likelihood:.6f}")


if __name__ == "__main__":
    main()

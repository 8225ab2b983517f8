"""C function pointers of every origin. One that fails is never taken for a success."""

import ctypes
import gc
import math
from functools import cache, partial

import cffi
import numba
import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from scipy import LowLevelCallable

import sqrtslr as ss

PRIOR = ss.Gaussian([0.3, -0.2], cov=[[0.5, 0.1], [0.1, 0.4]])
STILL = ss.Conditional(0.9, std=0.5)
Y = np.random.default_rng(0).standard_normal((9, 4, 2))
FFI = cffi.FFI()
POINTER, INT, DOUBLE = ctypes.POINTER, ctypes.c_int, ctypes.c_double


def from_ctypes(function, real=DOUBLE):
    pointers = POINTER(real), POINTER(POINTER(DOUBLE)), POINTER(real), ctypes.c_void_p
    return ctypes.CFUNCTYPE(INT, INT, INT, INT, *pointers)(function)


def from_cffi(function):
    signature = "int(int, int, int, const double *, const double **, double *, void *)"
    return FFI.callback(signature, function)


@cache
def from_numba(function):
    pointer, whole = numba.types.CPointer, numba.types.intc
    reals = pointer(numba.float64)
    signature = whole(whole, whole, whole, reals, pointer(reals), reals, numba.types.voidptr)
    return numba.cfunc(signature)(function)


ORIGINS = {
    "ctypes": from_ctypes,
    "ctypes float": partial(from_ctypes, real=ctypes.c_float),
    "cffi": from_cffi,
    "numba": from_numba,
    "scipy from ctypes": lambda function: LowLevelCallable(from_ctypes(function)),
    "scipy from cffi": lambda function: LowLevelCallable(from_cffi(function)),
}


def sines(count, n, size, x, inputs, out, data):
    for p in range(count):
        if x[p] > 50:
            raise ValueError("too far")
        out[p], out[count + p] = math.sin(x[count + p]), x[p]
    return 1


def observed(term, prior=PRIOR, **noise):
    return ss.Model(prior, STILL, ss.Conditional(term, **(noise or {"std": 1})))


@pytest.mark.parametrize("origin", ORIGINS)
def test_every_origin_serves_both_precisions(origin, backend, dtype, tol):
    model, plain = observed(ORIGINS[origin](sines)), observed(lambda x: (np.sin(x[1]), x[0]))
    gc.collect(0)  # The model alone keeps the pointer alive.
    tol = 2e-4 if "float" in origin else tol
    for y in (Y, Y[0]):
        result = ESTIMATORS["iterated"](model, y, backend=backend, dtype=dtype, workers=2)
        assert_equal_results(result, ESTIMATORS["iterated"](plain, y), tol)


def test_inputs_data_and_a_noise_of_a_given_shape(dtype, tol):
    def root(count, n, size, x, inputs, out, data):
        scales = ctypes.cast(data, POINTER(DOUBLE))
        for p in range(count):
            for e in range(size):
                out[e * count + p] = scales[e] * inputs[p][0] + inputs[count + p][e % 2] * x[p]
        return 1

    rng = np.random.default_rng(1)
    scales, inputs = rng.standard_normal((2, 3)), {"a": [1, 2, 3, 4], "b": rng.random((9, 4, 2))}
    plain = observed(1, factor=lambda x, a, b: scales * a + np.resize(b, (2, 3)) * x[0])
    expected = ss.smooth(plain, Y, inputs=inputs)
    pointer, address = from_ctypes(root), ctypes.c_void_p(scales.ctypes.data)
    describe = partial(ss.CFunction, inputs={"a": (), "b": (2,)}, shape=(2, 3))
    for function in (
        describe(pointer, data=np.asfortranarray(scales)),
        describe(pointer, data=address),
        describe(pointer, data=FFI.from_buffer(scales)),
        describe(LowLevelCallable(pointer, address)),
    ):
        result = ss.smooth(observed(1, factor=function), Y, inputs=inputs, dtype=dtype)
        assert_equal_results(result, expected, tol)


def test_a_pair_uses_the_function_of_the_working_precision(dtype):
    used = set()
    pair = [
        from_ctypes(lambda *arguments, name=name: used.add(name) or sines(*arguments), real)
        for name, real in (("float32", ctypes.c_float), ("float64", DOUBLE))
    ]
    ss.filter(observed(ss.CFunction(pair)), Y, dtype=dtype)
    assert used == {dtype}


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("origin", ORIGINS)
def test_a_function_that_raises_is_a_failure(origin, dtype):
    means = np.zeros((9, 2))
    means[7] = 100
    model = observed(ORIGINS[origin](sines), ss.Gaussian(means, std=1))
    for run in ESTIMATORS.values():
        with pytest.raises(ss.ModelError, match="row 0 of track 7"):
            run(model, Y, dtype=dtype)


@pytest.mark.parametrize("status", [0, -1, 2])
def test_only_one_means_success(status):
    model = observed(from_ctypes(lambda *arguments: sines(*arguments) * status))
    with pytest.raises(ss.ModelError, match="reported failure at row 0"):
        ss.filter(model, Y[0])
    with pytest.warns(ss.FailedTrackWarning):
        assert ss.filter(model, Y, on_error="nan").failed.all()


def test_a_function_that_stops_writing_is_a_failure(dtype):
    def lazy(count, n, size, x, inputs, out, data):
        return sines(count, n, size, x, inputs, out, data) if inputs[0][0] else 1

    model = observed(ss.CFunction(from_ctypes(lazy), inputs=["work"]))
    with pytest.raises(ss.ModelError, match="row 2"):
        ss.filter(model, Y[0], inputs={"work": [1, 1, 0, 1]}, dtype=dtype)


@pytest.mark.parametrize(
    ("pointer", "message"),
    [
        (ctypes.CFUNCTYPE(DOUBLE, DOUBLE)(abs), r"must be int \(int.*got double \(double\)"),
        (FFI.callback("double(double)", abs), r"must be int \(int.*got double"),
        (FFI.new("double[2]"), r"must be int \(int"),
        (FFI, r"must hold real numbers"),
        (type(from_ctypes(sines))(), "null"),
        (partial(from_ctypes(sines), 1), "CFunction's data"),
    ],
    ids=range(6),
)
def test_other_pointers_are_refused(pointer, message):
    with pytest.raises(ss.InputError, match=message):
        ss.Conditional(pointer, std=1)

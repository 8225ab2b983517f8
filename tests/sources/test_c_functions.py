"""C function pointers of every origin. One that fails is never taken for a success."""

import copy
import ctypes
import gc
import importlib.util
import math
import pickle
import subprocess
import sysconfig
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


def capsule_of(pointer):
    return tuple.__getitem__(LowLevelCallable(pointer), 0)


ORIGINS = {
    "ctypes": from_ctypes,
    "ctypes float": partial(from_ctypes, real=ctypes.c_float),
    "cffi": from_cffi,
    "numba": from_numba,
    "scipy from ctypes": lambda function: LowLevelCallable(from_ctypes(function)),
    "scipy from cffi": lambda function: LowLevelCallable(from_cffi(function)),
    "capsule": lambda function: capsule_of(from_numba(function).ctypes),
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
    with pytest.raises(ss.ModelError, match=r"wrote fewer than its 2 results.*row 2"):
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
        (ctypes.CDLL(None).abs, "has no argtypes"),
        (ctypes.cast(from_ctypes(sines), ctypes.c_void_p), "c_void_p is a bare address"),
    ],
    ids=range(8),
)
def test_other_pointers_are_refused(pointer, message):
    with pytest.raises(ss.InputError, match=message):
        ss.Conditional(pointer, std=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": ["a", "b", "a"]}, "each input once"),
        ({"inputs": {"a", "b"}}, "not a set"),
        ({"data": np.array([1.0, 2.0], object)}, "plain values .* object"),
        ({"data": np.ones(2, np.dtype(float).newbyteorder())}, "native byte order"),
        ({"data": np.ones(1, [("a", np.dtype(float).newbyteorder(), 2)])}, "native byte order"),
        ({"data": np.ma.masked_equal([1.0, -999], -999)}, "masked entries"),
    ],
)
def test_what_c_would_misread_is_refused(arguments, message):
    with pytest.raises(ss.InputError, match=message):
        ss.CFunction(from_ctypes(sines), **arguments)


def test_a_function_that_cffi_has_compiled(tmp_path):
    head = "int twice(int count, int n, int size, const double *x, const double *const *inputs, "
    head += "double *out, void *data)"
    builder, source, library = cffi.FFI(), tmp_path / "doubling.c", tmp_path / "doubling.so"
    builder.cdef(head + ";")
    body = "{ for (int i = 0; i < n * count; i++) out[i] = 2 * x[i]; return 1; }"
    builder.set_source("doubling", head + body)
    builder.emit_c_code(str(source))
    include = sysconfig.get_path("include")
    subprocess.run(["cc", "-shared", "-fPIC", "-I", include, "-o", library, source], check=True)
    module = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location("doubling", library)
    )
    assert_equal_results(ss.filter(observed(module.lib.twice), Y), ss.filter(observed(2), Y), 1e-8)


def assert_copies_but_does_not_pickle(model):
    online = ss.Filter(model)
    online.update(Y[0, 0])
    with pytest.raises(TypeError, match="cannot pickle a C function"):
        pickle.dumps(online)
    twin = copy.deepcopy(online)
    expected = online.update(Y[0, 1]).nis
    assert twin.update(Y[0, 1]).nis == expected
    assert_equal_results(ss.filter(copy.deepcopy(model), Y), ss.filter(model, Y))


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_cfunction_is_copied_but_not_pickled(origin):
    function = ss.CFunction(ORIGINS[origin](sines))
    assert_copies_but_does_not_pickle(observed(copy.copy(function)))


def test_a_copy_has_its_own_array_of_data():
    def counting(count, n, size, x, inputs, out, data):
        calls = ctypes.cast(data, POINTER(DOUBLE))
        calls[0] += 1
        seen.append(calls[0])
        return sines(count, n, size, x, inputs, out, data)

    seen, model = [], observed(ss.CFunction(from_ctypes(counting), data=np.zeros(1)))
    ss.filter(model, Y[0, :1])
    for each in model, copy.deepcopy(model):
        ss.filter(each, Y[0, :1])
    assert seen == [1, 2, 2]


def ones(count, n, size, x, inputs, out, data):
    for i in range(count * size):
        out[i] = 1
    return 1


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_bare_pointer_is_copied_but_not_pickled(origin):
    pointer, unit = ORIGINS[origin](sines), ORIGINS[origin](ones)
    assert_copies_but_does_not_pickle(observed(pointer, std=unit))
    assert_copies_but_does_not_pickle(observed(np.tanh, std=1, jacobian=unit))

"""A C caller's step, as one call and as two, beside a step inside ss.filter.

Both sides call the same C functions, and keep each row's mean, factor, innovation and NIS in
fresh arrays. They take turns, and the least time of each counts. Needs a C compiler, `cc`.
A linear sensor's noise is an input of ss.filter, which would otherwise freeze its steady factors.
"""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np

import sqrtslr as ss

ROWS, ROUNDS = 5000, 60
INT, DOUBLES = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
CALLBACK = ctypes.CFUNCTYPE(
    INT, INT, INT, INT, DOUBLES, ctypes.POINTER(DOUBLES), DOUBLES, ctypes.c_void_p
)


def compile_caller(folder):
    library, source = Path(folder, "caller.so"), Path(__file__).with_suffix(".c")
    flags = ["-O2", "-shared", "-fPIC", "-I", ss.get_include()]
    subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library))


def table():
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_pointer = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    return ctypes.c_void_p(get_pointer(ss._C_API, b"sqrtslr._C_API"))


def compare(name, caller, prior, q, r, F=None, H=None):
    n, api = len(q), table()
    if F is None:
        transition = ss.Conditional(CALLBACK(("turn", caller)), std=q)
        observation = ss.Conditional(CALLBACK(("radar", caller)), std=r, angles=[1])
    else:
        transition, observation = ss.Conditional(F, std=q), ss.Conditional(H, std="r")
    inputs = None if F is None else {"r": np.tile(r, (ROWS, 1))}
    model = ss.Model(prior, transition, observation)
    y = ss.simulate(model, ROWS, inputs=inputs, rng=0)[1]

    def from_c(fused):
        means, chols, total = np.empty((ROWS + 1, n)), np.empty((ROWS + 1, n, n)), np.empty(1)
        means[0], chols[0] = prior.mean, prior.chol
        arrays = F, H, q, r, y, means, chols, np.empty((ROWS, 2)), np.empty(ROWS), total
        pointers = [None if a is None else a.ctypes.data_as(DOUBLES) for a in arrays]
        if status := caller.steps(api, fused, n, ROWS, *pointers):
            raise RuntimeError(f"the C interface returned status {status}")
        return means[1:], total[0]

    def from_python():
        result = ss.filter(model, y, inputs=inputs)
        return result.mean, result.log_likelihood

    sides = [from_python, partial(from_c, True), partial(from_c, False)]
    for side in sides[1:]:
        for got, expected in zip(side(), from_python(), strict=True):
            np.testing.assert_allclose(got, expected, rtol=1e-8, atol=1e-8)
    times = [[timeit(side, number=1) for side in sides] for _ in range(ROUNDS)]
    python, *c = np.min(times, axis=0) / ROWS * 1e9
    print(f"{name:<24}{python:>10.0f}", *(f"{ns:>16.0f}{ns / python:>7.2f}" for ns in c))


def main():
    columns = (f"{name:>16}{'ratio':>7}" for name in ("step", "predict, update"))
    print(f"{'ns for a row':<24}{'ss.filter':>10}", *columns)
    with tempfile.TemporaryDirectory() as folder:
        caller = compile_caller(folder)
        prior = ss.Gaussian([5000, 5000, 30, 0, -0.05], std=[3, 3, 1, 1, 0.001])
        q, r = np.array([0.1, 0.1, 0.03, 0.03, 1e-5]), np.array([10, 0.003])
        compare("turn and radar, n = 5", caller, prior, q, r)
        for n in 4, 16:
            F, H = 0.9 * np.eye(n) + 0.09 * np.eye(n, k=2), np.eye(2, n)
            prior = ss.Gaussian(np.zeros(n), std=1)
            compare(f"linear, n = {n}", caller, prior, np.full(n, 0.1), np.ones(2), F, H)


if __name__ == "__main__":
    main()

"""An array of floats takes traced values, and one that gets none stays floats."""

import copy
import math
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from numpy import zeros
from numpy.testing import assert_allclose
from programs import assert_agrees, jacobian, values
from scipy.spatial.transform import Rotation

import sqrtslr as ss

STATES = np.random.default_rng(0).normal(0.3, 1, (21, 3))
A = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
MATRICES = {"A": A}
MAKERS = {
    "eye": lambda: np.eye(3),
    "zeros": lambda: zeros((3, 3)),
    "ones": lambda: np.ones((3, 3), dtype=float),
    "full": lambda: np.full((3, 3), 0.5),
    "array": lambda: np.array([[1, 0, 0], [0, 1.0, 0], [0, 0, 1]]),
    "like": lambda: np.zeros_like(A),
    "arithmetic": lambda: 0.5 * np.diag([1, 2, 3]) + A @ A,
    "a copy": lambda: A.copy(),
    "a deep copy": lambda: copy.deepcopy(A),
    "out of a dict": lambda: MATRICES["A"].T.copy(),
    "picked": lambda: A[[2, 0, 1]],
    "converted": lambda: np.arange(9).reshape(3, 3).astype(float),
    "inverted": lambda: np.linalg.inv(A),
    "by SciPy": lambda: scipy.linalg.block_diag(np.eye(2), 3),
}
STORES = [
    "F[0, 2] = x[0]",
    "F[1][2] = x[0]; F[0, 0] = 2",
    "F[:, 1] = x",
    "F[:2, :2] = [[x[0], 1], [0, x[1]]]",
    "F += x",
    "F *= x[0]",
    "F[0] -= [x[0], 1, 2]",
    "F[x > 0] = 7",
    "row = F.T[1]; row[2] = x[0]",
    "np.transpose(F)[1, 2] = x[0]",
    "np.asarray(F, float)[1, 2] = x[0]",
    "np.fill_diagonal(F, x)",
    "np.multiply(A, x, out=F)",
    "np.add.at(F, (0, [1, 1]), x[:2])",
    "F.fill(x[1])",
    "put(F, x[0])",
    "F[0, 0] = x[0] if x[1] > 0 else 4",
]


def put(matrix, value):
    matrix[2, 0] = math.cos(value)


def filling(make, store):
    scope = {"np": np, "A": A, "make": make, "put": put}
    exec(f"def f(x):\n    F = make()\n    {store}\n    return F @ x", scope)
    return scope["f"]


@pytest.mark.parametrize("name", MAKERS)
def test_however_it_is_made(name):
    assert_agrees(filling(MAKERS[name], STORES[0]), STATES)


@pytest.mark.parametrize("store", STORES)
def test_however_it_is_filled(store):
    assert_agrees(filling(MAKERS["eye"], store), STATES)


def test_several_arrays_an_input_and_a_slope():
    def function(x, dt=0.25):
        F, out = np.eye(3), np.empty(3)
        F[0, 2] = dt * x[1]
        for i in range(3):
            term = np.zeros(3)
            term[i] = x[i]
            out[i] = F[i] @ x + term.sum()
        return out

    assert_agrees(function, STATES, dt=np.linspace(0, 1, len(STATES)))
    assert_allclose(jacobian(function, [1, 2, 4]), [[2, 1, 0.5], [0, 2, 0], [0, 0, 2]])


def test_a_matrix_that_an_object_keeps():
    class Motion:
        def __init__(self):
            self.F = np.eye(3)

        def step(self, x, dt):
            self.F[0, 1] = dt
            return self.moved(x)

        def moved(self, x):
            return self.F @ x

    motion = Motion()
    assert_agrees(motion.step, STATES, dt=np.linspace(0, 1, len(STATES)))
    assert (type(motion.F), motion.F.dtype) == (np.ndarray, float)


def test_an_array_with_no_symbol_reaches_a_library_as_floats():
    class Library:
        def __matmul__(self, array):
            seen.add(array.dtype)
            return array

    def function(x):
        F = np.eye(3)
        before = scipy.linalg.expm(F) + np.linalg.eigvalsh(F) + scipy.special.gamma(F + 1)
        F[0, 1] = x[0]
        turned = Rotation.from_rotvec(np.ones(3)).apply(np.eye(3))
        return (F + before + turned + np.linalg.cholesky(np.eye(3)) + library @ np.eye(3)) @ x

    seen, library = set(), Library()
    assert_agrees(function, STATES)
    assert seen == {np.dtype(float)}


def test_of_two_globals_only_the_one_that_is_filled_holds_objects():
    def function(x):
        work[0] = x[0]
        return work + gains * (gains.dtype == float)

    work, gains = np.ones(3), np.ones(3)
    assert_agrees(function, STATES)


def test_a_fixed_float_stays_data():
    @ss.trace
    def function(x, dt):
        F = np.eye(3)
        F[0, 1] = math.sqrt(dt)
        return F @ x

    for dt in (0.5, 2.0):
        assert_agrees(partial(function, dt=dt), STATES)
    assert len(function.traces) == 1


@pytest.mark.parametrize(
    ("make", "store", "complaint"),
    [
        (lambda: np.eye(3, dtype=int), STORES[0], "array of int64, which would round it"),
        (lambda: np.eye(3, dtype=np.float32), STORES[0], "array of float32"),
        (lambda: np.empty((3, 3)), STORES[0], "entry of an empty array"),
        (lambda: Rotation.identity().as_matrix(), STORES[0], r"np\.zeros_like"),
    ],
)
def test_what_is_refused(make, store, complaint):
    with pytest.raises(ss.ModelError, match=complaint):
        values(filling(make, store), STATES)

"""Small linear systems, for any values."""

import itertools
from functools import partial

import mpmath
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from programs import assert_agrees, exact_jacobian, instructions, jacobian, values

import sqrtslr as ss

EPS = np.finfo(float).eps
A = np.array([[0, 2, 1], [1, 0, 0], [3, 1, 4]])


def results(n, x):
    a = x[n:].reshape(n, n)
    return np.r_[np.linalg.solve(a, x[:n]), np.linalg.inv(a).ravel(), np.linalg.det(a)]


def exact_results(n, x):
    a = mpmath.matrix(x[n:].reshape(n, n).tolist())
    return np.array([*mpmath.lu_solve(a, x[:n].tolist()), *a**-1, mpmath.det(a)])


@pytest.mark.parametrize("n", range(1, 6))
def test_values_and_slopes(n):
    states = np.random.default_rng(n).standard_normal((30, n + n * n))
    for x, found in zip(states, values(partial(results, n), states), strict=True):
        expected, condition = results(n, x), np.linalg.cond(x[n:].reshape(n, n))
        assert_allclose(found, expected, 0, 8 * EPS * condition * abs(expected).max())
    expected = exact_jacobian(partial(exact_results, n), states[0])
    found = jacobian(partial(results, n), states[0])
    assert_allclose(found, expected, 0, 1e-13 * abs(expected).max())


@pytest.mark.parametrize("small", [0, 1e-20])
def test_one_program_pivots_in_every_order(small):
    matrices = [np.eye(4)[list(p)] * [1, -2, 3, 4] for p in itertools.permutations(range(4))]
    states = np.array([np.r_[1, 2, 3, 4, a.ravel() + small] for a in matrices])
    assert_agrees(partial(results, 4), states)


@pytest.mark.parametrize(
    "matrix", [[[0, 1, 2], [0, 3, 5], [0, 1, 1]], np.arange(9), np.ones(9), np.zeros(9), np.eye(3)]
)
def test_a_determinant_has_its_slope_where_it_is_singular_or_tied(matrix):
    def exact(x):
        return x[:3] @ (x[[4, 5, 3]] * x[[8, 6, 7]] - x[[5, 3, 4]] * x[[7, 8, 6]])

    def function(x):
        return np.linalg.det(x.reshape(3, 3))

    x = np.ravel(matrix).astype(float)
    assert_allclose(values(function, [x]), exact(x), atol=1e-14)
    assert_allclose(jacobian(function, x), exact_jacobian(exact, x), atol=1e-14)


def spread(x):
    return np.outer(x, x) + np.diag([1, 2, 3])


WRITTEN = {
    "a constant matrix": lambda x: np.linalg.solve(A, x),
    "lists": lambda x: np.linalg.solve([[9, x[0]], [0, 2]], [1, 2]),
    "several columns": lambda x: np.linalg.solve(spread(x), A[:, :2]).ravel(),
    "stacks": lambda x: np.linalg.inv([spread(x), A]).ravel() * np.linalg.det([A, spread(x)])[1],
    "cholesky": lambda x: np.linalg.cholesky(spread(x)).ravel(),
    "SciPy's": lambda x: scipy.linalg.solve(spread(x), x) + scipy.linalg.inv(spread(x))[0],
}


@pytest.mark.parametrize("name", WRITTEN)
def test_it_takes_what_people_write(name):
    assert_agrees(WRITTEN[name], np.random.default_rng(0).standard_normal((9, 3)))


def test_the_slope_of_a_cholesky_factor():
    def exact(x):
        return np.array(mpmath.cholesky(mpmath.matrix(spread(x).tolist())).tolist()).ravel()

    x = [0.3, -1, 2]
    assert_allclose(jacobian(WRITTEN["cholesky"], x), exact_jacobian(exact, x), atol=1e-14)


@pytest.mark.parametrize("function", [np.linalg.inv, np.linalg.cholesky])
def test_a_singular_matrix_raises_as_in_numpy(function):
    with pytest.raises(np.linalg.LinAlgError, match="at row 0 of track 1"):
        values(lambda x: function(np.diag(x))[0, 0] > 0, [[1, 2], [1, 0], [3, 4]])


def test_a_fixed_matrix_is_inverted_once_and_not_at_each_point():
    def function(x, matrix):
        return np.linalg.inv(matrix) @ x

    def given(x, matrix):
        return matrix @ x

    assert_agrees(partial(function, matrix=1.0 * A), np.eye(3))
    lengths = [instructions(partial(f, matrix=1.0 * A), 3)[0] for f in (function, given)]
    assert lengths[0] <= lengths[1] + 2  # which check that it is not singular


def test_a_large_matrix_is_refused():
    with pytest.raises(ss.ModelError, match="more than 12 rows"):
        values(lambda x: np.linalg.det(np.diag(x)), np.ones((1, 13)))


def test_a_function_may_catch_what_its_fixed_matrix_raises():
    def function(x, matrix):
        try:
            return np.linalg.inv(matrix) @ x
        except np.linalg.LinAlgError:
            return np.linalg.pinv(matrix) @ x

    assert_agrees(partial(function, matrix=np.ones((3, 3))), np.eye(3))

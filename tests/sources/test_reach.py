"""Functions that read only the leading components skip sigma points, and nothing else changes."""

from functools import cache

import numba
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from problems import random_cov

import sqrtslr as ss
from sqrtslr._sources.reach import reach_of

MEAN, COV = np.linspace(0.2, 1, 5), random_cov(np.random.default_rng(0), 5)


def leading(x):
    return np.sin(x[0]) * x[1], x[1] ** 3, np.cos(x[0])


def spread(x):
    return 1 + x[2] ** 2


def rebound(x):
    x = x[::-1]
    return x[0]


def written(x):
    x[0] = 1
    return 0


@pytest.mark.parametrize(
    ("function", "reach"),
    [
        (leading, 2),
        (spread, 3),
        (lambda x, k: k * x[3], 4),
        (lambda x: x[-1], None),
        (lambda x, k: x[k], None),
        (lambda x, k: x[0 if k else 4], None),
        (lambda x, k: (x if k else 2 * x)[0], None),
        (lambda x: x[:2], None),
        (lambda x: x[0] + x.sum(), None),
        (lambda x: [x[0] + x[i] for i in range(5)], None),
        (lambda x: x[0] + (lambda: x[4])(), None),
        (lambda *x: x[0], None),
        (rebound, None),
        (written, None),
        (np.sin, None),
    ],
)
def test_only_plain_indexing_counts(function, reach):
    assert reach_of(function) == reach


@pytest.mark.parametrize("wrap", [lambda f: f, cache(numba.njit)], ids=["python", "numba"])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("scaling", [(1, 0, 0), (1, 2, 1), (0.5, 2, 0)])
def test_the_regression_is_that_of_all_points(wrap, varying, scaling, backend, dtype, tol):
    varying = varying and scaling[0] == 1  # a negative weight cannot average a noise
    conditional = ss.Conditional(wrap(leading), cov=wrap(spread) if varying else 0.1)
    options = {"rule": ss.rules.Unscented(*scaling), "backend": backend, "dtype": dtype}
    fitted = ss.regress(conditional, ss.Gaussian(MEAN, cov=COV), **options)
    noise = (lambda x: spread(x) * np.eye(3)) if varying else 0.1 * np.eye(3)
    expected = oracle.regress(leading, noise, MEAN, COV, oracle.unscented(5, *scaling))
    for ours, theirs in zip((fitted.slope, fitted.offset, fitted.cov), expected, strict=True):
        assert_allclose(ours, theirs, atol=tol, rtol=tol)


def test_the_other_points_are_not_evaluated():
    seen = []
    counted = ss.Conditional(lambda x: seen.append(1) or x[0] * x[1], std=[1])
    ss.regress(counted, ss.Gaussian(MEAN, cov=COV))
    assert len(seen) == 5

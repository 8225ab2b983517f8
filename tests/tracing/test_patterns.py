"""A traced noise whose factor is zeros and multiples of a few terms."""

from functools import partial

import numpy as np
import oracle
import pytest
from drivers import ESTIMATORS, assert_equal_results
from problems import assert_same, random_cov

import sqrtslr as ss
from sqrtslr._sources import recording


@pytest.fixture
def patterns(monkeypatch):
    """Those that are found."""
    found, terms_of = [], recording.terms_of
    monkeypatch.setattr(recording, "terms_of", lambda *a: found.append(terms_of(*a)) or found[-1])
    return found


def sparse_factor(seed, n):
    rng = np.random.default_rng(seed)
    shape = n, n + seed % 3
    picks, scales = rng.integers(0, 4, shape), rng.uniform(-0.4, 0.4, shape)
    scales *= np.eye(*shape) + (rng.random(shape) < 0.3)

    def factor(x, size=1.3):
        terms = 1, size * np.cos(x[-1]), -np.tanh(x[0]) * size, 2 / (1 + x[1] ** 2)
        entries = [[0] * shape[1] for _ in range(n)]
        for i, j in zip(*np.nonzero(scales), strict=True):
            entries[i][j] = terms[picks[i, j]] * scales[i, j]
        return np.array(entries)

    return factor


@pytest.mark.parametrize("seed", range(6))
def test_it_is_averaged_as_the_oracle_does(seed, patterns, dtype, backend, tol):
    rng, n = np.random.default_rng(seed), (5, 6, 9)[seed % 3]
    F, H, factor = 0.3 * rng.standard_normal((n, n)), np.ones((1, n)), sparse_factor(seed, n)
    mean, cov = 1 + rng.standard_normal(n), random_cov(rng, n, 0.5)
    move = ss.Conditional(F, factor=partial(ss.trace(factor), size=1.3))
    model = ss.Model(ss.Gaussian(mean, cov=cov), move, ss.Conditional(H, std=0.5))
    noise = lambda x, row: factor(x) @ factor(x).T  # noqa: E731
    twin = oracle.Problem(
        mean, cov, lambda x, row: F @ x, noise, lambda x, row: H @ x, np.eye(1) / 4
    )
    y, options = ss.simulate(model, 5, size=9, rng=0)[1], {"dtype": dtype, "backend": backend}
    rules = [(None, oracle.spherical_radial(n))]
    rules += [(ss.rules.GaussHermite(2), oracle.gauss_hermite(n, 2))] * (n < 9)
    for ours, nodes in rules:
        alone = ESTIMATORS["iterated"](model, y[-1], rule=ours, **options)
        assert_same(alone, oracle.smooth(twin, y[-1], nodes, passes=3), tol)
        batch = ESTIMATORS["iterated"](model, y, rule=ours, **options)
        assert_equal_results(batch, alone, tol, track=-1)
    assert patterns
    assert all(patterns)


def walk(**noise):
    prior = ss.Gaussian([1.0, -2, 3, 0.5], std=0.3)
    return ss.Model(prior, ss.Conditional(np.eye(4), **noise), ss.Conditional(np.ones(4), std=1))


def test_a_singular_noise_leaves_what_it_does_not_reach(patterns, dtype, backend, tol):
    def factor(x):
        return np.outer([1, 0, -2, 0], [np.sin(x[3]), 0, x[3], 0])

    y, options = np.ones((6, 1)), {"dtype": dtype, "backend": backend}
    found, expected = (ss.smooth(walk(factor=f), y, **options) for f in (ss.trace(factor), factor))
    assert_equal_results(found, expected, tol)
    assert patterns[0]


def test_faults_are_worded_as_without_a_pattern():
    with pytest.raises(ss.ModelError, match=r"factor.*returned NaN or infinity at row 0, for x"):
        ss.filter(walk(factor=ss.trace(lambda x: np.eye(4) * np.sin(np.log(x[3] - 0.4)))), [1.0])
    with pytest.raises(ss.ModelError, match="must be lower triangular"):
        ss.filter(walk(chol=ss.trace(lambda x: np.eye(4) + np.sin(x[3]) * np.eye(4, k=1))), [1.0])

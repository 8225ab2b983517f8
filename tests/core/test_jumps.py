"""A transition with Student's t noise, against variational Bayes on the whole path at once."""

import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import sqrtslr as ss

MEAN, COV = np.array([2.0, -1.0]), np.array([[0.5, 0.2], [0.2, 0.3]])
F, Q = np.array([[0.95, 0.1], [-0.05, 0.9]]), np.array([[0.01, 0.004], [0.004, 0.02]])
H, STD, ROWS = np.array([[1, 0.4], [-0.3, 1]]), 0.2, 30


def model_of(dof, mean=F):
    moves = ss.Conditional(mean, cov=Q, dof=dof)
    return ss.Model(ss.Gaussian(MEAN, cov=COV), moves, ss.Conditional(H, std=STD))


def data(size=None):
    y = ss.simulate(model_of(None), ROWS, size=size, rng=0)[1]
    y[..., 14:, :] += [H @ np.linalg.matrix_power(F, k) @ [3, -1] for k in range(ROWS - 14)]
    y[..., 5, :] = y[..., 20, 0] = np.nan
    return y


def variational(y, dof):
    """The path begins at the prior's time."""
    noises = np.eye(2 * ROWS + 2) - np.kron(np.eye(ROWS + 1, k=-1), F)
    seen = ~np.isnan(y.ravel())
    sensing, weights = np.kron(np.eye(ROWS, ROWS + 1, 1), H)[seen] / STD, np.ones(ROWS)
    for _ in range(400):
        inverse = block_diag(np.linalg.inv(COV), *(w * np.linalg.inv(Q) for w in weights))
        cov = np.linalg.inv(noises.T @ inverse @ noises + sensing.T @ sensing)
        mean = cov @ (noises.T @ inverse[:, :2] @ MEAN + sensing.T @ y.ravel()[seen] / STD)
        moment = noises @ (cov + np.outer(mean, mean)) @ noises.T
        squares = np.diagonal(np.kron(np.eye(ROWS + 1), np.linalg.inv(Q)) @ moment)
        weights = (dof + 2) / (dof + squares[2:].reshape(-1, 2).sum(axis=1))
    return mean[2:].reshape(-1, 2), np.sqrt(np.diagonal(cov))[2:].reshape(-1, 2)


@pytest.mark.parametrize("mean", [F, ss.trace(lambda x: F @ x)], ids=["matrix", "function"])
def test_the_fixed_point(mean, backend, dtype, tol):
    options = {"backend": backend, "dtype": dtype, "iterations": 150, "tol": 0}
    result = ss.iterated_smooth(model_of(3, mean), data(), **options)
    means, stds = variational(data(), 3)
    assert_allclose(result.mean, means, tol, tol)
    assert_allclose(result.std, stds, tol, tol)


def test_a_level_keeps_its_jump_sharp():
    level = np.repeat([5.0, 9.0], 50)
    y = level + 0.3 * np.random.default_rng(0).normal(size=100)

    def worst(dof):
        moves = ss.Conditional(1, std=0.02, dof=dof)
        model = ss.Model(ss.Gaussian(4, std=3), moves, ss.Conditional(1, std=0.3))
        return abs(ss.iterated_smooth(model, y).mean[:, 0] - level).max()

    assert worst(2) < 0.25 < 1.5 < worst(None)


def test_very_many_degrees_of_freedom_are_gaussian():
    result = ss.iterated_smooth(model_of(1e14), data())
    assert_equal_results(result, ss.smooth(model_of(None), data()), 1e-8)


def test_a_batch_is_its_tracks_and_padding_changes_nothing(backend):
    y, options = data(9), {"iterations": 4, "tol": 0, "backend": backend}
    y[3, 22:] = np.nan
    result = ss.iterated_smooth(model_of(3), y, **options)
    assert_equal_results(result, ss.iterated_smooth(model_of(3), y[8], **options), 1e-9, 8)
    short = ss.iterated_smooth(model_of(3), y[3, :22], **options)
    assert_allclose(result.mean[3, :22], short.mean, 1e-9)
    assert_allclose(result.log_likelihood[3], short.log_likelihood, 1e-9)


def test_the_draws_have_heavy_tails():
    from scipy.stats import f, kstest

    states = ss.simulate(model_of(3), 3000, rng=0)[0]
    steps = states[1:] - states[:-1] @ F.T
    squares = np.sum(steps @ np.linalg.inv(Q) * steps, axis=1)
    assert kstest(squares / 2, f(2, 3).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "call", [ss.filter, ss.smooth, ss.log_likelihood, lambda model, y: ss.Filter(model)]
)
def test_other_estimators_name_the_one_that_takes_it(call):
    with pytest.raises(ss.InputError, match=r"(?=.*dof)(?=.*iterated_smooth)"):
        call(model_of(3), data())


def test_fit_refuses_it():
    with pytest.raises(ss.InputError, match="dof on a transition"):
        ss.fit(lambda p: model_of(p[0]), [3], data())

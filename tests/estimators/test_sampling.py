"""Draws from a model and from a posterior, and forecasts."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import paper_model, random_linear, with_gaps

import sqrtslr as ss

DRAWS = 20_000


def assert_drawn_from(draws, mean, cov):
    """Whiten the draws. Each moment must then be within five standard errors."""
    flat = draws.reshape(len(draws), -1) - np.ravel(mean)
    white = np.linalg.solve(np.linalg.cholesky(cov), flat.T)
    error, eye = 1 / np.sqrt(len(draws)), np.eye(len(cov))
    assert np.abs(white.mean(axis=1)).max() < 5 * error
    assert np.abs((white @ white.T / len(draws) - eye) / np.sqrt(1 + eye)).max() < 5 * error


@pytest.mark.parametrize("passes", [1, 3])
def test_paths_have_the_exact_joint_posterior(passes, backend, dtype):
    model, matrices = random_linear(0, 2, 1)
    y = with_gaps(ss.simulate(model, 5, size=9, rng=0)[1], 0)
    mean, joint, _ = oracle.joint_posterior(*matrices, y[8])
    options = {"iterations": passes, "tol": 0, "backend": backend, "dtype": dtype}
    paths = ss.iterated_smooth(model, y[8], **options).sample(DRAWS, 1)
    assert (paths.shape, paths.dtype) == ((DRAWS, 5, 2), dtype)
    assert_drawn_from(paths, mean, joint)
    paths = ss.iterated_smooth(model, y, **options).sample(DRAWS // 4, 2)
    other_mean, other_joint, _ = oracle.joint_posterior(*matrices, y[0])
    both = np.block([[joint, 0 * joint], [0 * joint, other_joint]])
    assert_drawn_from(paths[:, [8, 0]], [mean, other_mean], both)


def test_paths_with_the_prior_at_the_first_row_and_a_rejected_row():
    model, (mean, cov, F, Q, H, R) = random_linear(0, 2, 1)
    prior = ss.Gaussian(F @ mean, cov=F @ cov @ F.T + Q)
    model = ss.Model(prior, model.transition, model.observation, predict_first=False)
    paths = ss.smooth(model, [0.5, 1e3, 0, 1], gate=0.9999).sample(DRAWS, 0)
    y = np.array([[0.5], [np.nan], [0], [1]])
    assert_drawn_from(paths, *oracle.joint_posterior(mean, cov, F, Q, H, R, y)[:2])


def test_paths_obey_a_transition_with_no_noise():
    F = np.array([[1, 1], [0, 1]])
    sensor = ss.Conditional([[1, 0]], std=1)
    model = ss.Model(ss.Gaussian([0, 0], std=1), ss.Conditional(F, std=0), sensor)
    paths = ss.smooth(model, [1, 2, 4, 4]).sample(10, 0)
    assert_allclose(paths[:, 1:], paths[:, :-1] @ F.T, atol=1e-12)
    assert paths.std(axis=0).min() > 0.05


def test_each_track_is_sampled_from_the_pass_at_which_it_stopped():
    y = ss.simulate(paper_model(), 12, size=9, rng=0)[1]
    result = ss.iterated_smooth(paper_model(), y)
    assert len(set(result.iterations)) > 1
    assert_allclose(result.sample(4000, 0).std(axis=0), result.std, rtol=5 / np.sqrt(8000))


def test_seeds():
    model, _ = random_linear(0, 2, 1)
    result = ss.smooth(model, [1, 2, 3])
    for draw in (lambda rng: result.sample(rng=rng), lambda rng: ss.simulate(model, 3, rng=rng)[0]):
        rng = np.random.default_rng(5)
        assert draw(5).shape == (3, 2)
        assert_array_equal(draw(5), draw(rng))
        assert (draw(5) != draw(rng)).all()


def test_simulation_has_the_models_joint_distribution(dtype):
    model, (mean, cov, F, Q, H, R) = random_linear(0, 2, 3)
    states, y = ss.simulate(model, 3, size=DRAWS, rng=0, dtype=dtype)
    assert states.dtype == y.dtype == dtype
    parts = [states[:, 0], *(states[:, k] - states[:, k - 1] @ F.T for k in (1, 2))]
    parts += [y[:, k] - states[:, k] @ H.T for k in range(3)]
    joint = np.zeros((15, 15))
    joint[:6, :6], joint[6:, 6:] = np.kron(np.eye(3), Q), np.kron(np.eye(3), R)
    joint[:2, :2] += F @ cov @ F.T
    assert_drawn_from(np.hstack(parts), np.r_[F @ mean, np.zeros(13)], joint)


def test_simulated_noise_depends_on_the_right_state():
    def spread(x):
        return 1 + x**2

    move = ss.Conditional(np.sin, std=spread, vectorized=True)
    sense = ss.Conditional(np.cos, factor=lambda x: spread(x)[..., None] * [3, 4], vectorized=True)
    model = ss.Model(ss.Gaussian(1, std=2), move, sense, predict_first=False)
    x, y = ss.simulate(model, 2, size=DRAWS, rng=0)
    moves = (x[:, 1] - np.sin(x[:, 0])) / spread(x[:, 0])
    errors = ((y - np.cos(x)) / spread(x))[..., 0]
    assert_drawn_from(np.hstack([x[:, 0], moves, errors]), [1, 0, 0, 0], np.diag([4, 1, 25, 25]))


@pytest.mark.parametrize("estimate", [ss.filter, ss.smooth, ss.iterated_smooth])
def test_trailing_gaps_are_forecasts(estimate, backend, dtype, tol):
    model, (_, _, F, Q, _, _) = random_linear(0, 3, 2)
    y = ss.simulate(model, 5, rng=0)[1]
    short = estimate(model, y)
    result = estimate(model, np.r_[y, np.full((3, 2), np.nan)], backend=backend, dtype=dtype)
    assert_allclose(result.mean[:5], short.mean, atol=tol)
    assert result.log_likelihood == pytest.approx(short.log_likelihood, rel=tol)
    mean, cov = short.mean[-1], short.cov[-1]
    for row in range(5, 8):
        mean, cov = F @ mean, F @ cov @ F.T + Q
        assert_allclose(result.mean[row], mean, atol=tol)
        assert_allclose(result.cov[row], cov, atol=tol)

"""Predicted measurements, and covariances between rows, agree with the textbook."""

import long_tables
import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import random_linear, random_nonlinear, with_gaps
from scipy.spatial.transform import Rotation

import sqrtslr as ss


@pytest.mark.parametrize("varying_noise", [False, True])
def test_a_nonlinear_sensor(varying_noise, backend, dtype, tol):
    model, twin = random_nonlinear(0, 3, 2, varying_noise=varying_noise)
    inputs = {"push": np.cos(np.arange(6))}
    y, problem = ss.simulate(model, 6, size=5, inputs=inputs, rng=0)[1], twin(inputs["push"])
    estimate = ss.smooth(model, y, inputs=inputs, dtype=dtype)
    seen = ss.observe(model, estimate, backend=backend)
    assert (seen.mean.shape, seen.mean.dtype) == ((5, 6, 2), dtype)
    for at in np.ndindex(5, 6):
        mean, cov = estimate.mean[at].astype(float), estimate.cov[at].astype(float)
        H, b, R = problem.linearise(
            problem.h, problem.R, 0, (mean, cov), oracle.spherical_radial(3)
        )
        assert_allclose(seen.mean[at], H @ mean + b, atol=tol)
        assert_allclose(seen.cov[at], H @ cov @ H.T + R, atol=tol)


def test_the_forecast_is_statsmodels():
    from statsmodels.datasets import nile
    from statsmodels.tsa.api import UnobservedComponents

    y = nile.load_pandas().data["volume"].to_numpy()
    peer = UnobservedComponents(y, "local level")
    peer.ssm.initialize_known([1000], [[1e4]])
    expected = peer.filter([15099, 1469.1]).get_forecast(10)
    moves, sensor = ss.Conditional(1, cov=1469.1), ss.Conditional(1, cov=15099)
    model = ss.Model(ss.Gaussian(1000, cov=1e4), moves, sensor, predict_first=False)
    seen = ss.observe(model, ss.filter(model, np.r_[y, [np.nan] * 10]))
    assert_allclose(seen.mean[-10:, 0], expected.predicted_mean, rtol=1e-9)
    assert_allclose(seen.std[-10:, 0], expected.se_mean, rtol=1e-9)


def test_one_state_and_a_table_with_inputs():
    model, columns = long_tables.straight(noise="push"), long_tables.log()
    frame = pd.DataFrame(columns).assign(push=lambda frame: 0.2 + frame["push"] ** 2)
    result = ss.smooth(model, long_tables.table_of(frame))
    seen = ss.observe(model, result, frame)
    assert_allclose(seen.mean, result.mean[:, :2])
    assert_allclose(seen.std, np.hypot(result.std[:, :2], frame[["push"]].to_numpy()))
    with pytest.raises(ss.InputError, match="another order"):
        ss.observe(model, result, frame[::-1])
    with pytest.raises(ss.InputError, match="needs the input 'push'"):
        ss.observe(model, result)
    table, levels = long_tables.table_of(frame, at=[12.0, 30.0]), np.arange(1.0, 12)
    later = ss.smooth(model, table)
    seen = ss.observe(model, later, {"push": ss.PerTrack(levels)})
    own = later.to_frame()["ship"].map(dict(zip(table.tracks, levels, strict=True)))
    assert_allclose(seen.std[:, 0], np.hypot(later.std[:, 0], own))
    with pytest.raises(ss.InputError, match="22 rows, at the times of at"):
        ss.observe(model, later, frame)
    one = ss.observe(model, model.prior, {"push": 1.5})
    assert_allclose([one.mean, one.std], [[20, 20], [2.5, 2.5]])


def test_heavy_tails_entering_noise_and_angles():
    state = ss.Gaussian([2], std=0.5)

    def seen(*args, **keywords):
        model = ss.Model(state, ss.Conditional(1, std=1), ss.Conditional(*args, **keywords))
        found = ss.observe(model, state, rule=ss.rules.GaussHermite(3))
        return found.mean[0], found.cov[0, 0]

    assert_allclose(seen(1, std=2, dof=4), [2, 0.25 + 4 * 2])
    assert_allclose(seen(lambda x, w: x * (1 + w), std=0.3, additive=False), [2, 0.6325])
    assert_allclose(seen(2, std=0, angles=[0]), [4 - 2 * np.pi, 1])
    with pytest.raises(ss.InputError, match="dof above 2"):
        seen(1, std=1, dof=2)


def spinning(level=0.05):
    turn = Rotation.from_rotvec([0.4, -1, 2])
    return ss.Model(
        ss.Gaussian(turn.as_quat(), std=[0.03, 0.02, 0.01], rotations=[0]),
        ss.Conditional(
            lambda q: (Rotation.from_quat(q) * turn).as_quat(), std=level, rotations=[0]
        ),
        ss.Conditional(1, std=0.04, rotations=[0]),
    )


def test_a_rotation_is_observed_as_one():
    model = spinning()
    result = ss.filter(model, ss.simulate(model, 4, rng=0)[1])
    seen = ss.observe(model, result)
    assert seen.rotations == (0,)
    assert_allclose(seen.mean, result.mean, atol=1e-12)
    assert_allclose(seen.cov, result.cov + 0.04**2 * np.eye(3), atol=1e-12)


def test_modes_that_share_a_sensor_and_tracks_that_failed():
    sensor = ss.Conditional(2, std=1)
    modes = [ss.Model(ss.Gaussian(1, std=1), ss.Conditional(1, std=s), sensor) for s in (0.1, 2)]
    model, y = ss.Switching(modes, [[0.9, 0.1], [0.3, 0.7]]), np.arange(6.0).reshape(2, 3, 1)
    y[0, 1] = np.inf
    with pytest.warns(ss.FailedTrackWarning):
        result = ss.smooth(model, y, on_error="nan")
    seen = ss.observe(model, result)
    assert np.isnan(seen.mean[0]).all()
    assert_allclose(seen.mean, 2 * result.mean)
    assert_allclose(seen.cov, 4 * result.cov + 1)


def test_another_models_estimate_is_refused():
    with pytest.raises(ss.InputError, match="the model's 3 components"):
        ss.observe(random_linear(0, 3, 2)[0], ss.Gaussian([1, 2], std=1))


def test_cross_cov_is_that_of_the_joint_posterior(backend, dtype, tol):
    model, matrices = random_linear(0, 3, 2)
    y = with_gaps(ss.simulate(model, 6, size=5, rng=0)[1], 0)
    result = ss.smooth(model, y, backend=backend, dtype=dtype)
    assert (result.cross_cov.shape, result.cross_cov.dtype) == ((5, 6, 3, 3), dtype)
    cov, F, Q = matrices[1:4]
    for track, own in enumerate(y):
        joint = oracle.joint_posterior(*matrices, own)[1].reshape(6, 3, 6, 3)
        expected = [joint[k, :, k - 1] for k in range(1, 6)]
        assert_allclose(result.cross_cov[track, 1:], expected, atol=tol)
        gain = np.linalg.solve(F @ cov @ F.T + Q, F @ cov)
        assert_allclose(result.cross_cov[track, 0], joint[0, :, 0] @ gain, atol=tol)


@pytest.mark.parametrize("predict_first", [True, False])
def test_cross_cov_of_a_table(predict_first):
    model, columns = long_tables.turning(predict_first=predict_first), long_tables.log()
    result = ss.smooth(model, long_tables.table_of(columns))
    for rows, y, dt in long_tables.each_track(columns):
        alone = ss.smooth(model, y, inputs={"dt": dt})
        assert_allclose(result.cross_cov[rows], alone.cross_cov, atol=1e-9)
        assert_allclose(alone.cross_cov[0], alone.cov[0], atol=1e-9)  # the first step is 0
    with pytest.raises(ss.InputError, match="at"):
        _ = ss.smooth(model, long_tables.table_of(columns, at=[12.0])).cross_cov


def test_cross_cov_of_rotations_is_that_of_sampled_paths():
    model = spinning(0.02)
    result = ss.smooth(model, ss.simulate(model, 3, rng=0)[1])
    paths = result.sample(40000, rng=1)
    errors = [
        (Rotation.from_quat(result.mean[k]).inv() * Rotation.from_quat(paths[:, k])).as_rotvec()
        for k in (1, 2)
    ]
    assert_allclose(errors[1].T @ errors[0] / 40000, result.cross_cov[2], atol=1.2e-5)
    assert np.abs(result.cross_cov[2]).max() > 2e-4


def test_counts_have_their_own_covariances():
    prior = ss.Gaussian([1.2, -0.4], chol=[[1.1, 0], [0.6, 0.9]])
    rates, odds = np.array([[1, 0.3], [0.8, -0.5]]), np.array([[0.7, 1.0]])
    sensors = ss.models.poisson(rates), ss.models.binomial(odds, 40), ss.Conditional(odds, std=2)
    seen = ss.observe(ss.Model(prior, ss.Conditional(1, std=0), ss.models.stack(*sensors)), prior)
    nodes, weights = np.polynomial.hermite_e.hermegauss(90)
    x = prior.mean[:, None] + prior.chol @ np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    weights, p = np.outer(weights, weights).ravel() / (2 * np.pi), 1 / (1 + np.exp(-odds @ x))
    means = np.vstack([np.exp(rates @ x), 40 * p, odds @ x])
    own = np.vstack([means[:2], 40 * p * (1 - p), 4 + 0 * p]) @ weights
    np.testing.assert_allclose(
        seen.cov, np.cov(means, aweights=weights, ddof=0) + np.diag(own), 1e-5
    )

"""Models with modes agree with the textbook, with FilterPy, and nearly with the exact sum."""

import copy
import pickle

import long_tables
import modes_oracle
import numba
import numpy as np
import oracle
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_same, random_linear, random_nonlinear, with_gaps
from scipy.stats import norm

import sqrtslr as ss

SWITCH = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0.02, 0.28, 0.7]])
START = np.array([0.5, 0.2, 0.3])
STICKY = np.array([[0.9, 0.1], [0.2, 0.8]])


def nonlinear(n=3, m=2, **options):
    models, twins = zip(*(random_nonlinear(k, n, m, **options) for k in range(3)), strict=True)
    model, inputs = ss.Switching(models, SWITCH, START), {"push": np.sin(np.arange(12.0))}
    y = ss.simulate(model, 12, size=11, inputs=inputs, rng=1)[1]
    return model, [twin(inputs["push"]) for twin in twins], inputs, with_gaps(y, 2)


def flight(dt=1.0, sensor=None, **options):
    prior = ss.Gaussian([20, 20, 1, 0.5, 0.02], std=[2, 2, 1, 1, 0.1])
    sensor = sensor or ss.models.range_bearing(0.3, 0.01)
    motions = (ss.models.coordinated_turn(a, w, dt) for a, w in ((0.02, 1e-3), (0.3, 0.05)))
    return ss.Switching([ss.Model(prior, each, sensor, **options) for each in motions], STICKY)


def test_the_filter_is_filterpys(backend):
    kalman = pytest.importorskip("filterpy.kalman")
    models, matrices = zip(*(random_linear(k, 4, 2) for k in range(3)), strict=True)
    model, peers = ss.Switching(models, SWITCH, START), []
    y = ss.simulate(model, 60, rng=0)[1]
    for mean, cov, F, Q, H, R in matrices:
        peers.append(peer := kalman.KalmanFilter(4, 2))
        peer.x, peer.P, peer.F, peer.Q, peer.H, peer.R = mean, cov, F, Q, H, R
    peer, result = kalman.IMMEstimator(peers, START, SWITCH), ss.filter(model, y, backend=backend)
    for row, measured in enumerate(y):
        peer.predict()
        peer.update(measured)
        assert_allclose(result.mean[row], peer.x, rtol=0, atol=1e-8)
        assert_allclose(result.cov[row], peer.P, rtol=0, atol=1e-8)
        assert_allclose(result.modes[row], peer.mu, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [{}, {"n": 9, "m": 4}, {"predict_first": False}, {"varying_noise": True, "vectorized": True}],
)
def test_nonlinear_modes_with_gaps_and_inputs(options, backend, dtype, tol):
    model, problems, inputs, y = nonlinear(**options)
    rule = oracle.spherical_radial(len(problems[0].mean))
    expected = modes_oracle.imm(problems, SWITCH, START, y[0], rule)
    settings = {"inputs": inputs, "backend": backend, "dtype": dtype}
    result = ss.filter(model, y[0], **settings)
    assert_same(result, expected, tol)
    assert_allclose(result.modes, expected.modes, atol=tol)
    assert_allclose(result.nis, expected.nis, rtol=tol, atol=tol)
    assert result.modes.dtype == dtype
    assert ss.log_likelihood(model, y[0], **settings) == result.log_likelihood
    smoothed = ss.smooth(model, y[0], **settings)
    assert_allclose(smoothed.mean[-1], result.mean[-1], atol=tol)
    assert_allclose(smoothed.modes[-1], result.modes[-1], atol=tol)
    assert_allclose(smoothed.modes.sum(axis=1), 1, atol=tol)


@pytest.mark.parametrize("predict_first", [True, False])
@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_modes_that_are_alike_are_one_model(estimator, predict_first, backend, dtype, tol):
    single = random_nonlinear(0, 3, 2, predict_first=predict_first)[0]
    *_, inputs, y = nonlinear()
    expected = estimator(single, y[0], inputs=inputs)
    for model in ss.Switching([single] * 3, SWITCH, START), ss.Switching([single], [[1]]):
        result = estimator(model, y[0], inputs=inputs, backend=backend, dtype=dtype)
        assert_equal_results(result, expected, tol)
        moves = np.arange(12) + predict_first
        chain = [model.start @ np.linalg.matrix_power(model.switch, k) for k in moves]
        assert_allclose(result.modes, chain, atol=tol)
        if estimator is ss.smooth:
            assert_allclose(result.initial.mean, expected.initial.mean, atol=tol)
            assert_allclose(result.initial.chol, expected.initial.chol, atol=tol)


def test_a_chain_that_never_switches_is_smoothed_exactly(backend, dtype, tol):
    models = [random_linear(k, 3, 2)[0] for k in range(3)]
    y = 0.5 * ss.simulate(models[0], 4, rng=0)[1]
    alone = [ss.smooth(model, y) for model in models]
    weights = START * np.exp([each.log_likelihood for each in alone])
    result = ss.smooth(ss.Switching(models, np.eye(3), START), y, backend=backend, dtype=dtype)
    assert_allclose(result.log_likelihood, np.log(weights.sum()), rtol=tol)
    assert_allclose(result.modes, [weights / weights.sum()] * 4, atol=tol)
    for row in range(4):
        parts = (np.array([getattr(each, name)[row] for each in alone]) for name in ("mean", "cov"))
        mean, cov = modes_oracle.moments(weights / weights.sum(), *parts)
        assert_allclose(result.mean[row], mean, atol=tol)
        assert_allclose(result.cov[row], cov, atol=tol)


def velocity(level, noise=1.0):
    Q = level**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    return np.array([[1.0, 1], [0, 1]]), Q, np.eye(1, 2), np.array([[noise**2]])


def walk(level):
    return np.eye(1), level**2 * np.eye(1), np.eye(1), np.eye(1)


# With the manual's RMS errors: of the means, in standard deviations, and of the probabilities.
SHORT = {
    "walk": ([walk(0.3), walk(3)], [0.04, 0.01]),
    "manoeuvre": ([velocity(0.1), velocity(2)], [0.10, 0.05]),
    "outliers": ([velocity(0.3), velocity(0.3, 10)], [0.21, 0.08]),
}


@pytest.mark.parametrize("name", SHORT)
def test_the_smoother_is_near_the_exact_sum(name):
    modes, stated = SHORT[name]
    mean, cov = 5.0 + np.arange(len(modes[0][0])), np.eye(len(modes[0][0]))
    models = [
        ss.Model(ss.Gaussian(mean, cov=cov), ss.Conditional(F, cov=Q), ss.Conditional(H, cov=R))
        for F, Q, H, R in modes
    ]
    model, errors, filter_errors, probabilities = ss.Switching(models, STICKY), [], [], []
    for y in ss.simulate(model, 7, size=40, rng=0)[1]:
        exact = modes_oracle.exact_smoother(mean, cov, modes, STICKY, model.start, y)
        result, std = ss.smooth(model, y), np.sqrt(np.diagonal(exact.cov, 0, 1, 2))
        errors.append((result.mean - exact.mean) / std)
        filter_errors.append((ss.filter(model, y).mean - exact.mean) / std)
        probabilities.append(result.modes - exact.modes)
    rms = [np.sqrt(np.mean(np.square(each))) for each in (errors, probabilities, filter_errors)]
    assert_allclose(rms[:2], stated, atol=0.005)
    assert rms[2] > 5 * rms[0]


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_is_its_tracks(estimator, workers, backend, dtype, tol):
    model = flight()
    y = with_gaps(ss.simulate(model, 15, size=19, rng=0)[1], 0)
    result = estimator(model, y, backend=backend, dtype=dtype, workers=workers)
    for track, own in enumerate(y):
        alone = estimator(model, own)
        assert_allclose((result.mean[track] - alone.mean) / alone.std, 0, atol=10 * tol)
        assert_allclose(result.std[track], alone.std, rtol=10 * tol)
        assert_allclose(result.modes[track], alone.modes, atol=10 * tol)


def test_a_failed_track_spares_the_others():
    model = flight()
    y = ss.simulate(model, 8, size=9, rng=0)[1]
    expected, y[3, 4] = ss.smooth(model, y), np.inf
    with pytest.warns(ss.FailedTrackWarning):
        result = ss.smooth(model, y, on_error="nan")
    assert np.isnan(result.modes[3]).all()
    assert_allclose(np.delete(result.modes, 3, 0), np.delete(expected.modes, 3, 0), atol=1e-9)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_a_table_is_its_tracks(estimator):
    model, columns = flight("dt", ss.models.position(0.3)), long_tables.log()
    result = estimator(model, long_tables.table_of(columns))
    for track, (rows, y, dt) in enumerate(long_tables.each_track(columns)):
        alone = estimator(model, y, inputs={"dt": dt})
        long_tables.assert_track(result, track, rows, alone, 1e-8)
        assert_allclose(result.modes[rows], alone.modes, atol=1e-8)
    assert_array_equal(result.to_frame()["mode_1"], result.modes[:, 1])
    with pytest.raises(ss.InputError, match="support at with times"):
        estimator(model, long_tables.table_of(columns, at=[12.0, 30.0]))


def test_online_is_the_filter_and_can_be_copied(backend, dtype, tol):
    model, _, inputs, y = nonlinear()
    expected = ss.filter(model, y[0], inputs=inputs)
    online = ss.Filter(model, backend=backend, dtype=dtype)
    assert_allclose(online.modes, START)
    for row, measured in enumerate(y[0]):
        online.predict(push=inputs["push"][row])
        before = online.modes
        online.preview(measured)
        assert_array_equal(online.modes, before)
        update = online.update(measured)
        online = copy.deepcopy(online)
        assert_allclose(update.nis, expected.nis[row], rtol=tol, atol=tol)
        assert_allclose(online.state.mean, expected.mean[row], atol=tol)
        assert_allclose(online.state.chol, expected.chol[row], atol=tol)
        assert_allclose(online.modes, expected.modes[row], atol=tol)
    assert_allclose(online.log_likelihood, expected.log_likelihood, rtol=tol)


def test_online_takes_a_sensor_for_each_mode_and_new_probabilities():
    expected, online = ss.Filter(two(level(1, 5))), ss.Filter(two(level(1)))
    sensors = [mode.observation for mode in expected.model.models]
    for each in expected, online:
        each.modes = [0.99, 0.01]
    assert online.update(3.0, sensors).nis == pytest.approx(expected.update(3.0).nis)
    odds = 99 * norm.pdf(3, 1, np.hypot(0.1, 1)) / norm.pdf(3, 1, np.hypot(0.1, 5))
    assert_allclose([online.modes, expected.modes], [[odds / (1 + odds), 1 / (1 + odds)]] * 2)
    with pytest.raises(ss.InputError, match="share the measurement"):
        online.update(3.0, [sensors[0], ss.Conditional(1, std=1, angles=[0])])


def test_online_takes_another_sensor_and_a_failure_changes_nothing():
    model, gps = flight(), ss.models.position(0.3)
    y = ss.simulate(flight(sensor=gps), 5, rng=0)[1]
    online = ss.Filter(model)
    for measured in y:
        online.predict()
        with pytest.raises(ss.InputError):
            online.update([np.inf, 0])
        online.update(measured, gps)
        online = pickle.loads(pickle.dumps(online))
    expected = ss.filter(flight(sensor=gps), y)
    assert_allclose(online.state.mean, expected.mean[-1], atol=1e-10)
    assert_allclose(online.modes, expected.modes[-1], atol=1e-10)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_angles_are_mixed_the_short_way_round(estimator, dtype, tol):
    def turned(by):
        models = [
            ss.Model(
                ss.Gaussian([by + start], std=0.1),
                ss.Conditional(1, std=level, angles=[0]),
                ss.Conditional(1, std=0.1, angles=[0]),
            )
            for start, level in ((-0.1, 0.02), (0.1, 0.2))
        ]
        y = np.angle(np.exp(1j * (by + 0.3 * np.sin(np.arange(20.0)))))
        return estimator(ss.Switching(models, STICKY), y, dtype=dtype)

    across, plain = turned(np.pi - 0.03), turned(0)
    assert across.mean.min() < -3 < 3 < across.mean.max() <= np.pi
    assert_allclose(np.sin((across.mean - plain.mean - np.pi + 0.03) / 2), 0, atol=tol)
    assert_allclose(across.std, plain.std, atol=tol)
    assert_allclose(across.modes, plain.modes, atol=tol)


def level(centre, noise=1.0):
    return ss.Model(
        ss.Gaussian(centre, std=0.1), ss.Conditional(1, std=0.01), ss.Conditional(1, std=noise)
    )


def test_a_mode_far_off_is_not_forgotten(backend, dtype):
    """After 20 rows its probability is exp(-100,000), and then it comes back."""
    models = [
        ss.Model(ss.Gaussian(at, std=0), ss.Conditional(1, std=0), ss.Conditional(1, std=1))
        for at in (3, 103)
    ]
    model, y = ss.Switching(models, np.eye(2)), np.repeat([3.0, 103.0], [20, 21])
    result = ss.filter(model, y, backend=backend, dtype=dtype)
    assert_allclose(result.modes[[19, 38, 39, 40]], [[1, 0], [1, 0], [0.5, 0.5], [0, 1]], atol=1e-9)
    smoothed = ss.smooth(model, y, backend=backend, dtype=dtype)
    assert_allclose(smoothed.modes, [[0, 1]] * 41)
    assert_allclose(smoothed.mean, 103)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_a_mode_that_cannot_be_reached_changes_nothing(estimator, backend, dtype, tol):
    y = 3 + np.sin(np.arange(9.0))
    model = ss.Switching([level(3), level(-40, 0.01)], [[1, 0], [0.5, 0.5]], [1, 0])
    result = estimator(model, y, backend=backend, dtype=dtype)
    assert_equal_results(result, estimator(level(3), y), tol)
    assert_array_equal(result.modes, [[1, 0]] * 9)


def test_a_change_point(dtype):
    model = ss.Switching([level(3, 0.1), level(3, 10)], [[0.99, 0.01], [0, 1]], [1, 0])
    y = 3 + np.repeat([0.1, 10], 30) * np.resize([1, -1], 60)
    assert_allclose(
        ss.smooth(model, y, dtype=dtype).modes[[0, 25, 30, 59], 1], [0, 0, 1, 1], 0, 1e-3
    )


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_exact_sensors_and_states_known_exactly(estimator, backend, dtype, tol):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((2, 2)))[0]
    prior = ss.Gaussian(axes @ [3, 2], factor=axes[:, :1])
    sensor = ss.Conditional(axes[:, :1].T, std=0)
    models = [ss.Model(prior, ss.Conditional(1, factor=s * axes[:, :1]), sensor) for s in (0.2, 2)]
    y = 3 + np.cumsum([0.1, -0.1, 2, 3, 0.1, 0.2])
    result = estimator(ss.Switching(models, STICKY), y, backend=backend, dtype=dtype)
    assert_allclose(result.mean @ axes, np.column_stack([y, [2] * 6]), atol=tol)
    assert_allclose(result.std, 0, atol=tol)
    assert_array_equal(result.modes.argmax(axis=1)[1:], [0, 1, 1, 0, 0])


def test_a_measurement_that_contradicts_every_possible_mode_is_an_error():
    def exact(step):
        return ss.Model(level(3).prior, ss.Conditional(1, std=step), ss.Conditional(1, std=0))

    model = ss.Switching([exact(0), exact(1)], np.eye(2), [1, 0])
    with pytest.raises(ss.NumericalError, match="row 1"):
        ss.smooth(model, [3.1, 3.2])
    online = ss.Filter(model)
    online.update(3.1)
    with pytest.raises(ss.NumericalError, match="known exactly"):
        online.update(3.2)


def test_every_kind_of_function_and_noise_that_enters():
    def swing(x, w):
        return x[0] + 0.1 * x[1] + w[0], x[1] - 0.1 * np.sin(x[0]) + w[1]

    def smoothed(kind):
        prior, sensor = ss.Gaussian([1, 0.3], std=0.2), ss.Conditional([[1, 0.2]], std=0.1)
        motions = (ss.Conditional(kind(swing), std=[s, s], additive=False) for s in (0.01, 0.3))
        model = ss.Switching([ss.Model(prior, each, sensor) for each in motions], STICKY)
        return ss.smooth(model, np.cos(np.arange(9) / 2), update_iterations=2)

    expected = smoothed(lambda plain: plain)
    assert np.ptp(expected.modes[:, 0]) > 0.1
    for kind in ss.trace, numba.njit:
        assert_equal_results(smoothed(kind), expected, 1e-9)


@pytest.mark.parametrize("predict_first", [True, False])
def test_simulation_follows_the_chain_and_each_mode(predict_first, dtype):
    models = [
        ss.Model(
            ss.Gaussian(10 * k, std=0),
            ss.Conditional(lambda x, k=k: x + k, std=0, vectorized=True),
            ss.Conditional(1, std=1 + k),
            predict_first=predict_first,
        )
        for k in range(3)
    ]
    model = ss.Switching(models, SWITCH, START)
    x, y, modes = ss.simulate(model, 20, size=4000, rng=0, dtype=dtype, with_modes=True)
    assert_array_equal(np.diff(x[..., 0]), modes[:, 1:])
    before = (x[:, 0, 0] - predict_first * modes[:, 0]) / 10
    assert_allclose(np.bincount(before.astype(int)) / 4000, START, atol=0.025)
    counts = np.bincount((3 * modes[:, :-1] + modes[:, 1:]).ravel()).reshape(3, 3)
    assert_allclose(counts / counts.sum(axis=1, keepdims=True), SWITCH, atol=0.015)
    assert_allclose([(y - x)[modes == k].std() for k in range(3)], [1, 2, 3], rtol=0.03)


def test_fit_finds_the_chain_and_the_noises():
    def build(p):
        switch = [[1 - p[0], p[0]], [p[1], 1 - p[1]]]
        return ss.Switching([level(3, p[2]), level(3, p[3])], switch)

    true = np.array([0.05, 0.2, 0.5, 4])
    y = ss.simulate(build(true), 300, size=4, rng=0)[1]
    result = ss.fit(build, [0.3, 0.3, 1, 2], y, bounds=[(0, 1), (0, 1), (0, None), (0, None)])
    assert np.all(np.abs(result.params - true) < 3 * result.std)
    assert np.all(result.std < 0.25 * true)


def test_no_rows_give_the_mixture_of_the_priors():
    result = ss.smooth(ss.Switching([level(1), level(3)], STICKY), np.empty((0, 1)))
    assert result.modes.shape == (0, 2)
    assert_allclose([result.initial.mean[0], result.initial.cov[0, 0]], [2, 1.01])


def test_the_model_and_its_results_pickle():
    model = flight()
    y = ss.simulate(model, 5, rng=0)[1]
    result = ss.smooth(model, y)
    model, stored = pickle.loads(pickle.dumps((model, result)))
    assert_equal_results(ss.smooth(model, y), stored)
    assert_array_equal(stored.modes, result.modes)


def test_a_failure_names_its_mode():
    broken = ss.Conditional(lambda x: np.where(x > 3.5, np.nan, x + 0.2), std=0.01)
    other = ss.Model(level(3).prior, broken, level(3).observation)
    with pytest.raises(ss.ModelError, match="mode 1's transition"):
        ss.filter(ss.Switching([level(3), other], np.eye(2)), np.full(9, np.nan))


def two(other=None, switch=STICKY, start=None):
    return ss.Switching([level(1), other or level(3)], switch, start)


def like(**parts):
    return ss.Model(**vars(level(3)) | parts)


TURNING = ss.Model(
    ss.Gaussian([0, 0, 0, 1], std=0.1, rotations=[0]),
    ss.Conditional(1, std=0.1, rotations=[0]),
    ss.models.direction(1, (0, 0, 1)),
)
HEAVY, GATED = ss.Conditional(1, std=1, dof=4), ss.Conditional(1, std=1, gate=0.99)
REFUSED = {
    "row 1 sums to 0.9": lambda: two(switch=[[1, 0], [0.5, 0.4]]),
    "may be transposed": lambda: two(switch=STICKY.T),
    "negative probability": lambda: two(switch=[[1.1, -0.1], [0, 1]]),
    r"shape \(2, 2\)": lambda: two(switch=np.eye(3)),
    "start must sum to 1": lambda: two(start=[1, 1]),
    "finite": lambda: two(switch=[[np.nan, 1], [0, 1]]),
    "number of models": lambda: ss.Switching([], []),
    "sequence of Model": lambda: ss.Switching(level(1), [[1]]),
    "must be a Model": lambda: two(two()),
    "share the state": lambda: two(level([1, 2])),
    "predict_first": lambda: two(like(predict_first=False)),
    r"share the state.*angles=\[0\]": lambda: ss.filter(
        two(like(transition=ss.Conditional(1, std=1, angles=[0]))), [1]
    ),
    "share the measurement": lambda: ss.filter(
        two(like(observation=ss.Conditional(1, std=1, angles=[0]))), [1]
    ),
    "support rotations": lambda: ss.Switching([TURNING], [[1]]),
    "gates on the same ones": lambda: ss.filter(two(like(observation=GATED)), [1]),
    "modes 0 and 1 do not": lambda: ss.Filter(two()).update(1, [GATED, HEAVY]),
    "support iterated_smooth": lambda: ss.iterated_smooth(two(), [1]),
    "support sample": lambda: ss.smooth(two(), [1]).sample(),
    "support cross_cov": lambda: ss.smooth(two(), [1]).cross_cov,
    "support observe unless": lambda: ss.observe(two(), ss.filter(two(), [1])),
    "support observe of a function": lambda: ss.observe(flight(), flight().models[0].prior),
    "one sensor, or 2, got 1": lambda: ss.Filter(two()).update(1, [HEAVY]),
    "modes must sum to 1": lambda: setattr(ss.Filter(two()), "modes", [1, 1]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(ss.InputError, match=message):
        REFUSED[message]()


@pytest.mark.parametrize("n", [1, 3, 20])
@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_an_exact_sensor_tells_a_mode_that_holds_still(n, estimator, backend):
    """The modes' means differ by a rounding, which mixing must not take for a spread."""
    for seed in range(60):
        rng = np.random.default_rng(seed)
        prior = ss.Gaussian(rng.normal(size=n), factor=rng.normal(size=(n, 1 + n // 2)))
        step = np.eye(n) + np.vstack([np.zeros(n), rng.normal(0, 0.1, (n - 1, n))])
        moves = [ss.Conditional(step, std=np.r_[first, np.ones(n - 1)]) for first in (0, 1)]
        sensor = ss.Conditional(np.eye(1, n), std=0)
        model = ss.Switching([ss.Model(prior, m, sensor) for m in moves], [[0.9, 0.1], [0.2, 0.8]])
        _, y, modes = ss.simulate(model, 12, rng=seed, with_modes=True)
        found = estimator(model, y, backend=backend).modes
        np.testing.assert_allclose(found[1:, 1], modes[1:], atol=1e-30)


def test_a_mode_that_wins_by_a_near_miss_is_warned_of(backend):
    prior, sensor = ss.Gaussian([1e4], std=1), ss.Conditional([[1.0]], std=0)
    modes = [ss.Model(prior, ss.Conditional([[1.0]], std=step), sensor) for step in (0, 1)]
    model, y = ss.Switching(modes, [[0.9, 0.1], [0.2, 0.8]]), 1e4 + np.array([0.3, 0.3, 1.4])
    assert ss.filter(model, y, backend=backend).modes[1:, 1].tolist() == [0, 1]
    ss.filter(model, y[:2], backend=backend, dtype="float32")
    with pytest.warns(ss.PrecisionWarning, match="row 2.* too near what one mode knows"):
        ss.filter(model, y, backend=backend, dtype="float32")

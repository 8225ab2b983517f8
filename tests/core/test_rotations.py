"""Rotations in the state and in the sensors."""

import pickle
from functools import partial

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_cov
from rotation_oracle import (
    PROBLEMS,
    RULES,
    WAYS,
    Part,
    Problem,
    Space,
    assert_agree,
    check,
    joined,
    regress,
    right_jacobian,
    times,
)
from scipy.spatial.transform import Rotation

import sqrtslr as ss

ARM, TURN = PROBLEMS["arm"], Space(4, (), (0,))
Q = Rotation.from_rotvec([1.1, -1.9, 0.8]).as_quat()
NAMES = ["arm", "tilt", "body"]
turned = partial(ss.Conditional, rotations=[0])


def still(prior=0.3, move=0.05, sensor=0.1, mean=Q, **options):
    """A rotation that wanders, and is measured."""
    return ss.Model(
        ss.Gaussian(mean, std=prior, rotations=[0]),
        turned(1, std=move),
        turned(1, std=sensor, **options),
    )


def near(rows, spread=0.1, seed=0):
    return TURN.plus(Q, spread * np.random.default_rng(seed).standard_normal((rows, 3)))


def batch_of(problem, tracks):
    return map(np.array, zip(*map(problem.data, range(tracks)), strict=True))


def test_the_oracle_s_jacobian_is_the_derivative():
    e, h = np.array([1.3, -2.1, 0.9]), 1e-6 * np.eye(3)
    ahead, behind = (TURN.minus(TURN.plus(Q, e + d), TURN.plus(Q, e)) for d in (h, -h))
    assert_allclose((ahead - behind).T / 2e-6, right_jacobian(e), atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("way", WAYS)
def test_every_estimator_agrees_with_the_oracle(name, rule, way, dtype, backend, tol):
    check(PROBLEMS[name], way, tol, rule=rule, dtype=dtype, backend=backend)


@pytest.mark.parametrize("kind", ["plain", "vectorized", "jacobian", "C"])
@pytest.mark.parametrize("rule", ["spherical", "taylor"])
def test_every_kind_of_function(kind, rule, dtype, backend, tol):
    """Numba has its turn in test_entering_noise.py."""
    if rule == "taylor" and kind != "jacobian":
        tol = max(tol, np.finfo(dtype).eps ** 0.5)  # the slope comes from differences
    for way in "iterated update", "iterated":
        check(ARM, way, tol, kind, rule, dtype=dtype, backend=backend)


def mix(x):
    return (0.9 * x[0], *times(x[1:5], 0.2, -0.4, 0.1, 0.9))


def pick(x):
    return (*times(x[1:5], -0.5, 0.3, 0.6, -0.2), 2 * x[0])


def matrix_problem():
    rng = np.random.default_rng(3)
    move = Part(mix, random_cov(rng, 4, 0.02), Space(5, (), (1,)))
    sensor = Part(pick, random_cov(rng, 4, 0.03), Space(5, (), (0,)))
    return Problem(np.r_[0.3, Q], random_cov(rng, 4, 0.1), move, (sensor,))


MATRICES = matrix_problem()


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("rule", ["spherical", "simplex", "taylor"])
@pytest.mark.parametrize("way", WAYS)
def test_a_matrix_acts_on_the_stored_numbers(named, rule, way, dtype, backend, tol):
    problem, (estimator, passes, iterations) = MATRICES, WAYS[way]
    (y, _), move, (sensor,) = problem.data(), problem.move, problem.sensors
    F, H = (part.derivative(problem.mean) for part in (move, sensor))
    scales = np.linspace(1, 2, len(y))[:, None, None]
    inputs = {"F": F * np.where([[0], [1], [1], [1], [1]], -scales, 1), "H": H + 0 * scales}
    model = ss.Model(
        problem.prior,
        ss.Conditional("F" if named else F, cov=move.cov, rotations=[1]),
        turned("H" if named else H, cov=sensor.cov),
    )
    options = {"rule": problem.rule(rule), "dtype": dtype, "backend": backend}
    result = estimator(model, y, inputs=inputs if named else None, **options)
    assert_agree(result, problem.expected(passes, rule, iterations), tol)


@pytest.mark.parametrize("name", [*NAMES, "plain"])
@pytest.mark.parametrize("rule", ["spherical", "simplex", "taylor"])
@pytest.mark.parametrize("way", WAYS)
def test_a_batch_is_each_track_alone(name, rule, way, dtype, backend, tol):
    problem = PROBLEMS[name]
    (y, push), model = batch_of(problem, 19), problem.model()
    means = problem.space.plus(
        problem.mean, 0.05 * np.cos(np.arange(19))[:, None] * problem.cov[0] / problem.cov[0, 0]
    )
    prior = partial(ss.Gaussian, cov=problem.cov, rotations=problem.space.rotations)
    run = partial(WAYS[way][0], rule=problem.rule(rule), dtype=dtype, backend=backend, workers=1)
    rest = model.transition, model.observation
    batch = run(ss.Model(prior(means), *rest), y, inputs={"push": push})
    for track in 0, 5, 15, 18:
        alone = run(ss.Model(prior(means[track]), *rest), y[track], inputs={"push": push[track]})
        assert_equal_results(batch, alone, tol, track)


@pytest.mark.parametrize("name", [*NAMES, "plain"])
@pytest.mark.parametrize("iterations", [1, 3])
def test_the_online_filter_is_the_same_and_survives_pickling(name, iterations, dtype, backend, tol):
    problem = PROBLEMS[name]
    (y, push), expected = problem.data(), problem.expected(0, "spherical", iterations)
    options = {"dtype": dtype, "backend": backend, "update_iterations": iterations}
    online = ss.Filter(problem.model("plain"), lag=4, **options)
    for row, measured in enumerate(y):
        online.predict(push=push[row])
        online = pickle.loads(pickle.dumps(online))
        online.preview(y[0])
        update = online.update(measured)
        online.smooth()
        assert_allclose(update.innovation, expected.innovations[row], atol=tol)
        assert_allclose(online.state.mean, expected.mean[row], atol=tol)
        assert_allclose(online.state.cov, expected.cov[row], atol=tol / 10)
    assert_allclose(online.log_likelihood, expected.log_likelihood, rtol=tol, atol=tol)
    recent = pickle.loads(pickle.dumps(online)).smooth()
    smoothed = problem.expected(1, "spherical", iterations)
    assert recent.rotations == online.state.rotations == problem.space.rotations
    assert_allclose(recent.mean, smoothed.mean[-4:], atol=tol)
    assert_allclose(recent.cov, smoothed.cov[-4:], atol=tol / 10)


@pytest.mark.parametrize("way", ["smooth", "iterated"])
def test_a_rotation_that_never_moves_is_smoothed_to_one_value(way, backend):
    """The sharp last row takes the mean far from where the filter had it."""
    y, inputs = TURN.plus(Q, 0.6 * np.eye(3)), {"s": [0.6, 0.6, 1e-3]}
    result = ESTIMATORS[way](still(1, 0, "s"), y, inputs=inputs, backend=backend)
    assert np.abs(TURN.minus(result.mean, result.mean[-1]) / result.std).max() < 0.1


def test_a_stacked_transition_with_a_rotation_runs_online():
    parts = turned(lambda x: x[:4], std=[0.1] * 3), ss.Conditional(lambda x: x[4], std=[0.2])
    prior = ss.Gaussian([*Q, 1], std=0.1, rotations=[0])
    model = ss.Model(prior, ss.models.stack(*parts), turned(np.eye(4, 5), std=0.1))
    expected, online = ss.filter(model, near(1)), ss.Filter(model)
    online.predict()
    online.update(near(1)[0])
    assert_allclose(online.state.mean, expected.mean[0])


def test_two_online_updates_at_one_time_are_smoothed_as_with_a_still_row_between(backend):
    y, moves = near(6, 0.3), np.array([0.1, 0] * 3)
    model = still(move="s", sensor=[0.05, 0.3, 0.1])
    online = ss.Filter(model, lag=3, backend=backend)
    for first, second in y.reshape(3, 2, 4):
        online.predict(s=0.1)
        online.update(first)
        online.update(second)
    expected = ss.smooth(model, y, inputs={"s": moves})
    assert_allclose(online.smooth().mean, expected.mean[1::2], atol=1e-10)
    assert_allclose(online.smooth().cov, expected.cov[1::2], atol=1e-10)
    assert online.update(None).innovation.shape == (3,)


@pytest.mark.parametrize("name", ["arm", "body"])
def test_init_resumes_the_passes(name, dtype, backend, tol):
    problem = PROBLEMS[name]
    (y, push), model = problem.data(), problem.model()
    options = {"inputs": {"push": push}, "dtype": dtype, "backend": backend}
    init = pickle.loads(pickle.dumps(ss.smooth(model, y, **options)))
    result = ss.iterated_smooth(model, y, iterations=2, tol=0, init=init, **options)
    assert_agree(result, problem.expected(3, "spherical", 1), tol)


@pytest.mark.parametrize("name", ["arm", "body"])
def test_damping_and_any_start_lead_to_one_fixed_point(name, dtype, backend, tol):
    problem = PROBLEMS[name]
    (y, push), model = problem.data(), problem.model()
    options = {"inputs": {"push": push}, "dtype": dtype, "backend": backend}
    run, expected = partial(ss.iterated_smooth, model, y, **options), problem.expected(14)
    assert_agree(run(iterations=60, tol=0, damping=True), expected, tol)
    assert_agree(run(iterations=30, tol=0, init=ss.filter(model, y, **options)), expected, tol)
    stopped = run(damping=True)
    assert stopped.converged and 2 < stopped.iterations < 12
    assert np.abs(problem.space.minus(stopped.mean, expected.mean) / stopped.std).max() < 2e-3


@pytest.mark.parametrize("name", ["arm", "body", "plain"])
@pytest.mark.parametrize("way", ["filter", "smooth", "iterated"])
def test_a_table_is_each_track_alone(name, way, dtype, backend, tol):
    problem, lengths = PROBLEMS[name], np.array([6, 3, 5, 6, 1, 4, 6, 6, 2, 6, 5])
    (y, push), model = batch_of(problem, 11), problem.model()
    track, row = (
        np.random.default_rng(0).permutation(np.argwhere(np.arange(6) < lengths[:, None])).T
    )
    columns = {f"y{k}": column for k, column in enumerate(y[track, row].T)}
    frame = columns | {"track": track, "t": row, "push": push[track, row]}
    run = partial(WAYS[way][0], model, dtype=dtype, backend=backend)
    result = run(ss.Table(frame, list(columns), time="t", by="track"))
    assert result.rotations == problem.space.rotations
    for k, length in enumerate(lengths):
        alone, own = run(y[k, :length], inputs={"push": push[k, :length]}), track == k
        for field in "mean", "chol", "innovations", "nis":
            assert_allclose(
                getattr(result, field)[own], getattr(alone, field)[row[own]], atol=tol, rtol=tol
            )


def test_a_table_gives_init_samples_frames_and_other_times():
    model, y = still(sensor=[0.05, 0.3, 0.1]), near(9, 0.3)
    frame = dict(zip("xyzw", y.T, strict=True)) | {"t": np.arange(9.0), "k": np.arange(9) // 5}
    table = ss.Table(frame, list("xyzw"), time="t", by="k")
    result = ss.smooth(model, table)
    resumed = ss.iterated_smooth(model, table, iterations=2, tol=0, init=result)
    assert_allclose(resumed.mean[5:], ESTIMATORS["iterated"](model, y[5:]).mean, atol=1e-12)
    assert_spread(result.sample(20_000, rng=0), result, TURN)
    assert_array_equal(result.to_frame(list("xyzw"))["z_std"], result.std[:, 2])
    model, gap = still(move=lambda x, dt: 0.1 * dt**0.5), np.vstack([y[:5], np.full(4, np.nan)])
    later = ss.smooth(model, ss.Table(frame, list("xyzw"), time="t", by="k", at=[4.5]))
    expected = ss.smooth(model, gap, inputs={"dt": [0, 1, 1, 1, 1, 0.5]})
    assert_allclose(later.mean, expected.mean[-1:], atol=1e-12)
    assert_allclose(later.cov, expected.cov[-1:], atol=1e-12)
    assert later.innovations.shape == (1, 3)
    assert later.sample(2, rng=0).shape == (2, 1, 4)


def assert_white(errors, cov):
    """Draws along the first axis have a mean of 0 and this covariance, within 5 standard errors."""
    white = np.linalg.solve(np.linalg.cholesky(cov), errors.T).T
    assert np.abs(white.mean(axis=0)).max() < 5 / len(white) ** 0.5
    assert np.abs(np.cov(white.T) - np.eye(len(cov))).max() < 5 * (2 / len(white)) ** 0.5


def assert_standard(x, space):
    for i in space.rotations:
        assert_allclose(
            np.linalg.norm(x[..., i : i + 4], axis=-1), 1, atol=4 * np.finfo(x.dtype).eps, rtol=0
        )
        assert (x[..., i + 3] >= 0).all()
    assert (np.abs(x[..., space.angles]) <= np.array(np.pi, x.dtype)).all()


def assert_spread(paths, result, space):
    assert_standard(paths, space)
    for row, (mean, cov) in enumerate(zip(result.mean, result.cov, strict=True)):
        assert_white(space.minus(paths[:, row], mean), cov)


def test_samples_have_the_result_s_covariance(dtype, backend):
    y, push = ARM.data()
    result = ss.smooth(ARM.model(), y, inputs={"push": push}, dtype=dtype, backend=backend)
    paths = pickle.loads(pickle.dumps(result)).sample(4000, rng=0)
    assert paths.dtype == dtype
    assert_spread(paths, result, ARM.space)


@pytest.mark.parametrize("way", ["smooth", "iterated"])
def test_samples_follow_a_smoothed_mean_far_from_the_filtered_one(way, dtype):
    y = np.full((9, 3, 4), np.nan)
    y[:, 2] = TURN.plus(Q, [1.0, -0.9, 0.6])
    model = still([0.6, 0.5, 0.4], [0.01, 0.1, 0.02], [0.01, 0.02, 0.15])
    result = ESTIMATORS[way](model, y, dtype=dtype)
    alone, paths = ESTIMATORS[way](model, y[8], dtype=dtype), result.sample(4000, rng=0)[:, 8]
    assert np.linalg.norm(TURN.minus(alone.mean[0], Q)) > 1
    assert_spread(paths, alone, TURN)
    # Neighbours are about as close as the transition's noise has them.
    steps = TURN.minus(paths[:, 1], paths[:, 0])
    assert np.linalg.norm(steps.std(axis=0)) < np.linalg.norm([0.01, 0.1, 0.02])


@pytest.mark.parametrize("kind", ["traced", "vectorized"])
def test_simulated_noises_turn_on_the_right(kind, dtype):
    problem = ARM.but(predict_first=False)
    x, y = ss.simulate(problem.model(kind), 2, size=4000, inputs={"push": 0.7}, rng=0, dtype=dtype)
    assert x.dtype == y.dtype == dtype
    assert_standard(x, ARM.space)
    assert_standard(y, joined(ARM.sensors))
    assert_white(ARM.space.minus(x[:, 0], ARM.mean), ARM.cov)
    assert_white(ARM.space.minus(x[:, 1], ARM.move.values(x[:, 0], 0.7)), ARM.move.cov)
    for part, own in zip(ARM.sensors, np.split(y[:, 1], [3], axis=1), strict=True):
        assert_white(part.space.minus(own, part.values(x[:, 1])), part.cov)


def test_empty_runs_have_the_right_shapes():
    x, y = ss.simulate(still(), 0, size=2, rng=0)
    assert x.shape == y.shape == (2, 0, 4)
    result = ss.smooth(still(mean=-Q), y)
    assert (result.chol.shape, result.innovations.shape) == ((2, 0, 3, 3), (2, 0, 3))
    assert result.sample(5, rng=0).shape == (5, 2, 0, 4)
    assert_allclose(result.initial.mean, [Q, Q])


CASES = [("arm", 0), ("arm", 1), ("tilt", 0), ("body", 1), ("plain", 0)]


@pytest.mark.parametrize(("name", "k"), CASES)
@pytest.mark.parametrize("rule", RULES)
def test_regress_and_invert(name, k, rule, dtype, backend, tol):
    problem = PROBLEMS[name]
    part, P, state = (
        problem.sensors[k],
        problem.cov,
        Space(len(problem.mean), (), problem.space.rotations),
    )
    chart, value, A, R = regress([part], state, problem.mean, P, rule)
    J, (mean, S) = part.space.jacobian(value), part.space.settle(chart, value, A @ P @ A.T + R)
    options = {"dtype": dtype, "backend": backend}
    options["rule"] = RULES[rule][0](len(P) + (0 if part.additive else len(part.cov)))
    fitted = ss.regress(part.conditional(), problem.prior, **options)
    offset = fitted.offset + (0 if fitted.about else fitted.slope @ problem.mean)
    assert_allclose(part.space.minus(offset, mean), 0, atol=tol)
    assert_allclose(fitted.slope, J @ A, atol=tol)
    assert_allclose(fitted.cov, J @ R @ J.T, atol=tol / 10)

    marginal, reverse = ss.invert(part.conditional(), problem.prior, **options)
    gain = np.linalg.solve(S, J @ A @ P).T
    assert (marginal.rotations, reverse.rotations) == (part.space.rotations, state.rotations)
    assert_allclose(part.space.minus(marginal.mean, mean), 0, atol=tol)
    assert_standard(marginal.mean, Space(len(mean), (), marginal.rotations))
    assert_allclose(marginal.cov, S, atol=tol / 10)
    assert_allclose(reverse.slope, gain, atol=tol)
    assert_allclose(reverse.cov, P - gain @ S @ gain.T, atol=tol / 10)
    assert fitted.slope.dtype == reverse.offset.dtype == marginal.chol.dtype == dtype


@pytest.mark.parametrize(("name", "k"), CASES)
@pytest.mark.parametrize("rule", ["spherical", "taylor"])
def test_an_affine_serves_as_a_conditional(name, k, rule, dtype, tol):
    problem = PROBLEMS[name]
    sensor, prior = problem.sensors[k].conditional(), problem.prior
    options = {"dtype": dtype, "rule": RULES[rule][0](0)}
    fitted = pickle.loads(pickle.dumps(ss.regress(sensor, prior, **options)))
    for found, wanted in zip(ss.regress(fitted, prior, **options), fitted, strict=True):
        assert_allclose(found, wanted, atol=tol)
    marginal, reverse = ss.invert(sensor, prior, **options)
    back = ss.invert(reverse, marginal, **options)[0]
    assert_allclose(problem.space.minus(back.mean, prior.mean), 0, atol=tol)
    assert_allclose(back.cov, prior.cov, atol=tol)


def test_a_regressed_transition_drives_a_model():
    fitted = ss.regress(ARM.move.conditional(), ARM.prior, inputs={"push": 0.3})
    model, y = ARM.model(), np.full((1, 9), np.nan)
    expected = ss.filter(model, y, inputs={"push": 0.3})
    assert_agree(ss.filter(ss.Model(ARM.prior, fitted, model.observation), y), expected, 1e-10)


@pytest.mark.parametrize("name", ["arm", "body"])
@pytest.mark.parametrize("way", WAYS)
def test_no_sign_matters(name, way, dtype, backend):
    problem = PROBLEMS[name]
    (y, push), mean = problem.data(), problem.mean.copy()
    other = y.copy()
    for i in joined(problem.sensors).rotations:
        other[::2, i : i + 4] *= -1
    for i in problem.space.rotations:
        mean[i : i + 4] *= -1
    run = partial(WAYS[way][0], inputs={"push": push}, dtype=dtype, backend=backend)
    assert_equal_results(run(problem.but(mean=mean).model(), other), run(problem.model(), y))


@pytest.mark.parametrize("way", WAYS)
def test_a_function_may_change_sign_between_points(way, dtype, tol):
    """At a half turn, where w is zero."""
    half = np.array([0.6, -0.48, 0.64, 0])
    y = TURN.plus(half, 0.1 * np.random.default_rng(0).standard_normal((5, 3)))
    plain = still(mean=half)
    flipping = [turned(lambda x: x * np.where(x[3] < 0, -3, 0.5), std=s) for s in (0.05, 0.1)]
    run = partial(WAYS[way][0], y=y, dtype=dtype)
    assert_equal_results(run(ss.Model(plain.prior, *flipping)), run(plain), tol)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_gate_counts_three_for_a_rotation(name, dtype, backend, tol):
    """A NIS of 17 lies between the 0.999 quantiles for 3 and 4 degrees of freedom."""
    model, y = still(0.01, 0, 0.1), near(3, 0.01)
    y[0] = TURN.plus(Q, np.array([2, -1, 2]) / 3 * (17 * 0.0101) ** 0.5)
    gap = np.vstack([np.full(4, np.nan), y[1:]])
    run = partial(ESTIMATORS[name], model, dtype=dtype, backend=backend)
    result, expected = run(y, gate=0.999), run(gap)
    assert_allclose(result.log_likelihood, expected.log_likelihood, rtol=tol)
    if name != "likelihood":
        assert result.rejected.tolist() == [True, False, False]
        assert_allclose(result.mean, expected.mean, atol=tol)
        assert ss.diagnostics.nis(result).dof.tolist() == [3, 3, 3]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_very_large_dof_gives_the_gaussian_result(name, backend):
    (y, push), model = ARM.data(), ARM.model()
    sensors = ss.models.stack(*(part.conditional(dof=1e12) for part in ARM.sensors))
    run = partial(ESTIMATORS[name], y=y, inputs={"push": push}, backend=backend)
    assert_equal_results(run(ss.Model(model.prior, model.transition, sensors)), run(model), 1e-7)


def test_dof_discounts_a_wild_rotation(dtype, backend):
    model, y = still(0.1, 0.01, 0.03, dof=4), near(15, 0.03)
    gap = y.copy()
    y[7], gap[7] = TURN.plus(Q, [1.5, -2, 1]), np.nan
    run = partial(ss.iterated_smooth, model, dtype=dtype, backend=backend)
    result, expected = run(y), run(gap)
    assert np.abs(TURN.minus(result.mean, expected.mean) / expected.std).max() < 0.1
    assert result.weights.shape == (15, 3)
    assert result.weights[7].max() < 0.01 < 0.7 < np.median(result.weights)


def test_a_simulated_rotation_has_the_tails_of_its_own_sensor():
    sensors = ss.models.stack(turned(1, std=0.01, dof=3), turned(1, std=0.01))
    model = ss.Model(still(0).prior, turned(1, std=0), sensors)
    y = ss.simulate(model, 4000, rng=0)[1]
    assert (np.abs(TURN.minus(y[:, :4], Q)).max(axis=0) > 0.1).all()
    assert_white(TURN.minus(y[:, 4:], Q), 1e-4 * np.eye(3))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("way", WAYS)
def test_an_exact_sensor_pins_the_rotation(rule, way, dtype, backend, tol):
    y = near(5, 0.2)
    options = {"rule": RULES[rule][0](3), "dtype": dtype, "backend": backend}
    result = WAYS[way][0](still(move=[0.1, 0.2, 0.3], sensor=0), y, **options)
    assert_allclose(result.mean, y, atol=tol)
    assert_allclose(result.std, 0, atol=tol)


@pytest.mark.parametrize("rule", ["spherical", "simplex", "taylor"])
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("singular", ["prior", "one axis", "noise", "sensor"])
def test_what_is_singular_is_the_limit_of_what_is_not(singular, way, rule, dtype, backend, tol):
    if singular == "sensor" and rule == "simplex" and "iterated" in way:
        rule = "unscented"  # A skewed rule's slope has no limit as a pivot goes to zero.

    def problem(small):
        base, thin = MATRICES, np.diag([0.02, 0.03, 0, 0.01]) + small * np.eye(4)
        return {
            "prior": base.but(cov=small * np.eye(4)),
            "one axis": base.but(cov=thin, predict_first=False),
            "noise": base.but(move=Part(mix, small * np.eye(4), base.space)),
            "sensor": base.but(sensors=(Part(pick, thin, base.sensors[0].space),)),
        }[singular]

    y = problem(1e-12).data()[0]
    run = partial(WAYS[way][0], y=y, rule=MATRICES.rule(rule))
    result = run(problem(0).model(), dtype=dtype, backend=backend)
    assert_agree(result, run(problem(1e-12).model()), max(tol, 1e-6))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_known_rotation_may_be_measured_exactly_but_not_contradicted(name, dtype, backend):
    run = partial(ESTIMATORS[name], dtype=dtype, backend=backend)
    step = Rotation.from_rotvec([0.3, 0.5, -0.2])
    move = turned(ss.trace(lambda x: ss.quaternion.multiply(x, step.as_quat())), std=0)
    y = np.array([(Rotation.from_quat(Q) * step**k).as_quat() for k in range(1, 7)])
    model = ss.Model(still().prior, move, turned(1, std=0))
    assert run(model, y).log_likelihood == pytest.approx(run(model, y[:1]).log_likelihood, 1e-4)
    y[4] = TURN.plus(y[4], [0, 0.01, 0])
    with pytest.raises(ss.NumericalError, match="row 4"):
        run(model, y)


def test_fit_finds_the_noises():
    y = ss.simulate(still(0.1, 0.05, 0.1), 600, rng=0)[1]
    fitted = ss.fit(lambda p: still(0.1, *p), [0.2, 0.02], y, bounds=(1e-3, 0.5))
    assert fitted.converged
    assert_allclose(fitted.params, [0.05, 0.1], rtol=0.1)


def test_nees_and_frames_have_three_entries_for_a_rotation():
    y, push = ARM.data()
    result = ss.smooth(ARM.model(), y, inputs={"push": push})
    errors = 0.2 * np.random.default_rng(0).standard_normal((6, 9))
    truth = np.array([ARM.space.plus(*pair) for pair in zip(result.mean, errors, strict=True)])
    truth[::2, 6:10] *= -2
    for components, rows in (None, range(9)), ([6, 7, 8, 9, 0], [5, 6, 7, 0]), ([10, 5], [8, 4]):
        found = ss.diagnostics.nees(result, truth, components=components)
        own = zip(errors[:, rows], result.cov[:, rows][:, :, rows], strict=True)
        assert_allclose(found.values, [e @ np.linalg.solve(P, e) for e, P in own])
        assert (found.dof == len(rows)).all()
    with pytest.raises(ss.InputError, match="all of the quaternion"):
        ss.diagnostics.nees(result, truth, components=[0, 1, 2])
    frame = result.to_frame(list("abcdefghijk"))
    assert list(frame.columns[11:]) == [f"{name}_std" for name in "abcdfghik"]
    assert_array_equal(frame, np.hstack([result.mean, result.std]))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_sigma_points_beyond_a_half_turn_are_warned_of(name, dtype, backend):
    run = partial(ESTIMATORS[name], dtype=dtype, backend=backend)
    y, limit = near(2), np.pi / 3**0.5
    run(still([0.1, 0.97 * limit, 0.1]), y)
    run(still(3.0), y, rule=ss.rules.Taylor())
    with pytest.warns(ss.RotationWarning, match=r"row 0.*component 0.*half turn"):
        run(still([0.1, 1.03 * limit, 0.1]), y)
    spreads = np.where(np.arange(19)[:, None] == 13, 2.0, [0.3] * 3)
    with pytest.warns(ss.RotationWarning, match="track 13"):
        run(still(spreads), np.tile(y, (19, 1, 1)))


@pytest.mark.parametrize("rule", ["spherical", "unscented", "hermite", "simplex"])
@pytest.mark.parametrize("additive", [True, False])
def test_values_beyond_a_half_turn_are_warned_of(rule, additive, dtype):
    axis, (bound, nodes) = np.array([2, -1, 2]) / 3, RULES[rule]

    def spin(x):
        return ss.quaternion.multiply(Q, ss.quaternion.exp(axis * x[0]))

    n = 2 - additive
    limit = np.pi / np.abs(nodes(n)[0][:, -1]).max()

    def fit(std):
        if additive:
            pair = turned(spin, std=0.1), ss.Gaussian(0.4, std=std)
        else:
            pair = (
                turned(lambda x, w: spin(x + w), std=std, additive=False),
                ss.Gaussian(0.4, std=0.01),
            )
        return ss.regress(*pair, rule=bound(n), dtype=dtype)

    assert_allclose(fit(0.95 * limit).slope[:, 0], axis, atol=1e-3)
    for wide in 1.1, 1.9:
        with pytest.warns(ss.RotationWarning):
            fit(wide * limit)


def test_the_outer_nodes_of_a_product_rule_are_warned_of_on_either_side():
    """The nodes are at ±1.36 and ±2.86, and the outer ones spoil a quarter of the slope."""
    rule = ss.rules.GaussHermite(5)
    with pytest.warns(ss.RotationWarning):
        ss.regress(turned(1, std=0.1), still([1.6, 0.01, 0.01]).prior, rule=rule)
    spin = turned(lambda x: ss.quaternion.exp([x[0], 0, 0]), std=0.1)
    with pytest.warns(ss.RotationWarning):
        ss.regress(spin, ss.Gaussian(0, std=1.6), rule=rule)


def test_an_unmeasured_rotation_is_warned_of_online_once_it_has_spread():
    online = ss.Filter(still(0.1, 0.5))
    for _ in range(14):  # 3 (0.01 + 0.25 k) passes the square of π with k = 14
        online.predict()
    with pytest.warns(ss.RotationWarning, match="row 14"):
        online.predict()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_spread_too_thin_for_float32_is_warned_of(name, backend):
    run = partial(ESTIMATORS[name], backend=backend)
    run(still(1e-8, 1e-8, 1e-8), near(5, 1e-8))
    run(still(1e-3, 1e-3, 1e-3), near(5, 1e-3), dtype="float32")
    with pytest.warns(ss.PrecisionWarning, match="float32"):
        run(still(1e-8, 1e-8, 1e-8), near(5, 1e-8), dtype="float32")


def filtered(transition=None, sensor=None, y=None):
    model = still()
    model = ss.Model(model.prior, transition or model.transition, sensor or model.observation)
    return ss.filter(model, near(2) if y is None else y)


REFUSALS = {
    "zero quaternion": [
        lambda: ss.Gaussian([0, 0, 0, 0], std=1, rotations=[0]),
        lambda: ss.Gaussian([Q, 0 * Q], std=1, rotations=[0]),
        lambda: ss.Affine(np.eye(3), np.zeros(4), std=1, rotations=[0]),
    ],
    "overlap": [
        lambda: ss.Gaussian(np.ones(8), std=1, rotations=[3, 0]),
        lambda: ss.Conditional(1, std=1, rotations=[0, 3]),
        lambda: ss.Conditional(1, std=1, rotations=[1], angles=[4]),
    ],
    "beyond": [
        lambda: ss.Gaussian(np.ones(5), std=1, rotations=[2]),
        lambda: filtered(sensor=ss.Conditional(lambda x: x, std=1, rotations=[1])),
    ],
    "three in a noise": [
        lambda: ss.Gaussian(Q, std=[1] * 4, rotations=[0]),
        lambda: ss.Gaussian(Q, cov=np.eye(4), rotations=[0]),
        lambda: turned(np.eye(4), std=[1] * 4),
        lambda: filtered(turned(1, std=[1] * 4)),
        lambda: filtered(turned(lambda x: x, cov=np.eye(4))),
        lambda: filtered(sensor=turned(lambda x: x, std=lambda x: np.ones(4))),
        lambda: ss.Affine(np.eye(4), Q, std=1, rotations=[0]),
    ],
    "disagree": [
        lambda: filtered(ss.Conditional(1, std=1)),
        lambda: ss.Model(ss.Gaussian(Q, std=1), turned(1, std=1), turned(1, std=1)),
        lambda: filtered(ss.models.stack(*[ss.Conditional(np.eye(2, 4), std=1)] * 2)),
    ],
    "model's rotations": [
        lambda: setattr(ss.Filter(still()), "state", ss.Gaussian(Q, std=1)),
        lambda: ss.iterated_smooth(
            still(),
            near(2),
            init=ss.filter(
                ss.Model(ss.Gaussian(Q, std=1), *[ss.Conditional(1, std=1)] * 2), near(2)
            ),
        ),
    ],
}


@pytest.mark.parametrize(
    ("words", "call"), [(words, call) for words, calls in REFUSALS.items() for call in calls]
)
def test_refusals(words, call):
    with pytest.raises(ss.InputError, match=words):
        call()


@pytest.mark.parametrize(
    "bad", [[0, 0, 0, 0], [np.nan, 0, 0, 1], [0, 0, 1, np.nan], [np.nan, np.nan, np.nan, 1]]
)
def test_a_measured_quaternion_must_be_whole(bad, dtype):
    y = np.tile(near(3), (19, 1, 1))
    y[11, 1] = bad
    for estimator in ESTIMATORS.values():
        with pytest.raises(ss.InputError, match=r"zero or partly missing.*row 1 of track 11"):
            estimator(still(), y, dtype=dtype)
    with pytest.warns(ss.FailedTrackWarning):
        result = ss.smooth(still(), y, dtype=dtype, on_error="nan")
    assert np.flatnonzero(result.failed).tolist() == [11]
    assert_allclose(result.mean[12], ss.smooth(still(), y[12]).mean, atol=1e-6)
    assert np.isnan(result.sample(rng=0)).any(axis=(1, 2)).tolist() == result.failed.tolist()
    online = ss.Filter(still(), dtype=dtype)
    before = online.state
    with pytest.raises(ss.InputError, match="zero or partly missing"):
        online.update(bad)
    assert_array_equal(online.state.mean, before.mean)


@pytest.mark.parametrize("rule", ["spherical", "taylor"])
@pytest.mark.parametrize("wrap", [ss.trace, lambda f: f])
def test_a_function_that_gives_a_zero_quaternion_is_named(rule, wrap):
    def nothing(x):
        return 0 * x

    model, zero = still(), turned(wrap(nothing), std=0.1)
    for parts in (zero, model.observation), (model.transition, zero):
        with pytest.raises(ss.ModelError, match=r"nothing.* zero quaternion at row 0"):
            ss.filter(ss.Model(model.prior, *parts), near(2), rule=RULES[rule][0](3))
        with pytest.raises(ss.ModelError, match="zero quaternion"):
            ss.simulate(ss.Model(model.prior, *parts), 2, rng=0)


@pytest.mark.parametrize("mean", [1, np.eye(4), lambda x: x[:4], ss.trace(lambda x: 2 * x[1:3])])
def test_a_sensor_of_a_quaternion_that_is_not_marked_as_one_is_warned_of(mean):
    with pytest.warns(ss.InputWarning, match=r"sign of the quaternion.*rotations=\["):
        ss.regress(ss.Conditional(mean, std=0.1), still().prior)

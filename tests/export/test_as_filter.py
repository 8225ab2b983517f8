"""An exported filter gives what `ss.Filter` does."""

from functools import partial

import numpy as np
import pytest
import rotation_oracle
from exported import Exported, StatusError
from numpy.testing import assert_allclose
from problems import paper_model, random_cov

import sqrtslr as ss

RULES = {
    "spherical": lambda n: None,
    "unscented": lambda n: ss.rules.Unscented(0.9, 2, 4),
    "hermite": lambda n: ss.rules.GaussHermite(3),
    "simplex": lambda n: ss.rules.Cubature(*rotation_oracle.simplex(n)[:2]),
    "taylor": lambda n: ss.rules.Taylor(),
}


def assert_same_state(device, live, tol):
    assert_allclose(device.mean, live.state.mean, rtol=tol, atol=tol)
    assert_allclose(device.chol @ device.chol.T, live.state.cov, rtol=tol, atol=tol)
    assert (np.triu(device.chol, 1) == 0).all()
    assert (device.chol.diagonal() >= 0).all()


def follow(model, folder, y, tol, dtype="float64", moving=(), seeing=(), **options):
    """`moving` and `seeing` have each input's rows, in the order of the C function's arguments."""
    moving, seeing = dict(moving), dict(seeing)
    examples = {name: rows[0] for name, rows in (moving | seeing).items()}
    device = Exported(model, folder, dtype, inputs=examples, **options)
    live, rejections = ss.Filter(model, **options), 0
    for k, row in enumerate(y):
        live.predict(**{name: rows[k] for name, rows in moving.items()})
        device.call("predict", *(rows[k] for rows in moving.values()))
        assert_same_state(device, live, tol)
        expected = live.update(row, **{name: rows[k] for name, rows in seeing.items()})
        report = device.call("update", row, *(rows[k] for rows in seeing.values()))
        assert_same_state(device, live, tol)
        assert_allclose(device.array(report.innovation), expected.innovation, atol=10 * tol)
        scores = [report.nis, report.log_likelihood], [expected.nis, expected.log_likelihood]
        assert_allclose(*scores, rtol=30 * tol, atol=30 * tol)
        assert report.rejected == expected.rejected
        rejections += report.rejected
    return device, rejections


@ss.trace
def move(x, dt, push, mix):
    return x + dt * (np.sin(mix @ x) + push[0]) + push[1] * np.roll(x, 1) / 9


@ss.trace
def shaken(x, w, dt, push, mix):
    return x + dt * np.tanh(mix @ x + w[0]) + push[1] * w[1] * np.cos(x)


@ss.trace
def spreads(x, dt):
    return 0.1 * np.sqrt(dt) * (0.5 - np.sin(x))  # whose sign does not matter


@ss.trace
def covariance(x, base):
    return base * (1 + 0.3 * np.cos(x[1]))


@ss.trace
def bearing(x, origin):
    return np.hypot(x[0] - origin[0], x[1] - origin[1]), np.arctan2(
        x[1] - origin[1], x[0] - origin[0]
    )


@ss.trace
def scaled(x, w):
    return x[-1] * (1 + w[0]) + w[1]


def random_model(seed):
    rng, n = np.random.default_rng(seed), 3 + seed % 2
    mix, thin = rng.normal(0, 0.5, (n, n)), rng.normal(0, 0.1, (n, 2))
    transition = [
        ss.Conditional(partial(move, mix=mix), std=spreads),
        ss.Conditional(partial(shaken, mix=mix), cov=random_cov(rng, 2, 0.05), additive=False),
        ss.Conditional(partial(move, mix=mix), factor=thin),
        ss.Conditional(partial(move, mix=mix), cov=partial(covariance, base=thin @ thin.T)),
    ][seed % 4]
    sensors = {
        "radar": ss.Conditional(bearing, cov=random_cov(rng, 2, 0.01), angles=[1], gate=0.999),
        "plain": ss.Affine(rng.normal(size=(2, n)), rng.normal(size=2), std=[0.3, 0.4]),
        "last": [
            ss.Conditional(scaled, std=[0.1, 0.3], additive=False),
            ss.Conditional(np.eye(n)[-1:], cov=partial(covariance, base=0.2)),
        ][seed // 2 % 2],
    }
    prior = ss.Gaussian(rng.normal(1, 0.5, n), cov=random_cov(rng, n, 0.1))
    return ss.Model(prior, transition, ss.models.stack(**sensors))


@pytest.mark.parametrize(("seed", "rule"), [(k, [*RULES][k % 5]) for k in range(10)])
def test_random_models(seed, rule, dtype, tol, tmp_path):
    model, rng, rows = random_model(seed), np.random.default_rng(seed), 16
    moving = {"dt": rng.uniform(0.1, 0.3, rows), "push": rng.normal(0, 0.5, (rows, 2))}
    seeing = {"origin": np.c_[np.full(rows, 9), rng.normal(1, 1, rows)]}  # bearings near the cut
    y = ss.simulate(model, rows, inputs=moving | seeing, rng=seed)[1]
    y[rng.random(y.shape) < 0.25], y[5] = np.nan, np.nan
    y[7], y[9, 2], y[11] = [30, 1, 0, np.nan, 1], 40, [30, 1, np.nan, np.nan, np.nan]
    rule = RULES[rule](len(model.prior.mean) + 2 * (seed % 4 != 2 and seed % 4 != 3))
    assert follow(model, tmp_path, y, tol, dtype, moving, seeing, rule=rule, gate=0.9999)[1] >= 3


@pytest.mark.parametrize(
    ("name", "rule"),
    [(name, [*RULES][k % 5]) for k, name in enumerate([*rotation_oracle.PROBLEMS] * 2)],
)
def test_rotations(name, rule, tmp_path):
    problem = rotation_oracle.PROBLEMS[name]
    if rule == "hermite" or any(callable(part.cov) for part in (problem.move, *problem.sensors)):
        rule = "spherical"
    y, push = problem.data()
    sensors = [
        part.conditional(**{"cov": ss.trace(part.cov)} if callable(part.cov) else {})
        for part in (problem.move, *problem.sensors)
    ]
    model = ss.Model(problem.prior, sensors[0], ss.models.stack(*sensors[1:]))
    follow(
        model,
        tmp_path,
        y,
        1e-8,
        moving={"push": push} if problem.move.pushed else {},
        rule=problem.rule(rule),
    )


def test_a_sensor_that_is_blind_about_an_axis(dtype, tol, tmp_path):
    prior = ss.Gaussian(
        [*ss.quaternion.exp([0.4, -0.9, 0.3]), 0, 0, 0],
        std=[0.2, 0.1, 0.4, 0.01, 0.01, 0.01],
        rotations=[0],
    )
    model = ss.Model(
        prior, ss.models.attitude(0.01, 1e-4, 0.1), ss.models.direction(0.3, (1, 2, 9))
    )
    moving = {"gyro": np.random.default_rng(0).normal(size=(30, 3))}
    y = ss.simulate(model, 30, inputs=moving, rng=0)[1]
    follow(model, tmp_path, y, tol, dtype, moving)


def test_matrices_as_inputs_and_named_sensors(dtype, tol, tmp_path):
    rng = np.random.default_rng(0)
    sensors = {"fix": ss.models.position(0.5), "own": ss.Conditional("H", std="noise")}
    model = ss.Model(
        ss.Gaussian([3, 4, 1, -1], std=2),
        ss.models.constant_velocity(0.3, "dt"),
        ss.models.stack(**sensors),
    )
    H = rng.normal(size=(3, 4))
    device, live = Exported(model, tmp_path, dtype, inputs={"H": H}), ss.Filter(model)
    for y in rng.normal(3, 1, (5, 3)):
        live.predict(dt=0.4), device.call("predict", 0.4)
        live.update(y[:2], "fix"), device.call("update_fix", y[:2])
        live.update(y, "own", H=H, noise=2), device.call("update_own", y, H, 2)
        assert_same_state(device, live, tol)


def test_sensors_with_no_noise(dtype, tol, tmp_path):
    """The third row follows from the first two, and the prior is singular too."""
    rng = np.random.default_rng(1)
    H = np.array([[1, 0], [0, 1], [0.5, -2]]) @ rng.normal(size=(2, 4))
    moves = ss.Conditional(np.eye(4) + rng.normal(0, 0.1, (4, 4)), factor=rng.normal(size=(4, 2)))
    model = ss.Model(
        ss.Gaussian(rng.normal(size=4), factor=rng.normal(size=(4, 3))),
        moves,
        ss.Conditional(H, std=0),
    )
    y = ss.simulate(model, 8, rng=0)[1]
    device = follow(model, tmp_path, y, tol, dtype)[0]
    before = device.mean.copy()
    device.call("update", y[-1])
    assert_allclose(device.mean, before, atol=tol)
    with pytest.raises(StatusError, match="CONTRADICTION"):
        device.call("update", y[-1] + [0, 0, 0.1])


def test_the_papers_filter_in_float32(tmp_path):
    model = paper_model()
    device = Exported(model, tmp_path, "float32", level="-O2")
    for y in ss.simulate(model, 101, size=20, rng=0)[1]:
        expected, found = ss.filter(model, y), []
        device.library.tracker_init(device.state)
        for k, row in enumerate(y):
            if k or model.predict_first:
                device.call("predict")
            device.call("update", row)
            found.append(device.mean.copy())
        assert np.abs((found - expected.mean) / expected.std).max() < 0.01
        assert device.state.warnings == 0


@ss.trace
def everything(x):
    a, b = x
    return np.array([
        a % b, a // b, np.fmod(a, b), np.logaddexp(a, b), np.copysign(a, b), (1 + abs(a)) ** b,
        np.sinc(a), abs(a) ** 1.5, np.maximum(a, b), np.minimum(a, b), np.where(a < b, 1, 2),
        (a <= b) + 2 * (a == b) + 4 * (a != b), np.array([3.0, 5.0])[np.floor(abs(a)) % 2],
        np.arctan2(a, b), np.cbrt(a), np.rint(a), np.arcsinh(a), np.expm1(a),
    ])  # fmt: skip


def test_each_kind_of_operation(dtype, tol, tmp_path):
    model = ss.Model(
        ss.Gaussian([0.3, 1.7], std=0), ss.Conditional(1, std=0), ss.Conditional(everything, std=1)
    )
    device = Exported(model, tmp_path, dtype)
    for x in [2.5, -0.75], [-3.25, 1.5], [1.5, 1.5], [0, -2], [-3, -1.5]:
        device.mean[:] = x
        report = device.call("update", np.zeros(18))
        expected = ss.observe(model, ss.Gaussian(x, std=0)).mean
        assert_allclose(-device.array(report.innovation), expected, atol=tol)

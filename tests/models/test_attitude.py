"""The gyro-driven attitude, and the sensor of a known direction."""

import pickle
from functools import partial

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose
from rotation_oracle import Part, Problem, Space, assert_agree
from scipy.spatial.transform import Rotation

import sqrtslr as ss
from sqrtslr._sources.formula import _wired
from sqrtslr.models import attitude, direction, stack

MEAN = np.r_[Rotation.from_rotvec([1.1, -1.9, 0.8]).as_quat(), 0.1, -0.2, 0.05]
PRIOR = ss.Gaussian(MEAN, std=[0.1, 0.2, 0.15, 0.05, 0.05, 0.05], rotations=[0])
UP, NORTH, DT = np.array([0, 0, 9.81]), np.array([0.1, 0.5, -0.8]), 0.25
SENSORS = stack(direction(0.5, UP), direction([0.05, 0.1, 0.07], NORTH))
MODEL = ss.Model(PRIOR, attitude([0.02, 0.04, 0.03], 0.01, DT), SENSORS)
GYRO = 3 * np.sin(np.arange(60)[:, None] * [0.3, 0.17, 0.5] + [0, 1, 2])


def simulated(rows=8, **options):
    return ss.simulate(MODEL, rows, inputs={"gyro": GYRO[:rows]}, rng=0, **options)


def move(x, push):
    turned = Rotation.from_quat(x[:4].T) * Rotation.from_rotvec((push - x[4:].T) * DT)
    return *turned.as_quat().T, *x[4:]


def look(x):
    back = Rotation.from_quat(x[:4].T).inv()
    return *back.apply(UP).T, *back.apply(NORTH).T


@pytest.mark.parametrize("rule", ["spherical", "taylor"])
@pytest.mark.parametrize(("name", "passes"), [("filter", 0), ("iterated", 3)])
def test_the_models_are_those_written_with_scipy(rule, name, passes, dtype, backend, tol):
    Q = DT * np.diag([0.02, 0.04, 0.03, 0.01, 0.01, 0.01]) ** 2
    R = np.diag([0.5, 0.5, 0.5, 0.05, 0.1, 0.07]) ** 2

    def blind(x, y):
        return np.r_[look(x)[3:], 0, 0, 0] if np.isnan(y[:3]).all() else None

    turn = Part(move, Q, Space(7, (), (0,), "world"))
    problem = Problem(MEAN, PRIOR.cov, turn, (Part(look, R, Space(6)),), blind=blind)
    y = simulated(4)[1]
    y[1, :3] = y[2, 4] = np.nan
    options = {"rule": problem.rule(rule), "dtype": dtype, "backend": backend}
    result = ESTIMATORS[name](MODEL, y, inputs={"gyro": GYRO[:4]}, **options)
    assert_agree(result, problem.run(y, GYRO, passes, rule), tol)


@pytest.mark.parametrize("name", ["filter", "smooth", "iterated"])
def test_nees_is_within_its_bounds_while_tumbling(name, dtype):
    x, y = simulated(60, size=200)
    result = ESTIMATORS[name](MODEL, y, inputs={"gyro": ss.Shared(GYRO)}, dtype=dtype)
    nees = ss.diagnostics.nees(result, x, level=0.99)
    assert nees.values.mean() == pytest.approx(6, rel=0.04)
    assert nees.coverage > 0.98
    assert nees.average().coverage > 0.9


def test_every_setting_may_be_an_input(dtype, tol):
    y, gyro = simulated(size=9)[1], np.tile(GYRO[:8], (9, 1, 1))
    fixed = ss.Model(
        PRIOR, attitude(0.03, 0.01, DT), stack(direction(0.5, UP), direction(0.1, NORTH))
    )
    named = ss.Model(
        PRIOR,
        attitude("walk", "drift", "dt", gyro=["p", "q", "r"]),
        stack(direction("s", "up"), direction(0.1, ["a", "b", "c"])),
    )
    inputs = {
        "walk": 0.03,
        "drift": np.full((9, 8), 0.01),
        "dt": DT,
        "s": 0.5,
        "up": ss.Constant(UP),
    }
    inputs |= dict(zip("pqrabc", [*np.moveaxis(gyro, -1, 0), *NORTH], strict=True))
    for model in named, pickle.loads(pickle.dumps(named)):
        result = ss.smooth(model, y, inputs=inputs, dtype=dtype)
        assert_equal_results(result, ss.smooth(fixed, y, inputs={"gyro": gyro}), tol)


def test_models_that_share_a_trace_keep_their_own_constants():
    _wired.traces.clear()
    for dt, std in (1, 1), (2, 3), (0.5, 0.1):
        about, inputs = (
            ss.Gaussian([0, 0, 0, 1, 0, 0, 0], std=0, rotations=[0]),
            {"gyro": [0, 0, 1]},
        )
        moved = ss.invert(attitude(std, "b", dt), about, inputs=inputs | {"b": 2})[0]
        assert_allclose(ss.quaternion.log(moved.mean[:4]), [0, 0, dt])
        assert_allclose(moved.std, np.repeat([std, 2], 3) * dt**0.5)
        assert_allclose(ss.invert(direction(1, [0, dt, std]), about)[0].mean, [0, dt, std])
    assert len(_wired.traces) == 3  # the mean, the noise and the sensor


def test_a_table_gives_the_time_step_which_may_be_zero(dtype, backend, tol):
    y, times = simulated()[1], np.array([0, 1, 2, 2, 3, 5, 5, 6]) * DT
    frame = dict(zip("abcdefpqrt", [*y.T, *GYRO[:8].T, times], strict=True))
    model = ss.Model(PRIOR, attitude(0.3, 0.01, "dt", gyro=list("pqr")), SENSORS)
    result = ss.smooth(
        model, ss.Table(frame, list("abcdef"), time="t"), dtype=dtype, backend=backend
    )
    inputs = {name: frame[name] for name in "pqr"} | {"dt": np.diff(times, prepend=0)}
    assert_allclose(result.mean, ss.smooth(model, y, inputs=inputs).mean, atol=tol)
    y[3] = np.nan
    filtered = ss.filter(model, y, inputs=inputs, dtype=dtype, backend=backend)
    assert_allclose(filtered.mean[2], filtered.mean[3], atol=tol)
    assert_allclose(filtered.chol[2], filtered.chol[3], atol=tol / 10)


def test_durations_count_in_seconds():
    y, model = simulated()[1], ss.Model(PRIOR, attitude([0.02, 0.04, 0.03], 0.01, "dt"), SENSORS)
    run = partial(ss.filter, y=y)
    inputs = {"gyro": GYRO[:8], "dt": np.full(8, np.timedelta64(250, "ms"))}
    expected = run(MODEL, inputs={"gyro": GYRO[:8]})
    assert_equal_results(run(model, inputs=inputs), expected, 1e-12)
    online = ss.Filter(model)
    online.predict(gyro=GYRO[0], dt=inputs["dt"][0])
    online.update(y[0])
    assert_allclose(online.state.mean, expected.mean[0])


def test_a_gyro_at_rest_has_a_derivative(dtype, tol):
    moved = ss.regress(
        MODEL.transition, PRIOR, inputs={"gyro": MEAN[4:]}, rule=ss.rules.Taylor(), dtype=dtype
    )
    assert_allclose(moved.slope, np.eye(6) - DT * np.eye(6, k=3), atol=tol)


def test_a_direction_may_read_any_rotation():
    about = ss.Gaussian([7, 0, 0, 0, 1, *MEAN], std=0, rotations=[1, 5])
    seen = ss.invert(direction(1, NORTH, rotation=5), about)[0].mean
    assert_allclose(seen, look(MEAN)[3:])
    with pytest.raises(ss.InputError, match=r"component 0, but the state has rotations=\[1, 5\]"):
        ss.regress(direction(1, NORTH), about)


def test_a_direction_with_dof_shrugs_off_a_shock():
    y = simulated()[1]
    gap = y.copy()
    y[4, :3], gap[4, :3] = y[4, :3] + 300, np.nan
    model = ss.Model(
        PRIOR, MODEL.transition, stack(direction(0.5, UP, dof=4), direction(0.1, NORTH))
    )
    result, expected = (ss.smooth(model, rows, inputs={"gyro": GYRO[:8]}) for rows in (y, gap))
    assert_allclose(result.mean, expected.mean, atol=2e-3)


def test_refusals():
    for words, call in (
        ("gyro_std", lambda: attitude([1, 2], 1, 1)),
        ("bias_std", lambda: attitude(1, -1, 1)),
        ("dt", lambda: attitude(1, 1, -1)),
        ("one input or three", lambda: attitude(1, 1, 1, gyro=["p", "q"])),
        ("both a number and a vector", lambda: attitude(1, 1, "gyro")),
        ("reference", lambda: direction(1, [0, 1])),
        ("reference", lambda: direction(1, [0, 1, np.nan])),
        ("reference", lambda: direction(1, [[0, 1], 2])),
        ("rotation", lambda: direction(1, UP, rotation=-1)),
        ("disagree", lambda: ss.Model(ss.Gaussian(MEAN, std=1), MODEL.transition, SENSORS)),
        ("gyro", lambda: ss.filter(MODEL, np.ones((8, 6)), inputs={"gyro": GYRO[:8, :2]})),
        ("gyro", lambda: ss.filter(MODEL, np.ones((8, 6)))),
    ):
        with pytest.raises(ss.InputError, match=words):
            call()


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("dt", -1, "negative"),
        ("walk", -1, "negative"),
        ("dt", np.nan, "not finite"),
        ("gyro", np.nan, "not finite"),
    ],
)
def test_a_bad_input_is_placed(name, value, words):
    inputs = {"gyro": GYRO[:8].copy(), "dt": np.full(8, DT), "walk": np.full(8, 0.03)}
    inputs[name][5] = value
    with pytest.raises((ss.InputError, ss.ModelError), match=f"{words}.* row 5"):
        ss.filter(
            ss.Model(PRIOR, attitude("walk", 0.01, "dt"), SENSORS), simulated()[1], inputs=inputs
        )


def test_an_input_that_two_arguments_share_must_suit_both():
    prior = ss.Gaussian([0, 0, 0, 1, 0, 0, 0], std=[0.1] * 6, rotations=[0])
    for arguments in ("s", 0.1, "s"), (0.1, "s", "s"):
        model = ss.Model(prior, ss.models.attitude(*arguments), ss.models.direction(0.1, [0, 0, 1]))
        with pytest.raises(ss.InputError, match="negative"):
            ss.filter(model, [[0, 0, 1]], inputs={"s": -1.0, "gyro": [[0, 0, 0]]})

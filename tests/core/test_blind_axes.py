"""A rotation about an axis that no sensor sees stays as uncertain as it is."""

import pickle
from functools import partial
from types import SimpleNamespace

import c_interface as c
import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose
from problems import random_cov
from rotation_oracle import RULES, WAYS, Part, Problem, Space, assert_agree, check, times, up
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import sqrtslr as ss
from sqrtslr import quaternion

ROWS, PRIOR, WALK, NOISE = 600, 0.3, 5e-4, 0.5
Q = Rotation.from_rotvec([1.1, -1.9, 0.8]).as_quat()
VECTOR, OTHER = np.array([2.0, -3.0, 9.0]), np.array([6.0, 5.0, -1.0])
AXIS = VECTOR / np.linalg.norm(VECTOR)
RATES = 0.02 * np.sin(np.outer(np.arange(ROWS), [0.007, 0.011, 0.019]) + 1)
TURN = Space(4, (), (0,))
# How each frame's model turns, so that its blind axis stays blind, and what its sensor sees.
MOVES = {
    "world": lambda q, rate: quaternion.multiply(q, quaternion.exp(rate)),
    "body": lambda q, rate: quaternion.multiply(quaternion.exp(rate), q),
}
SIGHTS = {
    "world": lambda q, v=VECTOR: quaternion.rotate(quaternion.conjugate(q), v),
    "body": lambda q, v=VECTOR: quaternion.rotate(q, v),
}
frames = pytest.mark.parametrize("frame", MOVES)


def sensor_of(frame, kind="traced"):
    def seen(q):
        return SIGHTS[frame](q)

    def as_angles(q):
        x, y, z = seen(q)
        return np.arctan2(y + 2 * z + 30, x + 25), np.arctan2(z + 20, np.hypot(x + 25, y + 9))

    return {
        "ready": lambda: ss.models.direction(NOISE, VECTOR),
        "traced": lambda: ss.Conditional(ss.trace(seen), std=NOISE),
        "plain": lambda: ss.Conditional(seen, std=NOISE),
        "vectorized": lambda: ss.Conditional(seen, std=NOISE, vectorized=True),
        "angles": lambda: ss.Conditional(ss.trace(as_angles), std=0.02, angles=[0, 1]),
        "entering": lambda: ss.Conditional(
            ss.trace(lambda q, w: seen(q) + w), std=[NOISE] * 3, additive=False
        ),
        "apart": lambda: ss.models.stack(
            *(ss.Conditional(ss.trace(lambda q, k=k: seen(q)[k]), std=NOISE) for k in range(3))
        ),
    }[kind]()


def model_of(frame, sensor=None, prior=PRIOR):
    move = ss.Conditional(ss.trace(MOVES[frame]), std=WALK, rotations=[0])
    return ss.Model(ss.Gaussian(Q, std=prior, rotations=[0]), move, sensor or sensor_of(frame))


def assert_blind(result, frame, tol=0.1):
    """Nothing is learnt about the axis, so its variance is the prior's and the walk's."""
    rows = result.mean.shape[-2]
    axis = SIGHTS["world"](result.mean.astype(float), AXIS) if frame == "world" else AXIS
    claimed = np.linalg.norm((axis[..., None, :] @ result.chol)[..., 0, :], axis=-1)
    right = np.sqrt(PRIOR**2 + WALK**2 * np.arange(1, rows + 1))
    assert np.abs(claimed / right - 1).max() < tol
    assert np.linalg.svd(result.chol[..., -1, :, :])[1][..., 1].max() < 0.05  # The tilt is seen.


def online(model, y, inputs, smoothed=False, **options):
    live, states = ss.Filter(model, lag=len(y) * smoothed, **options), []
    for measured, rate in zip(y, inputs["rate"], strict=True):
        live.predict(rate=rate)
        live.update(measured)
        states.append(live.state)
    mean, chol = np.array([s.mean for s in states]), np.array([s.chol for s in states])
    return live.smooth() if smoothed else SimpleNamespace(mean=mean, chol=chol)


EVERY = {name: way[0] for name, way in WAYS.items()}
EVERY |= {"converged": ss.iterated_smooth, "online": online, "lag": partial(online, smoothed=True)}


def run(name, model, turning=True, rows=ROWS, **options):
    inputs = {"rate": RATES[:rows] * turning}
    return EVERY[name](
        model, ss.simulate(model, rows, inputs=inputs, rng=1)[1], inputs=inputs, **options
    )


@frames
@pytest.mark.parametrize("turning", [False, True])
@pytest.mark.parametrize("name", EVERY)
def test_the_deviation_stays(frame, turning, name, dtype, backend):
    assert_blind(run(name, model_of(frame), turning, dtype=dtype, backend=backend), frame)


@pytest.mark.parametrize(
    ("frame", "kind"),
    [("world", "ready")]
    + [(f, k) for f in MOVES for k in ("plain", "vectorized", "angles", "entering", "apart")],
)
@pytest.mark.parametrize("name", ["filter", "iterated", "online"])
def test_for_every_kind_of_sensor(frame, kind, name, dtype):
    model = model_of(frame, sensor_of(frame, kind))
    assert_blind(run(name, model, rows=150 if kind == "plain" else ROWS, dtype=dtype), frame)


@frames
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", WAYS)
def test_for_every_rule(frame, rule, name, dtype):
    assert_blind(run(name, model_of(frame), rule=RULES[rule][0](3), dtype=dtype), frame)


@frames
@pytest.mark.parametrize("turning", [False, True])
@pytest.mark.parametrize("name", ["filter", "smooth", "converged"])
def test_the_errors_are_as_large_as_is_claimed(frame, turning, name):
    """Each track gives one independent draw, so its last row is held to the bounds."""
    model, inputs, tracks = model_of(frame), {"rate": RATES * turning}, 200
    truth, y = ss.simulate(model, ROWS, size=tracks, inputs=inputs, rng=2)
    result = EVERY[name](model, y, inputs=inputs)
    assert_blind(result, frame)
    errors = TURN.minus(truth[:, -1], result.mean[:, -1])
    axis = SIGHTS["world"](result.mean[:, -1], AXIS) if frame == "world" else AXIS
    low, high = chi2.ppf([0.0005, 0.9995], tracks) / tracks
    assert low < np.mean((errors * axis).sum(axis=1) ** 2) / PRIOR**2 < high
    low, high = chi2.ppf([0.0005, 0.9995], 3 * tracks) / tracks
    assert low < ss.diagnostics.nees(result, truth).values[:, -1].mean() < high


@frames
@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("name", ["filter", "iterated", "online"])
def test_a_second_vector_that_never_reports_changes_nothing(frame, joined, name, dtype, tol):
    first, second = (partial(SIGHTS[frame], v=v) for v in (VECTOR, OTHER))
    both = ss.Conditional(ss.trace(lambda q: np.r_[first(q), second(q)]), std=NOISE)
    if not joined:
        both = ss.models.stack(*(ss.Conditional(ss.trace(f), std=NOISE) for f in (first, second)))
    inputs = {"rate": RATES[:100]}
    y = ss.simulate(model_of(frame), 100, inputs=inputs, rng=1)[1]
    longer = np.hstack([y, np.full(y.shape, np.nan)])
    result = EVERY[name](model_of(frame, both), longer, inputs=inputs, dtype=dtype)
    expected = EVERY[name](model_of(frame), y, inputs=inputs)
    assert_allclose(result.mean, expected.mean, atol=10 * tol)
    assert_allclose(result.chol, expected.chol, atol=10 * tol)


@frames
@pytest.mark.parametrize("name", ["filter", "smooth", "converged"])
def test_a_second_vector_that_falls_silent(frame, name):
    """It is too coarse to tell the heading, but it shows that the two have no axis in common."""
    coarse = ss.Conditional(ss.trace(partial(SIGHTS[frame], v=OTHER)), std=1e3)
    model, inputs = model_of(frame, ss.models.stack(sensor_of(frame), coarse)), {"rate": RATES}
    y = ss.simulate(model, ROWS, inputs=inputs, rng=1)[1]
    y[3:, 3:] = np.nan
    assert_blind(EVERY[name](model, y, inputs=inputs), frame)


@frames
@pytest.mark.parametrize("fault", ["zero input", "late", "one at a time", "narrow view", "root"])
def test_a_symmetry_that_does_not_show_at_once(frame, fault):
    inputs = {"rate": np.zeros((ROWS, 3)), "gain": np.ones(ROWS)}

    def seen(q, gain):
        if fault == "narrow view" and SIGHTS[frame](q) @ SIGHTS[frame](Q) < 0.98 * VECTOR @ VECTOR:
            raise ValueError("out of view")
        if fault == "root":
            np.sqrt(SIGHTS[frame](q) @ SIGHTS[frame](Q) - 0.98 * VECTOR @ VECTOR)
        return gain * SIGHTS[frame](q)

    sensor = ss.Conditional(seen if fault == "root" else ss.trace(seen), std=NOISE)
    axis = SIGHTS["world"](Q, AXIS) if frame == "world" else AXIS
    spread = 0.02**2 * np.eye(3) + (PRIOR**2 - 0.02**2) * np.outer(axis, axis)
    model = ss.Model(ss.Gaussian(Q, cov=spread, rotations=[0]), model_of(frame).transition, sensor)
    y = ss.simulate(model, ROWS, inputs=inputs, rng=1)[1]
    if fault == "zero input":
        inputs["gain"][0] = y[0] = 0
    elif fault == "late":
        inputs["gain"][:100] = y[:100] = np.nan
    elif fault == "one at a time":
        y[np.arange(ROWS)[:, None] % 3 != np.arange(3)] = np.nan
    assert_blind(ss.filter(model, y, inputs=inputs), frame)


@frames
@pytest.mark.parametrize("rows", [1, 9, 70])
def test_a_vector_that_is_zero_at_first(frame, rows, dtype):
    inputs = {"rate": RATES, "gain": np.arange(ROWS) >= rows}
    sensor = ss.Conditional(ss.trace(lambda q, gain: gain * SIGHTS[frame](q)), std=NOISE)
    model = model_of(frame, sensor)
    y = ss.simulate(model, ROWS, size=9, inputs=inputs, rng=1)[1]
    assert_blind(ss.filter(model, y, inputs=inputs, dtype=dtype), frame, 0.01)


def assert_the_second_vector_is_used(frame, name, second, noise, dtype):
    """`Taylor` has no points to keep off an axis, and is accurate with so narrow a prior."""
    first, other = (
        ss.Conditional(ss.trace(f), std=noise)
        for f in (lambda q: SIGHTS[frame](q), lambda q, v: SIGHTS[frame](q, v))
    )
    model = model_of(frame, ss.models.stack(first, other), prior=0.01)
    options = {"inputs": {"rate": RATES[:40], "v": second}}
    truth, y = ss.simulate(model, 40, rng=1, **options)
    result = EVERY[name](model, y, dtype=dtype, **options)
    expected = EVERY[name](model, y, rule=ss.rules.Taylor(), **options)
    widest = [np.linalg.norm(each.chol[-1], 2) for each in (result, expected)]
    assert widest[0] == pytest.approx(widest[1], rel=0.02)
    assert np.linalg.norm(TURN.minus(truth[-1], result.mean[-1].astype(float))) < 4 * widest[0]
    assert widest[1] < 0.007


@frames
@pytest.mark.parametrize(
    ("apart", "dtype"), [(1e-2, "float64"), (1e-5, "float64"), (5e-3, "float32")]
)
@pytest.mark.parametrize("name", WAYS)
def test_two_vectors_that_are_close_together(frame, apart, name, dtype):
    second = np.tile(VECTOR + apart * OTHER, (40, 1))
    assert_the_second_vector_is_used(frame, name, second, 0.1 * apart, dtype)


@frames
@pytest.mark.parametrize("name", WAYS)
def test_two_vectors_that_begin_as_one(frame, name, dtype):
    second = VECTOR + np.outer(np.linspace(0, 1, 40), OTHER)
    assert_the_second_vector_is_used(frame, name, second, 0.01, dtype)


@frames
@pytest.mark.parametrize("name", WAYS)
def test_a_track_does_not_depend_on_what_its_neighbours_measure(frame, name, dtype, backend, tol):
    """The other frame's sensor reports in some tracks, and at other rows in each."""
    mirror = ss.Conditional(ss.trace(SIGHTS["body" if frame == "world" else "world"]), std=3)
    model, inputs = model_of(frame, ss.models.stack(sensor_of(frame), mirror)), {"rate": RATES[:12]}
    y = ss.simulate(model, 12, size=19, inputs=inputs, rng=1)[1]
    y[np.arange(19)[:, None] != np.arange(12), 3:] = np.nan
    estimate = partial(EVERY[name], model, inputs=inputs, dtype=dtype, backend=backend)
    batch = estimate(y)
    for track in 0, 5, 11, 18:
        assert_equal_results(batch, estimate(y[track]), tol, track)


def spin(x, push):
    q = times(x[1:5], 0.3 * x[0], 0.4 * push, 0.2, 1.0)
    return 0.9 * x[0], q[0], q[1], q[2], q[3]


def level(x):
    return up(x[1:5])


def mast(x):
    """The body's third axis, in the world."""
    return up((-x[1], -x[2], -x[3], x[4]))


def problem_of(frame):
    cov = partial(random_cov, np.random.default_rng(5))
    sight, blind = {"world": (level, level), "body": (mast, lambda x: (0, 0, 1))}[frame]
    move = Part(spin, cov(4, 0.01), Space(5, (), (1,), frame))
    sensors = (Part(sight, cov(3, 0.02), Space(3)),)

    def axis(x, y):
        """One component alone does not single out an axis."""
        return np.r_[0, blind(x)] if np.isfinite(y).sum() > 1 else None

    return Problem(np.r_[0.4, Q], cov(4, 0.1), move, sensors, blind=axis)


PROBLEMS = {frame: problem_of(frame) for frame in MOVES}


@frames
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("way", WAYS)
def test_every_estimator_agrees_with_an_invariant_oracle(frame, rule, way, dtype, backend, tol):
    check(PROBLEMS[frame], way, tol, rule=rule, dtype=dtype, backend=backend)


@frames
def test_init_resumes_the_passes(frame, dtype, tol):
    problem = PROBLEMS[frame]
    (y, push), model = problem.data(), problem.model()
    options = {"inputs": {"push": push}, "dtype": dtype}
    init = ss.smooth(model, y, **options)
    result = ss.iterated_smooth(model, y, iterations=2, tol=0, init=init, **options)
    assert_agree(result, problem.expected(3, "spherical", 1), tol)


@frames
@pytest.mark.parametrize("way", ["smooth", "iterated"])
def test_samples_and_neighbours_follow_the_frame(frame, way):
    """The first rows are far from the filter's estimate, and the rotation hardly moves."""
    model, inputs = model_of(frame), {"rate": np.zeros((6, 3))}
    y = np.full((6, 3), np.nan)
    y[3:] = SIGHTS[frame](TURN.plus(Q, [0.4, -0.3, 0.2]))
    result = pickle.loads(pickle.dumps(EVERY[way](model, y, inputs=inputs)))
    errors = TURN.minus(result.sample(20_000, rng=0)[:, 0], result.mean[0])
    assert_allclose(np.cov(np.linalg.solve(result.chol[0], errors.T)), np.eye(3), atol=0.05)
    assert_allclose(result.cross_cov[1], result.cov[0], atol=1e-5)


@frames
def test_online_only_an_update_chooses_the_frame_and_a_pickle_keeps_it(frame):
    mirror = ss.Conditional({"world": mast, "body": level}[frame], std=1)
    sensor = ss.Conditional({"world": level, "body": mast}[frame], std=0.05)
    still = ss.Conditional(1, std=WALK, rotations=[1])
    model = ss.Model(PROBLEMS[frame].prior, still, sensor)
    y, live = ss.simulate(model, 9, rng=1)[1], ss.Filter(model, lag=9)
    for measured in y:
        live.predict()
        live.preview(measured, mirror)
        live.update(measured)
    recent = pickle.loads(pickle.dumps(live)).smooth()
    assert_allclose(recent.chol, ss.smooth(model, y).chol, atol=1e-10)


@frames
@pytest.mark.parametrize("name", ["filter", "smooth", "step"])
def test_from_c(frame, name, dtype):
    still = c.conditional(4, 4, c.constant(np.eye(4)), "STD", c.constant([WALK] * 3), rotations=[0])
    sensor = c.conditional(4, 3, c.function(SIGHTS[frame]), "STD", c.constant([NOISE] * 3))
    workspace, model = c.Workspace(still, sensor, dtype), model_of(frame)
    y = ss.simulate(model, 100, inputs={"rate": ss.Constant(np.zeros(3))}, rng=1)[1]
    if name == "step":
        mean, chol = workspace.array(Q), workspace.array(model.prior.chol)
        found = {"mean": np.empty((100, 4)), "chol": np.empty((100, 3, 3))}
        for row, measured in enumerate(workspace.array(y)):
            workspace.call("step", None, None, mean, chol, measured)
            found["mean"][row], found["chol"][row] = mean, chol
    else:
        found = workspace.run(name, model.prior, y)
    assert_blind(SimpleNamespace(**found), frame, 0.02)

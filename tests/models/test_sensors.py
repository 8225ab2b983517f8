"""The ready sensors, alone and stacked, against the same written by hand."""

import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_same, with_gaps
from scipy.linalg import block_diag

import sqrtslr as ss
from sqrtslr import models


def measure(sensor, points):
    """What a noiseless sensor gives at each point, all in one batch."""
    model = ss.Model(
        ss.Gaussian(points, std=0), ss.Conditional(1, std=0), sensor, predict_first=False
    )
    return ss.simulate(model, 1)[1][:, 0]


def assert_polar(points):
    found, eps = measure(models.range_bearing(0, 0), points), np.finfo(points.dtype)
    x, y = points.astype(float).T
    close = {"rtol": 3 * eps.eps, "atol": float(eps.smallest_subnormal)}
    assert_allclose(found[:, 0], np.hypot(x, y), **close)
    # Straight behind, either sign of pi is right.
    angles = np.arctan2(y, x)
    signed = np.where(np.abs(angles) > 3.14159, np.copysign(found[:, 1], angles), found[:, 1])
    assert_allclose(signed, angles, **close)


def test_all_the_way_round(dtype):
    angles = np.r_[np.linspace(-np.pi, np.pi, 4001), np.arange(-8, 9) * np.pi / 8 + 1e-7]
    assert_polar(7.3 * np.c_[np.cos(angles), np.sin(angles)].astype(dtype))


def test_axes_diagonals_and_extreme_scales(dtype):
    limits = np.finfo(dtype)
    sizes = [limits.smallest_subnormal, limits.tiny, limits.tiny**0.5, 1e-9, 1, 3, limits.max**0.5]
    sizes += [limits.max * 0.45, limits.max * 0.7]
    values = [0, *sizes, *(-size for size in sizes)]
    assert_polar(np.array(list(itertools.product(values, repeat=2)), dtype))


@pytest.mark.parametrize("d", [1, 3, 7])
def test_range_in_any_dimension_and_scale(d, dtype):
    rng, limits = np.random.default_rng(d), np.finfo(dtype)
    scales = rng.choice([limits.tiny * 1e4, 1, limits.max / 1e2], (50, 1))
    points = (scales * rng.standard_normal((50, d + 1))).astype(dtype)
    found = measure(models.range(0, components=range(d)), points)
    assert_allclose(found[:, 0], [math.hypot(*point[:d]) for point in points], rtol=4 * limits.eps)


def polar(offset):
    return math.hypot(*offset), math.atan2(offset[1], offset[0])


# A sensor from its place and components; its function of the offset, its noise and its angles.
SENSORS = {
    "position": (lambda *a, **k: models.position([0.3, 0.6], *a, **k), tuple, [0.3, 0.6], []),
    "range": (lambda *a, **k: models.range(0.3, *a, **k), lambda d: polar(d)[0], 0.3, []),
    "bearing": (lambda *a, **k: models.bearing(0.1, *a, **k), lambda d: polar(d)[1], 0.1, [0]),
    "both": (lambda *a, **k: models.range_bearing(0.3, 0.1, *a, **k), polar, [0.3, 0.1], [1]),
}
# A transition, the size of its state, and the components to look at.
MOTIONS = {
    "velocity": (models.constant_velocity(0.2, 0.3), 4, (0, 1)),
    "velocity in space": (models.constant_velocity(0.2, 0.3, dimensions=3), 6, (2, 0)),
    "acceleration": (models.constant_acceleration(0.1, 0.2), 6, (3, 5)),
    "turn": (models.coordinated_turn(0.2, 0.05, 0.3), 5, (1, 0)),
    "equation": (models.linear_sde(-np.eye(3), 0.3 * np.eye(3), 0.3), 3, (1, 2)),
}


def model_of(sensor, motion="velocity"):
    transition, n, _ = MOTIONS[motion]
    return ss.Model(ss.Gaussian(np.full(n, 0.1), std=0.5), transition, sensor)


def assert_same_estimates(model, by_hand, y, tol, **options):
    for estimate in (ss.filter, lambda *a, **k: ss.iterated_smooth(*a, iterations=2, tol=0, **k)):
        expected = estimate(by_hand, y, inputs=options.get("inputs"))
        assert_same(estimate(model, y, **options), expected, tol)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("kind", SENSORS)
def test_any_sensor_with_any_motion(kind, motion, moving, dtype, tol):
    make, function, std, angles = SENSORS[kind]
    read = list(MOTIONS[motion][2])
    # The target is straight behind, so bearings jump between pi and -pi.
    fixed = np.array([6, 0.1])
    inputs = {"at": fixed + np.random.default_rng(0).uniform(-1, 1, (5, 8, 2))} if moving else None
    written = ss.Conditional(lambda x, at=fixed: function(x[read] - at), std=std, angles=angles)
    by_hand = model_of(written, motion)
    model = model_of(make("at" if moving else fixed, components=read), motion)
    y = with_gaps(ss.simulate(by_hand, 8, size=5, inputs=inputs, rng=0)[1], 0)
    assert_same_estimates(
        pickle.loads(pickle.dumps(model)), by_hand, y, tol, inputs=inputs, dtype=dtype
    )


@pytest.mark.parametrize("kind", SENSORS)
def test_the_default_is_the_first_two_components_from_the_origin(kind):
    make, function, _, _ = SENSORS[kind]
    marginal, _ = ss.invert(make(), ss.Gaussian([3, -4, 5], std=0))
    assert_allclose(marginal.mean, function([3, -4]), rtol=1e-15)


def test_noise_levels_may_be_inputs(dtype, tol):
    rng = np.random.default_rng(0)
    inputs = {"a": rng.uniform(0.1, 1, 8), "b": rng.uniform(0.05, 0.2, 8), "c": rng.random((8, 2))}
    sensors = models.range_bearing("a", "b", (6, 0)), models.position("c"), models.position("a")
    written = ss.Conditional(
        lambda x: (*polar(x[:2] - [6, 0]), *x[:2], *x[:2]),
        std=lambda x, a, b, c: (a, b, *c, a, a),
        angles=[1],
    )
    y = with_gaps(ss.simulate(model_of(written), 8, inputs=inputs, rng=0)[1], 0)
    stacked = model_of(models.stack(*sensors))
    assert_same_estimates(stacked, model_of(written), y, tol, inputs=inputs, dtype=dtype)


def heading(x):
    return math.atan2(x[3], x[2] - 5), x[0] * x[1]


@pytest.fixture(scope="module")
def parts():
    """Sensors of each kind, with the function, covariance and angles that each stands for."""
    numba = pytest.importorskip("numba")
    H, R = np.array([[1, 0, 2, 0], [0, -1, 0, 1]]), np.array([[0.5, 0.2], [0.2, 0.3]])
    return {
        "linear": (ss.Conditional(H, cov=R), lambda x, at: H @ x, R, []),
        "offset": (models.position(1, [2], components=3), lambda x, at: x[3:] - 2, np.eye(1), []),
        "compiled": (
            models.range_bearing(0.5, 0.1, "at"),
            lambda x, at: polar(x[:2] - at),
            np.diag([0.25, 0.01]),
            [1],
        ),
        "numba": (
            ss.Conditional(numba.njit(heading), cov=0.1 * R, angles=[0]),
            lambda x, at: heading(x),
            0.1 * R,
            [0],
        ),
        "python": (
            ss.Conditional(lambda x, at: polar(x[2:] - at)[1], std=0.2, angles=[0]),
            lambda x, at: polar(x[2:] - at)[1:],
            0.04 * np.eye(1),
            [0],
        ),
        "vectorized": (
            ss.Conditional(lambda x: np.sin(x[..., :2]), std=0.5, vectorized=True),
            lambda x, at: np.sin(x[:2]),
            0.25 * np.eye(2),
            [],
        ),
    }


def stack_and_twin(parts, names):
    sensors, functions, covs, angles = zip(*(parts[name] for name in names.split()), strict=True)
    starts = np.cumsum([0, *map(len, covs)])
    written = ss.Conditional(
        lambda x, at: np.concatenate([function(x, at) for function in functions]),
        cov=block_diag(*covs),
        angles=[start + k for start, own in zip(starts, angles, strict=False) for k in own],
    )
    return model_of(models.stack(sensors[0], models.stack(*sensors[1:]))), model_of(written)


STACKS = [
    "linear compiled offset",
    "compiled numba linear",
    "vectorized compiled",
    "python numba offset compiled vectorized linear",
]


@pytest.mark.parametrize("size", [None, 11])
@pytest.mark.parametrize("names", STACKS)
def test_a_stack_equals_one_written_sensor(parts, names, size, dtype, backend, tol):
    model, by_hand = stack_and_twin(parts, names)
    inputs = {"at": np.random.default_rng(0).uniform(-1, 1, (8, 2)) + np.array([6, 0])}
    y = with_gaps(ss.simulate(by_hand, 8, size=size, inputs=inputs, rng=0)[1], 0, 0.3)
    assert_same_estimates(model, by_hand, y, tol, inputs=inputs, dtype=dtype, backend=backend)


@pytest.mark.parametrize("names", STACKS)
def test_a_stack_simulates_and_runs_online(parts, names):
    model, by_hand = stack_and_twin(parts, names)
    inputs = {"at": np.random.default_rng(0).uniform(-1, 1, (8, 2)) + np.array([6, 0])}
    y = ss.simulate(model, 8, inputs=inputs, rng=0)[1]
    assert_allclose(y, ss.simulate(by_hand, 8, inputs=inputs, rng=0)[1], atol=1e-12)
    y, online = with_gaps(y, 0), ss.Filter(model)
    for measured, at in zip(y, inputs["at"], strict=True):
        online.predict()
        online.update(measured, at=at)
    expected = ss.filter(by_hand, y, inputs=inputs)
    assert_allclose(online.state.mean, expected.mean[-1], atol=1e-10)
    assert_allclose(online.log_likelihood, expected.log_likelihood, rtol=1e-10)


def test_a_linear_stack_needs_no_sigma_points():
    stack = models.stack(models.position(1, (2, 3)), ss.Conditional([[0, 0, 7]], std=2))
    # Sigma points would be lost in the rounding of this mean.
    found = ss.regress(pickle.loads(pickle.dumps(stack)), ss.Gaussian([1, 1, 1], std=1e-30))
    assert_array_equal(found.slope, np.diag([1, 1, 7]))
    assert_array_equal(found.offset, [-2, -3, 0])
    assert_array_equal(found.chol, np.diag([1, 1, 2]))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("kind", SENSORS)
def test_a_place_is_needed_only_where_the_sensor_speaks(kind, bad):
    make, _, std, _ = SENSORS[kind]
    model = model_of(models.stack(models.position(1), make("at")))
    at, y = np.full((4, 2), -3.0), np.ones((4, 2 + np.size(std)))
    spoilt = at.copy()
    spoilt[2, 0] = bad
    with pytest.raises(ss.InputError, match="input 'at' is not finite at row 2"):
        ss.filter(model, y, inputs={"at": spoilt})
    y[2, 2:] = np.nan
    expected = ss.smooth(model, y, inputs={"at": at})
    assert_same(ss.smooth(model, y, inputs={"at": spoilt}), expected, 0)


@pytest.mark.parametrize("kind", SENSORS)
def test_components_beyond_the_state_are_refused(kind):
    with pytest.raises(ss.InputError, match="reads component 4, but the state has only 4"):
        ss.simulate(model_of(SENSORS[kind][0](components=(0, 4))), 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.position(-1), "std must not be negative"),
        (lambda: models.position([1, 2, 3]), "std must be one number or 2"),
        (lambda: models.position(1, components=()), "components must have some entries"),
        (lambda: models.range(1, (0, 0, 0)), r"sensor must have shape \(2,\)"),
        (lambda: models.range(1, (0, np.nan)), "sensor must be finite"),
        (lambda: models.range(1, components=(1, 1)), "components must be distinct"),
        (lambda: models.bearing(1, components=(0, 1, 2)), "components must have 2 entries"),
        (lambda: models.range_bearing(1, 1, np.ones((5, 2))), "if it moves, name an input"),
        (lambda: models.stack(), "at least one sensor"),
        (lambda: models.stack([models.range(1)]), "must be a Conditional, got list"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ss.InputError, match=message):
        make()


def test_taylor_can_start_at_the_sensor_itself():
    prior, motion = ss.Gaussian(np.zeros(4), std=100), models.constant_velocity(1, 1)
    apart, radar = (
        ss.filter(ss.Model(prior, motion, sensor), [[50, 0.5]] * 3, rule=ss.rules.Taylor())
        for sensor in (
            models.stack(models.range(1), models.bearing(0.05)),
            models.range_bearing(1, 0.05),
        )
    )
    assert_allclose(apart.mean, radar.mean)

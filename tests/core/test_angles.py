"""Angles that cross ±π, and spreads that reach round the circle."""

import numpy as np
import pytest
from any_rank import exact_answer
from drivers import ESTIMATORS
from every_way import Case, assert_every_way, log_density, wrap

import sqrtslr as ss

HEADING = {"state_angles": (0,), "measured_angles": (0,)}


def filtered_and_smoothed(mean, cov, total):
    return {"filtered": (mean, cov), "smoothed": (mean, cov), "log_likelihood": total}


@pytest.mark.parametrize(("sign", "prior_turns", "y_turns"), [(1, 0, 0), (-1, 0, 1), (1, -2, 3)])
def test_an_update_across_the_cut(sign, prior_turns, y_turns, dtype, backend, tol):
    mean, y = sign * 3.1 + 2 * np.pi * prior_turns, sign * -3.0 + 2 * np.pi * y_turns
    case = Case([y], (mean,), P=0.01, R=0.01, **HEADING)
    expected = filtered_and_smoothed(sign * -30.91593, 0.5, log_density(2 * np.pi - 6.1, 0.02))
    assert_every_way(case, dtype, backend, max(tol, 1e-6), expected, units=0.1)


@pytest.mark.parametrize("variance", [1, 4, 100])
def test_a_wide_heading_is_updated_as_a_line_would_be(variance, dtype, backend, tol):
    case = Case([1.5], (0.5,), P=variance, R=variance, **HEADING)
    expected = filtered_and_smoothed(1, variance / 2, log_density(1, 2 * variance))
    assert_every_way(case, dtype, backend, tol, expected)


@pytest.mark.parametrize(
    ("variance", "index", "correlation"), [(9, 2, 0), (9, 0, 0.5), (400, 2, 0.5)]
)
def test_a_wide_heading_survives_a_prediction(variance, index, correlation, dtype, backend, tol):
    std = np.where(np.arange(3) == index, np.sqrt(variance), 1)
    cov = (correlation + (1 - correlation) * np.eye(3)) * np.outer(std, std)
    y = np.full((2, 3), np.nan)
    case = Case(y, (0.5, 0.5, 0.5), cov, Q=0, state_angles=(index,), predict_first=True)
    expected = filtered_and_smoothed([0.5 / std] * 2, [cov / np.outer(std, std)] * 2, 0)
    assert_every_way(case, dtype, backend, tol, expected, units=std)


@pytest.mark.parametrize("wraps", [False, True])
def test_smoothing_across_the_cut(wraps, dtype, backend, tol):
    advance = (lambda x: wrap(x + 0.1)) if wraps else (lambda x: x + 0.1)
    case = Case([3.0, 3.1, -2.983185], (3,), 0.01, advance, 0.01, R=0.01, **HEADING)
    expected = {"smoothed": ([3.007692, 3.123077, -3.021647], None)}
    assert_every_way(case, dtype, backend, max(tol, 1e-6), expected)


def unwrapped(std, H, R):
    """A heading and its rate, over more than a turn; and the answer on the line, wrapped."""
    F, H = np.array([[1, 1], [0, 1]]), np.array(H, float)
    states = np.c_[2.5 + 1.1 * np.arange(8), np.full(8, 1.1)]
    y = states @ H.T + np.random.default_rng(0).standard_normal((8, len(H))) * R
    y[[4, 5]] = np.nan
    noises = [{"factor": np.diag(s)} for s in (std, [0.1, 0.05], R)]
    line = Case(y, (2.4, 1), noises[0], F, noises[1], H, noises[2])
    expected = exact_answer(line)
    for kind in ("filtered", "smoothed"):
        expected[kind][0][:, 0] = wrap(expected[kind][0][:, 0])
    angles = tuple(np.flatnonzero(H[:, 0]))
    y = np.where(H[:, 0] != 0, wrap(y), y)
    return line.but(y=y, state_angles=(0,), measured_angles=angles), expected


@pytest.mark.parametrize(
    ("std", "H", "R"),
    [
        ((0.2, 0.1), [[0, 1], [1, 0]], [0.3, 0.2]),
        ((3, 0.1), [[1, 0], [-1, 0.5]], [0.2, 0.2]),
        ((0.2, 0.1), [[1, 0]], [0]),
        ((3, 0.1), [[1, 0], [0, 1]], [0, 0.3]),
    ],
    ids=["compass", "wide, and one reversed", "exact", "wide and exact"],
)
def test_turning_round_and_round(std, H, R, dtype, backend, tol):
    case, expected = unwrapped(std, H, R)
    assert_every_way(case, dtype, backend, 10 * tol, expected)


def test_an_exact_angle_agrees_with_itself_a_turn_later(dtype, backend, tol):
    case = Case([3, 3 - 2 * np.pi, 3 + 4 * np.pi], (2.5,), Q=0, R=0, **HEADING)
    expected = filtered_and_smoothed([3] * 3, [0] * 3, log_density(0.5, 1))
    assert_every_way(case, dtype, backend, tol, expected)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth, ss.iterated_smooth])
@pytest.mark.parametrize("tracks", [(), (19,)])
def test_a_target_that_passes_behind_the_radar(estimator, tracks, dtype, backend, tol):
    """Turning the whole scene by π moves the bearings from the cut to zero."""

    def scene(sign):
        return ss.Model(
            ss.Gaussian([*sign * np.array([-50, -6, 0, 1]), 0], std=[2, 2, 0.3, 0.3, 0.01]),
            ss.models.coordinated_turn(0.1, 0.01, dt=1.0),
            ss.models.range_bearing(1, 0.05),
        )

    y = ss.simulate(scene(1), 12, size=tracks[0] if tracks else None, rng=0)[1]
    assert y[..., 1].min() < -3 < 3 < y[..., 1].max()
    ahead = np.stack([y[..., 0], wrap(y[..., 1] + np.pi)], axis=-1)
    found = estimator(scene(1), y, dtype=dtype, backend=backend)
    expected = estimator(scene(-1), ahead)
    assert (np.abs(found.mean * [-1, -1, -1, -1, 1] - expected.mean) < 10 * tol * found.std).all()
    np.testing.assert_allclose(found.log_likelihood, expected.log_likelihood, atol=10 * tol)


def turning_model(heading_std):
    @ss.trace
    def drive(x):
        east, north, heading, speed, rate = x
        ahead = east + speed * np.cos(heading), north + speed * np.sin(heading)
        return *ahead, heading + rate, speed, rate

    prior = ss.Gaussian([0, 0, 0, 10, 0], std=[0.1, 0.1, heading_std, 0.1, 0.01])
    return ss.Model(prior, ss.Conditional(drive, std=0.01, angles=[2]), ss.models.position(1))


FIXES = np.outer([10, 20], [np.cos(0.3), np.sin(0.3)])


@pytest.mark.parametrize("name", [*ESTIMATORS, "online"])
def test_a_heading_whose_sigma_points_pass_a_half_turn(name, dtype, backend):
    def online(model, y, **options):
        live = ss.Filter(model, **options)
        live.predict()
        live.update(y[0])

    run = ESTIMATORS.get(name, online)
    with pytest.warns(ss.RotationWarning, match="angle or rotation at component 2"):
        run(turning_model(np.pi / 2), FIXES, dtype=dtype, backend=backend)


@pytest.mark.parametrize(
    ("std", "rule"),
    [(0.5, None), (np.pi / 2, ss.rules.Taylor()), (np.pi / 2, ss.rules.Unscented(0.3, 2, 0))],
)
def test_the_remedies_for_that_heading(std, rule):
    result = ss.iterated_smooth(turning_model(std), FIXES, rule=rule)
    assert result.mean[-1, 2] == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("mark", [lambda f: f, ss.trace])
def test_a_vague_angle_that_no_function_bends_is_no_trouble(mark):
    step = ss.Conditional(mark(lambda x: x + 0.1), std=0.01, angles=[0])
    sensor = ss.Conditional(mark(lambda x: x - 0.2), std=0.01, angles=[0])
    result = ss.filter(ss.Model(ss.Gaussian(0, std=10), step, sensor), [2.0])
    assert result.mean[0] == pytest.approx([2.2], abs=1e-4)

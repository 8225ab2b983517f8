"""Models that a fit runs together give what they give alone, and its search is hard to trap."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import with_gaps

import sqrtslr as ss
from sqrtslr._engine.setup import Options
from sqrtslr._fit.evaluator import Evaluator
from sqrtslr._fit.likelihood import checked_problem
from sqrtslr._fit.parameters import Layout
from sqrtslr._fit.scoring import score

ROWS, OUTSIDE = 8, {"rate": 1.0}
INPUTS = {"dt": np.linspace(0.5, 1, ROWS), "gyro": np.cos(np.arange(3 * ROWS)).reshape(-1, 3)}
START = np.array([0.9, 0.3, 0.2, 0.7, 0.4, 1.1, 0.6])


def evaluator_of(build, y, inputs=None, size=7, **options):
    problem = checked_problem(build, y, inputs, Options(**options), None, None)
    return Evaluator(problem, Layout(size), np.tile([-np.inf, np.inf], (size, 1)))


@ss.trace
def swing(x, dt, pull, drag):
    return x[0] + dt * x[1], x[1] - dt * (pull * np.sin(x[0]) + drag[0] * x[1] + drag[1])


@ss.trace
def entering(x, w, gain):
    return gain * x * np.exp(w)


@ss.trace
def counting(x, times):
    return x * 0.9 ** len(range(int(times * 2)))


@ss.trace
def reads_outside(x):
    return OUTSIDE["rate"] * x


@numba.njit
def bend(x):
    return np.sin(x)


def pair(transition, p, sensor=None):
    prior = ss.Gaussian([p[5], 0.3], cov=[[1, 0.5 * p[6]], [0.5 * p[6], 1]])
    return ss.Model(prior, transition, sensor or ss.Conditional([[1, p[4]]], std=p[3]))


def vehicle(motion, n, p):
    prior = ss.Gaussian([20, 10 * p[5], 1, 1, 0.1][:n], std=0.1 * p[6])
    return ss.Model(prior, motion, ss.models.range_bearing(p[3], 0.1 * p[4], dof=4))


def with_outside(function, p):
    OUTSIDE["rate"] = p[0]
    return pair(ss.Conditional(function, std=p[1:3]), p)


def attitude(p):
    prior = ss.Gaussian([0.1, p[5], 0.3, 1, 0, 0, 0], std=0.1 * p[6], rotations=[0])
    motion = ss.models.attitude(0.1 * p[1], 0.01 * p[2], "dt")
    return ss.Model(prior, motion, ss.models.direction(p[3], (p[0], p[4], 1)))


def filled(p):
    matrix = np.eye(2)
    matrix[0, 1] = math.exp(p[0])
    return pair(ss.Conditional(matrix, std=[math.sqrt(p[1]), float(p[2])]), p)


def dense(form, p):
    lower = np.array([[p[0], 0], [p[1], p[2]]])
    spread = {"chol": lower, "cov": lower @ lower.T, "factor": np.c_[lower.T, p[3:5]]}[form]
    prior = ss.Gaussian(p[5:], **{form: spread})
    return ss.Model(prior, ss.Conditional(0.9, **{form: spread}), ss.Conditional([[1, 2]], std=1))


def radar_at(p):
    sensors = ss.models.range(1, p[:2]), ss.models.range_bearing(1, 0.1, p[2:4])
    prior = ss.Gaussian([20, 10, 1, 1, 0, 0], std=0.1)
    return ss.Model(prior, ss.models.constant_acceleration(p[4], p[5]), ss.models.stack(*sensors))


# Each with how many models a gradient builds, once there has been a chance to trace it.
BUILDS = {
    "matrices": (lambda p: pair(ss.Conditional([[p[0], 1], [0, p[1]]], std=p[2]), p), 0),
    "scale": (lambda p: pair(ss.Conditional(p[0], std=p[1:3]), p), 0),
    "mixed": (lambda p: pair(ss.Conditional(p[0] * p[1], cov=[[1, p[2]], [p[2], 1]]), p), 0),
    "traced": (lambda p: pair(ss.Conditional(partial(swing, pull=p[0], drag=p[1:3]), std=1), p), 0),
    "entering": (
        lambda p: pair(ss.Conditional(partial(entering, gain=p[0]), std=p[1:3], additive=False), p),
        0,
    ),
    "counting": (lambda p: pair(ss.Conditional(partial(counting, times=p[0]), std=p[1:3]), p), 8),
    "numba": (lambda p: pair(ss.Conditional(bend, std=p[1:3]), p), 0),
    "traced global": (partial(with_outside, reads_outside), 8),
    "python global": (partial(with_outside, lambda x: OUTSIDE["rate"] * x), 8),
    "velocity": (lambda p: vehicle(ss.models.constant_velocity(p[1:3], "dt"), 4, p), 0),
    "turn": (lambda p: vehicle(ss.models.coordinated_turn(p[:2], 0.1 * p[2], "dt"), 5, p), 0),
    "dof": (lambda p: pair(ss.Conditional(1, std=1), p, ss.Conditional(1, std=1, dof=p[0])), 8),
    "filled": (filled, 0),
    **{form: (partial(dense, form), 0) for form in ("cov", "chol", "factor")},
    "places and a step": (radar_at, 0),
    "offset": (lambda p: pair(ss.Conditional(1, std=1), p, ss.models.position(1, p[:2])), 8),
    "attitude": (attitude, 0),
    "modes": (
        lambda p: ss.Switching(
            [pair(ss.Conditional(p[0], std=std), p) for std in p[1:3]], [[0.9, 0.1], [0.3, 0.7]]
        ),
        0,
    ),
}


@pytest.mark.parametrize("name", BUILDS)
def test_points_together_are_as_alone(name, backend, dtype, tol):
    (build, needed), calls = BUILDS[name], []
    inputs = {key: value for key, value in INPUTS.items() if key in build(START)._takes}
    y = with_gaps(ss.simulate(build(START), ROWS, inputs=inputs, rng=0)[1], 0)
    options = {"backend": backend, "dtype": dtype}
    evaluator = evaluator_of(build, y, inputs, **options)
    model_at = evaluator.model_at
    evaluator.model_at = lambda p: calls.append(p) or model_at(p)
    for _ in range(8 * bool(needed)):  # It tries to trace several times.
        evaluator.runs(START + 0.05 * np.eye(2, 7))
    for base in START, 0.9 * START, 0.8 * START:
        points = base + 0.05 * np.eye(8, 7, -1)
        calls.clear()
        runs = evaluator.runs(points, with_rows=True)
        for point, run in zip(points, runs, strict=True):
            alone = ss.filter(build(point), y, inputs=inputs)
            assert_allclose(run.total, alone.log_likelihood, rtol=tol, atol=tol)
            assert_allclose(run.innovations, alone.innovations, rtol=tol, atol=tol)
    assert len(calls) == needed


def test_a_dependence_that_shows_later_is_noticed():
    def build(p):
        return pair(ss.Conditional(p[0] + max(0, p[1] - 1), std=p[2]), p)

    y = np.sin(np.arange(9.0))
    evaluator = evaluator_of(build, y)
    evaluator.runs(START + 0.05 * np.eye(8, 7, -1))
    points = 4 * START + 0.05 * np.eye(8, 7, -1) - 3.5 * np.eye(7)[6] * START
    totals = [[run.total for run in evaluator.runs(points)] for _ in range(3)]
    assert_allclose(totals[-1], [ss.log_likelihood(build(point), y) for point in points])


def test_a_build_that_keeps_its_parameters_gets_no_symbols():
    kept = []

    def build(p):
        kept.append(p)
        return pair(ss.Conditional(p[0], std=p[1:3]), p)

    evaluator = evaluator_of(build, np.sin(np.arange(9.0)))
    for base in START, 0.9 * START:
        evaluator.runs(base + 0.05 * np.eye(8, 7, -1))
    assert np.array(kept).dtype == float


def test_a_build_whose_stores_change_nothing_gets_no_symbols():
    seen, top = {"top": np.float64(50)}, np.float64(50)

    def in_a_dict(p):
        seen["top"] = np.maximum(seen["top"], p[0])
        return pair(ss.Conditional(p[0], std=p[1:3]), p)

    def in_a_cell(p):
        nonlocal top
        top = np.maximum(top, p[0])
        return pair(ss.Conditional(p[0], std=p[1:3]), p)

    for build in in_a_dict, in_a_cell:
        evaluator = evaluator_of(build, np.sin(np.arange(9.0)))
        evaluator.runs(START + 0.05 * np.eye(8, 7, -1))
    assert type(seen["top"]) is type(top) is np.float64


@pytest.mark.parametrize(
    ("wrong", "words"), [(1, "std must not be negative"), (6, "positive semidefinite")]
)
def test_a_traced_build_keeps_the_checks_of_its_model(wrong, words):
    evaluator = evaluator_of(BUILDS["scale"][0], np.sin(np.arange(9.0)))
    evaluator.runs(START + 0.05 * np.eye(8, 7, -1))
    assert evaluator.traced.serves(START)
    good, bad = evaluator.runs(np.array([START, START - 5 * np.eye(7)[wrong]]))
    assert np.isfinite(good.total) and bad.total == -np.inf
    assert words in evaluator.failure


def test_a_model_that_fails_among_others_says_why():
    def build(p):
        return pair(ss.Conditional(partial(entering, gain=p[0]), std=[1, 1], additive=False), p)

    evaluator = evaluator_of(build, np.r_[np.full(9, np.nan), 1.0])
    runs = evaluator.runs(np.array([START, START + 1e300 * np.eye(7)[0], 0.5 * START]))
    assert [run.total == -np.inf for run in runs] == [False, True, False]
    assert "the transition" in evaluator.failure


@pytest.mark.parametrize("tracks", [None, 40])
def test_the_information_is_that_of_independent_draws(tracks):
    def build(p):
        sensor = ss.Conditional([[1], [2]], cov=p[1] * shape)
        return ss.Model(ss.Gaussian([p[0]], std=0), ss.Conditional(1, std=0), sensor)

    shape, start = np.array([[2, 0.6], [0.6, 1]]), np.array([3, 0.5])
    y = ss.simulate(build(start), 30, size=tracks, rng=0)[1]
    y[..., :5, 0] = y[..., 20, :] = np.nan
    runs = evaluator_of(build, y, size=2).runs
    local = next(score(runs, start, np.tile([-np.inf, np.inf], (2, 1)), 1e-3, 2.2e-16))
    both = [1, 2] @ np.linalg.solve(shape, [1, 2])
    expected = np.diag([(24 * both + 5 * 4) / 0.5, (24 * 2 + 5) / 2 / 0.5**2]) * (tracks or 1)
    assert_allclose(local.information, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", [1, 4, 6, 7])
def test_a_start_at_which_the_filter_loses_track(seed):
    def build(p):
        prior = ss.Gaussian([1000, 1000, 30, 0, -0.05], std=[3, 3, 1, 1, 0.01])
        return ss.Model(
            prior, ss.models.coordinated_turn(*p[:2], 1), ss.models.range_bearing(*p[2:])
        )

    true = [0.5, 0.013, 10, 0.0031]
    y = ss.simulate(build(true), 60, size=8, rng=seed)[1]
    with pytest.warns(ss.ConvergenceWarning, match='method="smoother"'):
        result = ss.fit(build, [1, 0.05, 1, 0.05], y, bounds=(0, None))
    assert result.converged
    assert result.log_likelihood > ss.log_likelihood(build(true), y).sum()


def test_threads_fit_as_one_does_and_silence_no_other():
    sensor, started, heard = (
        ss.Conditional([[1, 0.4]], std=0.5),
        threading.Event(),
        threading.Event(),
    )

    def build(p):
        started.set()
        assert heard.wait(60)
        return pair(
            ss.Conditional(partial(swing, pull=p[0], drag=(0.3, 0.0)), std=p[1]), START, sensor
        )

    def fitted(seed):
        y = np.cos(np.arange(60) / 3) + 0.5 * np.random.default_rng(seed).normal(size=60)
        return ss.fit(build, [1, 0.2], y, bounds=(0.01, 5), inputs={"dt": 0.3}).params

    with ThreadPoolExecutor(4) as pool:
        found = pool.map(fitted, range(6))
        assert started.wait(60)
        try:
            with pytest.raises(ss.GateWarning):  # as the tests turn warnings into errors
                ss.filter(pair(ss.Conditional(1, std=0), START), np.full(50, 1e3), gate=0.99)
        finally:
            heard.set()
        assert_array_equal(list(found), [fitted(seed) for seed in range(6)])

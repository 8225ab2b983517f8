"""Sensors that count, against integrals of the counts' own probabilities."""

import pickle

import grid
import numpy as np
import pandas as pd
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logsumexp
from scipy.stats import binom, norm, poisson

import sqrtslr as ss

MEAN, COV = np.array([0.8, -0.4]), np.array([[0.5, 0.2], [0.2, 0.3]])
F, Q = np.array([[0.9, 0.1], [-0.05, 0.8]]), np.array([[0.06, 0.01], [0.01, 0.04]])
RATES, ODDS, LEVEL = np.array([[1, 0.4], [0.7, -1.1]]), np.array([[0.3, 1.2]]), np.array([[0.5, 1]])


def of_poisson(count, predictor):
    return poisson.logpmf(count, np.exp(np.minimum(predictor, 50)))


def of_binomial(trials):
    def log_probability(count, x):
        constant = binom.logpmf(count, trials, 0.5) + trials * np.log(2)
        return constant - count * np.logaddexp(0, -x) - (trials - count) * np.logaddexp(0, x)

    return log_probability


def of_gaussian(value, predictor):
    return norm.logpdf(value, predictor, 0.4)


def tilted(log_probability, count, mean, std):
    """The log-probability of the count, and the predictor's posterior mean and variance."""
    low, high = mean - 60 * std, mean + 60 * std
    for _ in range(3):
        x = np.linspace(low, high, 4001)
        logs = log_probability(count, x) + norm.logpdf(x, mean, std)
        low, high = x[logs > logs.max() - 45][[0, -1]] + (x[1] - x[0]) * np.array([-1, 1])
    weights = np.exp(logs - logsumexp(logs))
    centre = weights @ x
    return logsumexp(logs) + np.log(x[1] - x[0]), centre, weights @ (x - centre) ** 2


def matched(y, rows, families):
    """The filter that matches two moments after each component, in covariance form."""
    mean, cov, total, means, covs = MEAN, COV, 0, [], []
    for measured in y:
        mean, cov = F @ mean, F @ cov @ F.T + Q
        for value, row, family in zip(measured, rows, families, strict=True):
            if not np.isnan(value):
                variance = row @ cov @ row
                log, centre, spread = tilted(family, value, row @ mean, np.sqrt(variance))
                gain, total = cov @ row / variance, total + log
                mean = mean + gain * (centre - row @ mean)
                cov = cov - np.outer(gain, gain) * (variance - spread)
        means.append(mean)
        covs.append(cov)
    return np.array(means), np.array(covs), total


def model_of(sensor):
    return ss.Model(ss.Gaussian(MEAN, cov=COV), ss.Conditional(F, cov=Q), sensor)


def mixed(kind=lambda matrix: matrix):
    sensors = (
        ss.models.poisson(kind(RATES)),
        ss.Conditional(kind(LEVEL), std=0.4),
        ss.models.binomial(kind(ODDS), 12),
    )
    return model_of(ss.models.stack(*sensors))


def mixed_data(rows=12, size=None):
    y = ss.simulate(mixed(), rows, size=size, rng=0)[1]
    y[..., 3, :] = y[..., 5, 0] = y[..., 6, 1:] = y[..., 7, :3] = np.nan
    return y


POISSON = [(0, 0.3, 1), (3, 0.3, 0.2), (100, 0.3, 1), (0, 6, 2), (1, -9, 3), (5000, 8, 0.01)]
POISSON += [(0, 1, 30), (7, -2, 300), (2, 1, 1e-4)]
BINOMIAL = [(50, 0, -3, 0.5), (50, 50, 1, 4), (1, 1, -0.5, 1), (1000, 400, 2, 1), (1, 0, 2, 50)]
ONE = [(None, *each) for each in POISSON] + BINOMIAL


@pytest.mark.parametrize(("trials", "count", "mean", "std"), ONE)
def test_one_count(trials, count, mean, std, backend, dtype, tol):
    sensor = ss.models.poisson(1) if trials is None else ss.models.binomial(1, trials)
    model = ss.Model(ss.Gaussian(mean, std=std), ss.Conditional(1, std=0), sensor)
    result = ss.filter(model, [count], backend=backend, dtype=dtype)
    family = of_poisson if trials is None else of_binomial(trials)
    total, centre, variance = tilted(family, count, mean, std)
    close = max(1e-6, tol)  # the quadrature's error
    assert_allclose(result.log_likelihood, total, close, close)
    assert_allclose(result.mean[0], centre, tol / 100, close * np.sqrt(variance))
    assert_allclose(result.cov[0, 0], variance, close)


@pytest.mark.parametrize(
    "kind", [lambda m: m, lambda m: ss.trace(lambda x: m @ x), lambda m: lambda x: m @ x]
)
def test_a_stack_with_gaps_matches_moments_in_turn(kind, backend, dtype, tol):
    y, families = mixed_data(), [of_poisson, of_poisson, of_gaussian, of_binomial(12)]
    means, covs, total = matched(y, np.vstack([RATES, LEVEL, ODDS]), families)
    result = ss.filter(mixed(kind), y, backend=backend, dtype=dtype)
    assert_allclose(result.mean, means, tol, tol)
    assert_allclose(result.cov, covs, tol, tol)
    assert_allclose(result.log_likelihood, total, tol)


def test_the_probabilities_of_a_nonlinear_predictor_sum_to_one():
    model = model_of(ss.models.binomial(ss.trace(lambda x: np.sin(x[0]) + x[1] ** 2), 9))
    for options in {}, {"update_iterations": 4}:
        totals = ss.log_likelihood(model, np.arange(10.0).reshape(10, 1, 1), **options)
        assert_allclose(np.exp(totals).sum(), 1, 1e-8)


@pytest.mark.parametrize("trials", [None, 3])
def test_later_passes_are_near_the_exact_smoother(trials, backend, dtype):
    sensor = ss.models.poisson(1) if trials is None else ss.models.binomial(1, trials)
    prior, step = ss.Gaussian(-1, std=1.5), ss.Conditional(0.95, std=0.4)
    model = ss.Model(prior, step, sensor, predict_first=False)
    y = ss.simulate(model, 80, rng=3)[1]
    x, family = np.linspace(-9, 7, 400), of_poisson if trials is None else of_binomial(trials)
    moves = grid.gaussian_moves(x, 0.95, 0.4)
    exact = grid.smooth(x, norm.pdf(x, -1, 1.5), moves, np.exp(family(y, x)))
    options = {"backend": backend, "dtype": dtype}
    result, once = ss.iterated_smooth(model, y, **options), ss.smooth(model, y, **options)
    misses = [abs((each.mean[:, 0] - exact.mean) / exact.std).max() for each in (result, once)]
    assert misses[0] < 0.01 < misses[1]
    assert_allclose(result.std[:, 0], exact.std, rtol=0.03)
    assert_allclose(result.log_likelihood, exact.log_likelihood, atol=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_a_batch_is_its_tracks(estimator, backend, dtype, tol):
    y = mixed_data(size=11)
    y[4, 8:] = np.nan
    result = estimator(mixed(), y, backend=backend, dtype=dtype, workers=2)
    for track in 0, 4, 10:
        assert_equal_results(result, estimator(mixed(), y[track]), 5 * tol, track)


def test_the_online_filter_and_its_copy(backend, dtype, tol):
    y, live = mixed_data(), ss.Filter(mixed(), lag=12, backend=backend, dtype=dtype)
    for row, measured in enumerate(y):
        live.predict()
        live.preview(y[0])
        live.update(measured)
        live = pickle.loads(pickle.dumps(live)) if row == 8 else live
    expected = ss.smooth(mixed(), y)
    assert_allclose(live.smooth().mean, expected.mean, tol, tol)
    assert_allclose(live.log_likelihood, expected.log_likelihood, tol)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_modes_that_are_alike_are_one(estimator, backend, dtype, tol):
    model, y = ss.Switching([mixed(), mixed()], [[0.9, 0.1], [0.3, 0.7]]), mixed_data()
    result, one = estimator(model, y, backend=backend, dtype=dtype), estimator(mixed(), y)
    for name in "mean", "cov", "log_likelihood":
        assert_allclose(getattr(result, name), getattr(one, name), tol, tol)


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_some_components_are_as_a_matrix(estimator):
    y = mixed_data()[:, :1]
    result = estimator(model_of(ss.models.poisson([[1.3]], on=[1])), y)
    assert_equal_results(result, estimator(model_of(ss.models.poisson([[0, 1.3]])), y), 1e-9)


def test_trials_and_an_exposure_from_a_table():
    frame = pd.DataFrame({"t": [2, 0, 1], "k": [3, 1, 0], "n": [4, 9, 0], "size": [1, 2, 0.5]})
    table = ss.Table(frame, ["k"], time="t")
    result = ss.filter(model_of(ss.models.binomial(ODDS, "n")), table)
    means, _, total = matched(
        [[1, np.nan], [np.nan] * 2, [np.nan, 3]], [ODDS[0]] * 2, [of_binomial(9), of_binomial(4)]
    )
    assert_allclose(result.mean[[1, 2, 0]], means, 1e-8)
    assert_allclose(result.log_likelihood, total, 1e-8)
    exposed = ss.models.poisson(ss.trace(lambda x, size: ODDS @ x + np.log(size)))
    result = ss.filter(model_of(exposed), [3], inputs={"size": 2.5})
    means, _, total = matched([[3]], ODDS, [lambda k, x: of_poisson(k, x + np.log(2.5))])
    assert_allclose([*result.mean[0], result.log_likelihood], [*means[0], total], 1e-8)


def test_a_known_state_gives_the_plain_probability(backend, dtype, tol):
    sensor = ss.models.poisson(RATES)
    model = ss.Model(ss.Gaussian(MEAN, std=0), ss.Conditional(1, std=0), sensor)
    y = np.array([[0, 4], [3, 1]])
    result = ss.iterated_smooth(model, y, backend=backend, dtype=dtype)
    assert_allclose(result.log_likelihood, of_poisson(y, RATES @ MEAN).sum(), tol)
    assert not result.std.any()


def test_draws_are_whole_and_have_the_moments_that_observe_gives():
    states, y = ss.simulate(mixed(), 1, size=200_000, rng=0)
    counts = y[:, 0, [0, 1, 3]]
    assert_array_equal(counts, np.round(counts))
    assert_allclose(np.mean(counts[:, 2] / 12 - expit(states[:, 0] @ ODDS[0])), 0, atol=1e-3)
    seen = ss.observe(mixed(), ss.filter(mixed(), np.full((1, 4), np.nan)))
    assert_allclose(seen.mean[0], y[:, 0].mean(axis=0), atol=0.02)
    assert_allclose(seen.std[0], y[:, 0].std(axis=0), rtol=0.02)
    assert_allclose(seen.cov[0, 2], np.cov(y[:, 0].T)[2], rtol=0.03, atol=0.01)


def test_the_claimed_uncertainty_is_right():
    states, y = ss.simulate(mixed(), 20, size=400, rng=1)
    for estimator in ss.filter, ss.iterated_smooth:
        nees = ss.diagnostics.nees(estimator(mixed(), y), states)
        assert nees.values.mean() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("column", "value"), [(0, -1), (1, 2.5), (3, 13)])
def test_what_is_no_count_is_named(column, value):
    y = mixed_data()
    y[9, column] = value
    with pytest.raises(ss.InputError, match=f"(?=.*count)(?=.*component {column})") as caught:
        ss.filter(mixed(), y)
    assert caught.value.row == 9


REFUSED = {
    "whole number from 0 up, got 2.5": lambda: ss.models.binomial(ODDS, 2.5),
    "name an input": lambda: ss.models.binomial(ODDS, [[1], [2]]),
    "trials": lambda: ss.filter(model_of(ss.models.binomial(ODDS, [1, 2])), [1]),
    "(?=.*count)(?=.*gate)": lambda: ss.filter(mixed(), mixed_data(), gate=0.99),
    "(?=.*count)(?=.*dof)": lambda: ss.filter(
        model_of(ss.models.stack(ss.models.poisson(ODDS), ss.Conditional(LEVEL, std=1, dof=4))),
        [[1, 1]],
    ),
    "poisson.*cannot be a transition": lambda: ss.Model(
        ss.Gaussian(0, std=1), ss.models.poisson(1), ss.Conditional(1, std=1)
    ),
    "counts is not Gaussian": lambda: ss.regress(ss.models.poisson(1), ss.Gaussian(0, std=1)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(words):
    with pytest.raises(ss.InputError, match=words):
        REFUSED[words]()

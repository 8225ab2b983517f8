"""Fits whose likelihood is approximate end near the maximum of the exact one, found on a grid."""

import warnings
from functools import partial

import grid
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm, t

import sqrtslr as ss

HOURS = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
DOSE = np.array([0.47, -3.2, 0.66, 0.17, -2.45, 0.7])
DOSE_BOUNDS = [(None, None)] * 2 + [(0, None)] * 2 + [(None, None), (0, None)]


def assert_near(found, best, std):
    assert found.converged
    assert_allclose((found.params - best) / std, 0, atol=0.25)
    assert_allclose(found.std, std, rtol=0.25)


def concentration(x, hours, log_ke):
    ka, clearance, ke = np.exp(x[0]), np.exp(x[1]), np.exp(log_ke)
    return 4.5 * ke * ka * (np.exp(-ke * hours) - np.exp(-ka * hours)) / (clearance * (ka - ke))


TRACED = ss.trace(concentration)


def dose(p):
    sensor = ss.Conditional(partial(TRACED, log_ke=p[4]), std=p[5])
    return ss.Model(ss.Gaussian(p[:2], std=p[2:4]), ss.Conditional(1, std=0), sensor)


def dose_exactly(y, p):
    axes = np.linspace(-2.01, 4.5, 130), np.linspace(-4.1, -2.3, 110)
    x = np.array(np.meshgrid(*axes)).reshape(2, -1)
    curves = concentration(x, HOURS[:, None], p[4])
    squares = (y**2).sum(axis=1)[:, None] - 2 * y @ curves + (curves**2).sum(axis=0)
    logs = norm.logpdf(x.T, p[:2], p[2:4]).sum(axis=1) - squares / (2 * p[5] ** 2)
    return logsumexp(logs, axis=1).sum() - y.size * np.log(p[5])


def subjects(seed):
    return ss.simulate(dose(DOSE), 10, size=12, inputs={"hours": HOURS}, rng=seed)[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_dose_by_the_smoother_and_a_warning_without(seed):
    y = subjects(seed)
    fit = partial(ss.fit, dose, DOSE, y, bounds=DOSE_BOUNDS, inputs={"hours": HOURS})
    found = fit(method="smoother")
    best, std = grid.newton(partial(dose_exactly, y[..., 0]), found.params, 0.05 * found.std)
    assert found.method == "smoother"
    assert_near(found, best, std)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        crude = fit()
    is_warned = any('method="smoother"' in str(each.message) for each in caught)
    assert is_warned == (abs((crude.params - best) / std).max() > 0.25)


def test_the_thalamus(data):
    """The exact figures are from a grid."""
    y = np.loadtxt(data / "thalamus" / "thaldata.csv", delimiter=",")

    def build(p):
        moves, spikes = ss.Conditional(p[0], cov=p[1]), ss.models.binomial(1, 50)
        return ss.Model(ss.Gaussian(0, std=1), moves, spikes, predict_first=False)

    found = ss.fit(build, [0.99, 0.11], y, bounds=[(0, 1), (0, None)])
    assert found.method == "smoother"
    assert_near(found, [0.99817, 0.1007], np.array([0.00114, 0.0099]))
    # Expectation propagation is off by a little in each of the 3,000 rows.
    assert_allclose(found.log_likelihood, -3080.22, rtol=5e-4)
    assert_allclose(ss.Likelihood(build, y)([0.99, 0.11]), -3103.92, rtol=5e-4)


def walk(p):
    sensor = ss.Conditional(1, std=p[1], dof=p[2])
    return ss.Model(ss.Gaussian(3, std=2), ss.Conditional(1, std=p[0]), sensor, predict_first=False)


@pytest.mark.parametrize("seed", range(2))
def test_the_degrees_of_freedom_of_a_sensor_on_a_random_walk(seed):
    states, y = ss.simulate(walk([1, 1, 3]), 600, rng=seed)
    x = np.arange(states.min() - 10, states.max() + 10, 0.3)

    def exactly(p):
        moves, densities = grid.gaussian_moves(x, 1, p[0]), t.pdf(y, p[2], x, p[1])
        return grid.run(x, norm.pdf(x, 3, 2), moves, densities).log_likelihood

    found = ss.fit(walk, [0.5, 2, 6], y, bounds=[(0, None), (0, None), (0.5, 100)])
    assert_near(found, *grid.newton(exactly, found.params, 0.05 * found.std))
    assert found.method == "smoother"
    with pytest.warns(ss.ConvergenceWarning, match='method="smoother"'):
        ss.fit(walk, found.params, y, bounds=(0, None), method="filter")

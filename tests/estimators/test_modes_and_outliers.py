"""Modes with heavy tails, gates and a lag, against an IMM in covariance form."""

import pickle
from types import SimpleNamespace

import heavy_oracle
import numpy as np
import oracle
import pytest
from modes_oracle import moments
from numpy.testing import assert_allclose, assert_array_equal
from problems import with_gaps
from scipy.special import logsumexp, softmax
from scipy.stats import chi2, kstest, t

import sqrtslr as ss

SWITCH, START = np.array([[0.85, 0.15], [0.3, 0.7]]), np.array([0.6, 0.4])
PRIOR = ss.Gaussian([3.0, -1.0], cov=[[1, 0.3], [0.3, 0.5]])
F = np.array([[0.9, 0.4], [-0.2, 0.8]])
Q = [0.02 * np.array([[1, 0.4], [0.4, 2]]), np.array([[3, -1], [-1, 2]])]
H = np.array([[1, 0.5], [-0.3, 1], [0.7, 0.7]])
R = [np.array([[0.2, 0.05], [0.05, 0.1]]), np.array([[0.3]])]
PARTS = slice(0, 2), slice(2, 3)


def switching(dofs=(None, None), gate=None, start=START, switch=SWITCH):
    """Each mode has its dof for the first sensor. Both sensors have the gate."""
    modes = []
    for noise, dof in zip(Q, dofs, strict=True):
        first = ss.Conditional(H[:2], cov=R[0], dof=dof, gate=gate)
        sensor = ss.models.stack(first, ss.Conditional(H[2:], cov=R[1], gate=gate))
        modes.append(ss.Model(PRIOR, ss.Conditional(F, cov=noise), sensor))
    return ss.Switching(modes, switch, start)


def measurements(tracks=None):
    """With gaps, and outliers of many sizes, some of which only the calm mode would reject."""
    y = ss.simulate(switching(), 40, size=tracks, rng=1)[1]
    rng = np.random.default_rng(2)
    y += (rng.random(y.shape) < 0.15) * rng.normal(0, 6, y.shape)
    return with_gaps(y, 3)


def imm(y, dofs=(None, None), gate=None, own_gate=None):
    means, covs = np.array([PRIOR.mean] * 2), np.array([PRIOR.cov] * 2)
    probabilities, rows, total, split = START, [], 0, 0

    def update(k, measured):
        sensors = [(R[0], dofs[k]), (R[1], None)]
        rule = oracle.spherical_radial(2)
        return heavy_oracle.update(means[k], covs[k], measured, H.__matmul__, sensors, rule)

    def all_reject(measured, level):
        nonlocal split
        if level is None or not (seen := np.isfinite(measured).sum()):
            return False
        verdicts = [update(k, measured)[3] > chi2.ppf(level, seen) for k in range(2)]
        split += verdicts[0] != verdicts[1]
        return all(verdicts)

    for measured in y.copy():
        joint = probabilities[:, None] * SWITCH
        probabilities = joint.sum(axis=0)
        for k, (mean, cov) in enumerate([moments(c / c.sum(), means, covs) for c in joint.T]):
            means[k], covs[k] = F @ mean, F @ cov @ F.T + Q[k]
        weights, rejected = np.full(3, np.nan), False
        for part in PARTS:
            alone = np.full(3, np.nan)
            alone[part] = measured[part]
            if all_reject(alone, own_gate):
                measured[part], rejected = np.nan, True
        if all_reject(measured, gate):
            rejected = True
        elif np.isfinite(measured).any():
            means, covs, own, _, logs = map(
                np.array, zip(*(update(k, measured) for k in range(2)), strict=True)
            )
            logs = logs + np.log(probabilities)
            probabilities, total = softmax(logs), total + logsumexp(logs)
            weights = probabilities @ own
        rows.append((*moments(probabilities, means, covs), probabilities, weights, rejected))
    names = "mean", "cov", "modes", "weights", "rejected"
    fields = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return SimpleNamespace(**fields, log_likelihood=total, split=split)


CASES = {
    "dof": ((3, 7), None, None),
    "dof in the second mode": ((None, 4), None, None),
    "gate": ((None, None), 0.99, None),
    "own gates": ((None, None), None, 0.99),
    "all": ((4, None), 0.9, 0.999),
}


@pytest.mark.parametrize("name", CASES)
def test_the_filter_is_the_oracles(name, backend, dtype, tol):
    (dofs, gate, own_gate), y = CASES[name], measurements(9)
    model, options = switching(dofs, own_gate), {"gate": gate, "backend": backend, "dtype": dtype}
    batch = ss.filter(model, y, **options)
    for track in 0, 8:
        expected = imm(y[track], dofs, gate, own_gate)
        if gate or own_gate:
            assert expected.split and expected.rejected.any()
        live, updates = ss.Filter(model, **options), []
        for row in y[track]:
            live.predict()
            updates.append(live.update(row))
        used = np.isfinite(expected.weights)
        for field in "mean", "cov", "modes", "log_likelihood":
            assert_allclose(getattr(batch, field)[track], getattr(expected, field), tol, tol)
        for weights in batch.weights[track], np.array([each.weights for each in updates]):
            assert_allclose(weights[used], expected.weights[used], tol, tol)
        assert_array_equal(batch.rejected[track], expected.rejected)
        assert_array_equal([each.rejected for each in updates], expected.rejected)
        assert_allclose(live.state.cov, expected.cov[-1], tol, tol)
        assert_allclose(live.log_likelihood, expected.log_likelihood, tol)


def test_the_smoother_takes_a_rejected_row_for_a_gap(backend):
    y = measurements()
    gated = ss.smooth(switching(), y, gate=0.99, backend=backend)
    assert gated.rejected.any()
    y[gated.rejected] = np.nan
    expected = ss.smooth(switching(), y)
    for field in "mean", "cov", "modes", "log_likelihood":
        assert_allclose(getattr(gated, field), getattr(expected, field), atol=1e-9)


def test_a_mode_that_cannot_be_has_no_say():
    model, y = switching(start=[1, 0], switch=np.eye(2)), measurements()[:12]
    found, alone = (ss.filter(each, y, gate=0.99) for each in (model, model.models[0]))
    assert alone.rejected.any()
    assert_array_equal(found.rejected, alone.rejected)
    assert_allclose(found.mean, alone.mean, atol=1e-10)


def test_what_contradicts_every_mode_is_rejected():
    exact = ss.Conditional(1, std=0)
    modes = [ss.Model(ss.Gaussian(2.0, std=0), ss.Conditional(k, std=0), exact) for k in (1, 1.5)]
    found = ss.filter(ss.Switching(modes, np.eye(2)), [7, 4.5], gate=0.99)
    assert list(found.rejected) == [True, False]
    assert_allclose(found.modes, [[0.5, 0.5], [0, 1]])


def test_a_lost_track_is_reported_only_if_every_mode_has_lost_it():
    def model(*steps, **sensor):
        observation = ss.Conditional(1, std=0.1, **sensor)
        prior = ss.Gaussian(0, std=0.1)
        modes = [ss.Model(prior, ss.Conditional(1, std=step), observation) for step in steps]
        return ss.Switching(modes, np.eye(2))

    y = 50.0 + 10 * np.sin(np.arange(80))
    for sensor, options in ({"dof": 3}, {}), ({}, {"gate": 0.999}):
        ss.filter(model(1e-4, 30, **sensor), y, **options)
        with pytest.warns(ss.GateWarning):
            ss.filter(model(1e-4, 2e-4, **sensor), y, **options)


def test_simulated_noise_has_the_tails_of_its_mode():
    still = ss.Gaussian(0, std=0), ss.Conditional(1, std=0)
    modes = [ss.Model(*still, ss.Conditional(1, std=2, dof=dof)) for dof in (None, 2)]
    _, y, drawn = ss.simulate(ss.Switching(modes, SWITCH), 20000, rng=0, with_modes=True)
    assert kstest(y[drawn == 0, 0] / 2, "norm").pvalue > 0.01
    assert kstest(y[drawn == 1, 0] / 2, t(2).cdf).pvalue > 0.01


@pytest.mark.parametrize("lag", [1, 2, 7])
def test_a_lag_gives_the_smoother_of_the_rows_so_far(lag, backend, dtype, tol):
    model, y = switching((4, None)), measurements()[:15]
    live = ss.Filter(model, lag=lag, gate=0.999, backend=backend, dtype=dtype)
    for count, row in enumerate(y, 1):
        live.predict()
        live.update(row)
        if count % 3 == 0:
            live = pickle.loads(pickle.dumps(live))
        found, whole = live.smooth(), ss.smooth(model, y[:count], gate=0.999)
        assert len(found.mean) == min(lag, count)
        assert_allclose(found.mean, whole.mean[-lag:], tol, tol)
        assert_allclose(found.cov, whole.cov[-lag:], tol, tol)
        assert_allclose(live.modes, whole.modes[-1], tol, tol)

"""Many components with independent noises, which are folded into the state's size."""

import pickle

import c_interface as c
import numpy as np
import oracle
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_same, random_cov, with_gaps

import sqrtslr as ss

N, M, ROWS = 3, 70, 7
RNG = np.random.default_rng(24)
F, H = 0.6 * RNG.standard_normal((N, N)), RNG.standard_normal((M, N))
MEAN, COV, Q = 2 + RNG.standard_normal(N), random_cov(RNG, N, 0.5), random_cov(RNG, N, 0.2)
STD = RNG.uniform(0.4, 2, M)
RULES = {
    "cubature": (ss.rules.SphericalRadial(), oracle.spherical_radial(N)),
    "unscented": (ss.rules.Unscented(1.1, 2, 1), oracle.unscented(N, 1.1, 2, 1)),
    "hermite": (ss.rules.GaussHermite(3), oracle.gauss_hermite(N, 3)),
}


def bent(x):
    return x @ H.T + 0.4 * np.sin(x @ H.T + 1)


def swelling(x):
    return STD * (1 + 0.1 * x[..., 1:2] ** 2)


def problem(kind, std=STD, slope=H, cov=COV):
    """The model, and the oracle's."""
    mean, function, noise = slope, lambda x, row: slope @ x, np.diag(std**2)
    options = {"std": std}
    if kind != "matrix":
        mean, function = ss.trace(bent) if kind == "traced" else bent, lambda x, row: bent(x)
    if kind == "vectorized":
        options = {"std": swelling, "vectorized": True}
        noise = lambda x, row: np.diag(swelling(x) ** 2)  # noqa: E731
    model = ss.Model(
        ss.Gaussian(MEAN, cov=cov), ss.Conditional(F, cov=Q), ss.Conditional(mean, **options)
    )
    return model, oracle.Problem(MEAN, cov, lambda x, row: F @ x, Q, function, noise)


def measurements(model, tracks=None):
    y = ss.simulate(model, ROWS, size=tracks, rng=1)[1]
    y[..., 1:, :] = with_gaps(y[..., 1:, :], 2, 0.1)
    y[..., 5, 1:] = np.nan
    return y


def unfolded(model):
    """With modes a sensor is taken as it is."""
    return ss.Switching([model], [[1.0]])


@pytest.mark.parametrize("kind", ["matrix", "traced", "vectorized"])
@pytest.mark.parametrize("rule", RULES)
def test_every_estimator_agrees_with_the_oracle(kind, rule, dtype, backend, tol):
    (model, twin), (ours, nodes) = problem(kind), RULES[rule]
    y, options = measurements(model, 9), {"rule": ours, "dtype": dtype, "backend": backend}
    for name, expected in {
        "filter": oracle.filter(twin, y[-1], nodes),
        "smooth": oracle.smooth(twin, y[-1], nodes),
        "iterated": oracle.smooth(twin, y[-1], nodes, passes=3),
    }.items():
        alone = ESTIMATORS[name](model, y[-1], **options)
        assert_same(alone, expected, tol)
        assert_allclose(alone.nis, expected.nis, rtol=tol, atol=tol)
        assert_array_equal(np.isnan(alone.innovations), np.isnan(y[-1]))
        assert_equal_results(ESTIMATORS[name](model, y, **options), alone, tol, track=-1)


@pytest.mark.parametrize("kind", ["matrix", "traced"])
def test_an_online_update_gives_its_whole_factor(kind, dtype, backend, tol):
    model = problem(kind)[0]
    live, plain = (ss.Filter(m, dtype=dtype, backend=backend) for m in (model, unfolded(model)))
    for row in measurements(model):
        live.predict(), plain.predict()
        found, expected = live.update(row), plain.update(row)
        assert found._folded == np.isfinite(row).any()
        for update in found, pickle.loads(pickle.dumps(found)):
            assert update.chol.dtype == dtype
            assert_allclose(update.chol, expected.chol, rtol=tol, atol=tol)
            for ours, wanted in zip(update, expected, strict=True):
                assert_allclose(ours, wanted, rtol=tol, atol=tol)
        assert_allclose(live.state.cov, plain.state.cov, rtol=tol, atol=tol)


HARD = {
    "a component that nothing sees": {"slope": H * [1, 0, 1]},
    "two that are seen only together": {"slope": H[:, [0, 0, 2]]},
    "a vague prior": {"cov": 1e14 * COV},
    "one sharp row": {"std": np.where(np.arange(M) == 40, 1e-9, STD)},
    "one exact row": {"std": np.where(np.arange(M) == 40, 0, STD)},
    "tiny units": {"slope": 1e-170 * H, "std": 1e-170 * STD},
}


@pytest.mark.parametrize("case", HARD)
def test_hard_problems_are_as_without_folding(case, backend):
    model = problem("matrix", **HARD[case])[0]
    y = measurements(model)
    found, expected = (ss.filter(m, y, backend=backend) for m in (model, unfolded(model)))
    assert_allclose((found.mean - expected.mean) / expected.std, 0, atol=1e-6)
    assert_allclose(found.std, expected.std, rtol=1e-7)
    assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-7)


def test_a_gate_rejects_a_whole_row(dtype, backend, tol):
    model, options = problem("matrix")[0], {"dtype": dtype, "backend": backend}
    y = measurements(model)
    y[4] += 5 * (-1) ** np.arange(M)
    found = ss.smooth(model, y, gate=0.99999, **options)
    assert np.flatnonzero(found.rejected).tolist() == [4]
    y[4] = np.nan
    assert_same(found, ss.smooth(model, y, **options), tol)


def test_the_noise_of_a_gap_need_not_be_a_number(dtype, backend, tol):
    model, twin = problem("matrix")
    y = measurements(model)
    named = ss.Model(model.prior, model.transition, ss.Conditional(H, std="std"))
    found = ss.filter(named, y, inputs={"std": STD + 0 * y}, dtype=dtype, backend=backend)
    assert_same(found, oracle.filter(twin, y, RULES["cubature"][1]), tol)


def test_a_steady_gain_and_folded_rows_take_turns(dtype, backend, tol):
    """With so few rows, those that have no gaps are not folded."""
    model, twin = problem("matrix", STD[:20], H[:20])
    y = ss.simulate(model, 200, rng=0)[1]
    y[[70, 71, 150], 3] = np.nan
    expected = oracle.smooth(twin, y, RULES["cubature"][1])
    assert_same(ss.smooth(model, y, dtype=dtype, backend=backend), expected, tol)


def test_from_c(dtype, backend, tol):
    model, twin = problem("matrix")
    move = c.conditional(N, N, c.constant(F), "COV", c.constant(Q))
    see = c.conditional(N, M, c.constant(H), "STD", c.constant(STD))
    workspace, y = c.Workspace(move, see, dtype, backend), measurements(model)
    expected = oracle.filter(twin, y, RULES["cubature"][1])
    assert_allclose(workspace.run("filter", model.prior, y)["mean"], expected.mean, atol=tol)
    mean, chol = map(workspace.array, (model.prior.mean, model.prior.chol))
    value, slope, noise = (np.empty(shape, dtype) for shape in (M, (M, N), (M, M)))
    workspace.call("regress", None, mean, chol, value, slope, noise)
    assert_allclose(noise, np.diag(STD), atol=tol)
    workspace.call("predict", None, mean, chol)
    workspace.call("update", None, mean, chol, workspace.array(y[0]))
    assert_allclose(chol @ chol.T, expected.cov[0], atol=tol)

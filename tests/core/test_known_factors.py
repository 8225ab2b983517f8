"""A linear model's factors are shared among tracks, and frozen once steady. Neither may show."""

import pickle
import warnings

import numpy as np
import oracle
import pytest
from drivers import ESTIMATORS, assert_equal_results
from problems import random_linear, with_gaps

import sqrtslr as ss

ROUNDING = {"float64": 1e-11, "float32": 2e-4}


def linear(n, m, predict_first=True):
    """A model, and its twin whose transition is an input and so is never frozen."""
    _, (mean, cov, F, Q, H, R) = random_linear(n + m, n, m)
    prior, sensor = ss.Gaussian(mean, cov=cov), ss.Conditional(H, cov=R)
    model, twin = (
        ss.Model(prior, ss.Conditional(A, cov=Q), sensor, predict_first=predict_first)
        for A in (F, "F")
    )
    return model, twin, F


def unfrozen(estimator, twin, F, y, **options):
    """Each track has its own input, so none shares either."""
    every = np.broadcast_to(F, (*y.shape[:-1], *F.shape)).copy()
    return estimator(twin, y, inputs={"F": ss.PerTrack(every) if y.ndim == 3 else every}, **options)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 2), (9, 5), (30, 20)])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_steady_factors_serve_until_a_gap_and_again_after_it(n, m, name, dtype, backend):
    model, twin, F = linear(n, m)
    y = ss.simulate(model, 900, rng=0)[1]
    y[400:403], y[410, 0], y[-2:] = np.nan, np.nan, np.nan
    options = {"dtype": dtype, "backend": backend}
    result = ESTIMATORS[name](model, y, **options)
    assert_equal_results(result, unfrozen(ESTIMATORS[name], twin, F, y, **options), ROUNDING[dtype])
    if name == "filter" and dtype == "float64":
        assert (result.chol[350:400] == result.chol[350]).all()


def test_steady_factors_leave_outliers_to_the_gate(backend):
    model, twin, F = linear(3, 2)
    y = ss.simulate(model, 700, rng=0)[1]
    y[500] += 40
    options = {"gate": 1 - 1e-9, "backend": backend}
    result = ss.smooth(model, y, **options)
    assert np.flatnonzero(result.rejected).tolist() == [500]
    assert_equal_results(result, unfrozen(ss.smooth, twin, F, y, **options), 1e-11)


@pytest.mark.parametrize("told", [1e-3, 1e-5, 1e-6])
def test_a_spread_that_shrinks_slowly_is_never_frozen(told, backend):
    """A constant, which each row tells little of, is mixed with a state that settles at once."""
    rows, turn = 50_000, np.array([[0.8, -0.6], [0.6, 0.8]])
    model = ss.Model(
        ss.Gaussian([1.0, 2.0], std=1),
        ss.Conditional(turn @ np.diag([0.0, 1]) @ turn.T, factor=turn[:, :1]),
        ss.Conditional(np.diag([1, told]) @ turn.T, std=1),
    )
    result = ss.filter(model, np.ones((rows, 2)), backend=backend)
    lost = 1 - turn[:, 1] @ result.cov @ turn[:, 1]
    exact = 1 - 1 / (1 + told**2 * np.arange(1, rows + 1))
    np.testing.assert_allclose(lost[rows // 2 :], exact[rows // 2 :], rtol=0.01)
    np.testing.assert_allclose(lost, exact, rtol=0, atol=1e-10)


def test_steady_factors_still_warn_of_a_mean_that_runs_away():
    model = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=1), ss.Conditional(1, std=1))
    y = np.r_[np.zeros(500), np.full(50, 1e7)]
    with pytest.warns(ss.PrecisionWarning, match="row 500"):
        ss.filter(model, y, dtype="float32")
    y[500] = np.inf
    with pytest.raises(ss.InputError, match="row 500"):
        ss.filter(model, y)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 2), (8, 3), (27, 4)])
@pytest.mark.parametrize("predict_first", [True, False])
@pytest.mark.parametrize("name", ["filter", "likelihood", "smooth"])
def test_tracks_with_the_same_gaps_get_what_each_would_alone(
    n, m, predict_first, name, dtype, backend
):
    model, twin, F = linear(n, m, predict_first)
    y = ss.simulate(model, 30, size=53, rng=0)[1]
    y += 0 * with_gaps(y[0], 1)
    options = {"dtype": dtype, "backend": backend, "workers": 2}
    result = ESTIMATORS[name](model, y, **options)
    expected = unfrozen(ESTIMATORS[name], twin, F, y, **options)
    assert_equal_results(result, expected, ROUNDING[dtype])
    if name == "smooth":
        assert result._factors.strides[0] == 0
        for ours, wanted in (
            (result.initial.mean, expected.initial.mean),
            (result.initial.chol, expected.initial.chol),
            (pickle.loads(pickle.dumps(result)).sample(2, rng=0), expected.sample(2, rng=0)),
        ):
            np.testing.assert_allclose(ours, wanted, rtol=0, atol=10 * ROUNDING[dtype])


def test_shared_factors_are_the_joint_posterior_and_each_track_owns_its_copy(backend):
    model, matrices = random_linear(3, 3, 2)
    y = ss.simulate(model, 8, size=40, rng=0)[1]
    result = ss.smooth(model, y, backend=backend, workers=1)
    alone = ss.smooth(model, y[37], backend=backend)
    assert_equal_results(result, alone, 1e-12, track=37)
    twin = oracle.Problem(
        *matrices[:2], lambda x, row: matrices[2] @ x, matrices[3], lambda x, row: matrices[4] @ x,
        matrices[5], True,
    )  # fmt: skip
    expected = oracle.smooth(twin, y[37], oracle.spherical_radial(3))
    np.testing.assert_allclose(result.mean[37], expected.mean, atol=1e-10)
    result.chol[0] = 0
    np.testing.assert_allclose(result.cov[37], expected.cov, atol=1e-10)


@pytest.mark.parametrize("odd", ["gaps", "late gap", "outlier", "prior means", "prior factors"])
def test_a_track_that_differs_gets_its_own_factors(odd, backend):
    model, twin, F = linear(3, 2)
    y = ss.simulate(model, 20, size=70, rng=0)[1]
    options = {"backend": backend, "workers": 1, "gate": 1 - 1e-9}
    if odd == "gaps":
        y[20:45, 5, 1] = np.nan
    elif odd == "late gap":
        y[41, -1] = np.nan
    elif odd == "outlier":
        y[41, 7] += 50
    else:
        scales = np.linspace(1, 2, 70)[:, None]
        chol = model.prior.chol * (scales[..., None] if odd == "prior factors" else 1)
        prior = ss.Gaussian(scales * model.prior.mean, chol=chol)
        model, twin = (ss.Model(prior, m.transition, m.observation) for m in (model, twin))
    result, expected = ss.smooth(model, y, **options), unfrozen(ss.smooth, twin, F, y, **options)
    assert_equal_results(result, expected, 1e-11)
    np.testing.assert_allclose(result.sample(rng=0), expected.sample(rng=0), atol=1e-10)


def test_tracks_share_steps_of_any_length():
    model = ss.Model(
        ss.Gaussian([3, 1], std=2),
        ss.models.constant_velocity(0.7, "dt", dimensions=1),
        ss.Conditional([[1, 0.2]], std="noise"),
    )
    rng = np.random.default_rng(0)
    inputs = {"dt": rng.uniform(0.1, 2, 25), "noise": rng.uniform(0.5, 2, 25)}
    y = ss.simulate(model, 25, size=40, inputs=inputs, rng=0)[1]
    result = ss.smooth(model, y, inputs=inputs, workers=1)
    assert result._factors.strides[0] == 0
    assert_equal_results(result, ss.smooth(model, y[-1], inputs=inputs), 1e-11, track=-1)


@pytest.mark.parametrize("name", ["filter", "smooth"])
def test_a_track_that_follows_is_still_warned_of_and_may_fail(name):
    model, _, _ = linear(3, 2)
    y = ss.simulate(model, 20, size=70, rng=0)[1]
    clean = ESTIMATORS[name](model, y, workers=1)
    far = y.copy()
    far[50, 10:] += 3e7
    with pytest.warns(ss.PrecisionWarning, match="track 50"):
        ESTIMATORS[name](model, far, dtype="float32", workers=1)
    y[50, 9] = np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.FailedTrackWarning)
        result = ESTIMATORS[name](model, y, on_error="nan", workers=1)
    assert np.flatnonzero(result.failed).tolist() == [50]
    assert np.isnan(result.chol[50]).all()
    np.testing.assert_allclose(result.chol[~result.failed], clean.chol[~result.failed], atol=1e-12)
    if name == "smooth":
        np.testing.assert_allclose(result.sample(rng=0)[-1], clean.sample(rng=0)[-1], atol=1e-10)

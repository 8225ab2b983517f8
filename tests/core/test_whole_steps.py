"""The kernels for whole steps, at each size that has its own, against LAPACK and the oracle."""

import numpy as np
import oracle
import pytest
from drivers import ESTIMATORS, assert_equal_results
from problems import assert_same, random_cov, with_gaps

import sqrtslr as ss

RULES = {
    "cubature": (ss.rules.SphericalRadial(), oracle.spherical_radial),
    "unscented": (ss.rules.Unscented(0.7, 2, 1), lambda n: oracle.unscented(n, 0.7, 2, 1)),
}
SIZES = [(n, m) for n in range(1, 7) for m in (1, 2, 3, 5)] + [(7, 2), (9, 4), (15, 6), (26, 9)]


def traced_problem(n, m, reach):
    """Dense and away from zero. The sensor reads only the first `reach` components."""
    rng = np.random.default_rng([n, m, reach])
    F, G = rng.standard_normal((2, n, n)) / np.sqrt(n)
    H = rng.standard_normal((m, reach)) / np.sqrt(reach)
    mean, cov = 2 + rng.standard_normal(n), random_cov(rng, n, 0.5)
    Q, R = random_cov(rng, n, 0.1), random_cov(rng, m, 0.2)

    def f(x, row=None):
        return 0.6 * F @ x + 0.3 * np.sin(G @ x) + 1

    def h(x, row=None):
        return H @ x[:reach] + 0.3 * np.cos(H @ x[:reach])

    model = ss.Model(
        ss.Gaussian(mean, cov=cov),
        ss.Conditional(ss.trace(lambda x: f(x)), cov=Q),
        ss.Conditional(ss.trace(lambda x: h(x)), cov=R),
    )
    return model, oracle.Problem(mean, cov, f, Q, h, R, True)


@pytest.mark.parametrize(("n", "m"), SIZES)
@pytest.mark.parametrize("rule", RULES)
def test_one_track_and_a_batch_agree_with_lapack_and_the_oracle(n, m, rule, dtype, tol):
    ours, nodes = RULES[rule]
    for reach in {min(n, 1 + (n + m) % 3), n}:
        model, twin = traced_problem(n, m, reach)
        y = ss.simulate(model, 7, size=19, rng=1)[1]
        y[3:] = with_gaps(y[3:], 2)
        expected = {
            "filter": oracle.filter(twin, y[-1], nodes(n)),
            "iterated": oracle.smooth(twin, y[-1], nodes(n), passes=3),
        }
        for name, wanted in expected.items():
            options = {"rule": ours, "dtype": dtype, "workers": 1}
            batch = ESTIMATORS[name](model, y, backend="native", **options)
            assert_equal_results(
                batch, ESTIMATORS[name](model, y, backend="lapack", **options), tol
            )
            alone = ESTIMATORS[name](model, y[-1], backend="native", **options)
            assert_equal_results(batch, alone, tol, track=-1)
            assert_same(alone, wanted, tol)


@pytest.mark.parametrize("name", ["filter", "smooth", "iterated"])
def test_blas_products_and_solves_agree_with_the_native_ones(name, dtype, tol):
    rng, n = np.random.default_rng(0), 53
    H = rng.standard_normal((50, n)) / np.sqrt(n)
    model = ss.Model(
        ss.Gaussian(1 + rng.standard_normal(n), cov=random_cov(rng, n)),
        ss.Conditional(
            lambda x: 0.8 * np.roll(x, 1) + 0.2 * np.sin(x), cov=random_cov(rng, n, 0.1)
        ),
        ss.Conditional(H, cov=random_cov(rng, 50, 0.3)),
    )
    y = with_gaps(ss.simulate(model, 4, rng=1)[1], 3)
    native, lapack = (
        ESTIMATORS[name](model, y, backend=backend, dtype=dtype) for backend in ("native", "lapack")
    )
    assert_equal_results(lapack, native, tol)


def test_a_likelihood_whose_determinant_is_out_of_range(backend):
    """The product of 40 pivots of 1e-9 underflows."""
    model = ss.Model(
        ss.Gaussian(np.zeros(40), std=3e-9),
        ss.Conditional(np.eye(40), std=0),
        ss.Conditional(np.eye(40), std=4e-9),
    )
    expected = -40 * (0.5 + np.log(5e-9) + 0.5 * np.log(2 * np.pi))
    found = ss.log_likelihood(model, np.full((1, 40), 5e-9), backend=backend)
    assert found == pytest.approx(expected, rel=1e-13)


def test_auto_takes_lapack_for_one_very_large_state_if_it_has_threads(monkeypatch):
    from sqrtslr._engine import resources

    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(resources, "most_threads", lambda workers: workers or 4)
    assert resources.uses_lapack("auto", 600)
    assert not resources.uses_lapack("native", 600)
    assert not resources.uses_lapack("auto", 100)
    assert not resources.uses_lapack("auto", 600, workers=1)
    assert not resources.uses_lapack("auto", 600, tracks=8)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    assert not resources.uses_lapack("auto", 600)


@pytest.mark.parametrize("unit", [1e-140, 1e-58, 1, 1e58, 1e140])
@pytest.mark.parametrize("noise", [1e-13, 1e-5, 1])
@pytest.mark.parametrize("n", [2, 5, 6])
def test_small_predictions_in_any_units_and_with_faint_noise(n, noise, unit):
    """The kernels that take no roots must decline what is beyond their range."""
    rng = np.random.default_rng(n)
    F, chol, Q = rng.standard_normal((n, n)), *np.tril(1 + rng.random((2, n, n)))
    model = ss.Model(
        ss.Gaussian(unit * rng.standard_normal(n), chol=unit * chol),
        ss.Conditional(np.linalg.qr(F)[0], chol=unit * noise * Q),
        ss.Conditional(rng.standard_normal((1, n)) / unit, std=0.5),
    )
    y = with_gaps(rng.standard_normal((9, 8, 1)), 1)
    expected = ss.smooth(model, y, backend="lapack")
    for found, track in (ss.smooth(model, y, workers=1), ...), (ss.smooth(model, y[0]), 0):
        np.testing.assert_allclose(found.mean / unit, expected.mean[track] / unit, atol=1e-10)
        np.testing.assert_allclose(found.chol / unit, expected.chol[track] / unit, atol=1e-10)

"""The extended filter and smoother, from a Jacobian or from differences."""

import numpy as np
import oracle
import pytest
from problems import assert_same, with_gaps

import sqrtslr as ss

TAYLOR = ss.rules.Taylor()
MEAN, COV = np.array([0.5, 0.0]), np.array([[0.3, 0.1], [0.1, 0.2]])
Q, R = np.diag([0.05, 0.1]), np.diag([0.1, 0.2, 0.3])
F, H = np.array([[0.9, 0.3], [-0.4, 0.8]]), np.array([[1, 0.5], [0, 1], [-0.7, 0.2]])
Y = with_gaps(0.5 * np.random.default_rng(0).standard_normal((9, 8, 3)), 0)


def f(x):
    return np.sin(x) @ F.T


def df(x):
    return F * np.cos(x)[..., None, :]


def h(x):
    return np.tanh(x @ H.T)


def dh(x):
    return H / np.cosh(x @ H.T)[..., None] ** 2


class Extended(oracle.Problem):
    def linearise(self, function, noise, row, about, rule):
        slope = {f: df, h: dh}[function](about[0])
        return slope, function(about[0]) - slope @ about[0], noise(about[0])


def varying(base):
    return lambda x: base * (1 + x[..., :1, None] ** 2)


TWIN = Extended(MEAN, COV, f, varying(Q), h, varying(R))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("exact", [False, True])
def test_against_the_textbook(exact, vectorized, backend, dtype, tol):
    model = ss.Model(
        ss.Gaussian(MEAN, cov=COV),
        ss.Conditional(f, cov=varying(Q), jacobian=df if exact else None, vectorized=vectorized),
        ss.Conditional(h, cov=varying(R), jacobian=dh if exact else None, vectorized=vectorized),
    )
    options, y = {"rule": TAYLOR, "backend": backend, "dtype": dtype}, Y[8]
    assert_same(ss.filter(model, y, **options), oracle.filter(TWIN, y, None), tol)
    iterated = ss.filter(model, y, update_iterations=3, **options)
    assert_same(iterated, oracle.filter(TWIN, y, None, 3), tol)
    assert_same(ss.smooth(model, y, **options), oracle.smooth(TWIN, y, None), tol)
    expected = oracle.smooth(TWIN, y, None, passes=4)
    assert_same(ss.iterated_smooth(model, y, iterations=4, tol=0, **options), expected, tol)
    batch = ss.iterated_smooth(model, Y, iterations=4, tol=0, **options)
    np.testing.assert_allclose(batch.mean[8], expected.mean, atol=tol)


@pytest.mark.parametrize("units", [(1e-12, 1e9), (1e6, 1e-6)])
def test_differences_do_not_depend_on_units(units, dtype, tol):
    units = np.array(units)
    model = ss.Model(
        ss.Gaussian(MEAN * units, cov=COV * np.outer(units, units)),
        ss.Conditional(
            lambda x: f(x / units) * units, cov=lambda x: varying(Q * units**2)(x / units)
        ),
        ss.Conditional(lambda x: h(x / units), cov=lambda x: varying(R)(x / units)),
    )
    result = ss.smooth(model, Y[0], rule=TAYLOR, dtype=dtype)
    np.testing.assert_allclose(result.mean / units, oracle.smooth(TWIN, Y[0], None).mean, atol=tol)


@pytest.mark.parametrize(("mean", "std"), [(1e6, 1.0), (0.3, 1e3), (0.3, 1e-9), (0, 1e-9)])
def test_differences_with_a_far_origin_or_an_odd_spread(mean, std):
    slope = ss.regress(ss.Conditional(np.sin, std=1), ss.Gaussian(mean, std=std), rule=TAYLOR).slope
    assert slope[0, 0] == pytest.approx(np.cos(mean), rel=1e-4)


def test_the_given_jacobian_is_used_by_taylor_alone():
    conditional = ss.Conditional(lambda x: 2 * x, std=1, jacobian=lambda x, k: k)
    given = {"gaussian": ss.Gaussian(0, std=1), "inputs": {"k": 5.0}}
    assert ss.regress(conditional, rule=TAYLOR, **given).slope == pytest.approx(5)
    assert ss.regress(conditional, **given).slope == pytest.approx(2)


@pytest.mark.parametrize(
    ("jacobian", "message"),
    [(lambda x: dh(x).T, r"\(3, 2\), got \(2, 3\)"), (lambda x: dh(x) * np.nan, "NaN")],
)
def test_a_bad_jacobian(jacobian, message):
    sensor = ss.Conditional(h, std=1, jacobian=jacobian)
    model = ss.Model(ss.Gaussian(MEAN, cov=COV), ss.Conditional(F, std=1), sensor)
    with pytest.raises(ss.ModelError, match=f"observation's jacobian.*{message}"):
        ss.filter(model, Y[0], rule=TAYLOR)
